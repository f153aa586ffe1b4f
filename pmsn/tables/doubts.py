"""Numbers that may be no observations: totals, means, and marks for a gap such as -999."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pmsn.tables.cells import Grid, quoted

_PLAIN = (
    r"(?:grand |sub-?|overall )?(?:totals?|sum|mean|average|avg|median|std\.? ?dev|stdev"
    r"|standard deviation|summe|gesamt|mittelwert|moyenne|somme|totale|totaal)"
)
_SUMMARY = re.compile(rf"{_PLAIN}(?: ?\(.*\)| ?(?:±|\+/-).*)?[ :.=]*", re.I)
# These are also names of people, states and samples, so they need a sign besides.
_MAYBE = re.compile(
    r"(?:sd|s\.d|std|se|sem|cv|var|min|max|minimum|maximum|n|count|all)[ :.%]*", re.I
)
_KEPT = "kept as data, but remove it if it is a summary"
_NINES = re.compile(r"-?(99+|9\.9+|99+\.9+)(\.0)?")
# Columns from the left that may hold a row's label. More would slow a very wide table.
_LABEL_COLUMNS = 20
# A sum matches to this relative error: above rounding in a saved file, below coincidence.
_SUM_TOLERANCE = 1e-6
# With fewer rows than this, the last equals the sum of the rest too often by chance.
_FEWEST_ROWS = 5
# A repeated value this many ranges from the rest is suspect. The highest of some doses is nearer.
_FAR, _GLANCE = 20, 1000


def without_summaries(grid: Grid, body: np.ndarray, notes: list[str]) -> np.ndarray:
    """Return the rows that come before the labelled summaries at the bottom."""
    labels = grid.cells[:, :_LABEL_COLUMNS]
    end, certain = len(body), False
    found: list[str] = []
    while 2 * end > len(body) + 1:
        cells = labels[body[end - 1]].tolist()
        label = next((c for c in cells if _SUMMARY.fullmatch(c) or _MAYBE.fullmatch(c)), None)
        # A label that the rows above use too is a category.
        if label is None or label in labels[body[: end - 1], cells.index(label)]:
            break
        end -= 1
        found.insert(0, f"row {grid.rows[body[end]]} ({quoted(label)})")
        certain = certain or bool(_SUMMARY.fullmatch(label)) or grid.apart[body[end]]
    if found:
        told = "left out as a summary of the data" if certain else _KEPT
        notes.append(f"{told}: {', '.join(found)}")
    return body[:end] if certain else body


def note_labelled(columns: Sequence[pd.Series], rows: np.ndarray, notes: list[str]) -> None:
    """Say so if a row among the data has a label such as "Subtotal"."""
    for column in columns[:_LABEL_COLUMNS]:
        labels = column if column.iloc[:_LABEL_COLUMNS].is_unique else pd.Series(column.unique())
        for label in labels[labels.str.match(rf"{_PLAIN}\b", case=False)]:
            notes.append(f"{_KEPT}: row {rows[(column == label).argmax()]} ({quoted(label)})")
            return


def _summarises(column: np.ndarray) -> tuple[bool, bool]:
    """Tell whether the last value is the sum of the others, and whether it is their mean."""
    last, above = column[-1], column[:-1]
    with np.errstate(all="ignore"):
        if np.isnan(total := above.sum()):
            total = (above := above[~np.isnan(above)]).sum()
        mean = total / len(above)
        sums, means = (bool(abs(last - x) <= _SUM_TOLERANCE * abs(x)) for x in (total, mean))
        if not (sums or means) or last in above or not len(above):
            return False, False
        # Far from zero, every value is relatively close to the mean.
        return sums, means and abs(last - mean) < _SUM_TOLERANCE**0.5 * abs(above[0] - mean)


def note_unlabelled(columns: Sequence[np.ndarray], rows: np.ndarray, notes: list[str]) -> None:
    """Say so if the last row is the sum or the mean of the others in most numeric columns."""
    found = [_summarises(column) for column in columns if np.isfinite(column[-1])]
    for name, equal in zip(("sum", "mean"), zip(*found, strict=True), strict=False):
        if len(rows) >= _FEWEST_ROWS and 2 * sum(equal) >= len(equal):
            notes.append(f"{_KEPT}: row {rows[-1]} equals the {name} of the rows above")


def _stands_apart(end: float, column: np.ndarray, ranges: float) -> bool | None:
    """Tell whether `end` is so many ranges from the other values; None if they have no range."""
    rest = column[column != end] / 2
    low, high = (each.reduce(rest, initial=np.nan) for each in (np.fmin, np.fmax))
    ranges = 1 if end < 0 <= low else ranges
    distance = abs(end / 2 - np.clip(end / 2, low, high))
    return bool(distance / ranges > high - low) if low < high else None


def sentinels(column: np.ndarray) -> Iterator[float]:
    """Yield the lowest or highest value if it looks like a mark for a gap, as -99.99 does."""
    for end in filter(np.isfinite, (np.fmin.reduce(column), np.fmax.reduce(column))):
        nines = _NINES.fullmatch(str(end))
        ranges = 1 if nines else _FAR
        sure = bool(nines) and str(end).count("9") > 2 and np.count_nonzero(column == end) > 1
        # The first values nearly always show that it is none, which saves going through them all.
        if sure or (
            _stands_apart(end, column[:_GLANCE], ranges) is not False
            and (nines or np.count_nonzero(column == end) > 1)
            and _stands_apart(end, column, ranges)
        ):
            yield float(end)
