"""What a single cell can be, and a grid of cells."""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from pmsn.tables.limits import MOST_CELLS, check, check_extent
from pmsn.tables.reading import Reading

# Characters of a cell, and rows, that a message quotes: enough to find them, in about one line.
_QUOTED, _LISTED = 40, 5
# Cells that are copied at once. More would take memory, and save no time.
_AT_ONCE = 2**14

EMPTY, GAP, VALUE, WORD = range(4)
_DASHES = "−–—‐‑－"
SHEET_ERROR = re.compile(r"#(div/\d!|name\?|(value|ref|num|null|spill|calc|wert|zahl)!)", re.I)
_GAPS = (
    "na n/a n.a. nan -nan NaN NaT nat null none missing <na> #n/a #na #nv \\n . ? - -- --- − – —"
)
GAPS = {
    case(gap) for gap in ["", "#n/a n/a", *_GAPS.split()] for case in (str, str.upper, str.title)
}
# A result beyond a limit of detection is a measurement, so it never counts as missing.
BELOW, ABOVE = "<≤＜", ">≥＞"
SIGN = re.compile(f"[{BELOW}{ABOVE}]")
_UNDETECTED = r"(?i:n[./]?d\.?|b[dlq][lq]|l?lo[dq])"
# What comes before the number in >10, <= 0.5 and ND<10.
LIMIT = rf"(?:{_UNDETECTED} *[{BELOW}]|{SIGN.pattern})=? *"
_NAMED_LIMIT = r"(?:l?lo[dqr]|[mr]?[dqr]l)"
CENSORED = re.compile(
    rf"{LIMIT}(([-−+]?[.,]?\d|lo[dq]).*|{_NAMED_LIMIT})|{_UNDETECTED}|ul?lo[dq]", re.I
)
# Below a limit that the cell does not state.
UNDETECTED = re.compile(
    rf"{_UNDETECTED}|(?:[{BELOW}]=?|below) *{_NAMED_LIMIT}|(?:not |non-?|un)detect(?:ed)?", re.I
)
_LIMIT_NAME = re.compile(r"u?l?lo[dq]", re.I)
PERCENT = "[ \xa0\u202f]?%"


def _number(mark: str, other: str) -> str:
    sign = f"[-+{_DASHES}]?"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{other}'’ \xa0\u2009\u202f]\d{{3}})+)"
    return rf"{sign}(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE]{sign}\d+)?"


# A number under each decimal mark. The other mark may separate its thousands.
PATTERNS = {".": _number(".", ","), ",": _number(",", ".")}
NUMBER = re.compile(f"(?:{'|'.join(PATTERNS.values())})(?:{PERCENT})?")
INFINITE = re.compile(r"[-−+]?inf(inity)?", re.I)
# A cell between blanks. "> 10" and "5 %" stay whole, as do thousands divided by no-break spaces.
_WORD = rf"(?:[<>≤≥]=? )?\S++(?:(?<=\d)(?:[\xa0\u2009\u202f]\d{{3}}\S*+|{PERCENT}(?!\S)))*"
TOKEN = re.compile(rf'"[^"]*"|{_WORD}')
PHRASE = re.compile(rf'"[^"]*"|{_WORD}(?: {_WORD})*')
TO_ASCII = str.maketrans(_DASHES, "-" * len(_DASHES), "'’ \xa0\u2009\u202f")
# In the headers "# of cells" and "#,dose", the sign stands for the word "number".
_NUMBER_SIGN = re.compile(r'# of |#[,;|]"?[^\W\d]')
_ONES = str.maketrans("0123456789", "1" * 10)


class Stored(str):
    """A number that a workbook stores as one, so that no decimal mark applies to it."""


def is_value(cell: str) -> bool:
    """Tell whether the cell is a measurement, usable or not."""
    return bool(NUMBER.fullmatch(cell) or CENSORED.fullmatch(cell) or INFINITE.fullmatch(cell))


def is_beyond_limit(cell: str) -> bool:
    return bool(CENSORED.fullmatch(cell) or UNDETECTED.fullmatch(cell))


def is_gap(cell: str) -> bool:
    return cell.lower() in GAPS or bool(SHEET_ERROR.fullmatch(cell))


def is_comment(cell: str) -> bool:
    return cell.startswith(("#", "//", "```")) and not (is_gap(cell) or _NUMBER_SIGN.match(cell))


def quoted(*cells: str) -> str:
    text = ", ".join(filter(None, cells))
    return repr(text if len(text) <= _QUOTED else text[:_QUOTED] + "...")


