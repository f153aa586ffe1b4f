"""Reading files as people save them.

`source` gets the bytes and the text. `separators` with `text`, or `workbook`, cuts them into a
grid of cells. `layout` finds the table in the grid, `summaries` takes off the totals under it,
and `notation` reads its numbers. `read` joins the steps.
"""

from pmsn.tables.read import read_table

__all__ = ["read_table"]
