"""The profile log-likelihood p(θ): the maximum over the other parameters at a fixed θ."""

from typing import NamedTuple

import numpy as np

from pmsn.solver.batch import Batch, Step

# Newton takes 2 to 6 steps, and a few dozen from the worst start.
_MOST_STEPS = 100
# A solve that stops with some rise left has p″ wrong by about √(n·rise). That may be this much,
# plus a share of p itself, since p″ is large where p is.
_CURVATURE_ERROR, _CURVATURE_SHARE = 0.05, 0.01
# At a huge α the rise is tiny even far from the maximum, so the step must be small too.
_SMALL_STEP = 0.01


class Solved(NamedTuple):
    """The maximum at each θ, with the last pass of the kernel."""

    point: np.ndarray
    value: np.ndarray
    converged: np.ndarray
    step: Step


def maximise(
    batch: Batch,
    rows: np.ndarray,
    theta: np.ndarray,
    point: np.ndarray,
    floor: np.ndarray | None = None,
) -> Solved:
    """Run damped Newton from `point` at each θ.

    A point whose value is far below its `floor` is of little interest, and is solved loosely.
    """
    n, point = batch.n[rows], point.copy()
    step = batch.step(rows, point, theta)
    rounding = batch.rounding * n

    def capped(gain: np.ndarray) -> np.ndarray:
        # On arrays this small, np.clip takes several times as long.
        return np.minimum(np.maximum(gain, 0.0), n)

    for _ in range(_MOST_STEPS):
        slack = 0.0 if floor is None else 0.1 * capped(floor - step.value - 2 * step.rise)
        allowed = _CURVATURE_ERROR + _CURVATURE_SHARE * capped(step.value) + slack
        converged = (n * step.rise <= allowed * allowed) & (step.size <= _SMALL_STEP + slack)
        at = (~converged & (step.size < np.inf)).nonzero()[0]
        if len(at) == 0:
            break
        old = point.take(at, axis=0)
        trial = old + step.length[at, None] * step.move.take(at, axis=0)
        trial[:, -1] = np.maximum(trial[:, -1], 0.1 * old[:, -1])
        new = batch.step(rows[at], trial, theta[at])
        better = new.value >= (step.value - rounding)[at]
        if better.all():
            point[at], step.table[at] = trial, new.table
        else:
            step.length[at] *= 0.25
            point[at[better]], step.table[at[better]] = trial[better], new.table[better]
    # The last Newton step is taken without another pass: its error is of second order.
    np.add(point, step.move, out=point, where=converged[:, None])
    return Solved(point, step.value + np.where(converged, step.rise, 0), converged, step)
