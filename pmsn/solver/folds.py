"""Cross-validation: every fold and every λ, in batches."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pmsn.maths.penalties import Penalty
from pmsn.selection.curve import Tally
from pmsn.selection.folds import Dealt
from pmsn.selection.grid import default_grid, smallest_lam
from pmsn.solver import search
from pmsn.solver.base import Problem
from pmsn.solver.batch import Batch, Estimates
from pmsn.solver.profile import Curves, trace

# Folds solved at once. It bounds the memory of leave-one-out at little cost in speed.
_BLOCK = 64
# The interpolated profile places a mode far closer than this, and its height too.
_INTERPOLATION_ERROR = 0.1

#: Another way than the global search to fit a batch at some values of λ.
Method = Callable[[Batch, np.ndarray], Estimates]


class Validated(NamedTuple):
    tally: Tally
    path: Estimates  # of the whole sample, by λ
    converged: bool  # whether every training fit did


def validate(
    problem: Problem,
    dealt: Dealt,
    lams: np.ndarray | None,
    penalty: Penalty,
    method: Method | None = None,
) -> Validated:
    """Score `lams`, by default the sample's own grid, on the folds in `dealt`."""

    def fit(batch: Batch, whole: bool) -> tuple[np.ndarray, Estimates]:
        grid, curves = lams, None
        if grid is None:
            # Past the Q fit, no default λ is weaker than both of these.
            curves = trace(batch, ((penalty.smallest_lam(problem.n), penalty), search.Q))
            grid = _own_grid(batch, curves, penalty, problem.n, problem.p)
        if method is not None:
            return grid, method(batch, grid)
        accuracy = np.full(batch.size, search.SCORED)
        accuracy[: int(whole)] = search.REPORTED
        return grid, search.global_maxima(batch, grid, penalty, accuracy, curves)

    tally, path, converged = None, None, True
    for repeat, labels in enumerate(dealt.labels):
        codes, count = _renumber(labels)
        blocks = problem.folds(dealt, repeat, codes, count)
        most = min(_BLOCK, problem.most_folds)
        for first in range(0, count, most):
            # The whole sample rides along with the first block, and sets the grid.
            whole = path is None
            block = slice(first, min(first + most, count))
            solved = blocks(block, whole, functools.partial(fit, whole=whole))
            if solved is None:
                continue
            batch, held, (lams, fits) = solved
            if tally is None:
                tally, path, fits = Tally(lams), fits.take(0), fits.take(slice(1, None))
            converged &= bool(fits.converged.all())
            _score(tally, batch, fits, held)
    assert tally is not None and path is not None
    return Validated(tally, path, converged)


def _own_grid(batch: Batch, curves: Curves, penalty: Penalty, n: float, p: int) -> np.ndarray:
    """Return the default grid for the batch's first sample. It may depend on its Q fit."""
    lam, q = search.Q
    height = curves.value[:: batch.size].max(axis=0) - lam * q.value(curves.theta)
    close = height >= height.max() - _INTERPOLATION_ERROR * (1 + abs(height.max()) / 10)
    farthest = curves.theta[close].max() + _INTERPOLATION_ERROR
    if smallest_lam(penalty, n, farthest, p) == smallest_lam(penalty, n, 0.0, p):
        return default_grid(penalty, n, 0.0, p)
    modes = search.locate(curves, np.array([lam]), q)
    modes = modes.take(modes.rows % batch.size == 0)
    search.polish(batch, modes, np.array([lam]), q, np.full(len(modes.rows), search.REPORTED))
    height = np.append(0, modes.value - lam * q.value(modes.theta))
    return default_grid(penalty, n, np.append(0, modes.theta)[height.argmax()], p)


def _renumber(labels: np.ndarray) -> tuple[np.ndarray, int]:
    if labels.min() == 0 and labels.max() < len(labels) and (sizes := np.bincount(labels)).all():
        return labels, len(sizes)
    names, codes = np.unique(labels, return_inverse=True)
    return codes, len(names)


def _score(tally: Tally, batch: Batch, fits: Estimates, held: np.ndarray) -> None:
    # Once every fold is symmetric the fits no longer change with λ.
    distinct = np.flatnonzero(fits.theta.any(axis=0)).max(initial=-1) + 2
    if folds := int(held.any(axis=1).sum()):
        for losses, weights in batch.losses(fits.take((slice(None), slice(distinct))), held):
            tally.add(losses, weights, folds)
            folds = 0
