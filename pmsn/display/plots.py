"""The pictures of a fit or a regression, by name."""

from matplotlib.axes import Axes

from pmsn.display import curves, diagnostics, histogram, profile
from pmsn.display.style import axes, legend
from pmsn.sample.checks import check_choice
from pmsn.sample.record import Sample
from pmsn.solver.solution import Solution

_DRAWN_FROM_DATA = {
    "density": histogram.draw,
    "profile": profile.draw,
    "qq": diagnostics.draw_qq,
    "residuals": diagnostics.draw_residuals,
}


def plot(sample: Sample, solution: Solution, kind: str, ax: Axes | None) -> Axes:
    """Draw the picture `kind` into `ax` or a new figure, and return the axes."""
    kinds = ["density", "cv", "path", "profile", "qq"] + (["residuals"] if sample.terms else [])
    if check_choice("kind", kind, kinds) in _DRAWN_FROM_DATA:
        ax = axes(ax)
        _DRAWN_FROM_DATA[kind](sample, solution, ax)
        return legend(ax)
    if (cv := solution.cv) is None:
        raise ValueError("this plot needs cross-validation, but lam was fixed; fit with lam='cv'")
    if kind == "cv":
        return curves.plot_cv(cv, solution.lam, ax)
    path = {"fit to the whole sample": cv.path["alpha"].to_numpy()}
    return curves.plot_path(cv.lams, path, solution.lam, ax)
