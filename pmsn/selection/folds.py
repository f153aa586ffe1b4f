"""Dealing a sample into folds."""

from typing import Any

import numpy as np

from pmsn.sample.checks import check_count


def is_count(folds: Any) -> bool:
    """Tell a number of folds from labels or a splitter."""
    return np.isscalar(folds) or folds is None


def is_splitter(folds: Any) -> bool:
    return hasattr(folds, "split") and not isinstance(folds, str | bytes)


def make_folds(
    y: np.ndarray,
    folds: Any,
    repeats: int = 1,
    seed: int | None = 0,
    order: np.ndarray | None = None,
) -> np.ndarray:
    """Return an integer label for each value of `y`, with a row for each repeat.

    `folds` is a count, a label for each value (or a row of them for each repeat), or a
    scikit-learn splitter. Integer labels are kept; others are numbered in sorted order.
    `order` is the stable argsort of `y`, if the caller has it.
    """
    if is_count(folds):
        order = np.argsort(y, kind="stable") if order is None else order
        return _deal(order, check_count("folds", folds, 2), repeats, seed)
    labels = _split(y, folds) if is_splitter(folds) else _number(folds, len(y))
    if repeats not in (1, len(labels)):
        raise ValueError(f"repeats={repeats} needs folds to be a count: these folds are fixed")
    if np.any(labels.min(axis=1) == labels.max(axis=1)):
        raise ValueError("folds must have at least 2 different labels")
    return labels


def _deal(order: np.ndarray, count: int, repeats: int, seed: int | None) -> np.ndarray:
    # Labels go to ranks, so the order of the rows never matters. They are not stratified:
    # that would make the held-out data resemble the training data.
    rng = np.random.default_rng(seed)
    balanced = np.arange(len(order), dtype=np.int32) % min(count, len(order))
    labels = np.empty((repeats, len(order)), np.int32)
    for row in labels:
        row[order] = rng.permutation(balanced)
    return labels


def _split(y: np.ndarray, splitter: Any) -> np.ndarray:
    labels, times_held_out = np.zeros(len(y), np.int32), np.zeros(len(y), np.int32)
    complementary = True
    for label, (train, test) in enumerate(splitter.split(y[:, None])):
        labels[test] = label
        times_held_out[test] += 1
        complementary &= np.array_equal(np.sort(np.r_[train, test]), np.arange(len(y)))
    if not complementary or np.any(times_held_out != 1):
        raise ValueError(
            f"folds: {type(splitter).__name__} does not partition the sample; each value must be "
            "held out exactly once, and trained on otherwise, as with KFold"
        )
    return labels[None]


def _number(folds: Any, n: int) -> np.ndarray:
    if np.ma.is_masked(folds):
        raise ValueError("folds has missing labels")
    try:
        labels = np.array(folds, ndmin=2)
    except ValueError as error:
        raise ValueError("folds must be a count, a label for each value, or a splitter") from error
    if labels.ndim > 2 or labels.shape[1] != n or labels.size == 0:
        raise ValueError(
            f"folds must have a label for each of the {n} values, but has shape {np.shape(folds)}"
        )
    if labels.dtype.kind in "iu":
        return labels
    try:
        names, codes = np.unique(labels, return_inverse=True)
        if np.any(names != names):
            raise ValueError("folds has missing labels")
    except TypeError as error:
        raise ValueError("folds has missing labels, or labels of mixed types") from error
    return codes.reshape(labels.shape)
