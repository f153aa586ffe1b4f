"""The pictures of a fit or a regression, by name."""

from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from pmsn.display import curves, diagnostics, histogram, profile
from pmsn.display.style import axes, legend
from pmsn.sample.checks import check_choice
from pmsn.sample.record import Sample
from pmsn.solver.solution import Solution

if TYPE_CHECKING:
    import pandas as pd


def plot(
    sample: Sample,
    solution: Solution,
    kind: str,
    ax: Axes | None,
    against: "pd.Series | None" = None,
) -> Axes:
    """Draw the picture `kind` into `ax` or a new figure, and return the axes."""
    kinds = ["density", "cv", "path", "profile", "qq"] + (["residuals"] if sample.terms else [])
    if check_choice("kind", kind, kinds) != "residuals" and against is not None:
        raise ValueError(f"against applies only to the plot 'residuals', not to {kind!r}")
    if kind in ("cv", "path"):
        return _plot_selection(solution, kind, ax)
    ax = axes(ax)
    # At σ = 1, the errors that the pictures take are the residuals, each over its own σ.
    standard = solution if sample.scale_design is None else solution._replace(sigma=1.0)
    if kind == "profile":
        profile.draw(sample, solution, ax)
    elif kind == "density":
        histogram.draw(sample, standard, ax)
    elif kind == "qq":
        diagnostics.draw_qq(sample, standard, ax)
    else:
        diagnostics.draw_residuals(sample, standard, ax, against)
    return legend(ax)


def _plot_selection(solution: Solution, kind: str, ax: Axes | None) -> Axes:
    if (cv := solution.cv) is None:
        raise ValueError("this plot needs cross-validation, but lam was fixed; fit with lam='cv'")
    if kind == "cv":
        return curves.plot_cv(cv, solution.lam, ax)
    path = {"fit to the whole sample": cv.path["alpha"].to_numpy()}
    return curves.plot_path(cv.lams, path, solution.lam, ax)
