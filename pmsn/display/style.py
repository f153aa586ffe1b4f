"""What all the plots share."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
GREY = "#999999"
PALETTE = (BLUE, ORANGE, GREEN, "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#F0E442")

# A legend's strip is this many times as tall as it, since a layout may yet shrink the axes. The
# strip takes at most this share of their height.
_SLACK = 1.3
_MOST_HEADROOM = 0.6
_COMPACT: dict[str, Any] = {
    "fontsize": "small",
    "frameon": False,
    "columnspacing": 1,
    "handlelength": 1.5,
    "handletextpad": 0.5,
    "labelspacing": 0.3,
    "borderpad": 0.1,
}


def plain(text: object) -> str:
    """Return `text` such that Matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")


def axes(ax: "Axes | None") -> "Axes":
    """Return `ax`, or else the axes of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def legend(ax: "Axes") -> "Axes":
    """Put the legend in a strip that is added above the data, so that it covers none of them.

    Call it last. Inside the axes it suits any layout, and leaves the title's place free.
    """
    frame = ax.get_window_extent()
    for columns in (3, 2, 1):
        box = ax.legend(loc="upper left", ncols=columns, **_COMPACT).get_window_extent()
        if box.x1 <= frame.x1:
            break
    headroom = min(_SLACK * (frame.y1 - box.y0) / frame.height, _MOST_HEADROOM)
    data_share = 1 - headroom
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, bottom + (top - bottom) / data_share)
    # Vertical lines and bands are as tall as the axes, and curves may run out of view above.
    from matplotlib.patches import Rectangle

    below = Rectangle((0, 0), 1, data_share, transform=ax.transAxes)
    for artist in (*ax.lines, *ax.patches, *ax.collections):
        artist.set_clip_path(below)
    return ax
