"""The global maximum of p(θ) − λ·pen(θ), for every sample in a batch and every λ."""

from typing import NamedTuple

import numpy as np

from pmsn.maths.penalties import Penalty
from pmsn.solver.batch import Batch, Estimates
from pmsn.solver.grid import LARGEST_THETA, Curves, trace
from pmsn.solver.profile import REPORTED_ERROR, ROUNDING, half_normal_limit, maximise

# The error left in θ: in a fit that is reported, and in one that only adds to a score.
REPORTED, SCORED = 1e-10, 1e-6
# A bound on a panel's error is about this many times the error that it causes in θ.
_PANEL_ERROR_PER_ACCURACY = 10
# Interpolation is good to about 0.1%. A mode that trails zero by this share of its size cannot win.
_HOPELESS = 0.03
# A mode takes 1 to 3 steps; bisection from the worst bracket takes about 40.
_MOST_STEPS = 80


class Modes(NamedTuple):
    rows: np.ndarray
    column: np.ndarray  # the index of λ
    theta: np.ndarray
    reach: np.ndarray
    b: np.ndarray
    value: np.ndarray


def _locate(curves: Curves, lams: np.ndarray, penalty: Penalty) -> Modes:
    """Find every mode of the interpolated curves that could be higher than zero."""
    # θ is stationary for λ = p′/pen′, and is a mode where that ratio falls through λ.
    ratio = curves.slope / penalty.slope(curves.theta)
    below = np.searchsorted(lams, ratio)
    if lams[0] > 0:
        below[:, -1] = 0  # A curve that still rises at the end is followed from there.
    falls = below[:, :-1] - below[:, 1:]
    rows, cell = np.nonzero(falls > 0)
    counts = falls[rows, cell]
    ends = np.cumsum(counts)
    column = np.repeat(below[rows, cell] - ends, counts) + np.arange(counts.sum())
    rows, cell = np.repeat(rows, counts), np.repeat(cell, counts)

    lam, left, right = lams[column], ratio[rows, cell], ratio[rows, cell + 1]
    share = (left - lam) / (left - np.minimum(right, lam))
    theta = curves.theta[cell] + share * (curves.theta[cell + 1] - curves.theta[cell])
    reach, b = (
        curve[rows, cell] + share * (curve[rows, cell + 1] - curve[rows, cell])
        for curve in (curves.reach, curves.b)
    )
    pen = penalty.value(theta)
    value = curves.value[rows, cell] + (left + lam) / 2 * (pen - penalty.value(curves.theta[cell]))

    keep = value - lam * pen >= -_HOPELESS * (np.abs(value) + lam * pen)
    return Modes(*(x[keep] for x in (rows, column, theta, reach, b, value)))


