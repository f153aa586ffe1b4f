"""The picture of θ's profile log-likelihood."""

import math

import numpy as np
from matplotlib.axes import Axes

from pmsn.display.style import BLUE, GREEN, GREY, ORANGE
from pmsn.inference import coefficients, cutoffs, intervals
from pmsn.maths.penalties import PENALTIES, Q_LAM
from pmsn.sample.record import Sample
from pmsn.solver.batch import LARGEST_THETA
from pmsn.solver.solution import Solution

_LEVEL = 0.95
# How far below its top the profile is shown, at least: enough for a second mode that matters.
_DEPTH = 10.0
# So much of the penalised profile's peak is shown, however far down the penalty puts it.
_PEAK = 3.0
# Towards an infinite α the profile is drawn out to this many times n, where it has nearly arrived.
_FAR_ALPHA = 50
_POINTS = 150
# This share of the width is added at each side, or the frame would hide a fit at the curve's end.
_MARGIN = 0.02
# Labels on the axis of α, at most.
_TICKS = 5


def _interval(sample: Sample, solution: Solution) -> np.ndarray:
    """Return the ends in θ of the interval that the result's summary gives."""
    if sample.design is None:
        return np.array(intervals.bounds(sample, solution, _LEVEL)["theta"][1:])
    summary = coefficients.summary(sample, solution, _LEVEL)
    return np.arcsinh(summary.loc["alpha"][["lower", "upper"]].to_numpy())


def _curves(sample: Sample, solution: Solution, ends: np.ndarray) -> np.ndarray:
    """Return θ, the profile and the penalised profile, over the interval and all that is high."""

    def at(theta: np.ndarray | None) -> np.ndarray:
        # By position, since a coefficient may have any name.
        return intervals.profile(sample, solution, theta).to_numpy()[:, [0, -2, -1]].T

    theta, loglik, _ = at(None)
    high = np.flatnonzero(loglik >= loglik.max() - _DEPTH)
    far = min(math.asinh(_FAR_ALPHA * sample.n), LARGEST_THETA)
    marks = np.nan_to_num([*ends, solution.theta], posinf=far, neginf=-far)
    reach = [*marks, theta[max(high[0] - 1, 0)], theta[min(high[-1] + 1, len(theta) - 1)]]
    # Zero and the estimate are the modes, which a large λ makes narrower than a step.
    grid = np.linspace(min(reach), max(reach), _POINTS)
    return at(np.union1d(grid, [*marks, np.clip(0, grid[0], grid[-1])]))


def _cut_off(
    sample: Sample, solution: Solution, ends: np.ndarray, theta: np.ndarray, loglik: np.ndarray
) -> np.ndarray | None:
    """Return the curve that the profile `loglik` crosses at the interval's `ends`, if any."""
    if sample.design is None and not sample.wide:
        # The interval is where the Q-penalised profile is high, so on the plain one it is a curve.
        q_penalty = Q_LAM * PENALTIES["log_cauchy"].value(theta)
        drop = cutoffs.for_theta(sample.n, _LEVEL, cutoffs.information_kept(sample))(theta) / 2
        return (loglik - q_penalty).max() + q_penalty - drop
    # Any other interval comes from the posterior, so its ends imply the cut-off. An end that was
    # moved out to hold the estimate implies none.
    ends = ends[np.isfinite(ends) & ~np.isclose(ends, solution.theta)]
    return np.interp(theta, ends, np.interp(ends, theta, loglik)) if len(ends) else None


def _alpha_axis(ax: Axes) -> None:
    """Label the top with round values of α."""
    low, high = ax.get_xlim()
    alphas = np.sinh(np.linspace(low, high, _TICKS + 2)[1:-1])
    for digits in range(1, 8):
        ticks = np.array([float(f"{alpha:.{digits}g}") for alpha in alphas])
        if np.abs(np.arcsinh(ticks) - np.arcsinh(alphas)).max() < (high - low) / _TICKS / 4:
            break
    if low < 0 < high:
        ticks[np.abs(ticks).argmin()] = 0
    top = ax.secondary_xaxis("top")
    top.set_xticks(np.arcsinh(ticks), [f"{tick:g}".replace("-", "−") for tick in ticks])
    top.set_xlabel("shape α")


def draw(sample: Sample, solution: Solution, ax: Axes) -> None:
    """Draw the profile, the objective that the fit maximises, and the interval with its cut-off."""
    ends = _interval(sample, solution)
    theta, loglik, penalised = _curves(sample, solution, ends)
    # On the boundary the supremum is the fit's own, and no finite θ reaches it.
    top = max(loglik.max(), solution.loglik)
    lower, upper = np.clip(ends, theta[0], theta[-1])
    inside = (lower <= theta) & (theta <= upper)
    depth = max(_DEPTH, 1 + top - loglik[inside].min(initial=top))
    if solution.lam:
        depth = max(depth, _PEAK + top - penalised.max())

    ax.plot(theta, loglik - top, color=BLUE, lw=2, label="profile")
    # Under a huge λ the penalised curve is a spike, which the line of the fit hides.
    if solution.lam and np.count_nonzero(penalised > top - depth) > 1:
        ax.plot(theta, penalised - top, color=GREEN, ls="--", label="penalised")
    if (cut := _cut_off(sample, solution, ends, theta, loglik)) is not None:
        ax.plot(theta, cut - top, color="black", ls=":", lw=1, label="cut-off")
    ax.axvspan(lower, upper, color=GREY, alpha=0.25, lw=0, label="95% interval")

    left, right = theta[[0, -1]]
    if math.isinf(solution.theta):
        edge, arrow, sign = (0.98, ">", "+") if solution.theta > 0 else (0.02, "<", "−")
        label = f"fit, α = {sign}∞"
        ax.plot(left + edge * (right - left), 0, arrow, color=ORANGE, ms=9, label=label)
    else:
        label = f"fit, α = {math.sinh(solution.theta):.3g}"
        ax.axvline(solution.theta, color=ORANGE, label=label)
    margin = _MARGIN * (right - left)
    ax.set(xlim=(left - margin, right + margin), ylim=(-depth, 0.05 * depth))
    ax.set(xlabel="θ = arcsinh α", ylabel="log-likelihood less its top")
    _alpha_axis(ax)
