"""Dealing a sample into folds."""

from typing import Any, NamedTuple

import numpy as np

from pmsn.sample.record import Sample, check_expansion
from pmsn.selection.labels import PieceLabels, check_folds, fixed_labels, is_count, is_splitter

# Up to this many pieces are dealt one by one, in under a millisecond, and so get the very folds
# of a plain sample. More are dealt as counts, if they are of few kinds.
_MOST_DEALT_SINGLY = 10_000
# NumPy's limit for a hypergeometric draw. Past it, chance alone balances the folds to 0.01%.
_MOST_BALANCED = 10**9


class Dealt(NamedTuple):
    """A sample in pieces, each of which is in one fold.

    A weight w is ⌊w⌋ pieces of 1, and one that carries the rest. Where the sample is not plain
    and its counts are large, a piece is instead all of one kind of row that is in one fold.

    Attributes
    ----------
    rows : ndarray or None
        The sample's row for each piece; None if the pieces are the rows.
    weights : ndarray or None
        Of each piece; None if all are 1. It may have a row for each repeat, and zeros.
    labels : ndarray
        The fold of each piece, with a row for each repeat.
    order : ndarray
        The permutation that sorts the pieces by value, then by ends, design and weight.
    """

    rows: np.ndarray | None
    weights: np.ndarray | None
    labels: np.ndarray
    order: np.ndarray


class _Runs(NamedTuple):
    """Runs of equal pieces. A weight of 2.5 makes two runs: two pieces of 1, and one of 0.5."""

    rows: np.ndarray | None  # the sample's row for each run; None if the runs are the rows
    weights: np.ndarray | None  # of one piece of each run; None if all are 1
    counts: np.ndarray | None  # the pieces in each run; None if all are 1


def deal(sample: Sample, folds: Any, repeats: int = 1, seed: int | None = 0) -> Dealt:
    """Deal any sample into `folds`: a count, labels, (train, test) pairs or a splitter.

    Labels and pairs go with the caller's rows, those that were left out included.
    """
    folds = check_folds(folds)
    runs = _runs(sample)
    rows, weights, counts = runs
    if not (is_count(folds) or is_splitter(folds) or _labels_pieces(folds, counts)):
        if sample.kept is not None and folds.shape[-1:] == sample.kept.shape:
            folds = folds[..., sample.kept]
        if folds.shape[-1:] == sample.values.shape and counts is not None:
            # The labels go with the rows, so a row's whole weight is in one fold.
            if weights is not None or not sample.plain:
                labels = fixed_labels(sample.values, folds, repeats)
                weights = np.asarray(sample.weights, float)
                return Dealt(None, weights, labels, sort_rows(sample, None, weights))
            check_expansion(sample.n)
            folds = np.repeat(folds, counts, axis=-1)
    order = sort_rows(sample, rows, weights)
    if is_count(folds) and not sample.plain:
        dealt = _deal_kinds(sample, runs, order, folds, repeats, seed)
        if dealt is not None:
            return dealt
    if counts is not None:
        check_expansion(counts.sum())
        order = _expand_order(order, counts)
        rows = np.repeat(np.arange(len(counts)) if rows is None else rows, counts)
        weights = None if weights is None else np.repeat(weights, counts)
    if is_count(folds):
        return Dealt(rows, weights, _deal_singly(order, folds, repeats, seed), order)
    values = sample.values if rows is None else sample.values[rows]
    return Dealt(rows, weights, fixed_labels(values, folds, repeats), order)


def _labels_pieces(folds: Any, counts: np.ndarray | None) -> bool:
    if not isinstance(folds, PieceLabels) or counts is None:
        return False
    return folds.shape[-1:] == (counts.sum(),)


def mark_pieces(labels: np.ndarray, sample: Sample) -> np.ndarray:
    """Return the `labels` that `deal` gave, such that it cannot take them for the caller's rows."""
    ambiguous = sample.kept is not None and labels.shape[-1:] == sample.kept.shape
    return labels.view(PieceLabels) if ambiguous else labels


def make_folds(y: np.ndarray, folds: Any, repeats: int = 1, seed: int | None = 0) -> np.ndarray:
    """Return an integer label for each value of `y`, with a row for each repeat."""
    return deal(Sample(y.view()), folds, repeats, seed).labels


