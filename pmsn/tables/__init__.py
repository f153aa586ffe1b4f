"""Reading files as people save them.

`source` gets the content. `separators` with `text`, or `workbook`, cuts it into a grid of `cells`.
`layout` takes a `plain` table whole, and finds any other by its `shape` and its `header`.
`notation` reads the numbers, `columns` builds the result, and `doubts` tells of numbers that may be
no measurements. Of a large file only the two ends go that way, and `bulk` hands the rest to pandas.
`limits` refuses what is too large, and `read` joins the steps.
"""

from pmsn.tables.read import read_table

__all__ = ["read_table"]
