"""Turning named columns of cells into a DataFrame, with the reason why any is not numeric."""

import re
import unicodedata
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pmsn.tables.cells import CENSORED, MISSING, NUMBER, SHEET_ERRORS, quoted
from pmsn.tables.notation import OTHER_MARK, Column
from pmsn.tables.summaries import note_unlabelled

_CENSORED_HELP = 'for values beyond a limit, see "Censored data" in docs/pymc-models.md'
_SHEET_ERROR = re.compile("|".join(map(re.escape, sorted(SHEET_ERRORS))), re.I)


@dataclass
class Table:
    """A file's table, and what a user should know about it.

    Attributes
    ----------
    frame : DataFrame
    notes : list of str
        What was assumed or left out.
    faults : dict
        For each column of measurements that cannot be used as it stands, why not.
    ambiguous : list of str
        The columns among those whose decimal mark is unclear.
    text : list of str
        The columns of text or dates.
    """

    frame: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: list[str] = field(default_factory=list)
    faults: dict[str, str] = field(default_factory=dict)
    ambiguous: list[str] = field(default_factory=list)
    text: list[str] = field(default_factory=list)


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


def _are_row_names(cells: np.ndarray) -> bool:
    if cells.dtype == object:
        if any(c == "" or (not c.isdecimal() and NUMBER.fullmatch(c)) for c in cells):
            return False
    elif (cells != np.round(cells)).any():
        return False
    return len(set(cells)) == len(cells)


def _bad_cells(column: Column, bad: np.ndarray, rows: np.ndarray) -> str:
    cell = column.cells[bad[0]]
    reason = f"row {rows[bad[0]]} holds {quoted(cell)}, which is not a number"
    opens_block = bad[0] == 0 or rows[bad[0]] > rows[bad[0] - 1] + 1
    if NUMBER.fullmatch(cell):
        reason += " under the decimal mark in use (see --decimal)"
    elif cell.startswith("="):
        reason += " but a formula with no saved result"
    elif opens_block and cell[0].isalpha() and not CENSORED.fullmatch(cell):
        reason += f" (if it is the column's name, give --header-row {rows[bad[0]]})"
    if len(bad) > 1:
        reason += f"; so does row {rows[bad[1]]}, {quoted(column.cells[bad[1]])}"
        reason += f", and {len(bad) - 2:,} more" if len(bad) > 2 else ""
    if any(CENSORED.fullmatch(column.cells[i]) for i in bad):
        reason += f"; {_CENSORED_HELP}"
    return reason


def _convert(table: Table, name: str, column: Column, mark: str, rows: np.ndarray) -> np.ndarray:
    values, bad = column.parse(mark)
    if column.is_text(values, bad):
        table.text.append(name)
        return np.array([None if c.lower() in MISSING else str(c) for c in column.cells], object)
    if "#" in column.text and (error := _SHEET_ERROR.search(column.text)):
        table.notes.append(f"column {name!r}: errors such as {error[0]} count as missing")
    if not len(bad):
        return values
    table.faults[name] = _bad_cells(column, bad, rows)
    mixed = values.astype(object)
    mixed[bad] = [column.cells[i] for i in bad]
    return mixed


def _convert_all(
    table: Table, data: dict[str, np.ndarray], rows: np.ndarray, sep: str | None, given: str | None
) -> None:
    columns = {name: Column(cells) for name, cells in data.items() if cells.dtype == object}
    proven = {name: given or column.proven_mark() for name, column in columns.items()}
    elsewhere = set(filter(None, proven.values()))
    for name, column in columns.items():
        mark = proven[name] or column.inferred_mark(elsewhere, sep)
        data[name] = _convert(table, name, column, mark or ".", rows)
        if given or name in table.text:
            continue
        if mark is None:
            cell = column.two_faced(",") or column.two_faced(".")
            table.ambiguous.append(name)
            table.faults[name] = (
                f"{cell!r} may have a decimal mark or a thousands separator; "
                "name the decimal mark with --decimal ',' or --decimal '.'"
            )
        elif cell := column.two_faced(OTHER_MARK[mark]):
            table.notes.append(
                f"column {name!r}: read {cell!r} as {re.sub('[.,]', '', cell)}; "
                f"if that is wrong, give --decimal '{OTHER_MARK[mark]}'"
            )
        elif sep == ";" and not elsewhere and (cell := column.two_faced(".")):
            table.notes.append(
                f"column {name!r}: read the point in {cell!r} as a decimal mark; "
                "if it separates thousands, give --decimal ','"
            )


def assemble(
    names: list[str],
    columns: list[np.ndarray],
    rows: np.ndarray,
    sep: str | None,
    decimal: str | None,
    notes: list[str],
) -> Table:
    """Build the table from columns that are floats already, or cells."""
    table, index = Table(notes=notes), None
    kept = [
        i for i, name in enumerate(names) if name or columns[i].dtype != object or any(columns[i])
    ]
    names, columns = [names[i] for i in kept], [columns[i] for i in kept]
    if len(names) > 1 and not names[0] and all(names[1:]) and _are_row_names(columns[0]):
        notes.append("took the first column, which has no name, for the names of the rows")
        labels = columns[0] if columns[0].dtype == object else map("{:.0f}".format, columns[0])
        index, names, columns = pd.Index([*map(str, labels)]), names[1:], columns[1:]
    data = dict(zip(_unique_names(names, notes), columns, strict=True))
    _convert_all(table, data, rows, sep, decimal)
    numeric = {name: values for name, values in data.items() if values.dtype != object}
    for name, values in numeric.items():
        if (infinite := np.isinf(values)).any():
            at = infinite.argmax()
            table.faults.setdefault(name, f"row {rows[at]} holds an infinite value, {values[at]}")
    note_unlabelled(list(numeric.values()), rows, notes)
    table.frame = pd.DataFrame(data, index=index)
    return table
