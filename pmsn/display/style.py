"""What all the plots share."""

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#E69F00", "#009E73", "#999999"
PALETTE = (BLUE, ORANGE, GREEN, "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#F0E442")


def plain(text: object) -> str:
    """Return `text` such that Matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")
