"""`read_table`, and the fuller result that the command line uses."""

import numbers
import re
import warnings

import numpy as np
import pandas as pd

from pmsn.tables.columns import Table, assemble
from pmsn.tables.layout import find_table
from pmsn.tables.source import MAX_SIZE, Source, decode, read_bytes
from pmsn.tables.summaries import count_data_rows
from pmsn.tables.text import split_text
from pmsn.tables.workbook import read_parquet, read_xlsx

# A tab is hard to type in a shell.
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "\\s+": " "}
_OPTION = re.compile(r"--(sheet|sep|decimal|encoding|header-row|max-size)\b(?: ('.'|\d+))?")


def _check_options(sep: object, decimal: object, header_row: object, max_size: object) -> None:
    if sep is not None and not (isinstance(sep, str) and re.fullmatch(r'[^\w"\r\n]', sep)):
        raise ValueError(f"--sep must be one punctuation mark, 'tab' or 'space', not {sep!r}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"--decimal must be '.' or ',', not {decimal!r}")
    whole = isinstance(header_row, int | np.integer) and not isinstance(header_row, bool)
    if header_row is not None and not (whole and header_row >= 0):  # type: ignore[operator]
        raise ValueError(f"--header-row must be a row's number, or 0 for none, not {header_row!r}")
    if not (isinstance(max_size, numbers.Real) and float(max_size) > 0):
        raise ValueError(f"--max-size must be a positive number of MB, not {max_size!r}")


def load(
    path: Source,
    *,
    sheet: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    max_size: float = MAX_SIZE,
) -> Table:
    """Read a file. Messages spell the options as the command line does."""
    sep = _SEPARATOR_NAMES.get(sep, sep) if isinstance(sep, str) else sep
    _check_options(sep, decimal, header_row, max_size)
    notes: list[str] = []
    data = read_bytes(path, max_size)
    is_xlsx = data.startswith(b"PK\x03\x04")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old .xls or a password-protected file; save it as xlsx or CSV")
    if sheet is not None and not is_xlsx:
        raise ValueError("--sheet is for xlsx workbooks, and this file is not one")
    # A CSV file may begin with a column named PAR1.
    if data.startswith(b"PAR1") and b"\0" in data:
        names, columns = read_parquet(data, max_size)
        if not columns or not len(columns[0]):
            raise ValueError("the file has no rows of data")
        rows, sep = np.arange(len(columns[0])) + 1, None
    else:
        if is_xlsx:
            grid = read_xlsx(data, None if sheet is None else str(sheet), max_size, notes)
        else:
            grid = split_text(decode(data, encoding, notes), sep, decimal, max_size, notes)
        names, body = find_table(grid, header_row, notes)
        columns, rows, sep = list(body.cells.T), body.rows, body.sep
    end = count_data_rows(columns, rows, notes)
    return assemble(names, [column[:end] for column in columns], rows[:end], sep, decimal, notes)


def _with_keywords(message: str) -> str:
    """Respell ``--max-size`` as ``max_size=``, and ``--sep ','`` as ``sep=','``."""
    return _OPTION.sub(lambda found: f"{found[1].replace('-', '_')}={found[2] or ''}", message)


def read_table(
    path: Source,
    *,
    sheet: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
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
    max_size : float, default 500
        The most megabytes to read, counted after decompression.

    Returns
    -------
    DataFrame
        Numeric columns are floats, with NaN for missing cells. Text and dates stay text. A
        numeric column with a cell such as ``>10`` keeps that cell as text among its floats,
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
    try:
        table = load(
            path,
            sheet=sheet,
            sep=sep,
            decimal=decimal,
            encoding=encoding,
            header_row=header_row,
            max_size=max_size,
        )
        for name in table.ambiguous:
            raise ValueError(f"column {name!r}: {table.faults[name]}")
    except ValueError as error:
        raise ValueError(_with_keywords(str(error))) from None
    for note in table.notes + [f"column {name!r}: {why}" for name, why in table.faults.items()]:
        warnings.warn(_with_keywords(note), stacklevel=2)
    return table.frame
