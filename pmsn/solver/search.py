"""The global maximum of p(θ) − λ·pen(θ), for every sample in a batch and every λ.

The interpolated profile shows where the modes lie (`locate`). Newton's method in θ moves each
onto the exact one (`polish`), and the highest competes with θ = 0 (`global_maxima`).
"""

from typing import NamedTuple

import numpy as np

from pmsn.maths.penalties import PENALTIES, Q_LAM, Penalty
from pmsn.solver.batch import REPORTED_ERROR, Batch, Estimates
from pmsn.solver.newton import maximise
from pmsn.solver.profile import Curves, trace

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
# A step in θ is at most this, and at most this share of θ, so that it never crosses zero.
_TRUST_RADIUS = 0.4
# The sign of the slope is certain once the slope is this many times its error.
_CERTAIN = 10
# Unpenalised, the profile of binned data ends in a plateau. It is level within this many roundings.
_LEVEL = 30
# A mode that slides to within the first of θ = 0, and is the second above the fit there, lies on a
# branch that no start led to. Only a model that is not concave has such branches.
_BESIDE_ZERO, _OTHER_BRANCH = 1e-4, 1e-3


class Modes(NamedTuple):
    """Local maxima of the penalised profile. `value` is without the penalty."""

    rows: np.ndarray
    column: np.ndarray  # the index of λ
    theta: np.ndarray
    point: np.ndarray
    value: np.ndarray

    def take(self, index: np.ndarray) -> "Modes":
        return Modes(*(field[index] for field in self))

    def joined(self, other: "Modes") -> "Modes":
        return Modes(*map(np.concatenate, zip(self, other, strict=True)))


def locate(curves: Curves, lams: np.ndarray, penalty: Penalty) -> Modes:
    """Find every mode of the interpolated curves that could be higher than zero."""
    # θ is stationary for λ = p′/pen′, and is a mode where that ratio falls through λ.
    rising = (curves.slope.max(axis=1) > 0).nonzero()[0]
    ratio = curves.slope[rising] / penalty.slope(curves.theta)
    lams_below = np.searchsorted(lams, ratio)
    if lams[0] > 0:
        # A curve that still rises at the end, and could win, is followed from there.
        lams_below[curves.ends[rising] == np.inf, -1] = 0
    lams_crossed = lams_below[:, :-1] - lams_below[:, 1:]
    lams_crossed[curves.theta[1:] > curves.ends[rising, None]] = 0

    # One mode for each λ that a curve crosses within a cell
    curve, cell = np.divmod((lams_crossed > 0).ravel().nonzero()[0], lams_crossed.shape[1])
    counts = lams_crossed[curve, cell]
    column = (lams_below[curve, cell] - counts.cumsum()).repeat(counts) + np.arange(counts.sum())
    curve = curve.repeat(counts)
    cell = cell.repeat(counts)

    rows = rising[curve]
    lam = lams[column]
    left_ratio = ratio[curve, cell]
    right_ratio = np.minimum(ratio[curve, cell + 1], lam)
    share = (left_ratio - lam) / (left_ratio - right_ratio)
    left_theta = curves.theta[cell]
    theta = left_theta + share * (curves.theta[cell + 1] - left_theta)
    # dp = ratio·d pen, by the trapezoid rule from the cell's left end
    pen = penalty.value(theta)
    value = curves.value[rows, cell] + (left_ratio + lam) / 2 * (pen - penalty.value(left_theta))
    modes = Modes(rows, column, theta, curves.point_within(rows, cell, share), value)
    return modes.take(value - lam * pen >= -_HOPELESS * (np.abs(value) + lam * pen))


