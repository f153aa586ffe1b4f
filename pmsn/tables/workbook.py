"""Reading the formats that store their cells' types: xlsx and Parquet."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from pmsn.tables.cells import VALUE, Grid, Stored, make_grid
from pmsn.tables.limits import MOST_SHEET_CELLS, TooLargeError, check_extent
from pmsn.tables.reading import Reading

# A sheet with fewer numbers than this in every column is a cover or notes: no fit could use it.
_FEWEST_NUMBERS = 3
_FLOAT_BYTES = 8


@contextmanager
def _damage_reported(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it drops, none of which is data.
            warnings.simplefilter("ignore")
            yield
    except TooLargeError:
        raise
    # The readers raise whatever the broken part happens to trip.
    except Exception as error:
        raise ValueError(f"the {kind} file is damaged or cut short ({error})") from error


def _text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(value)
    return "" if value is None else str(value).strip()


def _formula(value: Any) -> str:
    return value if isinstance(value, str) else getattr(value, "text", None) or "=TABLE()"


def _open(data: bytes, *, results: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)


def _cells(sheet: Any, reading: Reading) -> Iterator[list[Any]]:
    """Yield the cells that each of the wanted rows stores. Those between them only take time."""
    from openpyxl.cell.read_only import EMPTY_CELL

    # Some programs record too small an extent, which would cut the table short.
    sheet.reset_dimensions()
    first, last = reading.rows
    count = width = 0
    for row in islice(sheet.iter_rows(min_row=first), last and last + 1 - (first or 1)):
        if row:
            count += 1
            width = max(width, len(row))
            check_extent(count, width, MOST_SHEET_CELLS, reading)
        yield [cell for cell in row if cell is not EMPTY_CELL]


def _sheet_rows(data: bytes, sheet: Any, reading: Reading) -> list[list[str]]:
    rows = []
    formulas = False
    for cells in _cells(sheet, reading):
        texts = [""] * max((cell.column for cell in cells), default=0)
        for cell in cells:
            # An array formula, or a table of what-ifs, comes as an object and not as its text.
            texts[cell.column - 1] = (_formula if cell.data_type == "f" else _text)(cell.value)
        rows.append(texts)
        formulas = formulas or any(cell.data_type == "f" for cell in cells)
    if formulas:
        results = _cells(_open(data, results=True)[sheet.title], reading)
        for texts, cells in zip(rows, results, strict=True):
            for cell in cells:
                # A formula that was never calculated stays as it is, and so is reported.
                if cell.value is not None or cell.data_type == "str":
                    texts[cell.column - 1] = _text(cell.value)
    return rows


def _named(sheets: list[Any], wanted: str) -> Any:
    titles = [sheet.title for sheet in sheets]
    loose = [title.strip().casefold() for title in titles]
    numbers = [str(i + 1) for i in range(len(titles))]
    for names, key in (titles, wanted), (loose, wanted.strip().casefold()), (numbers, wanted):
        if names.count(key) == 1:
            return sheets[names.index(key)]
    raise ValueError(f"no sheet {wanted!r}; the sheets are {', '.join(map(repr, titles))}")


def read_xlsx(data: bytes, reading: Reading) -> Grid:
    """Return the cells of the named sheet, or of the first visible one that holds data."""
    sheet = reading.sheet
    option = reading.option("sheet")
    with _damage_reported("xlsx or zip"):
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    if not any(m.filename.startswith("xl/") and "workbook.xml" in m.filename for m in members):
        raise ValueError("this zip archive is not an xlsx workbook; unpack it, or save as xlsx")
    reading.check_size(sum(member.file_size for member in members))
    with _damage_reported("xlsx"):
        sheets = _open(data, results=False).worksheets
    visible = [each for each in sheets if each.sheet_state == "visible"]
    for each in visible if sheet is None else [_named(sheets, str(sheet))]:
        with _damage_reported("xlsx"):
            rows = _sheet_rows(data, each, reading)
        grid = make_grid(enumerate(rows, reading.rows[0] or 1), None, reading)
        if sheet is not None or len(sheets) == 1:
            return grid
        if (grid.kinds == VALUE).sum(axis=0).max() >= _FEWEST_NUMBERS:
            others = ", ".join(repr(other.title) for other in sheets if other is not each)
            reading.notes.append(
                f"read the sheet {each.title!r}; {option} chooses another: {others}"
            )
            return grid
    titles = ", ".join(repr(each.title) for each in sheets)
    raise ValueError(f"no visible sheet has a column of numbers; {option} chooses from {titles}")


def _column(series: pd.Series) -> np.ndarray:
    if series.dtype.kind in "iuf":
        return series.to_numpy(float, na_value=np.nan)
    values = series.astype(object).where(series.notna(), None)
    # A decimal's text has a point whatever --decimal says.
    cells = (Stored(v) if type(v).__name__ == "Decimal" else _text(v) for v in values)
    return np.fromiter(cells, object, len(values))


def read_parquet(data: bytes, reading: Reading) -> tuple[list[str], list[np.ndarray]]:
    """Return the names and the columns: floats, or else cells."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise ImportError("reading Parquet needs pyarrow: pip install 'pmsn[parquet]'") from None
    with _damage_reported("Parquet"):
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        about = file.metadata
        stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    # Runs of one value take almost no room until they are decoded.
    reading.check_size(max(stored, _FLOAT_BYTES * about.num_rows * about.num_columns))
    with _damage_reported("Parquet"):
        frame = file.read().to_pandas().iloc[(reading.rows[0] or 1) - 1 : reading.rows[1]]
    if frame.empty:
        raise ValueError("the file has no rows of data")
    series = [column for _, column in frame.items()]
    if not isinstance(frame.index, pd.RangeIndex):
        series[:0] = [
            frame.index.get_level_values(i).to_series() for i in range(frame.index.nlevels)
        ]
    return ["" if s.name is None else str(s.name) for s in series], [*map(_column, series)]
