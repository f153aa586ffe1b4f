"""A fit's uncertainty: intervals, the profile and the covariance."""

import math
import warnings
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from pmsn import params
from pmsn.inference import cutoffs, region, wide_intervals
from pmsn.inference.names import parameter_columns
from pmsn.likelihood.priors import priors_at
from pmsn.maths.penalties import PENALTIES
from pmsn.posterior import summaries
from pmsn.sample.checks import check_level, check_vector
from pmsn.sample.record import Sample
from pmsn.solver import problem
from pmsn.solver.batch import LARGEST_THETA, ConcaveBatch
from pmsn.solver.solution import Solution

if TYPE_CHECKING:
    import pandas as pd

# Points on each of the default profile's two grids: the whole range, and the interval.
_PROFILE_POINTS = 101
# This far past log n the profile is level to the eye.
_PLATEAU = 2.5


def bounds(
    sample: Sample, solution: Solution, level: float = 0.95
) -> dict[str, tuple[float, float, float]]:
    """Return the estimate and its lower and upper bound, by parameter."""
    if sample.wide:
        return wide_intervals.bounds(sample, solution, check_level(level))
    kept = cutoffs.information_kept(sample)
    limits = cutoffs.for_all(sample.n, check_level(level), kept)
    prepared = problem.prepare(sample)
    found = prepared.solve(lambda batch: region.Region(cast(ConcaveBatch, batch)).bounds(*limits))
    if not found.converged:
        warnings.warn("the search for the intervals' ends did not converge", stacklevel=4)

    def holding(estimate: float, ends: Any) -> np.ndarray:
        return np.array([estimate, min(estimate, ends[0]), max(estimate, ends[1])])

    theta = holding(solution.theta, found.theta)
    skewness = float(params.to_centred(0, 1, solution.theta).skewness)
    rows = {
        "mu": holding(solution.coef[0], prepared.centre + np.array(found.mu)),
        "sigma": holding(solution.sigma, found.sigma),
        "alpha": holding(math.sinh(solution.theta), np.sinh(theta[1:])),
        "theta": theta,
        "skewness": holding(skewness, params.to_centred(0, 1, theta[1:]).skewness),
    }
    return {name: tuple(row.tolist()) for name, row in rows.items()}


def summary(sample: Sample, solution: Solution, level: float) -> "pd.DataFrame":
    import pandas as pd

    columns = ["estimate", "lower", "upper"]
    return pd.DataFrame.from_dict(bounds(sample, solution, level), orient="index", columns=columns)


def default_thetas(sample: Sample, solution: Solution) -> np.ndarray:
    if sample.design is None:
        marks = np.array(bounds(sample, solution)["theta"])
    else:
        found = summaries.of(sample)
        marks = np.append(solution.theta, found.theta_ends(0.025) if found else [-np.inf, np.inf])
    # Where the interval has no end, show the profile as far as its plateau.
    marks = np.where(np.isinf(marks), np.sign(marks) * (math.log(sample.n) + _PLATEAU), marks)
    widest = min(1.15 * np.abs(marks).max(initial=2), LARGEST_THETA)
    steps = np.arange(_PROFILE_POINTS) / (_PROFILE_POINTS // 2) - 1
    close = np.linspace(marks.min(), marks.max(), _PROFILE_POINTS)[1:-1]
    return np.unique(np.concatenate([widest * steps, close, marks]))


def profile(sample: Sample, solution: Solution, theta: Any) -> "pd.DataFrame":
    import pandas as pd

    theta = (
        default_thetas(sample, solution)
        if theta is None
        else check_vector("theta", np.atleast_1d(theta))
    )
    if len(theta) == 0 or not np.all(np.abs(theta) <= LARGEST_THETA):
        raise ValueError(f"theta must hold one or more numbers within ±{LARGEST_THETA:g}")
    fits, loglik, log_prior, converged = problem.profile(sample, theta, priors_at(solution.lam))
    if not converged.all():
        warnings.warn("the profile did not converge at every theta", stacklevel=3)
    first = {"theta": theta, "alpha": np.sinh(theta)}
    penalty = solution.lam * PENALTIES[solution.penalty].value(theta)
    last = {"sigma": fits.sigma, "loglik": loglik, "penalized_loglik": loglik + log_prior - penalty}
    columns = first | parameter_columns(sample, fits, [*first, *last]) | last
    # Here a coefficient keeps its own name, even if another column has it too.
    names = [*first, *(sample.terms or ["mu"]), *list(columns)[len(first) + sample.p :]]
    return pd.DataFrame(columns).set_axis(names, axis=1)


def cov(sample: Sample, solution: Solution) -> "pd.DataFrame":
    import pandas as pd

    if math.isinf(solution.theta):
        raise ValueError("a fit on the boundary (infinite alpha) has no covariance; use confint()")
    if solution.theta == 0 and not solution.kappa:
        raise ValueError(
            "the information is singular at theta = 0, so a symmetric fit has no covariance; "
            "use confint()"
        )
    curvature = solution.lam * float(
        PENALTIES[solution.penalty].curvature(np.float64(solution.theta))
    )
    if sample.wide:
        matrix = wide_intervals.covariance(sample, solution, curvature)
    else:
        matrix = problem.prepare(sample).solve(
            lambda batch: region.covariance(cast(ConcaveBatch, batch), solution.theta, curvature)
        )
    if matrix is None:
        raise ValueError(
            "the information is singular or negative at this fit, or the search for it did not "
            "converge; use confint()"
        )
    names = ["mu", "eta", "theta", "kappa"][: len(matrix)]
    return pd.DataFrame(matrix, index=names, columns=names)
