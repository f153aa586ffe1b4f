"""A user's own folds, in any spelling, as integer labels."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from pmsn.sample.checks import check_count


class PieceLabels(np.ndarray):
    """Labels that go with the repeated values of a weighted sample, and not with its rows.

    The length tells the two apart, except where the weights add up to the number of rows, as a
    bootstrap's do. There ``cv.folds`` has this type.
    """


def is_count(folds: Any) -> bool:
    """Tell a number of folds from labels, pairs or a splitter."""
    return np.isscalar(folds) or folds is None


def is_splitter(folds: Any) -> bool:
    return hasattr(folds, "split") and not isinstance(folds, str | bytes)


def check_folds(folds: Any) -> Any:
    """Return a count, a splitter or labels. Pairs become labels, which can be read again."""
    if is_count(folds):
        return check_count("folds", folds, 2)
    if isinstance(folds, Iterator):
        folds = list(folds)
    if isinstance(folds, list | tuple) and folds and all(map(_is_pair, folds)):
        train, test = map(_positions, folds[0])
        return _from_pairs(folds, len(train) + len(test), "the list of (train, test) pairs")
    try:
        return folds if is_splitter(folds) else np.asanyarray(folds)
    except ValueError as error:
        raise ValueError(
            "folds must be a count, a label for each value, (train, test) pairs or a splitter"
        ) from error


def fixed_labels(y: np.ndarray, folds: Any, repeats: int) -> np.ndarray:
    """Return a label for each value, with a row for each repeat, from labels or a splitter."""
    if is_splitter(folds):
        folds = _from_pairs(_split(y, folds), len(y), type(folds).__name__)
    labels = _number(folds, len(y))
    if repeats not in (1, len(labels)):
        raise ValueError(f"repeats={repeats} needs folds to be a count: these folds are fixed")
    if np.any(labels.min(axis=1) == labels.max(axis=1)):
        raise ValueError("folds must have at least 2 different labels")
    return labels


def _is_pair(item: Any) -> bool:
    return (
        isinstance(item, Sequence | np.ndarray)
        and np.iterable(item)
        and len(item) == 2
        and all(np.iterable(part) and not isinstance(part, str | bytes) for part in item)
    )


def _positions(part: Any) -> np.ndarray:
    rows = np.asarray(part)
    if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "iub"):
        raise ValueError("folds: a (train, test) pair must hold the positions of rows, from 0")
    return np.flatnonzero(rows) if rows.dtype.kind == "b" else rows.astype(np.intp)


def _split(y: np.ndarray, splitter: Any) -> Iterator[Any]:
    name = type(splitter).__name__
    try:
        yield from splitter.split(y[:, None])
    except (TypeError, ValueError) as error:
        if isinstance(error, ValueError) and "groups" not in str(error):
            raise ValueError(f"folds: {name} cannot split this sample: {error}") from error
        raise ValueError(
            f"folds: {name} needs groups or labels, which pmsn does not have; pass its "
            "(train, test) pairs instead, as in folds=list(splitter.split(X, labels, groups))"
        ) from None


def _from_pairs(pairs: Iterable[Any], n: int, source: str) -> np.ndarray:
    fault = ValueError(
        f"folds: {source} does not partition the sample; each value must be held out exactly "
        "once, and trained on otherwise, as with KFold"
    )
    labels = np.full(n, -1, np.int32)
    for label, pair in enumerate(pairs):
        train, test = map(_positions, pair)
        if not np.array_equal(np.sort(np.r_[train, test]), np.arange(n)):
            raise fault
        if np.any(labels[test] >= 0):
            raise fault
        labels[test] = label
    if np.any(labels < 0):
        raise fault
    return labels


def _number(folds: Any, n: int) -> np.ndarray:
    """Keep integer labels, and number others in sorted order."""
    if np.ma.is_masked(folds):
        raise ValueError("folds has missing labels")
    labels = np.array(folds, ndmin=2)
    if labels.ndim > 2 or labels.shape[1] != n or labels.size == 0:
        raise ValueError(
            f"folds must have a label for each of the {n} values, or pairs that partition them, "
            f"but has shape {np.shape(folds)}"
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
