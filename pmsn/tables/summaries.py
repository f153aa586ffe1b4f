"""Finding rows of totals and means, which are not observations."""

import re
from collections.abc import Sequence

import numpy as np

from pmsn.tables.cells import quoted

_PLAIN = (
    r"(?:grand |sub-?|overall )?(?:totals?|sum|mean|average|avg|median|std\.? ?dev|stdev"
    r"|standard deviation|summe|gesamt|mittelwert|moyenne|somme|totale|totaal)"
)
_SUMMARY = re.compile(rf"{_PLAIN}(?: ?\(.*\)| ?(?:±|\+/-).*)?[ :.=]*", re.I)
# These are also names of people, states and samples, so they need a sign besides.
_MAYBE = re.compile(
    r"(?:sd|s\.d|std|se|sem|cv|var|min|max|minimum|maximum|n|count|all)[ :.%]*", re.I
)
_MENTION = re.compile(rf"\n({_PLAIN}\b.*)", re.I)
# Columns from the left that may hold a row's label. More would slow a very wide table.
_LABEL_COLUMNS = 20
# A sum matches to this relative error: above rounding in a saved file, below coincidence.
_SUM_TOLERANCE = 1e-6
# With fewer rows than this, the last equals the sum of the rest too often by chance.
_FEWEST_ROWS = 5


def count_data_rows(columns: Sequence[np.ndarray], rows: np.ndarray, notes: list[str]) -> int:
    """Return how many rows come before the labelled summaries at the bottom."""
    labels = [column for column in columns[:_LABEL_COLUMNS] if column.dtype == object]
    end, certain = len(rows), False
    found: list[str] = []
    while 2 * end > len(rows) + 1:
        cells = [column[end - 1] for column in labels]
        label = next((c for c in cells if _SUMMARY.fullmatch(c) or _MAYBE.fullmatch(c)), None)
        # A label that the rows above use too is a category.
        if label is None or label in labels[cells.index(label)][: end - 1]:
            break
        end -= 1
        found.insert(0, f"row {rows[end]} ({quoted(label)})")
        certain = certain or bool(_SUMMARY.fullmatch(label)) or rows[end] > rows[end - 1] + 1
    if certain:
        notes.append(f"left out as a summary of the data: {', '.join(found)}")
    else:
        end = len(rows)
        if found:
            notes.append(f"kept as data, but remove it if it is a summary: {', '.join(found)}")
    for column in labels:
        text = "\n" + "\n".join(column[:end])
        # Every such label has one of these letters, and a column of numbers has none.
        if any(letter in text for letter in "tmvTMV") and (mention := _MENTION.search(text)):
            row = rows[min(text.count("\n", 0, mention.start()), end - 1)]
            notes.append(
                f"kept as data, but remove it if it is a summary: row {row} ({quoted(mention[1])})"
            )
            break
    return end


def note_unlabelled(columns: Sequence[np.ndarray], rows: np.ndarray, notes: list[str]) -> None:
    """Say so if the last row is the sum or the mean of the others in most numeric columns."""
    ended = [column for column in columns if np.isfinite(column[-1])]
    if len(rows) < _FEWEST_ROWS or not ended:
        return
    values = np.array(ended)
    last, above = values[:, -1], values[:, :-1]
    with np.errstate(all="ignore"):
        total = np.nansum(above, axis=1)
        mean = total / np.isfinite(above).sum(axis=1)
        varied = (above != last[:, None]).all(axis=1)
        for name, summary in ("sum", total), ("mean", mean):
            equal = varied & np.isclose(last, summary, rtol=_SUM_TOLERANCE, atol=0)
            if name == "mean":
                # Far from zero, every value is relatively close to the mean.
                equal &= abs(last - mean) < _SUM_TOLERANCE**0.5 * abs(above[:, 0] - mean)
            if 2 * equal.sum() >= len(equal):
                notes.append(
                    f"kept as data, but remove it if it is a summary: row {rows[-1]} "
                    f"equals the {name} of the rows above"
                )
