"""The picture of a sample, or of residuals, under the fitted density."""

import math

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from pmsn.diagnostics import residuals
from pmsn.diagnostics.ties import Ties
from pmsn.display import labels
from pmsn.display.style import BLUE, GREY, ORANGE
from pmsn.inference import distribution
from pmsn.sample.record import Sample
from pmsn.solver.solution import Solution

# More bars than these only slow the drawing, unless they are the user's own bins.
_MOST_BARS = 60
_MOST_OWN_BINS = 200
_CURVE_POINTS = 400
# Up to this many limits on a side are lines. More, as among residuals, are marks on the axis.
_MOST_LINES = 3
# Ends that differ by less than this share of the range are the same edge.
_SAME_EDGE = 1e-9
# A censored side gets this many standard deviations of room, for the tail that the fit puts there.
# Heavy tails may have no sd, so it is taken as half the range between these two quantiles.
_TAIL_ROOM = 1.5
_ONE_SD = stats.norm.cdf([-1, 1])
# The body of the data leaves out a share at each end: this, or in a small sample one value.
_TAIL_SHARE = 0.1
_LARGEST_TAIL_SHARE = 0.25
# The bars reach at most this many of the body's widths beyond it: 9 sd for a normal sample.
_REACH = 3


def _body(shown: Sample) -> tuple[float, float]:
    """Return the range of the middle rows. It is the data's, since an outlier inflates a fit."""
    share = np.clip(1.5 / shown.n, _TAIL_SHARE, _LARGEST_TAIL_SHARE)
    weights = np.ones(len(shown.values)) if shown.weights is None else shown.weights
    low, high = (shown.values if end is None else end for end in (shown.low, shown.high))

    def lowest(ends: np.ndarray) -> float:
        order = np.argsort(ends)
        found = []
        # Where most rows are censored at one limit, the others have a body of their own.
        for counted in (weights, weights * np.isfinite(high - low)):
            totals = np.cumsum(counted[order])
            if totals[-1]:
                found.append(ends[order[np.searchsorted(totals, share * totals[-1])]])
        return min(found)

    low_ends, high_ends = (np.where(np.isfinite(end), end, shown.values) for end in (low, high))
    return lowest(low_ends), -lowest(-high_ends)


