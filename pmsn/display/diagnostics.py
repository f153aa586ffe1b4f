"""The pictures that set each row against the fit: quantiles, and residuals."""

import math

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from pmsn.diagnostics import residuals
from pmsn.display.style import BLUE, GREEN, GREY, ORANGE, plain
from pmsn.maths import numeric
from pmsn.sample.record import Sample
from pmsn.solver.solution import Solution

# More points than these only slow the drawing. Of many residuals, the extremes are all kept.
_MOST_QUANTILES = 400
_MOST_RESIDUALS = 5_000
_EXTREMES = 50
# Samples behind the envelope. More only smooth its edges.
_SIMULATED = 400
_TAILS = np.array([0.025, 0.975])
# Its multiples fill (0, 1) evenly. Seeded draws could be the very ones that made a user's data.
_GOLDEN = (math.sqrt(5) - 1) / 2


def _quantile(p: np.ndarray, solution: Solution) -> np.ndarray:
    z = numeric.quantile(p, math.sinh(solution.theta))
    return residuals.location(solution) + solution.sigma * z


def _draw_rows(
    ax: Axes, x: np.ndarray, shown: Sample, rows: np.ndarray, expected: np.ndarray | None = None
) -> None:
    """Draw exact `rows` as points, intervals as upright lines, and censored rows as arrowheads.

    An arrowhead is at its limit or, given `expected` values, as near those as the limit allows.
    """
    values = shown.values[rows]
    low, high = (values if end is None else end[rows] for end in (shown.low, shown.high))
    if (exact := low == high).any():
        ax.plot(x[exact], values[exact], "o", color=BLUE, ms=3, label="data")
    if (closed := ~exact & np.isfinite(high - low)).any():
        ax.vlines(x[closed], low[closed], high[closed], BLUE, alpha=0.4, label="intervals")
    heights = values if expected is None else np.clip(expected, low, high)
    labels = ("at least", "at most") if expected is None else ("censored above", "censored below")
    for open_end, marker, label in zip((high, low), "^v", labels, strict=True):
        if (cut := np.isinf(open_end)).any():
            ax.plot(
                x[cut], heights[cut], marker, color=GREEN, mfc="none", ms=4, label=label, zorder=1.5
            )


def _ranks(n: int) -> np.ndarray:
    """Return the ranks to draw, from 0."""
    if n <= _MOST_QUANTILES:
        return np.arange(n)
    # Even in the normal score, which keeps the tails whole and thins the middle.
    scores = np.linspace(1, -1, _MOST_QUANTILES) * special.ndtri(0.5 / n)
    return np.unique(np.minimum((n * special.ndtr(scores)).astype(np.int64), n - 1))


def _envelope(ranks: np.ndarray, n: int, target: np.ndarray, solution: Solution) -> np.ndarray:
    """Return the range that holds each order statistic in 95% of samples from the fit."""
    # The gaps between uniform order statistics are gamma, so the cost does not grow with n.
    gaps = np.diff(ranks, prepend=-1, append=n)
    totals = np.random.default_rng(0).gamma(gaps, size=(_SIMULATED, len(gaps))).cumsum(axis=1)
    p = np.minimum(totals[:, :-1] / totals[:, -1:], np.nextafter(1, 0))
    drawn = np.vstack([target, _quantile(p, solution)]) / solution.sigma
    # The fit follows the data's mean and spread, so each sample is given those of `target`.
    weights = (gaps[1:] + gaps[:-1]) / (gaps[1:] + gaps[:-1]).sum()
    mean = drawn @ weights
    drawn -= mean[:, None]
    sd = np.sqrt(drawn**2 @ weights)
    matched = mean[0] + drawn[1:] * (sd[0] / sd[1:, None])
    return solution.sigma * np.quantile(matched, _TAILS, axis=0)


def draw_qq(sample: Sample, solution: Solution, ax: Axes) -> None:
    """Draw the sample's quantiles against the fit's, in a simulated envelope."""
    errors = residuals.errors(sample, solution)
    shown, origin = (errors, 0.0) if sample.terms else (sample, solution.coef[0])
    # An interval takes the rank of some point in it, so that exact rows keep their true ranks.
    shares = (0.5 + _GOLDEN * np.arange(len(sample.values))) % 1
    order = np.argsort(residuals.within(sample, solution, shares))
    n = math.ceil(sample.n)
    at = ranks = _ranks(n)
    if sample.weights is not None:
        at = np.searchsorted(np.cumsum(sample.weights[order]), (ranks + 0.5) * (sample.n / n))
    fitted = _quantile((ranks + 0.5) / n, solution)
    x = origin + fitted
    ax.plot(x[[0, -1]], x[[0, -1]], color=ORANGE, ls="--", label="perfect fit")
    rows = order[np.minimum(at, len(order) - 1)]
    target = errors.values[rows] if errors.low is None else fitted
    band = origin + _envelope(ranks, n, target, solution)
    ax.fill_between(x, *band, color=GREY, alpha=0.3, lw=0, label="95% envelope")
    # A censored row disagrees with the fit only if its limit rules out the fitted quantile.
    _draw_rows(ax, x, shown, rows, expected=x)
    name = "the residuals" if sample.terms else plain(sample.name or "y")
    ax.set(xlabel="quantile of the fitted skew normal", ylabel=f"quantile of {name}")


def draw_residuals(sample: Sample, solution: Solution, ax: Axes) -> None:
    """Draw the residuals against the fitted means, with the range that should hold 95% of them."""
    errors = residuals.errors(sample, solution)
    rows = np.arange(len(errors.values))
    if len(rows) > _MOST_RESIDUALS:
        order = np.argsort(errors.values)
        body = np.random.default_rng(0).choice(order, _MOST_RESIDUALS, replace=False)
        rows = np.union1d(body, [order[:_EXTREMES], order[-_EXTREMES:]])
    _draw_rows(ax, residuals.means(sample, solution)[rows], errors, rows)
    ax.axhline(0, color=GREY, lw=0.8)
    for at, level in enumerate(_quantile(_TAILS, solution)):
        ax.axhline(level, color=ORANGE, ls="--", label=None if at else "95% of the fitted errors")
    ax.set(xlabel=f"fitted mean of {plain(sample.name or 'y')}", ylabel="residual")
