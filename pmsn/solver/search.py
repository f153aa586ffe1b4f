"""The global maximum of p(θ) − λ·pen(θ), for every sample in a batch and every λ."""

from typing import NamedTuple

import numpy as np

from pmsn.maths.penalties import PENALTIES, Q_LAM, Penalty
from pmsn.solver.batch import REPORTED_ERROR, Batch, Estimates
from pmsn.solver.grid import Curves, between, trace
from pmsn.solver.newton import maximise

# The error left in θ: in a fit that is reported, and in one that only adds to a score.
REPORTED, SCORED = 1e-10, 1e-6
#: The Q penalty, as its λ and its kind.
Q = Q_LAM, PENALTIES["log_cauchy"]
# A bound on a panel's error is about this many times the error that it causes in θ.
_PANEL_ERROR_PER_ACCURACY = 10
# Interpolation is good to about 0.1%. A mode that trails zero by this share of its size cannot win.
_HOPELESS = 0.03
# A mode takes 1 to 3 steps; bisection from the worst bracket takes about 40.
_MOST_STEPS = 80
# Unpenalised, the profile of binned data ends in a plateau. It is level within this many roundings.
_LEVEL = 30


class Modes(NamedTuple):
    rows: np.ndarray
    column: np.ndarray  # the index of λ
    theta: np.ndarray
    point: np.ndarray
    value: np.ndarray

    def take(self, index: np.ndarray) -> "Modes":
        return Modes(*(x[index] for x in self))


def locate(curves: Curves, lams: np.ndarray, penalty: Penalty) -> Modes:
    """Find every mode of the interpolated curves that could be higher than zero."""
    # θ is stationary for λ = p′/pen′, and is a mode where that ratio falls through λ.
    rising = (curves.slope.max(axis=1) > 0).nonzero()[0]
    ratio = curves.slope[rising] / penalty.slope(curves.theta)
    below = np.searchsorted(lams, ratio)
    if lams[0] > 0:
        # A curve that still rises at the end, and could win, is followed from there.
        below[curves.ends[rising] == np.inf, -1] = 0
    falls = below[:, :-1] - below[:, 1:]
    falls[curves.theta[1:] > curves.ends[rising, None]] = 0
    at, cell = np.divmod((falls > 0).ravel().nonzero()[0], falls.shape[1])
    counts = falls[at, cell]
    column = (below[at, cell] - counts.cumsum()).repeat(counts) + np.arange(counts.sum())
    at, cell = at.repeat(counts), cell.repeat(counts)

    rows, lam, left, right = rising[at], lams[column], ratio[at, cell], ratio[at, cell + 1]
    share = (left - lam) / (left - np.minimum(right, lam))
    start = curves.theta[cell]
    theta = start + share * (curves.theta[cell + 1] - start)
    pen = penalty.value(theta)
    value = curves.value[rows, cell] + (left + lam) / 2 * (pen - penalty.value(start))
    modes = Modes(rows, column, theta, between(curves.point, rows, cell, share), value)
    return modes.take(value - lam * pen >= -_HOPELESS * (np.abs(value) + lam * pen))


def polish(
    batch: Batch, modes: Modes, lams: np.ndarray, penalty: Penalty, accuracy: np.ndarray
) -> np.ndarray:
    """Move `modes` in place onto the exact ones, by bracketed Newton. Return which converged."""
    converged = np.zeros(len(modes.rows), bool)
    at = np.arange(len(modes.rows))
    low, high = np.zeros(len(at)), np.full(len(at), batch.largest_theta)
    for _ in range(_MOST_STEPS):
        if len(at) == 0:
            break
        rows, theta, lam = modes.rows[at], modes.theta[at], lams[modes.column[at]]
        solved = maximise(batch, rows, theta, modes.point[at])
        step, n = solved.step, batch.n[rows]
        slope = step.slope - lam * penalty.slope(theta)
        bend = lam * penalty.curvature(theta) - step.curvature
        # The slope is off by about the rise, and the bend by about √(n·rise).
        rise, steepness = np.abs(step.rise), np.abs(slope)
        low = np.where(slope > 10 * rise, theta, low)
        high = np.where(slope < -10 * rise, theta, high)
        radius = 0.4 * np.minimum(theta, 1)
        newton = steepness < bend * radius
        safe_bend = np.where(newton, bend, 1.0)
        move = np.where(newton, slope / safe_bend, np.copysign(radius, slope))
        inside = (low <= theta + move) & (theta + move <= high)
        move = np.where(inside, move, (low + high) / 2 - theta)
        error = move * move / radius + (rise + np.abs(move) * np.sqrt(n * rise)) / safe_bend
        done = newton & inside & (error < accuracy[at])

        modes.theta[at] = theta + move
        point = solved.point + move[:, None] * step.tangent
        point[:, -1] = np.maximum(point[:, -1], 0.1 * solved.point[:, -1])
        modes.point[at] = point
        modes.value[at] = solved.value + move * (step.slope + move * step.curvature / 2)
        if not done.all():
            # Below zero, and sliding to it or too flat to recover: a ripple of the interpolation.
            height = solved.value - lam * penalty.value(theta) - batch.rounding * n
            lost = ~newton & (height < 0) & (((slope < 0) & (low == 0)) | (height + steepness < 0))
            # Or on the way to the half-normal limit, which competes in its own right.
            lost |= (lam == 0) & (steepness + np.abs(bend) + rise < _LEVEL * batch.rounding * n)
            lost |= (lam == 0) & (low > batch.largest_theta - 1)
            modes.value[at[lost]] = -np.inf
            done |= lost
        converged[at] = done & solved.converged
        going = ~done & solved.converged
        at, low, high = at[going], low[going], high[going]
    tolerance = np.maximum(REPORTED_ERROR, _PANEL_ERROR_PER_ACCURACY * accuracy)
    batch.rely_on(modes.rows, modes.point, modes.theta, tolerance)
    return converged


