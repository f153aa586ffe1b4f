"""What the rows of a table have in common, and how far every other row is from that."""

import re
from collections import Counter

import numpy as np

from pmsn.tables.cells import EMPTY, TO_ASCII, VALUE, WORD, Grid, masked

# One sign that a row is not the table's turns up in good data too. This many set it aside.
FOREIGN = 2
# With fewer rows than this, there is no sample to fit, and nothing to compare a row with.
FEWEST_ROWS = 3
# Rows and columns of numbers that a row is compared with. More would only cost time.
_COMPARED = 20
_YEARS = (1800, 2100)
# What stands in for a measurement: 12,3x, "about 1.5", ***, "failed"; but not "day 1" or 5-FU.
SPOILT = re.compile(
    r"(.*\s)?\W*\d+[.,]\d.*|[\d-]+ [\d:]+|\W*\d[\d_]*\W*[x*?]?|\W+"
    r"|(fail|not? |below |above |invalid|undet|overflow|ovrflw).*|error|over|lost",
    re.I,
)


def _form(label: str) -> str:
    """Return a masked label's form: both s1 and s11 are a1, and "Rows exported" is "Aa a"."""
    classes = ("A" if c.isupper() else "a" if c.isalpha() else c for c in label[:_COMPARED])
    return re.sub(r"(.)\1+", r"\1", "".join(classes))


def _rough(cell: str) -> float:
    """Return a value good enough to compare a row with those below it."""
    cell = cell.replace(",", ".").translate(TO_ASCII).rstrip("%")
    return float(cell) if re.fullmatch(r"-?\d{0,30}\.?\d{1,30}([eE][-+]?\d\d?)?", cell) else np.nan


def _is_ordered(values: np.ndarray) -> np.ndarray:
    steps = np.diff(values)
    return (steps >= 0).all(axis=-1) != (steps <= 0).all(axis=-1)


def _precision(cells: np.ndarray) -> float:
    return float(np.mean([len(re.sub(r"^(\d+?)0+$|\D", r"\1", cell)) for cell in cells.flat]))


