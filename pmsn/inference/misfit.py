"""Signs that no skew normal suits a sample."""

import math

import numpy as np
from scipy import special

from pmsn.params import HALF_NORMAL_MEAN, MAX_SKEWNESS
from pmsn.sample.record import Sample

# A half-normal sample's skewness exceeds its limit by this over √n about once in a hundred.
_SKEWNESS_MARGIN = 7.0
# The chance that a half-normal sample, which has the longest tail, is said to have an outlier.
_FALSE_ALARM = 1e-3
# Outliers hide each other, so up to this many are set aside together, and at most a tenth.
_MOST_OUTLIERS = 5
# An outlier drives the fit if it moves the sample's skewness or its log sd by this much.
_INFLUENCE = 0.1


def describe(sample: Sample) -> str | None:
    """Return one line on what is wrong, or None."""
    _, sd, skewness = sample.moments()
    outliers = _outliers(sample, sd, skewness)
    if len(outliers) == 1:
        return f"A far outlier ({outliers[0]:.6g}) drives this fit; check it, or refit without it."
    if len(outliers):
        return (
            f"{len(outliers)} far outliers (out to {outliers[0]:.6g}) drive this fit; check them."
        )
    if _out_of_reach(skewness, sample.n):
        return (
            f"The sample's skewness, {skewness:.2f}, is beyond a skew normal's reach "
            f"({MAX_SKEWNESS:.3f}); consider a transform."
        )
    return None


def _out_of_reach(skewness: float, n: int) -> bool:
    return abs(skewness) > MAX_SKEWNESS + _SKEWNESS_MARGIN / math.sqrt(n)


def _outliers(sample: Sample, sd: float, skewness: float) -> np.ndarray:
    """Return the extreme values that stand far from the rest and move the fit."""
    values = sample.values
    counts = np.ones(len(values), np.int64) if sample.weights is None else sample.weights.copy()
    distance = np.abs(values - np.median(values))
    removed, found = [], 0
    for _ in range(min(max(sample.n // 10, 1), _MOST_OUTLIERS)):
        at = np.where(counts > 0, distance, -1).argmax()
        counts[at] -= 1
        removed.append(values[at])
        rest = Sample(values[counts > 0], counts[counts > 0])
        if rest.n < 4 or np.ptp(rest.values) == 0:
            break
        rest_mean, rest_sd, rest_skewness = rest.moments()
        # Where the value lies on a half-normal that has the moments of the rest.
        spread = math.sqrt(1 - HALF_NORMAL_MEAN**2)
        z = HALF_NORMAL_MEAN + spread * abs(float(values[at]) - rest_mean) / rest_sd
        far = 2 * sample.n * special.stdtr(rest.n - 1, -z) < _FALSE_ALARM
        moves = max(abs(skewness - rest_skewness), math.log(sd / rest_sd)) > _INFLUENCE
        # Where the rest is too skewed as well, these are merely the end of a long tail.
        apart = sd > 2 * rest_sd or not _out_of_reach(rest_skewness, rest.n)
        if far and moves and apart:
            found = len(removed)
    return np.array(removed[:found])