def _runs(sample: Sample) -> _Runs:
    if sample.weights is None or sample.weights.dtype.kind != "f":
        return _Runs(None, None, sample.weights)
    fraction, whole = np.modf(sample.weights)
    counts = np.column_stack([whole, fraction > 0]).astype(np.int64)
    weights = np.column_stack([np.ones_like(fraction), fraction])
    present = counts > 0
    return _Runs(np.nonzero(present)[0], weights[present], counts[present])


def _keys(sample: Sample, rows: np.ndarray | None, weights: np.ndarray | None) -> list[np.ndarray]:
    """Return all that tells one piece from another, in the order by which they are sorted."""
    keys = [key for field in sample.by_row().values() for key in np.atleast_2d(field.T)]
    if rows is not None:
        keys = [key[rows] for key in keys]
    if weights is not None:
        keys.append(weights)
    return keys


def sort_rows(
    sample: Sample, rows: np.ndarray | None = None, weights: np.ndarray | None = None
) -> np.ndarray:
    """Return the order of the sample's rows, or of `rows`, by value, ends, design and `weights`."""
    keys = _keys(sample, rows, weights)
    order = np.argsort(keys[0], kind="stable")
    if len(keys) > 1:
        # Only ties need the other keys, and sorting by all of them is many times slower.
        same = np.diff(keys[0][order]) == 0
        tied = np.r_[same, False] | np.r_[False, same]
        ties = order[tied]
        order[tied] = ties[np.lexsort([key[ties] for key in reversed(keys)])]
    return order


def _expand_order(order: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Turn the order of the runs into that of their pieces."""
    ends = np.cumsum(counts)
    sorted_ends = np.cumsum(counts[order])
    pieces = np.repeat(ends[order] - sorted_ends, counts[order])
    pieces += np.arange(len(pieces))
    return pieces


def _deal_singly(order: np.ndarray, count: int, repeats: int, seed: int | None) -> np.ndarray:
    # Labels go to ranks, so the order of the rows never matters. They are not stratified:
    # that would make the held-out data resemble the training data.
    rng = np.random.default_rng(seed)
    balanced = np.arange(len(order), dtype=np.int32) % min(count, len(order))
    labels = np.empty((repeats, len(order)), np.int32)
    for row in labels:
        row[order] = rng.permutation(balanced)
    return labels


def _deal_kinds(
    sample: Sample,
    runs: _Runs,
    order: np.ndarray,
    count: int,
    repeats: int,
    seed: int | None,
) -> Dealt | None:
    """Deal the counts of equal pieces, or return None if they are too few or too varied.

    The choice and the result depend only on the pieces, so a histogram gets the same folds
    whether it comes as counts or as a row for each value.
    """
    rows, weights, counts = runs
    total = len(order) if counts is None else int(counts.sum())
    if total <= _MOST_DEALT_SINGLY:
        return None
    differs = np.zeros(len(order) - 1, bool)
    for key in _keys(sample, rows, weights):
        ranked = key[order]
        differs |= ranked[1:] != ranked[:-1]
        if (differs.sum() + 1) * count > total:
            return None
    # A kind is a stretch of equal pieces in sorted order, and a cell is one kind in one fold.
    starts = np.flatnonzero(np.r_[True, differs])
    sizes = np.add.reduceat(np.ones_like(order) if counts is None else counts[order], starts)
    rng = np.random.default_rng(seed)
    cells = np.array([_split_counts(rng, sizes, count).ravel() for _ in range(repeats)])
    folds = np.tile(np.arange(count, dtype=np.int32), len(starts))
    if counts is None:
        labels = np.empty((repeats, total), np.int32)
        labels[:, order] = [np.repeat(folds, row) for row in cells]
        return Dealt(None, None, labels, order)
    first = np.repeat(order[starts], count)
    return Dealt(
        first if rows is None else rows[first],
        cells * (1.0 if weights is None else weights[first]),
        np.tile(folds, (repeats, 1)),
        np.arange(len(first)),
    )


def _split_counts(rng: np.random.Generator, sizes: np.ndarray, count: int) -> np.ndarray:
    """Return how many pieces of each kind, by row, a random deal gives to each fold."""
    if sizes.sum() >= _MOST_BALANCED:
        return rng.multinomial(sizes, np.full(count, 1 / count))
    left = sizes.copy()
    cells = np.empty((len(sizes), count), np.int64)
    for fold in range(count):
        cells[:, fold] = rng.multivariate_hypergeometric(left, left.sum() // (count - fold))
        left -= cells[:, fold]
    return cells
