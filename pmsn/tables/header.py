"""Telling the row of names from the titles above it and the data below."""

import re
from itertools import pairwise

import numpy as np

from pmsn.tables.cells import Grid, is_comment, is_value, is_word, quoted

# Rows and columns that are looked at. More would slow a large file, and help only where the
# preamble is longer or the first numeric column further right.
_ROWS, _COLUMNS = 300, 300
# Rows that must all hold fractions before whole numbers above them are taken for names.
_FEWEST_FRACTIONS = 4
# More numbers than this above a second header as wide as they are may be a sample.
_MOST_METADATA = 3
_UNIT = re.compile(
    r"[(\[].*[)\]]|.{0,5}[/%°].{0,5}|[kcdmnpuµμ]?(g|m|l|s|mol|v|hz|pa)|min|h|days?|years?"
    r"|units?|a\.?u\.?|pcs|eur|usd",
    re.I,
)
# A number with something stuck to it: 12,3x or "about 1.5", but not "day 1" or 5-FU.
_SPOILT = re.compile(r"(.*\s)?\W*\d+[.,]\d.*|\W*\d+\W*[x*?]?")


def is_units(cells: np.ndarray) -> bool:
    """Tell (mg) and % from a first value such as (1.5) or 12%."""
    return any(cells) and all(_UNIT.fullmatch(c) and not re.match(r"\W*\d", c) for c in cells)


class Head:
    """The top of a grid, with the kind of each cell."""

    def __init__(self, grid: Grid) -> None:
        top = grid.cells[:_ROWS]
        self.cells = top[:, np.flatnonzero((top != "").any(axis=0))[:_COLUMNS]]
        self.rows, self.lengths = grid.rows[:_ROWS], grid.lengths[:_ROWS]
        self.filled = self.cells != ""
        self.values = np.vectorize(is_value, otypes=[bool])(self.cells)
        self.words = np.vectorize(is_word, otypes=[bool])(self.cells)
        self.comment = np.array([is_comment(cell) for cell in top[:, 0]])
        # Labels such as #1 and #2 begin rows of data, not comments.
        self.comment &= [not re.fullmatch(r"#\w*", cell) for cell in top[:, 0]]
        self.after_gap = np.diff(self.rows, prepend=self.rows[0]) > 1
        # Titles and metadata are at the top, so the lower part shows what the columns are.
        lower = slice(len(top) // 3, None)
        counts = self.values[lower].sum(axis=0)
        self.numeric = (counts > 0) & (counts >= self.words[lower].sum(axis=0))
        self.used = self.filled[lower][~self.comment[lower]].any(axis=0)
        self.has_value = self.values[:, self.numeric].any(axis=1) & ~self.comment
        self.has_word = self.words[:, self.numeric].any(axis=1)

    def names_in(self, row: int) -> np.ndarray:
        return self.cells[row, self.numeric & self.words[row]]

    def first_data_row(self) -> int:
        """Return the first row with a number, not counting metadata such as "Plate,3"."""
        counts = self.filled.sum(axis=1)
        data = np.flatnonzero(self.has_value)
        first = int(data[0]) if len(data) else len(counts)
        for row in np.flatnonzero(self.has_word & ~self.has_value & ~self.comment):
            above, below = data[data < row], data[data > row]
            if not len(above) or len(below) <= len(above):
                continue
            if counts[above].max() > 2 or not self.words[above, 0].all():
                break
            wider = counts[row] > counts[:row][~self.comment[:row]].max()
            keyed = all(cell.endswith((":", "=")) for cell in self.cells[above, 0])
            apart = self.after_gap[row] and len(above) <= _MOST_METADATA
            # The same header twice is two tables, and the first is not metadata.
            again = (self.cells[:row] == self.cells[row]).all(axis=1).any()
            if (wider or keyed or apart) and not again:
                return int(below[0])
        return first

    def replaces(self, row: int, best: int) -> bool:
        """Tell whether `row` is a likelier header than the earlier row `best`."""
        new, old = (self.filled[i, self.used][1:].sum() for i in (row, best))
        if self.comment[row] != self.comment[best]:
            return bool(self.comment[best]) and not self._like_data(row)
        if new != old:
            return bool(new > old)
        if self.after_gap[best + 1 : row + 1].any() or self.comment[best]:
            return not self._like_data(row)
        if is_units(self.names_in(row)) or self._like_data(row):
            return False
        prose = self.used.sum() == 1 and " " in self.cells[best, 0]
        names = {name for name in self.names_in(row) if not _SPOILT.fullmatch(name)}
        return prose or len(names) > 1 or self.lengths[best] != self.lengths[row]

    def _like_data(self, row: int) -> bool:
        columns = np.flatnonzero(self.numeric & self.words[row])
        return len(columns) == 1 and bool(
            _SPOILT.fullmatch(cell := self.cells[row, columns[0]])
            or cell in self.cells[row + 1 :, columns[0]]
        )

    def is_numbered(self, row: int) -> bool:
        """Tell whether a row of numbers is names, such as pandas' 0, 1, 2, or years."""
        columns = self.numeric & self.filled[row]
        cells, below = self.cells[row, columns], self.cells[row + 1 :, columns]
        return (
            (len(cells) > 1 or not self.filled[row, 0])
            and all(map(str.isdecimal, cells))
            and all(float(a) < float(b) for a, b in pairwise(cells))
            and len(below) >= _FEWEST_FRACTIONS
            and all(
                any(re.search(r"[.,]\d", cell) for cell in each) for each in below[:20] if any(each)
            )
            and all(any(re.search(r"[.,]\d", cell) for cell in each) for each in below.T)
        )


def find_header(head: Head, notes: list[str]) -> tuple[int | None, int]:
    """Return the position of the header, if there is one, and of the first row under it."""
    if not head.has_value.any():
        return 0, 1
    first = head.first_data_row()
    start = max(np.flatnonzero(head.has_value[:first]), default=-1) + 1
    best = None
    for row in range(start, first):
        # R leaves the name of its first column out, so its header is one cell short.
        short = row == first - 1 and head.lengths[row] == head.lengths[first] - 1
        several = head.filled[row, head.used][1:].any() or head.used.sum() == 1
        if (head.has_word[row] and several) or (short and best is None and not head.comment[row]):
            best = row if best is None or head.replaces(row, best) else best
    names = head.names_in(first)
    mixed = any(not re.search(r"\d", name) for name in names) or len(names) > 1
    if best is None and (mixed or head.is_numbered(first)):
        best = first
    if best is None:
        # Rows of gaps before the first number are data too.
        while first and not (head.has_word[first - 1] or head.comment[first - 1]):
            if not head.filled[first - 1, head.numeric].any():
                break
            first -= 1
        number = head.rows[first]
        notes.append(f"found no header; if row {number} holds names, give --header-row {number}")
        return None, first
    if best == first or any(map(_SPOILT.fullmatch, head.names_in(best))):
        notes.append(
            f"took row {head.rows[best]} ({quoted(*head.cells[best])}) for the column names; "
            "if it is data, give --header-row 0"
        )
    return best, best + 1
