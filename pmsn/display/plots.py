"""The pictures of a fit."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from pmsn.display.style import BLUE, GREEN, GREY, ORANGE, plain
from pmsn.inference import intervals
from pmsn.maths.penalties import PENALTIES, Q_LAM
from pmsn.sample.checks import check_choice
from pmsn.selection.curve import CrossValidation

if TYPE_CHECKING:
    from pmsn.result.fit import Fit

# More bars or points than these only slow the drawing.
_MOST_BINS, _MOST_POINTS = 60, 400
# How far below its top the profile is shown, at least: enough for a second mode that matters.
_PROFILE_DEPTH = 10.0


def plot(fit: "Fit", kind: str, ax: Axes | None) -> Axes:
    draw = _KINDS[check_choice("kind", kind, _KINDS)]
    if kind in ("cv", "path"):
        _curve(fit)
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    draw(fit, ax)
    ax.legend(fontsize="small", edgecolor="none", framealpha=0.9)
    return ax


def _curve(fit: "Fit") -> CrossValidation:
    if fit.cv is None:
        raise ValueError("this plot needs cross-validation, but lam was fixed; fit with lam='cv'")
    return fit.cv


def _name(fit: "Fit") -> str:
    return plain(fit._data.name or "y")


def _density(fit: "Fit", ax: Axes) -> None:
    values, counts = fit._data.values, fit._data.weights
    low, high = values.min(), values.max()
    bins = int(np.clip(2 * fit.n ** (1 / 3) + 3, 5, _MOST_BINS))
    # Data on a lattice get whole steps in each bar, or the bars would show false gaps and peaks.
    step = np.diff(np.unique(values)).min()
    step = step if step > (high - low) / (10 * bins) else 0.0
    width = step * np.ceil((high - low) / bins / step) if step else (high - low) / bins * (1 + 1e-9)
    edges = low - step / 2 + width * np.arange((high - low + step / 2) // width + 2)
    ax.hist(values, list(edges), weights=counts, density=True, color=GREY, alpha=0.4, label="data")
    x = np.linspace(edges[0] - width, edges[-1] + width, _MOST_POINTS)
    mean, sd, _ = fit._data.moments()
    ax.plot(x, fit.dist.pdf(x), color=BLUE, lw=2, label=f"skew normal, α = {fit.alpha:.3g}")
    ax.plot(x, stats.norm.pdf(x, mean, sd), color=ORANGE, ls="--", label="normal")
    ax.set(xlabel=_name(fit), ylabel="density")


def _mark_lam(fit: "Fit", ax: Axes) -> None:
    ax.axvline(fit.lam, color=ORANGE, label=f"chosen λ = {fit.lam:.3g}")
    ax.set(xscale="log", xlabel="λ")


def _cv(fit: "Fit", ax: Axes) -> None:
    cv = _curve(fit)
    ax.plot(cv.lams, cv.score, ".-", color=BLUE, label="CV score")
    band = cv.score - cv.se, cv.score + cv.se
    ax.fill_between(cv.lams, *band, color=BLUE, alpha=0.2, lw=0, label="± 1 paired SE")
    _mark_lam(fit, ax)
    for rule, lam in (("min", cv.lam_min), ("1se", cv.lam_1se)):
        if lam != fit.lam:
            style = "--" if rule == "min" else ":"
            ax.axvline(lam, color=GREEN, ls=style, label=f"rule {rule}: λ = {lam:.3g}")
    ax.set(ylabel="−(held-out log-likelihood) per fold")


def _path(fit: "Fit", ax: Axes) -> None:
    path = _curve(fit).path
    ax.axhline(0, color=GREY, lw=0.8)
    ax.plot(path["lam"], path["alpha"], ".-", color=BLUE, label="fit to the whole sample")
    _mark_lam(fit, ax)
    ax.set(ylabel="shape α")


def _profile(fit: "Fit", ax: Axes) -> None:
    table = fit.profile()
    theta, loglik = table["theta"].to_numpy(), table["loglik"].to_numpy()
    penalised = loglik - Q_LAM * PENALTIES["log_cauchy"].value(theta)
    loglik, penalised = loglik - loglik.max(), penalised - loglik.max()
    _, lower, upper = np.clip(intervals.bounds(fit)["theta"], theta[0], theta[-1])
    ax.plot(theta, loglik, color=BLUE, lw=2, label="profile")
    ax.plot(theta, penalised, color=GREEN, ls="--", label="with the Q penalty")
    ax.axvspan(lower, upper, color=GREY, alpha=0.25, lw=0, label="95% interval")
    if not fit.boundary:
        ax.axvline(fit.theta, color=ORANGE, label=f"estimate, α = {fit.alpha:.3g}")
    depth = max(_PROFILE_DEPTH, 1 - penalised[(lower <= theta) & (theta <= upper)].min())
    shown = np.flatnonzero(loglik >= -depth)
    ax.set(
        xlim=(theta[max(shown[0] - 1, 0)], theta[min(shown[-1] + 1, len(theta) - 1)]),
        ylim=(-depth, 0.05 * depth),
        xlabel="θ = arcsinh α",
        ylabel="log-likelihood, from its maximum",
    )


def _qq(fit: "Fit", ax: Axes) -> None:
    order = np.argsort(fit._data.values)
    ranks = np.arange(fit.n if fit.n <= _MOST_POINTS else 0)
    if fit.n > _MOST_POINTS:
        # Even in the normal score, which keeps the tails whole and thins the middle.
        scores = np.linspace(-1, 1, _MOST_POINTS) * stats.norm.isf(0.5 / fit.n)
        ranks = np.unique((fit.n * stats.norm.cdf(scores)).astype(np.int64))
    counts = fit._data.weights
    at = ranks if counts is None else np.searchsorted(np.cumsum(counts[order]), ranks, side="right")
    fitted = fit.dist.ppf((ranks + 0.5) / fit.n)
    ax.plot(fitted[[0, -1]], fitted[[0, -1]], color=ORANGE, ls="--", label="perfect fit")
    ax.plot(fitted, fit._data.values[order[at]], "o", color=BLUE, ms=3, label="data")
    ax.set(xlabel="quantile of the fitted skew normal", ylabel=f"quantile of {_name(fit)}")


_KINDS = {"density": _density, "cv": _cv, "path": _path, "profile": _profile, "qq": _qq}
