"""A regression's tables: its coefficients and its predictions, with their intervals."""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from pmsn.inference import intervals, quadrature
from pmsn.maths import numeric
from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.sample.checks import check_level
from pmsn.sample.record import Sample
from pmsn.solver.solution import Solution

if TYPE_CHECKING:
    import pandas as pd

# The ends for a new value are solved at standard errors of the mean that differ by this factor,
# from this share of σ up. Between those they are linear to about 1e-4 of their distance.
_ERROR_RATIO, _LEAST_ERROR = 1.15, 1e-4


def summary(sample: Sample, solution: Solution, level: float = 0.95) -> "pd.DataFrame":
    """Return ``estimate``, ``se``, ``lower`` and ``upper`` for each term, sigma and alpha."""
    import pandas as pd

    tail, found = (1 - check_level(level)) / 2, quadrature.of(sample)
    centre, error = found.means(np.eye(sample.p))
    if sample.design is None:
        bounds = intervals.bounds(sample, solution, level)
        ends = np.array([bounds[name][1:] for name in ("mu", "sigma", "alpha")])
    else:
        sigma, theta = found.sigma_ends(tail), found.theta_ends(tail)
        reach = special.stdtrit(found.freedom, tail) * error
        ends = np.vstack([np.column_stack([centre + reach, centre - reach]), sigma, np.sinh(theta)])
    # α's posterior has too long a tail for its sd to mean much: this is half its central 68%.
    one_sd = special.ndtr([-1.0, 1.0])
    spreads = np.ptp([[found.sigma(p) for p in one_sd], np.sinh(found.quantile(one_sd))], axis=1)
    estimate = np.array([*solution.coef, solution.sigma, math.sinh(solution.theta)])
    table = {
        "estimate": estimate,
        "se": np.append(error, spreads / 2),
        "lower": np.minimum(ends[:, 0], estimate),
        "upper": np.maximum(ends[:, 1], estimate),
    }
    return pd.DataFrame(table, index=[*sample.terms, "sigma", "alpha"])


def predict(
    sample: Sample, solution: Solution, design: np.ndarray, level: float = 0.95
) -> "pd.DataFrame":
    """Return the mean and the median at each row of `design`, and intervals, by position."""
    import pandas as pd

    tail, found = (1 - check_level(level)) / 2, quadrature.of(sample)
    mean, (centre, error) = design @ solution.coef, found.means(design)
    reach = special.stdtrit(found.freedom, tail) * error
    ends = centre + reach, centre - reach
    if sample.design is None:
        ends = intervals.bounds(sample, solution, level)["mu"][1:]
    middle = numeric.quantile(0.5, math.sinh(solution.theta))
    median = mean + solution.sigma * (middle - HALF_NORMAL_MEAN * math.tanh(solution.theta))

    # The knots are fixed, so that a row's interval does not depend on the other rows.
    error = np.maximum(error / found.units.scale, _LEAST_ERROR)
    steps = np.unique(np.floor(np.log(np.append(error, 1)) / math.log(_ERROR_RATIO)))
    knots = _ERROR_RATIO ** np.union1d(steps, steps + 1)
    solved = np.array([found.new_value(knot, tail) for knot in knots]) * found.units.scale
    lower, upper = (centre + np.interp(error, knots, column) for column in solved.T)
    table = {
        "mean": mean,
        "mean_lower": np.minimum(ends[0], mean),
        "mean_upper": np.maximum(ends[1], mean),
        "median": median,
        "lower": np.minimum(lower, median),
        "upper": np.maximum(upper, median),
    }
    return pd.DataFrame(table)
