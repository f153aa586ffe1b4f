"""A fit's PyMC model, its posterior, and the MAP beside that posterior."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from pmsn.maths.penalties import PENALTIES
from pmsn.sample.checks import check_level

if TYPE_CHECKING:
    import pandas as pd
    import pymc as pm
    from matplotlib.figure import Figure

    from pmsn.result.fit import Fit

_LABELS = {"mu": "mean μ", "sigma": "scale σ", "theta": "θ = arcsinh α", "alpha": "shape α"}
# With one mode, the other chains start this far down its sides: about two standard deviations.
_SHOULDER = 2.0
# The share of draws left off each end of a histogram, since α's tail would squash the rest.
_TRIMMED = 0.005
_BINS = 50


def model(fit: "Fit") -> "pm.Model":
    """Return the model whose MAP is `fit`."""
    if fit.boundary:
        raise ValueError(
            "this fit lies at α = ±∞, which is the MAP of no model; fit with a positive lam"
        )
    from pmsn.bayes.model import build_model

    return build_model(fit.y, fit.lam, fit.penalty)


def _starts(fit: "Fit") -> list[dict[str, float]]:
    """Return the fit, then the other modes of θ from the highest down, 0 among them."""
    profile = fit.profile()
    profile = profile[np.isfinite(profile["theta"])].sort_values("theta")
    theta, mu, sigma = (profile[name].to_numpy() for name in ("theta", "mu", "sigma"))
    height = profile["loglik"].to_numpy() - fit.lam * PENALTIES[fit.penalty].value(theta)

    peaks = 1 + np.flatnonzero((height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:]))
    own = np.abs(theta - fit.theta).argmin()
    others = {int(i) for i in (*peaks, np.abs(theta).argmin()) if abs(i - own) > 1}
    if not others:
        body = np.flatnonzero(height >= height[own] - _SHOULDER)
        others = {int(body[0]), int(body[-1])}
    points = [(mu[i], sigma[i], theta[i]) for i in sorted(others, key=lambda i: -height[i])]
    return [
        {"mu": float(mean), "eta": math.log(scale), "theta": float(shape)}
        for mean, scale, shape in [(fit.mu, fit.sigma, fit.theta), *points]
    ]


def sample(fit: "Fit", **kwargs: Any) -> Any:
    """Return the posterior under the fit's penalty; `kwargs` go to ``pm.sample``."""
    if fit.lam == 0:
        raise ValueError(
            "at lam = 0 the posterior is improper: θ has a flat prior, and the likelihood does "
            "not vanish as θ → ±∞. Fit with a positive lam, as pmsn.fit_q does"
        )
    from pmsn.bayes.sampling import sample_posterior

    return sample_posterior(fit.y, fit.lam, fit.penalty, _starts(fit), **kwargs)


def _draws(idata: Any) -> dict[str, np.ndarray]:
    try:
        return {name: np.ravel(idata["posterior"][name].values) for name in _LABELS}
    except (KeyError, TypeError, IndexError) as error:
        raise ValueError(
            "idata must hold posterior draws of mu, sigma, theta and alpha, as from fit.sample()"
        ) from error


def compare_posterior(fit: "Fit", idata: Any, level: float = 0.95) -> "pd.DataFrame":
    """Return the MAP beside the posterior's mean, median and equal-tailed interval."""
    import pandas as pd

    tail = (1 - check_level(level)) / 2
    rows = {
        name: (getattr(fit, name), draws.mean(), *np.quantile(draws, [0.5, tail, 1 - tail]))
        for name, draws in _draws(idata).items()
    }
    columns = ["map", "mean", "median", "lower", "upper"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def plot_posterior(fit: "Fit", idata: Any, level: float = 0.95) -> "Figure":
    """Draw each parameter's posterior, marked with what `compare_posterior` tabulates."""
    import matplotlib.pyplot as plt

    from pmsn.display.style import BLUE, GREEN, GREY, ORANGE

    table = compare_posterior(fit, idata, level)
    figure, panels = plt.subplots(2, 2, figsize=(8, 5.5), layout="constrained")
    for ax, (name, draws) in zip(panels.flat, _draws(idata).items(), strict=True):
        row = table.loc[name]
        shown = [*np.quantile(draws, [_TRIMMED, 1 - _TRIMMED]), *row]
        counts, edges = np.histogram(draws, _BINS, range=(min(shown), max(shown)))
        ax.stairs(counts, edges, fill=True, color=GREY, alpha=0.45)
        ax.axvline(row["map"], color=ORANGE, linewidth=2, label="MAP")
        ax.axvline(row["mean"], color=BLUE, linestyle="--", label="posterior mean")
        ax.axvline(row["median"], color=GREEN, linestyle=":", linewidth=2, label="posterior median")
        interval = row[["lower", "upper"]]
        ax.plot(interval, [0, 0], color="black", linewidth=4, label=f"{100 * level:g}% interval")
        ax.set(xlabel=_LABELS[name], yticks=[], ylim=(-0.04 * counts.max(), None))
        ax.spines[["left", "top", "right"]].set_visible(False)
    handles, labels = panels[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False)
    return figure
