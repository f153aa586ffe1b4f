"""What a single cell can be, and a grid of cells."""

import re
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pmsn.tables.source import check_size

# Characters of a cell that a message quotes: enough to find it, few enough for one line.
_QUOTED = 40

_DASHES = "−–—‐‑－"
_ERRORS = "#div/0! #value! #ref! #name? #num! #null! #spill! #calc! #wert! #zahl!"
_GAPS = "na n/a n.a. nan -nan nat null none missing <na> #n/a #na #nv \\n . ? - -- --- − – —"
SHEET_ERRORS = frozenset(_ERRORS.split())
MISSING = frozenset({"", "#n/a n/a", *_GAPS.split(), *SHEET_ERRORS})
# A result beyond a limit of detection is a measurement, so it never counts as missing.
CENSORED = re.compile(
    r"[<>≤≥＜＞]=?\s*([-−+]?[.,]?\d|lo[dq]).*|n[./]?d\.?|b[dlq][lq]|u?l?lo[dq]", re.I
)


def _number(mark: str, other: str) -> str:
    sign = f"[-+{_DASHES}]?"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{other}'’ \xa0\u2009\u202f]\d{{3}})+)"
    return rf"{sign}(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE]{sign}\d+)?"


# A number under each decimal mark. The other mark may separate its thousands.
PATTERNS = {".": _number(".", ","), ",": _number(",", ".")}
NUMBER = re.compile("|".join(PATTERNS.values()))
INFINITE = re.compile(r"[-−+]?inf(inity)?", re.I)
# A cell between blanks. "> 10" stays whole, as do thousands divided by no-break spaces.
_WORD = r"(?:[<>≤≥]=? )?\S++(?:(?<=\d)[\xa0\u2009\u202f]\d{3}\S*+)*"
TOKEN = re.compile(rf'"[^"]*"|{_WORD}')
PHRASE = re.compile(rf'"[^"]*"|{_WORD}(?: {_WORD})*')
TO_ASCII = str.maketrans(_DASHES, "-" * len(_DASHES), "'’ \xa0\u2009\u202f")


class Stored(str):
    """A number that a workbook stores as one, so that no decimal mark applies to it."""


def is_value(cell: str) -> bool:
    """Tell whether the cell is a measurement, usable or not."""
    return bool(NUMBER.fullmatch(cell) or CENSORED.fullmatch(cell) or INFINITE.fullmatch(cell))


def is_word(cell: str) -> bool:
    return cell.lower() not in MISSING and not is_value(cell)


def is_comment(cell: str) -> bool:
    return cell.startswith(("#", "//", "```")) and cell.lower() not in MISSING


def quoted(*cells: str) -> str:
    text = ", ".join(filter(None, cells))
    return repr(text if len(text) <= _QUOTED else text[:_QUOTED] + "...")


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not empty.

    Attributes
    ----------
    cells : ndarray
        Trimmed strings, padded to a rectangle with empty ones.
    rows : ndarray
        The number of each row as an editor shows it.
    lengths : ndarray
        How many cells each row had before the padding.
    sep : str or None
        What separated the cells; None in a workbook.
    """

    cells: np.ndarray
    rows: np.ndarray
    lengths: np.ndarray
    sep: str | None

    def take(self, which: np.ndarray | slice) -> "Grid":
        return Grid(self.cells[which], self.rows[which], self.lengths[which], self.sep)


def make_grid(rows: Iterable[tuple[int, Sequence[str]]], sep: str | None, max_size: float) -> Grid:
    """Gather numbered rows of cells."""
    flat: list[str] = []
    numbers, counts = array("q"), array("q")
    for number, row in rows:
        if any(row):
            flat += row
            numbers.append(number)
            counts.append(len(row))
    return pack(flat, np.array(numbers), np.array(counts), sep, max_size)


def pack(
    flat: list[str], rows: np.ndarray, lengths: np.ndarray, sep: str | None, max_size: float
) -> Grid:
    """Fold the cells of all rows, laid end to end, into a grid."""
    width = lengths.max(initial=0)
    # One very long row among many short ones makes a huge rectangle of a small file.
    check_size(len(lengths) * width, max_size)
    cells = np.fromiter(flat, object, len(flat))
    if len(cells) < len(lengths) * width:
        given, cells = cells, np.full((len(lengths), width), "", object)
        cells[np.arange(width) < lengths[:, None]] = given
    grid = Grid(cells.reshape(len(lengths), width), rows, lengths, sep)
    filled = (grid.cells != "").any(axis=1)
    return grid if filled.all() else grid.take(filled)