def masked(cells: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Make all digits alike, which leaves few different cells: return each cell's, and those."""
    known: dict[str, int] = defaultdict(lambda: len(known))
    parts = np.array_split(cells.ravel(), cells.size // _AT_ONCE + 1)
    masks = chain.from_iterable("\0".join(p.tolist()).translate(_ONES).split("\0") for p in parts)
    return np.fromiter(map(known.__getitem__, masks), np.int32, cells.size), [*known]


def kinds_of(cells: np.ndarray, missing: Sequence[str]) -> np.ndarray:
    """Return EMPTY, GAP, VALUE or WORD for each cell."""
    codes, masks = masked(cells)
    known = [
        VALUE if is_value(m) else EMPTY if not m else GAP if is_gap(m) else WORD for m in masks
    ]
    kinds = np.array(known, np.int8)[codes]
    for mark in missing:
        kinds[(cells.ravel() == mark) & (kinds == WORD)] = GAP
    return kinds.reshape(cells.shape)


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not empty."""

    cells: np.ndarray  # trimmed strings, padded to a rectangle with empty ones
    kinds: np.ndarray
    comments: np.ndarray
    rows: np.ndarray  # the number of each row, as an editor shows it
    lengths: np.ndarray  # how many cells each row had before the padding
    apart: np.ndarray  # whether more empty rows come before it than before most rows
    sep: str | None  # None in a workbook

    def describe(self, positions: Sequence[int] | np.ndarray) -> str:
        def row(at: int) -> str:
            return f"row {self.rows[at]} ({quoted(*self.cells[at])})"

        if len(positions) <= _LISTED:
            return ", ".join(map(row, positions))
        return f"{row(positions[0])} and {len(positions) - 1:,} more, to {row(positions[-1])}"

    def tell(self, what: str, positions: Sequence[int] | np.ndarray, reading: Reading) -> None:
        """Note these rows, if there are any."""
        if len(positions):
            reading.notes.append(f"{what} {self.describe(positions)}")


def _name_limits(cells: np.ndarray, kinds: np.ndarray) -> None:
    """Make a word of LOD where it heads a column of limits, beside other names over numbers."""
    values = kinds == VALUE
    for row in np.flatnonzero(_starts_numbers(kinds)):
        columns = np.flatnonzero(values[row])
        if all(map(_LIMIT_NAME.fullmatch, cells[row, columns])):
            kinds[row, columns] = WORD


def _starts_numbers(kinds: np.ndarray) -> np.ndarray:
    """Mark the rows that have a value, and a word with a value one or two rows under it."""
    values = kinds == VALUE
    under = np.zeros_like(values)
    under[:-1] = values[1:]
    under[:-2] |= values[2:]
    return ((kinds == WORD) & under).any(axis=1) & values.any(axis=1)


def make_grid(rows: Iterable[tuple[int, list[str]]], sep: str | None, reading: Reading) -> Grid:
    """Gather numbered rows of cells."""
    flat: list[str] = []
    facts = array("q")
    for position, (number, row) in enumerate(rows):
        if any(row):
            if len(flat) > MOST_CELLS:
                check(len(flat), MOST_CELLS, "cells", reading)
            flat += row
            facts.extend((position, number, len(row)))
    positions, numbers, lengths = np.array(facts, int).reshape(-1, 3).T
    width = lengths.max(initial=1)
    # One very long row among many short ones makes a huge rectangle of a small file.
    reading.check_size(len(lengths) * width)
    check_extent(len(lengths), int(width), MOST_CELLS, reading)
    cells = np.full((len(lengths), width), "", object)
    cells[np.arange(width) < lengths[:, None]] = np.fromiter(flat, object, len(flat))
    del flat
    steps = np.diff(positions, prepend=positions[:1])
    apart = steps > max(1, np.bincount(steps, minlength=1).argmax())
    lengths = lengths if sep else np.full_like(lengths, width)
    kinds = kinds_of(cells, reading.missing)
    _name_limits(cells, kinds)
    # Labels such as #1 begin rows of data.
    labelled = (kinds[:, 1:] == VALUE).any(axis=1)
    comments = np.zeros(len(cells), bool)
    for at in np.flatnonzero(kinds[:, 0] == WORD):
        comments[at] = is_comment(cells[at, 0]) and (" " in cells[at, 0] or not labelled[at])
    return Grid(cells, kinds, comments, numbers, lengths, apart, sep)
