"""A regression's tables: its coefficients and its predictions, with their intervals."""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from pmsn.inference import intervals
from pmsn.inference.names import coefficient_labels
from pmsn.posterior import quadrature
from pmsn.posterior.quadrature import Quadrature
from pmsn.sample.checks import check_level
from pmsn.sample.record import Sample
from pmsn.solver.solution import Solution

if TYPE_CHECKING:
    import pandas as pd

# The ends for a new value are solved at standard errors of the mean that differ by this factor,
# from this share of σ up. Between those they are linear to about 1e-4 of their distance.
_ERROR_RATIO, _LEAST_ERROR = 1.15, 1e-4


# What is said of anything that the data do not bound: its standard error and its ends.
_UNKNOWN = np.inf, -np.inf, np.inf
# A normal variable is below its mean, and above it, by one sd with these probabilities.
_ONE_SD = special.ndtr([-1.0, 1.0])


def _mean_ends(found: Quadrature, design: np.ndarray, tail: float) -> np.ndarray:
    """Return a row for each of `design`'s: the mean's standard error, and its two ends."""
    centre, error = found.means(design)
    reach = special.stdtrit(found.freedom, tail) * error
    return np.column_stack([error, centre + reach, centre - reach])


def _new_value_ends(found: Quadrature, design: np.ndarray, tail: float) -> np.ndarray:
    centre, error = found.means(design)
    # The knots are fixed, so that a row's interval does not depend on the other rows.
    error = np.maximum(error / found.units.scale, _LEAST_ERROR)
    steps = np.unique(np.floor(np.log(error) / math.log(_ERROR_RATIO)))
    knots = _ERROR_RATIO ** np.union1d(steps, steps + 1)
    solved = np.array([found.new_value(knot, tail) for knot in knots]) * found.units.scale
    return np.column_stack([centre + np.interp(error, knots, column) for column in solved.T])


def _holding(estimate: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.minimum(ends[:, -2], estimate), np.maximum(ends[:, -1], estimate)


def summary(sample: Sample, solution: Solution, level: float = 0.95) -> "pd.DataFrame":
    """Return ``estimate``, ``se``, ``lower`` and ``upper`` for each term, sigma and alpha."""
    import pandas as pd

    tail, found = (1 - check_level(level)) / 2, quadrature.of(sample)
    rows = np.array([*[_UNKNOWN] * sample.p, (np.inf, 0, np.inf), _UNKNOWN])
    if found:
        rows[:-2] = _mean_ends(found, np.eye(sample.p), tail)
        # α's posterior has too long a tail for its sd to mean much: this is half its central 68%.
        rows[-2] = np.ptp([found.sigma(p) for p in _ONE_SD]) / 2, *found.sigma_ends(tail)
        rows[-1] = np.ptp(np.sinh(found.quantile(_ONE_SD))) / 2, *np.sinh(found.theta_ends(tail))
    if sample.design is None:
        bounds = intervals.bounds(sample, solution, level)
        rows[:, 1:] = [bounds[name][1:] for name in ("mu", "sigma", "alpha")]
    estimate = np.array([*solution.coef, solution.sigma, math.sinh(solution.theta)])
    table = np.column_stack([estimate, rows[:, 0], *_holding(estimate, rows)])
    others = ["sigma", "alpha"]
    names = coefficient_labels(sample.terms, others) + others
    return pd.DataFrame(table, names, ["estimate", "se", "lower", "upper"])


def predict(
    sample: Sample, solution: Solution, design: np.ndarray, level: float = 0.95
) -> "pd.DataFrame":
    """Return the mean and the median at each row of `design`, and intervals, by position."""
    import pandas as pd

    tail, found = (1 - check_level(level)) / 2, quadrature.of(sample)
    law = solution.law
    mean = design @ solution.coef
    median = mean + solution.sigma * (law.quantile(0.5) - law.mean())
    ends = new = np.array([_UNKNOWN])
    if found and len(design):
        ends, new = _mean_ends(found, design, tail), _new_value_ends(found, design, tail)
    if sample.design is None:
        ends = np.array([intervals.bounds(sample, solution, level)["mu"]])
    table = np.column_stack([mean, *_holding(mean, ends), median, *_holding(median, new)])
    names = ["mean", "mean_lower", "mean_upper", "median", "lower", "upper"]
    return pd.DataFrame(table, columns=names)