def _polish(
    batch: Batch, modes: Modes, lams: np.ndarray, penalty: Penalty, accuracy: np.ndarray
) -> np.ndarray:
    """Move `modes` in place onto the exact ones, by bracketed Newton. Return which converged."""
    converged = np.zeros(len(modes.rows), bool)
    at = np.arange(len(modes.rows))
    low, high = np.zeros(len(at)), np.full(len(at), LARGEST_THETA)
    for _ in range(_MOST_STEPS):
        if len(at) == 0:
            break
        rows, theta, lam = modes.rows[at], modes.theta[at], lams[modes.column[at]]
        solved = maximise(batch, rows, theta, modes.reach[at], modes.b[at])
        step = solved.step
        slope = step.slope - lam * penalty.slope(theta)
        bend = lam * penalty.curvature(theta) - step.curvature
        # The slope is off by about the rise, and the bend by about √(n·rise).
        rise = np.abs(step.rise)
        sure = np.abs(slope) > 10 * rise
        low = np.where(sure & (slope > 0), theta, low)
        high = np.where(sure & (slope < 0), theta, high)
        radius = 0.4 * np.minimum(theta, 1)
        newton = np.abs(slope) < bend * radius
        safe_bend = np.where(newton, bend, 1.0)
        move = np.where(newton, slope / safe_bend, np.copysign(radius, slope))
        inside = (low <= theta + move) & (theta + move <= high)
        move = np.where(inside, move, (low + high) / 2 - theta)
        error = (
            move * move / radius + (rise + np.abs(move) * np.sqrt(batch.n[rows] * rise)) / safe_bend
        )
        done = newton & inside & (error < accuracy[at])

        modes.theta[at] = theta + move
        modes.reach[at] = solved.reach + move * step.reach_tangent
        modes.b[at] = np.maximum(solved.b + move * step.b_tangent, 0.1 * solved.b)
        modes.value[at] = solved.value + move * (step.slope + move * step.curvature / 2)
        # Below zero, and sliding towards it or too flat to recover: a ripple of the interpolation.
        height = solved.value - lam * penalty.value(theta) - ROUNDING * batch.n[rows]
        lost = ~newton & (height < 0) & (((slope < 0) & (low == 0)) | (height + np.abs(slope) < 0))
        modes.value[at[lost]] = -np.inf
        converged[at] = (done | lost) & solved.converged
        going = ~(done | lost) & solved.converged
        at, low, high = at[going], low[going], high[going]
    return converged


def contenders(
    batch: Batch, lams: np.ndarray, penalty: Penalty, accuracy: np.ndarray | float = REPORTED
) -> tuple[Modes, np.ndarray]:
    """Return the modes away from zero that could win, and what converged, by sample and λ."""
    curves = trace(batch, lams[0], penalty)
    modes = _locate(curves, lams, penalty)
    accuracy = (accuracy + np.zeros(batch.size))[modes.rows % batch.size]
    polished = _polish(batch, modes, lams, penalty, accuracy)
    tolerance = np.maximum(REPORTED_ERROR, _PANEL_ERROR_PER_ACCURACY * accuracy)
    batch.rely_on(modes.rows, modes.reach, modes.b, modes.theta, tolerance)
    traced = curves.converged[: batch.size] & curves.converged[batch.size :]
    converged = np.repeat(traced[:, None], len(lams), axis=1)
    converged[modes.rows[~polished] % batch.size, modes.column[~polished]] = False
    return modes, converged


def global_maxima(
    batch: Batch, lams: np.ndarray, penalty: Penalty, accuracy: np.ndarray | float = REPORTED
) -> Estimates:
    """Return the estimates, a row for each sample and a column for each of the ascending `lams`.

    `lams` is all positive, or is [0]; then the half-normal limit competes too.
    """
    modes, converged = contenders(batch, lams, penalty, accuracy)
    height = modes.value - lams[modes.column] * penalty.value(modes.theta)
    if lams[0] == 0:
        rows = np.arange(2 * batch.size)
        b, value = half_normal_limit(batch)
        limits = Modes(rows, 0 * rows, np.full(len(rows), np.inf), 0.0 * rows, b, value)
        modes = Modes(*map(np.concatenate, zip(modes, limits, strict=True)))
        height = modes.value

    # Zero wins unless beaten by more than rounding, and then a positive θ wins a tie.
    rounding = ROUNDING * batch.n[modes.rows]
    order = np.argsort(height + rounding * (modes.rows < batch.size))
    order = order[(height > rounding)[order]]
    rows = np.repeat(np.arange(batch.size)[:, None], len(lams), axis=1)
    reach, b = -batch.mean[rows], np.ones(rows.shape)
    theta, gain = np.zeros(rows.shape), np.zeros(rows.shape)
    # Where an index repeats NumPy keeps the last, which is the highest.
    where = modes.rows[order] % batch.size, modes.column[order]
    for best, found in zip(
        (rows, reach, b, theta, gain),
        (modes.rows, modes.reach, modes.b, modes.theta, modes.value),
        strict=True,
    ):
        best[where] = found[order]
    return batch.estimates(rows, reach, b, theta, gain, converged)
