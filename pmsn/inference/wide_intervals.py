"""The uncertainty of a skew-t fit to one sample: posterior intervals, and the covariance."""

import math

import numpy as np

from pmsn.likelihood.priors import priors_at
from pmsn.posterior import summaries
from pmsn.posterior.wide.summary import WeightedSummary
from pmsn.sample.record import Sample
from pmsn.solver.profile import Profiler
from pmsn.solver.solution import Solution
from pmsn.solver.sweep import BORDER
from pmsn.solver.wide.problem import Wide


def bounds(
    sample: Sample, solution: Solution, level: float
) -> dict[str, tuple[float, float, float]]:
    """Return the estimate and its equal-tailed interval, widened to hold it, by parameter."""
    tail = (1 - level) / 2
    ends = dict.fromkeys(["mu", "theta", "skewness"], np.array([-np.inf, np.inf]))
    ends |= {"sigma": np.array([0, np.inf]), "nu": np.array([1, np.inf])}
    if isinstance(found := summaries.of(sample), WeightedSummary):
        draws = found.draws
        # As ν falls to 3 the skewness runs off, to the side of α.
        skewness = draws.law.skewness()
        skewness = np.where(np.isnan(skewness), np.copysign(np.inf, draws.theta), skewness)
        ends["mu"] = found.quantile(draws.coef[:, 0], [tail, 1 - tail])
        ends["sigma"] = found.sigma_ends(tail)
        ends["theta"] = found.theta_ends(tail)
        ends["skewness"] = found.quantile(skewness, [tail, 1 - tail])
        if np.isinf(ends["skewness"][0]) and ends["skewness"][0] == ends["skewness"][1]:
            ends["skewness"] = np.full(2, np.nan)  # It exists nowhere in the interval.
        if sample.family.estimates_tails:
            ends["nu"] = found.nu_ends(tail)
    if sample.family.nu is not None:
        ends["nu"] = np.full(2, sample.family.nu)
    ends["alpha"] = np.sinh(ends["theta"])

    estimates = {
        "mu": float(solution.coef[0]),
        "sigma": solution.sigma,
        "alpha": math.sinh(solution.theta),
        "nu": sample.family.nu or solution.nu,
        "theta": solution.theta,
        "skewness": solution.skewness,
    }
    return {
        name: (value, float(np.fmin(value, ends[name][0])), float(np.fmax(value, ends[name][1])))
        for name, value in estimates.items()
    }


def covariance(sample: Sample, solution: Solution, penalty_curvature: float) -> np.ndarray | None:
    """Return the inverse penalised information of (μ, η, θ), or None if it is not positive.

    κ comes last if it is estimated, and lies inside its range. A search that did not converge
    gives None too.
    """
    problem = Wide(sample, priors_at(solution.lam))
    model = problem.model
    batch = problem.whole()
    theta = np.array([solution.theta])
    rows, best = Profiler(batch).signed(theta)
    if not best.converged.all():
        return None
    information = batch.sums(rows, best.point, np.abs(theta))[0, :BORDER, :BORDER]
    information[-1, -1] += penalty_curvature

    # From (g, log σ, κ, θ) in standard units, where μ is the location plus σ·E Z
    mean = model.law(best.point[0], theta[0]).mean_derivatives()
    by_location = model.units.basis[0, 0]
    of_mu = [by_location, *(solution.sigma * x for x in (mean.value, mean.by_kappa, mean.by_theta))]
    jacobian = np.array([of_mu, [0, 1, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]], float)
    least, largest = sample.family.kappa_range
    if not least < (solution.kappa or 0.0) < largest:
        free = [0, 1, 3]
        information = information[np.ix_(free, free)]
        jacobian = jacobian[:3, free]
    if not np.linalg.eigvalsh(information)[0] > 0:
        return None
    with np.errstate(over="ignore"):
        return jacobian @ np.linalg.solve(information, jacobian.T)
