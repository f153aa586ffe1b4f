"""The figures of ``--plot``."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pmsn.cli.console import printable
from pmsn.display.style import BLUE, plain

# More panels than this are too small to read, and give way to an overview.
_MOST_PANELS = 12
_ACROSS = 3
_PANEL_INCHES = (4.8, 3.6)
# Columns named at each end of the overview. More would overlap.
_NAMED = 10


def _panels(across: int, down: int = 1) -> tuple[Figure, np.ndarray]:
    # Without pyplot, no display is needed and no window opens.
    figure = Figure((_PANEL_INCHES[0] * across, _PANEL_INCHES[1] * down), layout="constrained")
    return figure, figure.subplots(down, across, squeeze=False).ravel()


def _densities(fits: list[Any]) -> Figure:
    if len(fits) == 1:
        figure, (left, right) = _panels(2)
        fits[0].plot("density", left)
        fits[0].plot("qq" if fits[0].cv is None else "cv", right)
        return figure
    down = math.ceil(len(fits) / _ACROSS)
    figure, axes = _panels(math.ceil(len(fits) / down), down)
    for fit, ax in zip(fits, axes, strict=False):
        fit.plot("density", ax)
    for ax in axes[len(fits) :]:
        ax.remove()
    return figure


def _overview(fits: pd.DataFrame, title: Callable[[Any], str]) -> Figure:
    # Skewness, unlike α, is finite for every fit, and the columns' units do not affect it.
    shape = fits["skewness"]
    quantity = "fitted skewness"
    if "nu" in fits:
        # A skew-t's skewness has no bound, and does not exist for ν ≤ 3.
        shape = fits["theta"].map(math.tanh)
        quantity = "fitted δ = α / √(1 + α²)"
    figure, (left, right) = _panels(2)
    figure.set_figheight(1.3 * _PANEL_INCHES[1])
    left.hist(shape, bins=np.linspace(-1, 1, 22), color=BLUE, edgecolor="white")
    left.set(xlabel=quantity, ylabel="fits", title=f"All {len(fits):,} fits")
    ranked = shape.sort_values()
    ends = ranked if len(ranked) <= 2 * _NAMED else ranked.iloc[np.r_[:_NAMED, -_NAMED:0]]
    right.barh(np.arange(len(ends)), ends, color=BLUE)
    names = [plain(printable(title(label))[:30]) for label in ends.index]
    right.set_yticks(np.arange(len(ends)), names, size="small")
    right.set(xlabel=quantity, xlim=(-1, 1), title="The lowest and the highest")
    for ax in left, right:
        ax.set_xticks(np.linspace(-1, 1, 5))
    return figure


def of_fits(fits: pd.DataFrame, refit: Callable[[Any], Any], title: Callable[[Any], str]) -> Figure:
    """Draw each fitted density over its data or, for many columns, an overview."""
    if len(fits) > _MOST_PANELS:
        return _overview(fits, title)
    with warnings.catch_warnings():
        # These fits were made and reported already.
        warnings.simplefilter("ignore")
        return _densities([*map(refit, fits.index)])


def of_regression(result: Any) -> Figure:
    """Draw the residuals against the fitted values, and against the fitted distribution."""
    figure, axes = _panels(3)
    heading = result.formula
    if result.scale is not None:
        heading += f";  log σ ~ {result.scale.strip().removeprefix('~').strip()}"
    figure.suptitle(plain(printable(heading)))
    for kind, ax in zip(("residuals", "density", "qq"), axes, strict=True):
        result.plot(kind, ax)
    return figure