def polish(
    batch: Batch, modes: Modes, lams: np.ndarray, penalty: Penalty, accuracy: np.ndarray
) -> np.ndarray:
    """Move `modes` in place onto the exact ones, by bracketed Newton. Return which converged.

    One that proves to be no mode gets the value −∞.
    """
    converged = np.zeros(len(modes.rows), bool)
    active = np.arange(len(modes.rows))
    low = np.zeros(len(active))
    high = np.full(len(active), batch.largest_theta)
    has_crossed = np.zeros(len(active), bool)
    for _ in range(_MOST_STEPS):
        if len(active) == 0:
            break
        rows = modes.rows[active]
        theta = modes.theta[active]
        lam = lams[modes.column[active]]
        n = batch.n[rows]
        solved = maximise(batch, rows, theta, modes.point[active])
        step = solved.step

        # The penalised profile's slope, and minus its second derivative
        slope = step.slope - lam * penalty.slope(theta)
        concavity = lam * penalty.curvature(theta) - step.curvature
        steepness = np.abs(slope)
        slope_error = np.abs(step.predicted_increase)
        concavity_error = np.sqrt(n * slope_error)
        low = np.where(slope > _CERTAIN * slope_error, theta, low)
        high = np.where(slope < -_CERTAIN * slope_error, theta, high)

        # Newton's step if it stays within the trust radius; else that far uphill; else bisection
        radius = _TRUST_RADIUS * np.minimum(theta, 1)
        is_newton = steepness < concavity * radius
        divisor = np.where(is_newton, concavity, 1.0)
        move = np.where(is_newton, slope / divisor, np.copysign(radius, slope))
        in_bracket = (low <= theta + move) & (theta + move <= high)
        move = np.where(in_bracket, move, (low + high) / 2 - theta)
        error = move * move / radius + (slope_error + np.abs(move) * concavity_error) / divisor
        done = is_newton & in_bracket & (error < accuracy[active])

        point = solved.point + move[:, None] * step.tangent
        batch.confine(point, solved.point)
        modes.point[active] = point
        modes.theta[active] = theta + move
        increase = np.where(solved.converged, move * (step.slope + move * step.curvature / 2), 0)
        modes.value[active] = solved.value + increase
        if not done.all():
            rounding = batch.rounding * n
            height = solved.value - lam * penalty.value(theta) - rounding
            # Below zero, and sliding to it or too flat to recover: a ripple of the interpolation.
            sliding = (slope < 0) & (low == 0)
            ripple = ~is_newton & (height < 0) & (sliding | (height + steepness < 0))
            # Or on the way to the half-normal limit, which competes in its own right.
            level = steepness + np.abs(concavity) + slope_error < _LEVEL * rounding
            to_the_limit = (lam == 0) & (level | (low > batch.largest_theta - 1))
            modes.value[active[ripple | to_the_limit]] = -np.inf
            # On another branch it goes on across zero. If it slides back, zero is its mode.
            is_other = solved.value - theta * step.slope > _OTHER_BRANCH
            stranded = ~done & sliding & (theta < _BESIDE_ZERO) & is_other
            at_zero = stranded & has_crossed[active]
            modes.theta[active[at_zero]] = 0
            crossing = active[stranded & ~at_zero]
            modes.rows[crossing] += batch.size * batch.sign[modes.rows[crossing]].astype(int)
            has_crossed[crossing] = True
            high[stranded] = batch.largest_theta
            done |= ripple | to_the_limit | at_zero
        converged[active] = done & solved.converged
        going = ~done & solved.converged
        active = active[going]
        low = low[going]
        high = high[going]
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
    return modes, convergence(batch, curves, lams, modes, polished)


def convergence(
    batch: Batch, curves: Curves, lams: np.ndarray, modes: Modes, polished: np.ndarray
) -> np.ndarray:
    """Return, by sample and λ, whether the trace converged and every mode was `polished`."""
    traced = curves.converged.reshape(-1, batch.size, 1).all(axis=0)
    converged = np.repeat(traced, len(lams), axis=1)
    converged[modes.rows[~polished] % batch.size, modes.column[~polished]] = False
    return converged


def _limits(batch: Batch, curves: Curves) -> Modes:
    """Return the limits at α = ±∞ that could win."""
    if (closed_form := batch.half_normal_limit()) is not None:
        rows = np.arange(len(batch.n))
        point, value = closed_form
    else:
        rows = np.flatnonzero(curves.ends >= batch.largest_theta - 1e-9)
        theta = np.full(len(rows), curves.theta[-1])
        rough = maximise(batch, rows, theta, curves.point[rows, :, -1])
        solved = maximise(batch, rows, theta, rough.point)
        # What is left to go at the end of the trace shrinks as exp(−θ): it is its own derivative.
        point = solved.point + solved.step.tangent
        batch.confine(point, solved.point)
        value = solved.value + solved.step.slope
    return Modes(rows, np.zeros_like(rows), np.full(len(rows), np.inf), point, value)


def global_maxima(
    batch: Batch,
    lams: np.ndarray,
    penalty: Penalty,
    accuracy: np.ndarray | float = REPORTED,
    curves: Curves | None = None,
) -> Estimates:
    """Return the estimates, a row for each sample and a column for each of the ascending `lams`.

    `lams` is all positive, or is [0]; then the limits at α = ±∞ compete too.
    """
    if curves is None:
        to_the_end = lams[0] == 0 and batch.half_normal_limit() is None
        curves = trace(batch, () if to_the_end else ((float(lams[0]), penalty),))
    modes, converged = contenders(batch, curves, lams, penalty, accuracy)
    if lams[0] == 0:
        modes = modes.joined(_limits(batch, curves))
    return highest(batch, modes, converged, lams, penalty)


def highest(
    batch: Batch, modes: Modes, converged: np.ndarray, lams: np.ndarray, penalty: Penalty
) -> Estimates:
    """Return the best of the `modes` and θ = 0, for each sample and λ."""
    if lams[0] == 0:
        height = modes.value
    else:
        height = modes.value - lams[modes.column] * penalty.value(modes.theta)

    # Zero wins unless beaten by more than rounding, and then a positive θ wins a tie.
    rounding = batch.rounding * batch.n[modes.rows]
    order = np.argsort(height + rounding * (batch.sign[modes.rows] > 0))
    winners = modes.take(order[(height > rounding)[order]])

    rows = np.repeat(np.arange(batch.size)[:, None], len(lams), axis=1)
    point = batch.origin().point[rows]
    theta = np.zeros(rows.shape)
    gain = np.zeros(rows.shape)
    # Where an index repeats NumPy keeps the last, which is the highest.
    cells = winners.rows % batch.size, winners.column
    rows[cells] = winners.rows
    point[cells] = winners.point
    theta[cells] = winners.theta
    gain[cells] = winners.value
    return batch.estimates(rows, point, theta, gain, converged)
