"""Reading a column of cells as numbers, under the right decimal mark."""

import re
from collections.abc import Collection
from contextlib import suppress

import numpy as np

from pmsn.tables.cells import (
    INFINITE,
    LIMIT,
    PATTERNS,
    PERCENT,
    SIGN,
    TO_ASCII,
    Stored,
    is_gap,
    is_value,
)

OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {mark: re.compile(pattern) for mark, pattern in PATTERNS.items()}
# Lines that are a number under one mark and not under the other.
_PROOF = {
    mark: re.compile(rf"^(?!{PATTERNS[other]}$){PATTERNS[mark]}$", re.M)
    for mark, other in OTHER_MARK.items()
}
# 1,234 and 1.234 are numbers under both marks, a thousand times apart.
_TWO_FACED = re.compile(r"^[-−+]?[1-9]\d{0,2}([.,])\d{3}$", re.M)
_SMALL_INTEGER = re.compile(r"^[-−+]?\d{1,3}$", re.M)
_ANY_VALUE = re.compile(rf"^(?:[^\w\n]*\d|[-+]?inf|<|{LIMIT}[-−+]?[.,]?\d)", re.M | re.I)
_DRESSING = re.compile(rf"^{LIMIT}|(?<=\d){PERCENT}$", re.M)
_NEARLY = re.compile(r"\W*\d[\d.,]*\s*[^\d]{0,6}")
# The usual spellings, for the fast path. `is_gap` knows the rest.
_USUAL_GAPS = dict.fromkeys(["", "NA", "N/A", "#N/A", "n/a", "null", "NULL"], "nan")


class Column:
    """The cells of one column, and what they show of their decimal mark."""

    def __init__(self, cells: np.ndarray, missing: Collection[str] = ()) -> None:
        self.cells: list[str] = cells.tolist()
        if missing:
            self.cells = ["" if cell in missing else cell for cell in self.cells]
        self.stored = Stored in set(map(type, self.cells))
        typed = [c for c in self.cells if type(c) is str] if self.stored else self.cells
        # One search of the joined cells is many times faster than one of each.
        self.text = "\n".join(typed)
        self.numbers = self.stored or bool(_ANY_VALUE.search(self.text))
        signs = self.numbers * self.text.count("%")
        self.percent = signs > 0 and 2 * signs > len(_ANY_VALUE.findall(self.text))
        if signs or SIGN.search(self.text):
            self.text = _DRESSING.sub("", self.text)

    def proven_mark(self) -> str | None:
        """Return the mark that the cells themselves demand; by majority if they differ."""
        marks = [mark for mark in OTHER_MARK if mark in self.text] if self.numbers else []
        if len(marks) == 1 and _PROOF[marks[0]].search(self.text):
            return marks[0]
        # A mark that is absent can still be proven, by 1,234,567.
        counts = {mark: len(_PROOF[mark].findall(self.text)) for mark in OTHER_MARK if marks}
        return max(counts, key=counts.__getitem__) if any(counts.values()) else None

    def two_faced(self, inside: str) -> str | None:
        """Return a cell such as 1,234 that has the character `inside`."""
        if inside not in self.text:
            return None
        return next((m[0] for m in _TWO_FACED.finditer(self.text) if m[1] == inside), None)

    def inferred_mark(self, elsewhere: Collection[str], sep: str | None) -> str | None:
        """Return the mark of a column that proves none itself; None if it is ambiguous."""
        if len(elsewhere) == 1:
            return next(iter(elsewhere))
        # Beside 987, the cell 1,234 is likelier a count than a fraction.
        if self.two_faced(","):
            return "." if sep == "," and _SMALL_INTEGER.search(self.text) else None
        if sep == ";" and self.two_faced(".") and _SMALL_INTEGER.search(self.text):
            return None
        return "."

    def parse(self, mark: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest floats, and the positions of cells that are neither number nor gap."""
        # float() would read 1_2 as 12.
        if not (self.stored or self.percent or OTHER_MARK[mark] in self.text or "_" in self.text):
            cells = self.cells if mark == "." else [c.replace(",", ".") for c in self.cells]
            with suppress(ValueError):
                plain = map(float, map(_USUAL_GAPS.get, cells, cells))
                return np.fromiter(plain, float, len(cells)), np.array([], int)
        values, bad = np.full(len(self.cells), np.nan), []
        for i, cell in enumerate(self.cells):
            if self.numbers and (value := self.read(cell, mark)) is not None:
                values[i] = value
            elif not is_gap(cell):
                bad.append(i)
        return values, np.array(bad, int)

    def read(self, cell: str, mark: str) -> float | None:
        """Return the number in one cell, or None."""
        if self.percent and cell.endswith("%"):
            cell = cell[:-1].rstrip()
        elif self.percent and cell != "0":
            # Beside 5%, the number 0.05 may mean either.
            return None
        if type(cell) is Stored:
            return float(cell)
        if _NUMBER[mark].fullmatch(cell) or INFINITE.fullmatch(cell):
            return float(cell.replace(OTHER_MARK[mark], "").replace(mark, ".").translate(TO_ASCII))
        return None

    def limit(self, at: int, mark: str) -> float | None:
        """Return the number in a cell such as >10, or None."""
        sign = re.match(LIMIT, self.cells[at])
        return self.read(self.cells[at][sign.end() :], mark) if sign else None

    def is_text(self, values: np.ndarray, bad: np.ndarray) -> bool:
        """Tell a column of labels, a few of them numbers, from numbers with some bad cells."""
        if not self.numbers:
            # Formulas that were never calculated are measurements that are lacking.
            return not all(self.cells[i].startswith("=") for i in bad)
        good = values[~np.isnan(values)]
        if len(good) >= len(bad):
            return False
        # Many cells that say "failed", or many like 12 mg, do not turn the numbers into labels.
        others = {self.cells[i] for i in bad}
        near = sum(map(is_value, others))
        if len(good):
            near += sum(bool(_NEARLY.fullmatch(cell)) and not is_value(cell) for cell in others)
        return len(np.unique(good)) + near < len(others) - near