class Shape:
    """The columns that a run of rows fills, and how every row of the grid compares with them.

    The run has `length` cells, up to `width` of them filled; of the columns that are `used`, some
    are `numeric`. Each row may be `measured` (it has a number there), `named` (it has a word there)
    or `odd` (its label is unlike the run's). `signs` counts what speaks against its being data.
    """

    def __init__(self, grid: Grid, run: np.ndarray) -> None:
        self.grid, kinds = grid, grid.kinds
        values = kinds == VALUE
        ends = kinds.shape[1] - (kinds != EMPTY)[:, ::-1].argmax(axis=1)
        # Rows weigh by their numbers, so that many settings do not outvote a small table.
        weights = np.bincount(ends[run], values[run].sum(axis=1))
        self.width = ends[run][weights[ends[run]].argmax()]
        self.core = run[ends[run] == self.width]
        inside = slice(self.core[0], self.core[-1] + 1)
        self.length = np.bincount(grid.lengths[self.core]).argmax()
        self.used = np.flatnonzero(kinds[inside].any(axis=0))
        counts, words = values[inside].sum(axis=0), (kinds[inside] == WORD).sum(axis=0)
        self.numeric = np.flatnonzero(counts >= np.clip(words, 1, max(1, counts.max())))
        self.labelled = self.used[0] not in self.numeric
        self.labels = grid.cells[:, self.used[0]]
        self.measured = values[:, self.numeric].any(axis=1) & ~grid.comments
        self.odd, remarks = self._judge_labels(inside)

        self.named = (kinds[:, self.numeric] == WORD).any(axis=1) & ~grid.comments
        for row in np.flatnonzero(self.named).tolist():
            # Such a row is one of the table's, with words where its numbers failed.
            in_series = self.labelled and self.coded and not self.odd[row]
            self.named[row] = not (in_series or all(map(SPOILT.fullmatch, self.names(row))))
        # A spreadsheet pads a short row, which then looks like a row with gaps.
        lacking = ends[run[~self.odd[run]] if self.coded else inside].min(initial=self.width) - ends
        cut = (grid.lengths < self.width) | (ends > self.length)
        misfit = cut | (lacking > 1 - self.coded)
        stunted = (lacking > ends) & (self.odd | (not self.coded))
        wordy = self.named & (~self.measured | (grid.sep == " ") | (2 * grid.lengths <= self.width))
        wordy &= (self.labelled | misfit) + (kinds[:, self.numeric] == WORD).sum(axis=1) > 1
        # A setting is a name and one number. A row with more, or as wide as a wider table, is data.
        beside = values[:, self.numeric[self.numeric > self.used[0]]].sum(axis=1)
        wide = (ends >= self.width) & (len(self.used) > 2) & ~self.named
        whole = (beside + wide > 1) & ~(cut | stunted | wordy) & (~remarks | self.labelled)
        keys = remarks & (misfit | self.named | (not self.labelled))
        keys[remarks] |= np.array([key.endswith((":", "=")) for key in self.labels[remarks]], bool)
        signs = [self.odd, misfit, stunted, keys, wordy]
        signs += [] if self.labelled else [wordy]
        self.signs = np.sum(signs, axis=0) * ~(whole | grid.comments)
        self.signs[self.varied & self.odd & (self.signs == 1)] = 0
        # Rows with few numbers, and rows that are the table's whatever surrounds them.
        few = values.sum(axis=1) < min(2, len(self.numeric))
        self.sparse = self.measured & (few | (lacking > 0))
        in_series = self.coded & ~self.odd & (grid.lengths == self.length)
        self.sure = self.measured & (whole | in_series & (self.signs < FOREIGN - (grid.sep == " ")))

    def _judge_labels(self, inside: slice) -> tuple[np.ndarray, np.ndarray]:
        """Mark the first cells that are unlike the table's, and those that are keys or prose."""
        odd, remarks = self.grid.kinds[:, self.used[0]] == WORD, np.zeros(len(self.labels), bool)
        masks, kinds = masked(self.labels)
        # The labels of another group repeat, or differ only in their digits.
        same = np.r_[False, masks[1:] == masks[:-1], False]
        often = np.bincount(masks, self.measured)[masks] >= FEWEST_ROWS
        series = (same[1:] | same[:-1] | often) & self.measured
        # Labels such as A, s12 or 2024-01-05 follow a scheme, so that a departure stands out.
        self.coded, self.varied = True, False
        if self.labelled:
            forms = np.array([*map(_form, kinds)])[masks]
            counts = Counter(forms[inside].tolist())
            usual = [form for form, count in counts.items() if 4 * count > counts.total()]
            self.coded = bool(usual) and all("1" in form or form == "A" for form in usual)
            self.coded |= max(map(len, self.labels[inside])) < 2
            # Where labels have many forms, only one that stands alone is odd.
            self.varied = 4 * sum(counts[form] for form in usual) < 3 * counts.total()
            usual = [form for form in counts if counts[form] > 1] if self.varied else usual
            odd = ~np.isin(forms, usual)
        series &= self.coded or series[inside].any()
        odd &= ~(series | (self.labels == "") & self.measured)
        remark = r".*[:=](\s.*)?|\S+ \S+ .*" if self.labelled else r".*[:= ].*"
        for row in np.flatnonzero(odd):
            odd[row] = self.labelled or not SPOILT.fullmatch(self.labels[row])
            remarks[row] = odd[row] and bool(re.fullmatch(remark, self.labels[row], re.S))
        return odd, remarks

    def names(self, row: int) -> list[str]:
        """Return the words that a row has where the table has numbers."""
        return [*self.grid.cells[row, self.numeric[self.grid.kinds[row, self.numeric] == WORD]]]

    def over(self, row: int) -> np.ndarray:
        """Return the cell of a header that stands over each column: it may lack the first name."""
        grid, columns = self.grid, np.arange(self.grid.cells.shape[1])
        length = np.flatnonzero(grid.kinds[row])[-1] + 1 if grid.sep == " " else grid.lengths[row]
        if length + 1 == self.length == self.width:
            first = np.array([*map(_rough, grid.cells[self.core[:_COMPARED], 0])])
            index = (first % 1 == 0).all() and len(set(first)) == len(first)
            if self.labelled or index or (np.diff(first) >= 0).all():
                return np.r_[length, columns[:length], columns[length + 1 :]]
        return columns

    def is_numbered(self, row: int, needed: int = FOREIGN) -> bool:
        """Tell whether a row of numbers is names for the rows below: wells, years or doses."""
        grid, over, wanted = self.grid, self.over(row), self.numeric[:_COMPARED]
        columns = wanted[grid.kinds[row, over[wanted]] == VALUE]
        below = np.arange(row + 1, min(row + _COMPARED, len(self.signs)))
        below = below[self.measured[below] & (self.signs[below] < FOREIGN)]
        if 3 * len(columns) < 2 * len(wanted) or len(below) < FEWEST_ROWS:
            return False
        cells, under = grid.cells[row, over[columns]], grid.cells[np.ix_(below, columns)]
        names = np.array([*map(_rough, cells)])
        corner = not self.labels[row] and all(self.labels[below[:FEWEST_ROWS]])
        odd = corner or (self.odd[row] and not (self.varied and needed > FOREIGN)) or over[0] > 0
        ordered, several = _is_ordered(names), len(names) > 2
        if not (ordered or (corner and self.labelled) or (len(names) == 1 and odd)):
            return False
        data = np.vectorize(_rough, otypes=[float])(under)
        low, high, steps = np.fmin.reduce(data), np.fmax.reduce(data), np.diff(names)
        outside = abs(names - np.clip(names, low, high)) > (high - low) / 4
        whole = all(map(str.isdecimal, cells)) and steps.all()
        years = whole and _YEARS[0] <= names.min() and names.max() <= _YEARS[1]
        fractions = whole and len(names) > 1 and 2 * (data % 1 > 0).sum() > data.size
        signs = [
            odd,
            corner and self.labelled,
            several and ordered and 2 * _is_ordered(data).sum() < len(data),
            len(names) > 2 - odd and _precision(cells) + 1 <= _precision(under),
            several and 2 * outside.sum() > len(names),
            whole and (len(names) > FEWEST_ROWS or (years and len(steps))) and len(set(steps)) == 1,
            years,
            FOREIGN * fractions,
        ]
        # Scores such as 1, 2, 3 are data if the rows below have them too, as is an index.
        scores = (data == names)[(data != names).any(axis=1)].any(axis=0).all()
        counted = np.allclose(np.diff(data[:FEWEST_ROWS, 0]), data[0, 0] - names[0])
        possible = odd or (steps.all() and not (scores or counted))
        return bool(possible) and sum(map(int, signs)) >= needed
