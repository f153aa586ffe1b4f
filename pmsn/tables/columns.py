"""Turning named columns of cells into a DataFrame, with the reason why any is not numeric."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pmsn.tables.cells import BELOW, GAPS, NUMBER, SHEET_ERROR, UNDETECTED, is_beyond_limit, quoted
from pmsn.tables.doubts import note_labelled, note_unlabelled, sentinels
from pmsn.tables.notation import OTHER_MARK, Column
from pmsn.tables.reading import Reading

_MANUAL = "docs/reading-files.md"
_NO_BREAK = re.compile("[\xa0\u2007\u202f]")


@dataclass
class Body:
    """The columns of a table, as they come from a file."""

    names: list[str]  # empty where a column has none
    columns: list[Any]  # each is floats, an array of cells, or a Series of what is surely text
    rows: np.ndarray  # as an editor numbers them
    written: Callable[[int], Any]  # gives a column's cells as they stand in the file
    sep: str | None = None
    marks: set[str] = field(default_factory=set)  # the decimal marks that the floats have proven


class Undetected(NamedTuple):
    """A column that lacks only the limit of its cells such as ND."""

    cells: Any  # floats or intervals, with gaps for those
    where: np.ndarray
    example: str


@dataclass
class Table:
    """A file's table, and which of its columns cannot be used as numbers."""

    rows: np.ndarray
    written: Callable[[str], Any]
    frame: pd.DataFrame = field(default_factory=pd.DataFrame)
    faults: dict[str, str] = field(default_factory=dict)  # why a column of measurements is spoilt
    ambiguous: list[str] = field(default_factory=list)  # those whose decimal mark is unclear
    text: list[str] = field(default_factory=list)  # the columns of text or dates
    undetected: dict[str, Undetected] = field(default_factory=dict)  # these are among the faults


def _unique_names(names: list[str], notes: list[str]) -> list[str]:
    names = [" ".join(unicodedata.normalize("NFC", name).split()) for name in names]
    names = [name or f"column_{i}" for i, name in enumerate(names, 1)]
    taken, renamed = set(names), []
    repeats: dict[str, int] = {}
    for i, name in enumerate(names):
        if name in repeats:
            while names[i] in taken:
                repeats[name] += 1
                names[i] = f"{name}.{repeats[name]}"
            taken.add(names[i])
            renamed.append(names[i])
        repeats.setdefault(name, 0)
    if renamed:
        notes.append(f"numbered the repeated column names: {quoted(*renamed)}")
    return names


def with_one_space(labels: pd.Series) -> pd.Series:
    """Make one label of those that differ only in whether a space is a no-break space."""
    distinct = labels.unique().tolist()
    if not _NO_BREAK.search("".join(distinct)):
        return labels
    spaced = {label: _NO_BREAK.sub(" ", label) for label in distinct}
    spellings = Counter(spaced.values())
    merged = {label: new if spellings[new] > 1 else label for label, new in spaced.items()}
    return labels.map(merged).astype(labels.dtype)


def _is_filled(cells: Any) -> bool:
    return bool((cells == cells if cells.dtype.kind == "f" else cells != "").any())


def _are_row_names(cells: Any) -> bool:
    if cells.dtype.kind == "f":
        labels = (abs(cells) < 2**53).all() and (cells == np.round(cells)).all()
    else:
        labels = not any(
            c == "" or (not c.isdecimal() and NUMBER.fullmatch(c)) for c in cells.tolist()
        )
    return bool(labels) and pd.Index(cells).is_unique