def _edges(shown: Sample) -> np.ndarray:
    """Return the bars' edges: the true bins if there are few, else even ones.

    They leave out far values, which would squash the rest into one bar.
    """
    ends = shown.values if shown.low is None else np.unique(np.append(shown.low, shown.high))  # type: ignore[arg-type]
    ends = ends[np.isfinite(ends)]
    first, last = _body(shown)
    body = (last - first) or np.ptp(ends)
    ends = ends[(first - _REACH * body <= ends) & (ends <= last + _REACH * body)]
    low = ends.min()
    high = ends.max()
    # Long tails get more bars, so that the body keeps a third of the usual number.
    stretch = max(1, (high - low) / (_REACH * body))
    bars = int(np.clip(stretch * (2 * shown.n ** (1 / 3) + 3), 5, _MOST_BARS))
    if shown.low is None or shown.high is None:
        # Data on a lattice get whole steps in each bar, or there would be false gaps and peaks.
        if (step := Ties.of(shown).step()) > (high - low) / (10 * bars):
            width = step * np.ceil((high - low) / bars / step)
            return low - step / 2 + width * np.arange((high - low + step / 2) // width + 2)
    else:
        # Neighbours' shared ends, y + h/2 and (y + h) − h/2, may differ in their last digit.
        ends = ends[np.diff(ends, append=np.inf) > _SAME_EDGE * (high - low)]
        most = 2 * bars if shown.weights is None else _MOST_OWN_BINS
        if len(ends) <= most and (shown.low < shown.high).all():
            return ends
    # A bar holds its upper edge, so the first must start below the lowest value.
    return np.linspace(np.nextafter(low - _SAME_EDGE * (high - low), -np.inf), high, bars + 1)


def _limits(ax: Axes, limits: np.ndarray, edge: float, width: float, share: float) -> None:
    """Draw one side's `limits`, and the `share` past `edge` as a bar of that area."""
    upper = width > 0
    # The bars may end at an exact value, whose number would be taken for a limit.
    at_limit = np.isclose(limits - edge, 0, atol=1e-6 * abs(width)).any()
    if at_limit:
        where = f"≥ {edge:.4g}" if upper else f"≤ {edge:.4g}"
    else:
        where = "above the bars" if upper else "below the bars"
    label = f"{share:.0%} {where}" if share >= 0.01 else None
    style = {"fill": False, "hatch": "///", "edgecolor": GREY, "lw": 0, "label": label}
    ax.bar(edge, share / abs(width), width, align="edge", **style)  # type: ignore[arg-type]
    label = "upper limit" if upper else "lower limit"
    # A far limit would stretch the axis.
    limits = np.unique(limits[(limits - edge) / width <= 1])
    if len(limits) <= _MOST_LINES:
        for at, limit in enumerate(limits):
            ax.axvline(limit, color="black", ls=":", lw=1, label=None if at else label)
    else:
        limits = limits[:: 1 + len(limits) // _CURVE_POINTS]
        place = ax.get_xaxis_transform()
        arrow = "k>" if upper else "k<"
        ax.plot(limits, np.full(len(limits), 0.02), arrow, ms=4, transform=place, label=f"{label}s")


def _far_values(ax: Axes, shown: Sample, edges: np.ndarray, x: np.ndarray) -> None:
    """Mark the rows that lie past the `edges` by an arrowhead at that end of the curve's `x`."""
    for side, at, arrow, way in ((-1, 0, "<", "down"), (1, -1, ">", "up")):
        if (far := side * (shown.values - edges[at]) > _SAME_EDGE * np.ptp(edges)).any():
            count = far.sum() if shown.weights is None else shown.weights[far].sum()
            furthest = f"{side * np.max(side * shown.values):.5g}".replace("-", "−")
            label = f"{count:,.10g} more, {way} to {furthest}"
            place = ax.get_xaxis_transform()
            ax.plot(x[at], 0.04, arrow, color=GREY, mec="black", transform=place, label=label)


def draw(sample: Sample, solution: Solution, ax: Axes) -> None:
    """Draw the histogram and the density. An interval is spread over the bars as the fit has it."""
    errors = residuals.errors(sample, solution)
    shown = errors if sample.terms else sample
    origin = 0.0 if sample.terms else solution.coef[0]
    edges = _edges(shown)
    alpha = math.sinh(solution.theta)
    below = residuals.share_below(errors, solution, edges - origin)
    widths = np.diff(edges)
    label = "residuals" if sample.terms else "data"
    heights = np.diff(below) / widths
    ax.bar(edges[:-1], heights, widths, align="edge", color=GREY, alpha=0.4, ec="w", label=label)

    xi = origin + residuals.location(solution)
    law = distribution.frozen(xi, solution.sigma, alpha, solution.nu)
    open_below = np.isinf([] if shown.low is None else shown.low)
    open_above = np.isinf([] if shown.high is None else shown.high)
    left, right = (
        min(_TAIL_ROOM * np.ptp(law.ppf(_ONE_SD)) / 2, _REACH * np.ptp(edges))
        if is_open.any()
        else widths.min()
        for is_open in (open_below, open_above)
    )
    x = np.linspace(edges[0] - left, edges[-1] + right, _CURVE_POINTS)
    tails = f", ν = {solution.nu:.3g}" if sample.family.has_tails else ""
    label = f"{labels.of_family(sample)}, α = {alpha:.3g}{tails}".replace("inf", "∞")
    ax.plot(x, law.pdf(x), color=BLUE, lw=2, label=label)
    if shown.low is None or shown.high is None:
        ax.plot(x, stats.norm.pdf(x, *shown.moments()[:2]), color=ORANGE, ls="--", label="normal")
    else:
        if open_below.any():
            _limits(ax, shown.high[open_below], edges[0], -left, below[0])
        if open_above.any():
            _limits(ax, shown.low[open_above], edges[-1], right, 1 - below[-1])
    _far_values(ax, shown, edges, x)
    ax.set(xlabel=labels.of_values(sample), ylabel="density")
