"""Damped Newton at a fixed θ, for many points at once. It gives the profile p(θ)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pmsn.solver.batch import Batch, Step

# Newton takes 2 to 6 steps, and a few dozen from the worst start.
_MOST_STEPS = 100
# A step that lowers the log-likelihood is tried again at this share of its length.
_BACKTRACK = 0.25
# A solve that stops with an increase d still to come has p″ wrong by about √(n·d). That may be
# this much, plus a share of p itself, since p″ is large where p is.
_CURVATURE_ERROR, _CURVATURE_SHARE = 0.05, 0.01
# A point far below the best may be wrong by this share of its distance.
_DEFICIT_SHARE = 0.1
# At a huge α the increase is tiny even far from the maximum, so the step must be small too.
_SMALL_STEP = 0.01


class Solved(NamedTuple):
    """The maximum at each θ, with the last pass of the kernel."""

    point: np.ndarray
    value: np.ndarray
    converged: np.ndarray
    step: Step

    def take(self, index: np.ndarray) -> "Solved":
        step = Step(self.step.table[index], self.point.shape[1])
        return Solved(self.point[index], self.value[index], self.converged[index], step)


def climb(
    batch: Batch,
    rows: np.ndarray,
    theta: np.ndarray,
    start: np.ndarray,
    is_done: Callable[[np.ndarray, Step], np.ndarray],
    most_steps: int = _MOST_STEPS,
) -> tuple[np.ndarray, Step, np.ndarray]:
    """Take Newton steps, with backtracking, until `is_done` holds of each point and its step.

    Return the points, the steps that would come next, and which points are done.
    """
    point = start.copy()
    step = batch.step(rows, point, theta)
    rounding = batch.rounding * batch.n[rows]
    for _ in range(most_steps):
        done = is_done(point, step)
        active = (~done & (step.size < np.inf)).nonzero()[0]
        if len(active) == 0:
            break
        current = point.take(active, axis=0)
        trial = current + step.length[active, None] * step.direction.take(active, axis=0)
        batch.confine(trial, current)
        trial_step = batch.step(rows[active], trial, theta[active])
        accepted = trial_step.value >= (step.value - rounding)[active]
        if accepted.all():
            point[active] = trial
            step.table[active] = trial_step.table
        else:
            step.length[active] *= _BACKTRACK
            point[active[accepted]] = trial[accepted]
            step.table[active[accepted]] = trial_step.table[accepted]
    return point, step, done


def maximise(
    batch: Batch,
    rows: np.ndarray,
    theta: np.ndarray,
    start: np.ndarray,
    best: np.ndarray | None = None,
) -> Solved:
    """Return the profile at each θ, with two derivatives that are good enough to interpolate.

    A point whose value is far below the `best` so far cannot win, and is solved loosely.
    """
    n = batch.n[rows]

    def between_0_and_n(gain: np.ndarray) -> np.ndarray:
        # On arrays this small, np.clip takes several times as long.
        return np.minimum(np.maximum(gain, 0.0), n)

    def is_accurate(point: np.ndarray, step: Step) -> np.ndarray:
        slack: np.ndarray | float = 0.0
        if best is not None:
            deficit = best - step.value - 2 * step.predicted_increase
            slack = _DEFICIT_SHARE * between_0_and_n(deficit)
        allowed = _CURVATURE_ERROR + _CURVATURE_SHARE * between_0_and_n(step.value) + slack
        return (n * step.predicted_increase <= allowed * allowed) & (
            step.size <= _SMALL_STEP + slack
        )

    point, step, converged = climb(batch, rows, theta, start, is_accurate)
    # The last Newton step is taken without another pass: its error is of second order.
    last = np.add(point, step.direction, out=point.copy(), where=converged[:, None])
    batch.confine(last, point)
    value = step.value + np.where(converged, step.predicted_increase, 0)
    return Solved(last, value, converged, step)
