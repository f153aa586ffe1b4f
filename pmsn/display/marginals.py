"""The picture of a posterior, parameter by parameter, beside the MAP."""

import math
from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pmsn.display.style import BLUE, GREEN, GREY, ORANGE

_LABELS = {
    "mu": "mean μ",
    "sigma": "scale σ",
    "theta": "θ = arcsinh α",
    "alpha": "shape α",
    "kappa": "tails κ = 1/ν",
}
# The share of draws left off each end of a histogram, since α's tail would squash the rest.
_TRIMMED = 0.005
_BINS = 50


def plot(table: pd.DataFrame, draws: Mapping[str, np.ndarray], level: float) -> Figure:
    """Draw each parameter's `draws`, marked with its row of `Fit.compare_posterior`."""
    columns = math.ceil(len(draws) / 2)
    figure = plt.figure(figsize=(8, 5.5), layout="constrained")
    for place, (name, values) in enumerate(draws.items(), start=1):
        ax = figure.add_subplot(2, columns, place)
        row = table.loc[name]
        shown = np.array([*np.quantile(values, [_TRIMMED, 1 - _TRIMMED]), *row])
        shown = shown[np.isfinite(shown)]
        counts, edges = np.histogram(values, _BINS, range=(shown.min(), shown.max()))
        ax.stairs(counts, edges, fill=True, color=GREY, alpha=0.45)
        ax.axvline(row["map"], color=ORANGE, linewidth=2, label="MAP")
        ax.axvline(row["mean"], color=BLUE, linestyle="--", label="posterior mean")
        ax.axvline(row["median"], color=GREEN, linestyle=":", linewidth=2, label="posterior median")
        interval = row[["lower", "upper"]]
        ax.plot(interval, [0, 0], color="black", linewidth=4, label=f"{100 * level:g}% interval")
        ax.set(xlabel=_LABELS[name], yticks=[], ylim=(-0.04 * counts.max(), None))
        ax.spines[["left", "top", "right"]].set_visible(False)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False)
    return figure
