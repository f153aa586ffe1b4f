"""The profile log-likelihood p(θ): the maximum over location and scale at a fixed θ."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.solver.batch import Batch
from pmsn.solver.kernel import Step

# A log-likelihood of n values is uncertain by about n times this, from rounding.
ROUNDING = 1e-13
#: What a compressed sample may get wrong, in one panel, in a result.
REPORTED_ERROR = 3e-7
# Newton takes 2 to 6 steps, and a few dozen from the worst start.
_MOST_STEPS = 100
# A solve that stops with some rise left has p″ wrong by about √(n·rise). That may be this much,
# plus a share of p itself, since p″ is large where p is.
_CURVATURE_ERROR, _CURVATURE_SHARE = 0.05, 0.01
# At a huge α the rise is tiny even far from the maximum, so the step in `reach` must be small too.
_SMALL_STEP = 0.01

# The inverse of the Mills ratio, as a table by log φ/Φ. It only has to give a start.
_MILLS_AT = np.concatenate([np.linspace(9, -2, 45), -np.geomspace(2.5, 1e4, 30)])
_LOG_MILLS = np.log(HALF_NORMAL_MEAN / special.erfcx(-_MILLS_AT / np.sqrt(2)))


class Solved(NamedTuple):
    """The maximum at each θ, with the last pass of the kernel."""

    reach: np.ndarray
    b: np.ndarray
    value: np.ndarray
    converged: np.ndarray
    step: Step


def first_guess(batch: Batch, rows: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a start for (reach, b): match the mean and variance, then respect the edge."""
    mean, cosh, delta = batch.mean[rows], np.cosh(theta), np.maximum(np.tanh(theta), 1e-8)
    shift = HALF_NORMAL_MEAN * delta
    reach = cosh * (shift - mean * np.sqrt(1 - shift * shift))
    # At the maximum Σφ/Φ = Σz/α. The edge has the largest term: at least the mean, at most the sum.
    log_mean = np.log(HALF_NORMAL_MEAN / cosh)
    lowest = np.interp(log_mean + np.log(batch.n[rows]), _LOG_MILLS, _MILLS_AT)
    highest = np.interp(log_mean, _LOG_MILLS, _MILLS_AT)
    reach = np.clip(reach, lowest / delta, highest / delta)
    # Then b makes the mean of z² one, as it is where the profile is level.
    a, square = reach / cosh, 1 + mean * mean
    return reach, (np.sqrt(np.maximum(square - a * a, 0)) - a * mean) / square


def maximise(
    batch: Batch,
    rows: np.ndarray,
    theta: np.ndarray,
    reach: np.ndarray,
    b: np.ndarray,
    floor: np.ndarray | None = None,
) -> Solved:
    """Run damped Newton from (`reach`, `b`) at each θ.

    A point whose value is far below its `floor` is of little interest, and is solved loosely.
    """
    n = batch.n[rows]
    reach, b = reach.copy(), b.copy()
    state = np.array(batch.step(rows, reach, b, theta))
    step = Step(*state)
    damping = np.ones(len(rows))

    def capped(gain: np.ndarray) -> np.ndarray:
        # On arrays this small, np.clip takes several times as long.
        return np.minimum(np.maximum(gain, 0.0), n)

    for _ in range(_MOST_STEPS):
        slack = 0.0 if floor is None else 0.1 * capped(floor - step.value - 2 * step.rise)
        allowed = _CURVATURE_ERROR + _CURVATURE_SHARE * capped(step.value) + slack
        size = np.abs(step.reach_step) / (2 + np.abs(reach))
        converged = (n * np.abs(step.rise) <= allowed**2) & (size <= _SMALL_STEP + slack)
        converged &= (step.reach_variance > 0) & (step.b_variance > 0)
        at = np.flatnonzero(~converged)
        if len(at) == 0:
            break
        # Inside the sample's edge the surface is nearly flat, and a full step flies far past it.
        length = damping[at] / np.maximum(size[at], 1)
        new_reach = reach[at] + length * step.reach_step[at]
        new_b = np.maximum(b[at] + length * step.b_step[at], 0.1 * b[at])
        new = np.array(batch.step(rows[at], new_reach, new_b, theta[at]))
        better = new[0] >= step.value[at] - ROUNDING * n[at]
        damping[at] = np.where(better, 1.0, 0.25 * damping[at])
        at = at[better]
        reach[at], b[at], state[:, at] = new_reach[better], new_b[better], new[:, better]
    # The last Newton step is taken without another pass: its error is of second order.
    reach += np.where(converged, step.reach_step, 0)
    b += np.where(converged, step.b_step, 0)
    return Solved(reach, b, step.value + np.where(converged, step.rise, 0), converged, step)


def half_normal_limit(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """Return b and the value of each row at θ = ∞, where ξ is the edge."""
    b = 1 / np.sqrt(1 + batch.mean**2)
    return b, batch.n * np.log(2 * b)


def profile_at(batch: Batch, rows: np.ndarray, theta: np.ndarray) -> Solved:
    """Solve from a cold start, for a result that is reported."""
    solved = maximise(batch, rows, theta, *first_guess(batch, rows, theta))
    # One more pass squares the error that the search for a mode would accept.
    solved = maximise(batch, rows, theta, solved.reach, solved.b)
    deficit = np.abs(solved.value.max() - solved.value)
    batch.rely_on(rows, solved.reach, solved.b, theta, REPORTED_ERROR * (1 + deficit))
    return solved
