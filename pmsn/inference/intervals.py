"""A fit's uncertainty: intervals, the profile and the covariance."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from pmsn import params
from pmsn.inference import cutoffs
from pmsn.maths.penalties import PENALTIES
from pmsn.sample.checks import check_level, check_vector
from pmsn.solver import region
from pmsn.solver.grid import LARGEST_THETA
from pmsn.solver.nodes import Nodes

if TYPE_CHECKING:
    import pandas as pd

    from pmsn.result.fit import Fit

# Points on each of the default profile's two grids: the whole range, and the interval.
_PROFILE_POINTS = 101


def bounds(fit: "Fit", level: float = 0.95) -> dict[str, tuple[float, float, float]]:
    """Return the estimate and its lower and upper bound, by parameter."""
    limits = cutoffs.for_all(fit.n, check_level(level))
    nodes = Nodes.of(fit._data)
    found = nodes.solve(lambda batch: region.Region(batch).bounds(*limits))
    if not found.converged:
        warnings.warn("the search for the intervals' ends did not converge", stacklevel=4)

    def holding(estimate: float, ends: Any) -> np.ndarray:
        return np.array([estimate, min(estimate, ends[0]), max(estimate, ends[1])])

    theta = holding(fit.theta, found.theta)
    rows = {
        "mu": holding(fit.mu, nodes.centre + np.array(found.mu)),
        "sigma": holding(fit.sigma, found.sigma),
        "alpha": holding(fit.alpha, np.sinh(theta[1:])),
        "theta": theta,
        "skewness": holding(fit.skewness, params.to_centred(0, 1, theta[1:]).skewness),
    }
    return {name: tuple(row.tolist()) for name, row in rows.items()}


def summary(fit: "Fit", level: float) -> "pd.DataFrame":
    import pandas as pd

    columns = ["estimate", "lower", "upper"]
    return pd.DataFrame.from_dict(bounds(fit, level), orient="index", columns=columns)


def _default_thetas(fit: "Fit") -> np.ndarray:
    marks = np.array(bounds(fit)["theta"])
    marks = marks[np.isfinite(marks)]
    widest = min(1.15 * np.abs(marks).max(initial=2), LARGEST_THETA)
    steps = np.arange(_PROFILE_POINTS) / (_PROFILE_POINTS // 2) - 1
    close = np.linspace(marks.min(), marks.max(), _PROFILE_POINTS)[1:-1]
    return np.unique(np.concatenate([widest * steps, close, marks]))


def profile(fit: "Fit", theta: Any) -> "pd.DataFrame":
    import pandas as pd

    theta = _default_thetas(fit) if theta is None else check_vector("theta", np.atleast_1d(theta))
    if len(theta) == 0 or not np.all(np.abs(theta) <= LARGEST_THETA):
        raise ValueError(f"theta must hold one or more numbers within ±{LARGEST_THETA:g}")
    nodes = Nodes.of(fit._data)
    fits = nodes.solve(lambda batch: region.profile(batch, theta))
    if not fits.converged.all():
        warnings.warn("the profile did not converge at every theta", stacklevel=3)
    loglik = nodes.normal_loglik + fits.gain
    return pd.DataFrame(
        {
            "theta": theta,
            "alpha": np.sinh(theta),
            "mu": nodes.centre + fits.mu,
            "sigma": fits.sigma,
            "loglik": loglik,
            "penalized_loglik": loglik - fit.lam * PENALTIES[fit.penalty].value(theta),
        }
    )


def cov(fit: "Fit") -> "pd.DataFrame":
    import pandas as pd

    if fit.boundary:
        raise ValueError("a fit on the boundary (infinite alpha) has no covariance; use confint()")
    if fit.theta == 0:
        raise ValueError(
            "the information is singular at theta = 0, so a symmetric fit has no covariance; "
            "use confint()"
        )
    curvature = fit.lam * float(PENALTIES[fit.penalty].curvature(np.float64(fit.theta)))
    matrix = Nodes.of(fit._data).solve(lambda batch: region.covariance(batch, fit.theta, curvature))
    if matrix is None:
        raise ValueError("the information is singular or negative at this fit; use confint()")
    names = ["mu", "eta", "theta"]
    return pd.DataFrame(matrix, index=names, columns=names)
