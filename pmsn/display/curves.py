"""The pictures of a cross-validation: its score, and the fit at each λ."""

from collections.abc import Mapping

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from pmsn.display.style import BLUE, GREEN, GREY, ORANGE, PALETTE, axes, legend, plain
from pmsn.selection.curve import CrossValidation

# A curve is flat where it stays within this share of its range from its value at the end.
_FLAT = 2e-3
# Points of a plateau that are shown, and the fewest points in all.
_PLATEAU = 3
_FEWEST = 8
# The share of the axis that is added beyond the points shown, at each side.
_MARGIN = 0.04
# More curves than there are colours cannot be told apart in a legend.
_COLOURS = [colour for colour in PALETTE if colour != ORANGE]


def _changing(curves: np.ndarray) -> int:
    """Return the last position at which `curves` differ from their final values, or 0."""
    with np.errstate(invalid="ignore"):
        change = np.abs(curves - curves[:, -1:])
        moving = (change > _FLAT * change.max(axis=1, keepdims=True)).any(axis=0)
    return int(np.flatnonzero(moving).max(initial=0))


def _show_change(ax: Axes, lams: np.ndarray, curves: np.ndarray, lam: float) -> None:
    """Mark the chosen `lam`, and leave out the plateau at either end of the grid."""
    ax.axvline(lam, color=ORANGE, label=f"chosen λ = {lam:.3g}")
    ax.set(xscale="log", xlabel="λ")
    top = len(lams) - 1
    last = min(max(_changing(curves) + _PLATEAU, _FEWEST), top)
    first_change = top - _changing(curves[:, ::-1])
    chosen = int(np.searchsorted(lams, lam))
    first = min(first_change, chosen) - _PLATEAU
    first = max(min(first, last - _FEWEST), 0)
    if np.ptp(curves, axis=1).any() and last - first < top:
        margin = (lams[last] / lams[first]) ** _MARGIN
        ax.set_xlim(lams[first] / margin, lams[last] * margin)
        ax.set_xlabel(f"λ (flat elsewhere from {lams[0]:.2g} to {lams[-1]:g})")
        if lam > lams[last]:
            ax.plot(lams[last] * margin**0.5, curves[0, -1], ">", color=ORANGE, ms=9)
    # Matplotlib's own labels for a short log axis run into each other.
    low, high = ax.get_xlim()
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def plot_cv(cv: CrossValidation, lam: float, ax: Axes | None = None) -> Axes:
    """Draw the score with its paired standard error, the chosen `lam`, and each rule's choice."""
    ax = axes(ax)
    ax.plot(cv.lams, cv.score, ".-", color=BLUE, label="CV score")
    band = cv.score - cv.se, cv.score + cv.se
    ax.fill_between(cv.lams, *band, color=BLUE, alpha=0.2, lw=0, label="± 1 paired SE")
    _show_change(ax, cv.lams, cv.score[None], lam)
    for rule, choice, style in (("min", cv.lam_min, "--"), ("1se", cv.lam_1se, ":")):
        if choice != lam:
            ax.axvline(choice, color=GREEN, ls=style, label=f"{rule}: λ = {choice:.3g}")
    ax.set(ylabel="held-out loss per fold")
    return legend(ax)


def plot_path(
    lams: np.ndarray,
    curves: Mapping[str, np.ndarray],
    lam: float,
    ax: Axes | None = None,
    ylabel: str = "shape α",
) -> Axes:
    """Draw each of `curves`, a value for each of `lams`, and mark the chosen `lam`."""
    ax = axes(ax)
    ax.axhline(0, color=GREY, lw=0.8)
    named = len(curves) <= len(_COLOURS)
    for at, (name, curve) in enumerate(curves.items()):
        if named:
            # The leading space keeps a name that starts with an underscore in the legend.
            ax.plot(lams, curve, ".-", color=_COLOURS[at], label=f" {plain(name)}", alpha=1)
        else:
            ax.plot(lams, curve, ".-", color=BLUE, alpha=0.5)
    _show_change(ax, lams, np.array(list(curves.values())), lam)
    ax.set(ylabel=ylabel)
    return legend(ax)