def contenders(
    batch: Batch,
    curves: Curves,
    lams: np.ndarray,
    penalty: Penalty,
    accuracy: np.ndarray | float = REPORTED,
) -> tuple[Modes, np.ndarray]:
    """Return the modes away from zero that could win, and what converged, by sample and λ."""
    modes = locate(curves, lams, penalty)
    accuracy = (accuracy + np.zeros(batch.size))[modes.rows % batch.size]
    polished = polish(batch, modes, lams, penalty, accuracy)
    traced = curves.converged[: batch.size] & curves.converged[batch.size :]
    converged = np.repeat(traced[:, None], len(lams), axis=1)
    converged[modes.rows[~polished] % batch.size, modes.column[~polished]] = False
    return modes, converged


def _limits(batch: Batch, curves: Curves) -> Modes:
    """Return the half-normal limits that could win."""
    if (closed_form := batch.half_normal_limit()) is not None:
        rows, (point, value) = np.arange(len(batch.n)), closed_form
    else:
        # What is left to go at the end of the trace shrinks as exp(−θ): it is its own derivative.
        rows = np.flatnonzero(curves.ends >= batch.largest_theta - 1e-9)
        theta, point = np.full(len(rows), curves.theta[-1]), curves.point[rows, :, -1]
        solved = maximise(batch, rows, theta, maximise(batch, rows, theta, point).point)
        point, value = solved.point + solved.step.tangent, solved.value + solved.step.slope
    return Modes(rows, 0 * rows, np.full(len(rows), np.inf), point, value)


def global_maxima(
    batch: Batch,
    lams: np.ndarray,
    penalty: Penalty,
    accuracy: np.ndarray | float = REPORTED,
    curves: Curves | None = None,
) -> Estimates:
    """Return the estimates, a row for each sample and a column for each of the ascending `lams`.

    `lams` is all positive, or is [0]; then the half-normal limit competes too.
    """
    if curves is None:
        to_the_end = lams[0] == 0 and batch.half_normal_limit() is None
        curves = trace(batch, () if to_the_end else ((float(lams[0]), penalty),))
    modes, converged = contenders(batch, curves, lams, penalty, accuracy)
    height = modes.value - lams[modes.column] * penalty.value(modes.theta)
    if lams[0] == 0:
        modes = Modes(*map(np.concatenate, zip(modes, _limits(batch, curves), strict=True)))
        height = modes.value

    # Zero wins unless beaten by more than rounding, and then a positive θ wins a tie.
    rounding = batch.rounding * batch.n[modes.rows]
    order = np.argsort(height + rounding * (modes.rows < batch.size))
    won = modes.take(order[(height > rounding)[order]])
    rows = np.repeat(np.arange(batch.size)[:, None], len(lams), axis=1)
    point, theta, gain = batch.at_zero()[0][rows], np.zeros(rows.shape), np.zeros(rows.shape)
    # Where an index repeats NumPy keeps the last, which is the highest.
    where = won.rows % batch.size, won.column
    rows[where], point[where], theta[where], gain[where] = won.rows, won.point, won.theta, won.value
    return batch.estimates(rows, point, theta, gain, converged)
