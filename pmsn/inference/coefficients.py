"""A regression's tables: its coefficients and its predictions, with their intervals."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from pmsn.inference import intervals
from pmsn.inference.names import coefficient_labels, degrees_of_freedom, scale_slopes
from pmsn.posterior import summaries
from pmsn.posterior.coefficients import Coefficients
from pmsn.posterior.summary import Summary
from pmsn.posterior.wide.summary import WeightedSummary
from pmsn.sample.checks import check_level
from pmsn.sample.record import Covariates, Sample
from pmsn.solver.solution import Solution

if TYPE_CHECKING:
    import pandas as pd

# A normal variable is below its mean, and above it, by one sd with these probabilities.
_ONE_SD = special.ndtr([-1.0, 1.0])


class Estimated(NamedTuple):
    """Estimates, their standard errors, and intervals."""

    estimate: np.ndarray
    se: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def holding(cls, estimate: np.ndarray, se: object, lower: object, upper: object) -> "Estimated":
        """Return the intervals widened, where need be, to hold the estimates."""
        zeros = np.zeros(len(estimate))
        lower = np.minimum(np.add(zeros, lower), estimate)  # type: ignore[call-overload]
        upper = np.maximum(np.add(zeros, upper), estimate)  # type: ignore[call-overload]
        return cls(estimate, np.add(zeros, se), lower, upper)  # type: ignore[call-overload]


def combinations(
    law: Coefficients | None, estimate: np.ndarray, weights: np.ndarray, tail: float
) -> Estimated:
    """Return the combination in each row of `weights`. Without a `law`, nothing bounds it."""
    if law is None:
        return Estimated.holding(weights @ estimate, np.inf, -np.inf, np.inf)
    centre, se = law.combinations(weights)
    reach = law.reach(tail) * se
    return Estimated.holding(weights @ estimate, se, centre - reach, centre + reach)


def of_mean(sample: Sample, solution: Solution, weights: np.ndarray, level: float) -> Estimated:
    """Return the combination of the mean's coefficients in each row of `weights`."""
    tail = (1 - check_level(level)) / 2
    found = summaries.of(sample)
    table = combinations(found.coefficients if found else None, solution.coef, weights, tail)
    if sample.design is not None:
        return table
    # One mean has the interval that a plain fit gives it.
    ends = weights * np.array(intervals.bounds(sample, solution, level)["mu"][1:])
    return Estimated.holding(table.estimate, table.se, ends.min(axis=1), ends.max(axis=1))


def of_scale(sample: Sample, solution: Solution, level: float) -> Estimated:
    """Return the scale's slopes."""
    tail = (1 - check_level(level)) / 2
    found = summaries.of(sample)
    weights = np.eye(sample.q)[list(scale_slopes(sample).values())]
    if solution.scale_coef is None:
        return combinations(None, np.zeros(1), weights, tail)
    law = found.scale_coefficients if found else None
    return combinations(law, solution.scale_coef, weights, tail)


def _of_law(sample: Sample, solution: Solution, found: Summary | None, level: float) -> Estimated:
    """Return σ, α, and ν if the family has it.

    Their posteriors' tails are too long for an sd to mean much: `se` is half the central 68%.
    """
    tail = (1 - level) / 2
    estimate = [solution.sigma, math.sinh(solution.theta)]
    rows = [(np.inf, 0, np.inf), (np.inf, -np.inf, np.inf)]
    if found:
        sigma_se = np.ptp([found.sigma_quantile(below) for below in _ONE_SD]) / 2
        alpha_se = np.ptp(np.sinh(found.theta_quantile(_ONE_SD))) / 2
        rows = [(sigma_se, *found.sigma_ends(tail)), (alpha_se, *np.sinh(found.theta_ends(tail)))]
    if sample.design is None:
        bounds = intervals.bounds(sample, solution, level)
        named = zip(rows, ("sigma", "alpha"), strict=True)
        rows = [(row[0], *bounds[name][1:]) for row, name in named]
    if sample.family.has_tails:
        estimate.append(sample.family.nu or solution.nu)
        if not sample.family.estimates_tails:
            rows.append((0.0, estimate[-1], estimate[-1]))
        elif isinstance(found, WeightedSummary):
            nu_se = np.ptp(degrees_of_freedom(found.quantile(found.draws.kappa, _ONE_SD))) / 2
            rows.append((nu_se, *found.nu_ends(tail)))
        else:
            rows.append((np.inf, 1, np.inf))
    return Estimated.holding(np.array(estimate), *np.array(rows).T)


def summary(sample: Sample, solution: Solution, level: float = 0.95) -> "pd.DataFrame":
    """Return a row for each of the mean's terms and the scale's slopes, then σ, α and any ν."""
    import pandas as pd

    parts = (
        of_mean(sample, solution, np.eye(sample.p), level),
        of_scale(sample, solution, level),
        _of_law(sample, solution, summaries.of(sample), level),
    )
    others = [*scale_slopes(sample), "sigma", "alpha", *["nu"] * sample.family.has_tails]
    names = coefficient_labels(sample.terms, others) + others
    return pd.DataFrame(np.hstack(parts).T, names, list(Estimated._fields))


def cov(sample: Sample) -> "pd.DataFrame":
    """Return the scale matrix of the mean's coefficients."""
    import pandas as pd

    matrix = np.where(np.eye(sample.p), np.inf, np.nan)
    if found := summaries.of(sample):
        with np.errstate(over="ignore"):
            matrix = found.coefficients.root.T @ found.coefficients.root
    return pd.DataFrame(matrix, list(sample.terms), list(sample.terms))


def predict(
    sample: Sample, solution: Solution, rows: Covariates, level: float = 0.95
) -> "pd.DataFrame":
    """Return the mean and the median at each of `rows`, and intervals, by position."""
    import pandas as pd

    law = solution.law
    means = of_mean(sample, solution, rows.design, level)
    offset = 0.0 if rows.offset is None else rows.offset
    ends = np.array([[-np.inf, np.inf]])
    if (found := summaries.of(sample)) and len(rows.design):
        ends = found.new_values(rows, (1 - level) / 2)
    sigma = solution.parameters.scales(rows)
    median = means.estimate + offset + sigma * (law.quantile(0.5) - law.mean())
    new = Estimated.holding(median, np.nan, *ends.T)
    columns = {
        "mean": means.estimate + offset,
        "mean_lower": means.lower + offset,
        "mean_upper": means.upper + offset,
        "median": median,
        "lower": new.lower,
        "upper": new.upper,
    }
    return pd.DataFrame(columns | {"sigma": sigma} if sample.scale_terms else columns)
