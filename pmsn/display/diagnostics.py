"""The pictures that set each row against the fit: quantiles, and residuals."""

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from scipy import special

from pmsn.diagnostics import residuals
from pmsn.display import labels
from pmsn.display.style import BLUE, GREEN, GREY, ORANGE, plain
from pmsn.sample.record import Sample
from pmsn.solver.solution import Solution

if TYPE_CHECKING:
    import pandas as pd

# More points than these only slow the drawing. Of many residuals, the extremes are all kept.
_MOST_QUANTILES = 400
_MOST_RESIDUALS = 5_000
_EXTREMES = 50
# Samples behind the envelope. More only smooth its edges.
_SIMULATED = 400
# Exact quantiles, between which those of the simulated samples are interpolated.
_KNOTS = 1_000
# Steps to Student's location and scale, which then have more digits than a picture shows.
_REWEIGHTINGS = 25
# The envelope may add this share of the data's range to each end of the axis.
_ENVELOPE_ROOM = 0.5
# A level's rows are spread over this much of the gap between levels.
_JITTER = 0.6
# Levels that are named on the axis, and characters in one name and in a level row of names.
_MOST_LEVELS = 40
_LONGEST_NAME = 24
_LONGEST_ROW = 40
_TAILS = np.array([0.025, 0.975])
# Its multiples fill (0, 1) evenly. Seeded draws could be the very ones that made a user's data.
_GOLDEN = (math.sqrt(5) - 1) / 2


def _quantile(p: np.ndarray, solution: Solution) -> np.ndarray:
    return residuals.location(solution) + solution.sigma * solution.law.quantile(p)


def _even_shares(count: int) -> np.ndarray:
    return (0.5 + _GOLDEN * np.arange(count)) % 1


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
    names = ("at least", "at most") if expected is None else ("censored above", "censored below")
    for open_end, marker, label in zip((high, low), "^v", names, strict=True):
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


def _location_and_scale(
    samples: np.ndarray, weights: np.ndarray, kappa: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return those of Student's law with ν = 1/`kappa`, fitted to each row: at 0, mean and sd."""
    location = np.zeros((len(samples), 1))
    scale = np.ones_like(location)
    for _ in range(_REWEIGHTINGS if kappa else 1):
        shares = weights / (1 + kappa * ((samples - location) / scale) ** 2)
        shares /= shares.sum(axis=1, keepdims=True)
        location = (shares * samples).sum(axis=1, keepdims=True)
        scale = np.sqrt((shares * (samples - location) ** 2).sum(axis=1, keepdims=True))
    return location, scale


def _envelope(ranks: np.ndarray, n: int, target: np.ndarray, solution: Solution) -> np.ndarray:
    """Return the range that holds each order statistic in 95% of samples from the fit."""
    # The gaps between uniform order statistics are gamma, so the cost does not grow with n.
    gaps = np.diff(ranks, prepend=-1, append=n)
    totals = np.random.default_rng(0).gamma(gaps, size=(_SIMULATED, len(gaps))).cumsum(axis=1)
    p = np.minimum(totals[:, :-1] / totals[:, -1:], np.nextafter(1, 0))
    scores = special.ndtri(p)
    knots = np.linspace(scores.min(), scores.max(), _KNOTS)
    exact = np.arcsinh(solution.law.quantile(special.ndtr(knots)))
    origin = residuals.location(solution)
    drawn = np.vstack(
        [(target - origin) / solution.sigma, np.sinh(np.interp(scores, knots, exact))]
    )
    # The fit follows the data's location and scale, so each sample is given those of `target`.
    # Under heavy tails the mean and the sd would not do: one far value decides them.
    location, scale = _location_and_scale(drawn, gaps[1:] + gaps[:-1], solution.law.heaviness)
    matched = location[0] + scale[0] * ((drawn - location) / scale)[1:]
    return origin + solution.sigma * np.quantile(matched, _TAILS, axis=0)


def draw_qq(sample: Sample, solution: Solution, ax: Axes) -> None:
    """Draw the sample's quantiles against the fit's, in a simulated envelope."""
    errors = residuals.errors(sample, solution)
    shown, origin = (errors, 0.0) if sample.terms else (sample, solution.coef[0])
    # An interval takes the rank of some point in it, so that exact rows keep their true ranks.
    order = np.argsort(residuals.within(sample, solution, _even_shares(len(sample.values))))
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
    # Under heavy tails the envelope's ends are many times further out than the data.
    heights = np.append(x, shown.values[rows])
    room = _ENVELOPE_ROOM * np.ptp(heights)
    bottom, top = ax.get_ylim()
    ax.set_ylim(max(bottom, heights.min() - room), min(top, heights.max() + room))
    ax.set_xlabel(f"quantile of the fitted {labels.of_family(sample)}")
    ax.set_ylabel(f"quantile of {labels.of_values(sample)}")


def _lay_out(ax: Axes, against: "pd.Series") -> np.ndarray:
    """Label the horizontal axis, and return each row's place on it: NaN or NaT for a gap."""
    if against.dtype.name == "category":
        codes = against.cat.codes.to_numpy()
        places = np.where(codes < 0, np.nan, codes + _JITTER * (_even_shares(len(codes)) - 0.5))
        levels = against.cat.categories
        ticks = np.arange(0, len(levels), math.ceil(len(levels) / _MOST_LEVELS))
        names = [str(level) for level in levels[ticks]]
        names = [x if len(x) <= _LONGEST_NAME else f"{x[: _LONGEST_NAME - 1]}…" for x in names]
        crowded = len(names) * max(map(len, names)) > _LONGEST_ROW
        style = {"rotation": "vertical", "size": "small"} if crowded else {}
        ax.set_xticks(ticks, [plain(name) for name in names], minor=False, **style)
    else:
        places = against.to_numpy()
    if places.dtype.kind == "M":
        ax.xaxis_date()
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    name = "the given values" if against.name in (None, "") else plain(against.name)
    gaps = np.count_nonzero(~np.isfinite(places))
    ax.set_xlabel(f"{name} ({gaps:,} row(s) without a value are not shown)" if gaps else name)
    return places


def draw_residuals(
    sample: Sample, solution: Solution, ax: Axes, against: "pd.Series | None" = None
) -> None:
    """Draw the residuals, with the range that should hold 95% of them.

    They are set `against` floats, dates or categories; by default, the fitted means.
    """
    if against is None:
        x = residuals.means(sample, solution)
        ax.set_xlabel(f"fitted mean of {plain(sample.name or 'y')}")
    else:
        x = _lay_out(ax, against)
    errors = residuals.errors(sample, solution)
    rows = np.flatnonzero(np.isfinite(x))
    if len(rows) > _MOST_RESIDUALS:
        order = rows[np.argsort(errors.values[rows])]
        body = np.random.default_rng(0).choice(order, _MOST_RESIDUALS, replace=False)
        rows = np.union1d(body, [order[:_EXTREMES], order[-_EXTREMES:]])
    _draw_rows(ax, x[rows], errors, rows)
    ax.axhline(0, color=GREY, lw=0.8)
    for at, level in enumerate(_quantile(_TAILS, solution)):
        ax.axhline(level, color=ORANGE, ls="--", label=None if at else "95% of the fitted errors")
    ax.set_ylabel(labels.of_values(sample))
