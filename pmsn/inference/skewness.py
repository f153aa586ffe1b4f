"""The skewness of residuals from a normal fit, which is the score for θ = 0, on any intervals."""

import numpy as np
from scipy import special

# In standard deviations. A narrower interval is its middle, to 1e-7.
_NARROW = 1e-3
# EM stops when no fit moves by this many standard deviations, far less than its sampling error,
# or after this many steps, as a simulated level that is wholly censored never settles.
_SETTLED, _MOST_STEPS = 1e-3, 60


def hermite(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the means of z, z² − 1 and z³ − 3z for a standard normal z within each interval."""
    wide = high - low > _NARROW
    z = np.where(wide, 0.0, low)
    z = (z + np.where(wide, 0.0, high)) / 2
    means = np.array([z, z * z - 1, z * (z * z - 3)])
    if wide.any():
        # Mirrored into the lower tail, where the cdf keeps its digits.
        sign = np.where(low[wide] > -high[wide], -1.0, 1.0)
        ends = np.sort(sign * [low[wide], high[wide]], axis=0)
        below, upto = special.log_ndtr(ends)
        log_mass = upto + np.log(-np.expm1(below - upto))
        density = np.exp(-ends * ends / 2 - log_mass) / np.sqrt(2 * np.pi)
        ends[np.isinf(ends)] = 0
        # Each polynomial times φ is the derivative of minus the one before times φ.
        terms = np.array([sign * density, ends * density, sign * (ends * ends - 1) * density])
        means[:, wide] = terms[:, 0] - terms[:, 1]
    return means


def statistic(third: np.ndarray, n: float) -> np.ndarray:
    """Return n·skewness²/6, from the sum of the third Hermite polynomial."""
    return third * third / (6 * n)


def refitted(low: np.ndarray, high: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the statistic for each row of `low` and `high`, samples drawn about 0 with sd 1.

    `basis` is an orthonormal design. All are fitted at once by EM, whose first step is least
    squares, and so its last if the values are exact.
    """
    mean, sd = np.zeros(low.shape), np.ones((len(low), 1))
    for _ in range(_MOST_STEPS):
        first, second, third = hermite((low - mean) / sd, (high - mean) / sd)
        shift = first @ basis @ basis.T
        ratio = np.sqrt(np.maximum(1 + (second - shift * shift).mean(axis=1, keepdims=True), 0.01))
        if max(np.abs(shift).max(), np.abs(ratio - 1).max()) < _SETTLED:
            break
        mean, sd = mean + sd * shift, sd * ratio
    return statistic(third.sum(axis=1), low.shape[1])
