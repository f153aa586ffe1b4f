"""A sample measured from its fitted means, with intervals spread as the fit would spread them."""

import numpy as np

from pmsn.sample.record import Sample
from pmsn.solver.solution import Solution

# Intervals that are spread at once, which bounds the scratch memory.
_CHUNK = 4_096


def means(sample: Sample, solution: Solution) -> np.ndarray:
    """Return the fitted mean of each row."""
    return solution.parameters.means(sample.covariates)


def relative_scales(sample: Sample, solution: Solution) -> np.ndarray | float:
    """Return each row's σ over `solution.sigma`."""
    if sample.scale_design is None:
        return 1.0
    return solution.parameters.scales(sample.covariates) / solution.sigma


def errors(sample: Sample, solution: Solution) -> Sample:
    """Return the sample less its fitted means, each over its `relative_scales`, with no design.

    So all of them follow one law, whose scale is `solution.sigma`.
    """
    mean = means(sample, solution)
    scale = relative_scales(sample, solution)
    low, high = (None if end is None else (end - mean) / scale for end in (sample.low, sample.high))
    values = (sample.values - mean) / scale
    return Sample(values, sample.weights, low=low, high=high, family=sample.family)


def location(solution: Solution) -> float:
    """Return ξ of the errors, whose mean is zero."""
    return -solution.sigma * solution.law.mean()


def cdf(error: np.ndarray, solution: Solution) -> np.ndarray:
    """Return the errors' cdf, with a small absolute error."""
    return solution.law.rough_cdf((error - location(solution)) / solution.sigma)


def share_below(errors: Sample, solution: Solution, cuts: np.ndarray) -> np.ndarray:
    """Return the share of `errors` at or below each of the ascending `cuts`.

    An interval that a cut divides counts by the fit's probability on either side.
    """
    above = np.searchsorted(cuts, errors.values if errors.high is None else errors.high)
    below = np.cumsum(np.bincount(above, errors.weights, len(cuts) + 1)[:-1], dtype=float)
    if errors.low is not None and errors.high is not None:
        divided = np.flatnonzero(np.searchsorted(cuts, errors.low, side="right") < above)
        at_cuts = cdf(cuts, solution)
        for start in range(0, len(divided), _CHUNK):
            rows = divided[start : start + _CHUNK]
            low, high = errors.low[rows, None], errors.high[rows, None]
            floor = cdf(low, solution)
            mass = np.maximum(cdf(high, solution) - floor, np.finfo(float).tiny)
            part = np.clip(at_cuts - floor, 0, mass) / mass * ((low < cuts) & (cuts < high))
            below += part.sum(axis=0) if errors.weights is None else errors.weights[rows] @ part
    return below / errors.n


def within(sample: Sample, solution: Solution, share: np.ndarray | float = 0.5) -> np.ndarray:
    """Return the `errors`; for an interval, the point with `share` of its probability below."""
    found = errors(sample, solution)
    if found.low is None or found.high is None:
        return found.values

    rows = found.low < found.high
    low, high, share = found.low[rows], found.high[rows], np.broadcast_to(share, len(rows))[rows]
    # An interval above the mean is mirrored, since the cdf has its digits in the lower tail.
    side, origin = np.where(low > 0, -1.0, 1.0), location(solution)
    law = solution.law.mirrored(side)
    ends = np.exp(law.logcdf(side * (np.array([low, high]) - origin) / solution.sigma))
    z = side * law.quantile((1 - share) * ends[0] + share * ends[1])
    values = found.values.copy()
    # Where the probability underflows, all of it lies at the end that is nearer the mean.
    values[rows] = np.clip(np.where(np.isfinite(z), origin + solution.sigma * z, 0), low, high)
    return values