def _bad_cells(column: Column, bad: np.ndarray, rows: np.ndarray, reading: Reading) -> str:
    cell, option = column.cells[bad[0]], reading.option
    reason = f"row {rows[bad[0]]} holds {quoted(cell)}, which is not a number"
    opens_block = bad[0] == 0 or rows[bad[0]] > rows[bad[0] - 1] + 1
    if NUMBER.fullmatch(cell) and cell.endswith("%") != column.percent:
        reason += " of the same kind, as only some cells are percentages"
    elif NUMBER.fullmatch(cell):
        reason += f" under the decimal mark in use (see {option('decimal')})"
    elif cell.startswith("="):
        reason += " but a formula with no saved result"
    elif opens_block and cell[0].isalpha() and not is_beyond_limit(cell):
        reason += f" (if it is the column's name, give {option('header_row', int(rows[bad[0]]))})"
    elif not re.search(r"\d", cell) and not is_beyond_limit(cell):
        reason += f" (if it marks a gap, give {option('missing', [cell])})"
    if len(bad) > 1:
        reason += f"; so does row {rows[bad[1]]}, {quoted(column.cells[bad[1]])}"
        reason += f", and {len(bad) - 2:,} more" if len(bad) > 2 else ""
    if any(is_beyond_limit(column.cells[i]) for i in bad):
        needs = "its limit, as in <0.5" if reading.intervals else option("intervals", True)
        if any(UNDETECTED.fullmatch(column.cells[i]) for i in bad):
            needs = reading.on_undetected()
        reason += f'; a value beyond a limit needs {needs}: see "Censored data" in {_MANUAL}'
    return reason


def _convert(table: Table, name: str, column: Column, mark: str, reading: Reading) -> Any:
    """Return floats, intervals, floats with the bad cells among them, or a Series of text."""
    values, bad = column.parse(mark)
    if column.is_text(values, bad):
        return pd.Series([*map(str, column.cells)], dtype=str)
    if "#" in column.text and (error := SHEET_ERROR.search(column.text)):
        reading.notes.append(f"column {name!r}: errors such as {error[0]} count as missing")
    if column.percent:
        reading.notes.append(f"column {name!r} is in percent, so 5% is read as 5")
    if not len(bad):
        return values
    limits = np.array([column.limit(i, mark) if reading.intervals else None for i in bad], float)
    values = _without_marks(values, reading)
    stated = ~np.isnan(limits)
    if stated.all():
        return _intervals(name, column, values, bad, limits, reading)
    unread = bad[~stated]
    is_undetected = np.array([bool(UNDETECTED.fullmatch(column.cells[i])) for i in unread])
    if is_undetected.all() and not np.isinf(values).any():
        cells = values
        if stated.any():
            cells = _intervals(name, column, values, bad[stated], limits[stated], reading)
        where = np.isin(np.arange(len(values)), unread)
        table.undetected[name] = Undetected(cells, where, column.cells[unread[0]])
    elif reading.has_lower_limit and not is_undetected.all():
        unread = unread[~is_undetected]
    table.faults[name] = _bad_cells(column, unread, table.rows, reading)
    mixed = values.astype(object)
    mixed[bad] = [column.cells[i] for i in bad]
    return mixed


def _intervals(
    name: str,
    column: Column,
    values: np.ndarray,
    bad: np.ndarray,
    limits: np.ndarray,
    reading: Reading,
) -> Any:
    """Return the `values` as intervals, with the `bad` cells open beyond their `limits`."""
    below = np.array([any(sign in column.cells[i] for sign in BELOW) for i in bad])
    low = values.copy()
    high = values.copy()
    low[bad] = np.where(below, -np.inf, limits)
    high[bad] = np.where(below, limits, np.inf)
    reading.notes.append(
        f"column {name!r}: {len(bad):,} cell(s), such as {quoted(column.cells[bad[0]])}, count as "
        f"censored: {below.sum():,} below a limit and {(~below).sum():,} above"
    )
    return pd.arrays.IntervalArray.from_arrays(low, high, closed="both")


def _without_marks(values: np.ndarray, reading: Reading) -> np.ndarray:
    """Make gaps of the user's marks that are numbers, so that -999 also finds -999.0."""
    marks = Column(np.array(reading.missing, object))
    found = (marks.read(mark, "," if "," in mark else ".") for mark in reading.missing)
    numbers = [number for number in found if number is not None]
    return np.where(np.isin(values, numbers), np.nan, values) if numbers else values


