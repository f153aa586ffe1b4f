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
# The error of a height grows with it. The allowance has doubled at this height.
_LARGE_HEIGHT = 10

#: Another way than the global search to fit a batch at some values of λ.
Method = Callable[[Batch, np.ndarray], Estimates]


class Validated(NamedTuple):
    """The held-out losses, and the fits that one λ will be chosen from."""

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
        """Return the grid and the fits on it. If `whole`, sample 0 is the whole sample."""
        grid = lams
        curves = None
        if grid is None:
            # The default grid depends on the Q fit. A profile that is traced far enough for both
            # of these penalties serves that fit and every λ of the grid.
            curves = trace(batch, ((penalty.smallest_lam(problem.n), penalty), search.Q))
            grid = _own_grid(batch, curves, penalty, problem.n, problem.p)
        if method is not None:
            return grid, method(batch, grid)
        accuracy = np.full(batch.size, search.SCORED)
        if whole:
            accuracy[0] = search.REPORTED
        return grid, search.global_maxima(batch, grid, penalty, accuracy, curves)

    tally = None
    path = None
    converged = True
    for repeat, labels in enumerate(dealt.labels):
        codes, count = _renumber(labels)
        solve_block = problem.folds(dealt, repeat, codes, count)
        most = min(_BLOCK, problem.most_folds)
        for first in range(0, count, most):
            # The whole sample is solved with the first block. Its grid then becomes `lams`.
            whole = path is None
            block = slice(first, min(first + most, count))
            solved = solve_block(block, whole, functools.partial(fit, whole=whole))
            if solved is None:
                continue
            batch, held, (lams, fits) = solved
            if tally is None:
                tally = Tally(lams)
                path = fits.take(0)
                fits = fits.take(slice(1, None))
            converged &= bool(fits.converged.all())
            _score(tally, batch, fits, held)
    assert tally is not None and path is not None
    return Validated(tally, path, converged)


def _own_grid(batch: Batch, curves: Curves, penalty: Penalty, n: float, p: int) -> np.ndarray:
    """Return the default grid for the batch's first sample. It may depend on its Q fit."""
    q_lam, q_penalty = search.Q
    # The first sample has one row for each sign of θ.
    profile = curves.value[:: batch.size].max(axis=0)
    height = profile - q_lam * q_penalty.value(curves.theta)
    allowance = _INTERPOLATION_ERROR * (1 + abs(height.max()) / _LARGE_HEIGHT)
    farthest = curves.theta[height >= height.max() - allowance].max() + _INTERPOLATION_ERROR
    # Where every θ that the Q fit could have gives the same grid, it need not be solved.
    if smallest_lam(penalty, n, farthest, p) == smallest_lam(penalty, n, 0.0, p):
        return default_grid(penalty, n, 0.0, p)

    q_lams = np.array([q_lam])
    modes = search.locate(curves, q_lams, q_penalty)
    modes = modes.take(modes.rows % batch.size == 0)
    search.polish(batch, modes, q_lams, q_penalty, np.full(len(modes.rows), search.REPORTED))
    # θ = 0 competes too, with a height of zero.
    height = np.append(0, modes.value - q_lam * q_penalty.value(modes.theta))
    return default_grid(penalty, n, np.append(0, modes.theta)[height.argmax()], p)


def _renumber(labels: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the folds' labels as codes from 0 with no gap, and the number of folds."""
    # Most labels are such codes already, which spares a sort.
    if labels.min() == 0 and labels.max() < len(labels) and (sizes := np.bincount(labels)).all():
        return labels, len(sizes)
    names, codes = np.unique(labels, return_inverse=True)
    return codes, len(names)


def _score(tally: Tally, batch: Batch, fits: Estimates, held: np.ndarray) -> None:
    """Add the losses of the `held` values to `tally`. `fits` has a row for each fold."""
    # Once every fold is symmetric the fits no longer change with λ, so one such λ is enough.
    last_skewed = np.flatnonzero(fits.theta.any(axis=0)).max(initial=-1)
    distinct = slice(last_skewed + 2)
    if uncounted_folds := int(held.any(axis=1).sum()):
        for losses, weights in batch.losses(fits.take((slice(None), distinct)), held):
            tally.add(losses, weights, uncounted_folds)
            # The losses may come in several parts, and the folds count once.
            uncounted_folds = 0
