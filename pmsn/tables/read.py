"""`read_table`, and the fuller result that the command line uses."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pmsn.tables.bulk import read_large
from pmsn.tables.cells import Grid
from pmsn.tables.columns import Body, Table, assemble
from pmsn.tables.layout import find_table
from pmsn.tables.reading import MAX_SIZE, Reading
from pmsn.tables.source import Source, as_utf8, check_width, read, unpack
from pmsn.tables.text import split_text
from pmsn.tables.workbook import read_parquet, read_xlsx


def _cut_out(grid: Grid, reading: Reading) -> Body:
    names, body = find_table(grid, reading)
    columns = [*grid.cells[body].T]
    return Body(names, columns, grid.rows[body], columns.__getitem__, grid.sep)


def load(path: Source, reading: Reading) -> Table:
    """Read a file, and leave what a user should know of it in ``reading.notes``."""
    content = unpack(path, reading)
    start = read(content, 8)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old .xls or a password-protected file; save it as xlsx or CSV")
    if start.startswith(b"PK\x03\x04"):
        body = _cut_out(read_xlsx(read(content), reading), reading)
    elif reading.sheet is not None:
        raise ValueError(f"{reading.option('sheet')} is for xlsx workbooks, and this is not one")
    # A CSV file may begin with a column named PAR1.
    elif start.startswith(b"PAR1") and b"\0" in (data := read(content)):
        names, columns = read_parquet(data, reading)
        rows = np.arange(len(columns[0])) + (reading.rows[0] or 1)
        body = Body(names, columns, rows, columns.__getitem__)
    else:
        content = as_utf8(content, reading)
        check_width(content, reading)
        body = read_large(content, reading) or _cut_out(split_text(read(content), reading), reading)
    return assemble(body, reading)


def read_table(
    path: Source,
    *,
    sheet: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    rows: tuple[int | None, int | None] | None = None,
    missing: Sequence[str | float] | str | float | None = None,
    intervals: bool = False,
    max_size: float = MAX_SIZE,
) -> pd.DataFrame:
    """Read a table from a file as people save it.

    The format, encoding, separator, decimal mark and header are found from the content.
    Whatever is assumed or left out, such as a title or a "Total" row, is told in a warning.

    Parameters
    ----------
    path : path or open file
        Delimited or aligned text, xlsx or Parquet, gzipped or not. ``"-"`` is standard input.
    sheet : str, optional
        The name of a workbook's sheet. By default, the first with a column of numbers.
    sep : str, optional
        The character between cells. ``" "`` is any run of blanks.
    decimal : {".", ","}, optional
        The decimal mark. The other mark may then separate thousands.
    encoding : str, optional
        By default UTF-8, UTF-16 or Windows-1252, as the bytes show.
    header_row : int, optional
        The row that holds the names, counted from 1 as an editor shows it; 0 if there is none.
    rows : (int, int), optional
        Read only from the first of these rows to the last, header included, counted in the same
        way. Either may be None.
    missing : list of str or float, optional
        More marks for a gap, such as ``"***"`` or ``-999``.
    intervals : bool, default False
        Read a column with cells such as ``>10`` or ``<0,5`` as intervals, which `pmsn.fit`
        takes as censored data.
    max_size : float, default 500
        The most megabytes to read, counted after decompression. Above 500, it also raises the
        limits on columns and cells.

    Returns
    -------
    DataFrame
        Numeric columns are floats, with NaN for missing cells. Text and dates stay text. A
        numeric column with a cell such as ``12x`` keeps that cell as text among its floats,
        and a warning names it.

    Raises
    ------
    ValueError
        If the file is empty, damaged, too large, not a table, or ambiguous. The message names
        the option that settles it.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> import io, pmsn
    >>> pmsn.read_table(io.StringIO("well;dose\\nA1;1,5\\nA2;n/a\\nA3;−0,25\\n"))
      well  dose
    0   A1  1.50
    1   A2   NaN
    2   A3 -0.25
    """
    reading = Reading(sheet, sep, decimal, encoding, header_row, rows, missing, intervals, max_size)
    table = load(path, reading)
    for name in table.ambiguous:
        raise ValueError(f"column {name!r}: {table.faults[name]}")
    for note in reading.notes + [f"column {name!r}: {why}" for name, why in table.faults.items()]:
        warnings.warn(note, stacklevel=2)
    return table.frame
