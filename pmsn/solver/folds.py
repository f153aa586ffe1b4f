"""Cross-validation: every fold and every λ, in batches."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pmsn.maths.penalties import Penalty
from pmsn.selection.curve import Tally
from pmsn.selection.folds import Dealt
from pmsn.selection.grid import default_grid, smallest_lam
from pmsn.selection.labels import is_count
from pmsn.solver import search
from pmsn.solver.base import Problem
from pmsn.solver.batch import Batch, Estimates
from pmsn.solver.knots import Weakest
from pmsn.solver.profile import Curves, trace
from pmsn.solver.search import Modes

# Folds solved at once. It bounds the memory of leave-one-out at little cost in speed.
_BLOCK = 64
#: The Q penalty, and its λ as a grid.
Q_LAM, Q_PENALTY = search.Q
Q_LAMS = np.array([Q_LAM])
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
            curves = trace(batch, weakest_by_default(penalty, problem.n))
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
            score(tally, batch, fits, held)
    assert tally is not None and path is not None
    return Validated(tally, path, converged)


def is_one_block(folds: Any, repeats: int) -> bool:
    """Whether `folds` is a count so small that a plain sample's are all solved at once."""
    return is_count(folds) and folds <= _BLOCK and repeats == 1


def _own_grid(batch: Batch, curves: Curves, penalty: Penalty, n: float, p: int) -> np.ndarray:
    """Return the default grid for the batch's first sample. It may depend on its Q fit."""
    modes = q_modes(batch, curves, penalty, n, p)
    if modes is not None:
        search.polish(batch, modes, Q_LAMS, Q_PENALTY, np.full(len(modes.rows), search.REPORTED))
    return default_grid(penalty, n, q_theta(modes), p)


def weakest_by_default(penalty: Penalty, n: float) -> Weakest:
    """Return the penalties whose trace serves both the Q fit and every λ of the default grid."""
    return (penalty.smallest_lam(n), penalty), search.Q


def q_modes(batch: Batch, curves: Curves, penalty: Penalty, n: float, p: int) -> Modes | None:
    """Locate the first sample's modes under the Q penalty; None if its grid does not need them."""
    # The first sample has one row for each sign of θ.
    profile = curves.value[:: batch.size].max(axis=0)
    height = profile - Q_LAM * Q_PENALTY.value(curves.theta)
    allowance = _INTERPOLATION_ERROR * (1 + abs(height.max()) / _LARGE_HEIGHT)
    farthest = curves.theta[height >= height.max() - allowance].max() + _INTERPOLATION_ERROR
    # Where every θ that the Q fit could have gives the same grid, it need not be solved.
    if smallest_lam(penalty, n, farthest, p) == smallest_lam(penalty, n, 0.0, p):
        return None
    modes = search.locate(curves, Q_LAMS, Q_PENALTY)
    return modes.take(modes.rows % batch.size == 0)


def q_theta(modes: Modes | None) -> float:
    """Return the Q fit's |θ|, given its polished `q_modes`."""
    if modes is None:
        return 0.0
    # θ = 0 competes too, with a height of zero.
    height = np.append(0, modes.value - Q_LAM * Q_PENALTY.value(modes.theta))
    return np.append(0, modes.theta)[height.argmax()]


def _renumber(labels: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the folds' labels as codes from 0 with no gap, and the number of folds."""
    # Most labels are such codes already, which spares a sort.
    if labels.min() == 0 and labels.max() < len(labels) and (sizes := np.bincount(labels)).all():
        return labels, len(sizes)
    names, codes = np.unique(labels, return_inverse=True)
    return codes, len(names)


def score(tally: Tally, batch: Batch, fits: Estimates, held: np.ndarray) -> None:
    """Add the losses of the `held` values to `tally`. `fits` has a row for each fold."""
    # Once every fold is symmetric the fits no longer change with λ, so one such λ is enough.
    last_skewed = np.flatnonzero(fits.theta.any(axis=0)).max(initial=-1)
    distinct = slice(last_skewed + 2)
    if uncounted_folds := int(held.any(axis=1).sum()):
        for losses, weights in batch.losses(fits.take((slice(None), distinct)), held):
            tally.add(losses, weights, uncounted_folds)
            # The losses may come in several parts, and the folds count once.
            uncounted_folds = 0