def _convert_all(
    table: Table, data: dict[str, Any], sep: str | None, reading: Reading, known: set[str]
) -> None:
    cells = {n: c for n, c in data.items() if isinstance(c, np.ndarray) and c.dtype == object}
    columns = {name: Column(each, reading.missing) for name, each in cells.items()}
    proven = {name: reading.decimal or column.proven_mark() for name, column in columns.items()}
    elsewhere = known | set(filter(None, proven.values()))
    comma, point = (reading.option("decimal", mark) for mark in ",.")
    for name, column in columns.items():
        mark = proven[name] or column.inferred_mark(elsewhere, sep)
        data[name] = _convert(table, name, column, mark or ".", reading)
        if reading.decimal or isinstance(data[name], pd.Series):
            continue
        if mark is None:
            table.ambiguous.append(name)
            table.faults[name] = (
                f"{column.two_faced(',') or column.two_faced('.')!r} may have a decimal mark or a "
                f"thousands separator; name the decimal mark with {comma} or {point}"
            )
        elif cell := column.two_faced(OTHER_MARK[mark]):
            reading.notes.append(
                f"column {name!r}: read {cell!r} as {re.sub('[.,]', '', cell)}; "
                f"if that is wrong, give {comma if mark == '.' else point}"
            )
        elif sep == ";" and not elsewhere and (cell := column.two_faced(".")):
            reading.notes.append(
                f"column {name!r}: read the point in {cell!r} as a decimal mark; "
                f"if it separates thousands, give {comma}"
            )


def _note_sentinels(numeric: dict[str, np.ndarray], reading: Reading) -> None:
    marked = defaultdict(list)
    for name, column in numeric.items():
        for value in sentinels(column):
            marked[f"{value:.15g}"].append(name)
    for mark, names in marked.items():
        reading.notes.append(
            f"kept {mark} as a number, though it stands apart from the rest of {quoted(*names)}; "
            f"if it marks a gap, give {reading.option('missing', [mark])}"
        )


def assemble(body: Body, reading: Reading) -> Table:
    """Build the table."""
    names, columns, rows, notes, index = body.names, body.columns, body.rows, reading.notes, None
    kept = [i for i, name in enumerate(names) if name or _is_filled(columns[i])]
    unnamed = [i for i in kept if not names[i]]
    if len(kept) > 1 and unnamed == kept[:1] and _are_row_names(first := columns[kept[0]]):
        notes.append("took the first column, which has no name, for the names of the rows")
        if first.dtype.kind == "f":
            # Arrow spells out numbers five times as fast.
            first = pd.array(first, "int64[pyarrow]" if find_spec("pyarrow") else "int64")
        index, kept = pd.Index(first.astype(str)).rename(None), kept[1:]
    places = dict(zip(_unique_names([names[i] for i in kept], notes), kept, strict=True))
    table = Table(rows, lambda name: body.written(places[name]))
    data = {name: columns[i] for name, i in places.items()}
    _convert_all(table, data, body.sep, reading, body.marks)
    labels = {name: column for name, column in data.items() if isinstance(column, pd.Series)}
    numeric = {n: _without_marks(c, reading) for n, c in data.items() if c.dtype.kind == "f"}
    for name, written in labels.items():
        column = with_one_space(written)
        gaps = column.isin([*GAPS, *reading.missing])
        data[name] = (column.where(~gaps, None) if gaps.any() else column).array
    for name, column in numeric.items():
        for at in np.flatnonzero(np.isinf(column))[:1]:
            table.faults.setdefault(name, f"row {rows[at]} holds an infinite value, {column[at]}")
    _note_sentinels(numeric, reading)
    note_labelled([*labels.values()], rows, notes)
    note_unlabelled([*numeric.values()], rows, notes)
    table.text, table.frame = [*labels], pd.DataFrame(data | numeric, index=index, copy=False)
    return table
