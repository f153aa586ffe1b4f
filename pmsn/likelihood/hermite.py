"""Hermite polynomials of standard normal residuals, which are the scores at the normal fit.

He₁ = z is the score for the mean, He₂ = z² − 1 that for the scale, and He₃ = z³ − 3z that for
skewness. He₄ and He₅ give the next terms of the Edgeworth series.
"""

import numpy as np
from scipy import special

# In standard deviations. A narrower interval is its middle, to 1e-7.
_NARROW = 1e-3


def polynomials(z: np.ndarray, degree: int) -> np.ndarray:
    """Return He₀ to He of `degree` along a new first axis, by Heⱼ₊₁ = z·Heⱼ − j·Heⱼ₋₁."""
    table = np.ones((degree + 1, *z.shape))
    table[1] = z
    for order in range(1, degree):
        table[order + 1] = z * table[order] - order * table[order - 1]
    return table


def higher_sums(z: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted sums of He₃, He₄ and He₅ along the last axis, with no large table."""
    square = z * z
    weighted = weights * z
    return np.array(
        [
            np.vecdot(weighted, square - 3),
            np.vecdot(weights, (square - 6) * square + 3),
            np.vecdot(weighted, (square - 10) * square + 15),
        ]
    )


def interval_means(low: np.ndarray, high: np.ndarray, degree: int = 3) -> np.ndarray:
    """Return the means of He₁ to He of `degree`, for a standard normal z within each interval."""
    wide = high - low > _NARROW
    middle = (np.where(wide, 0.0, low) + np.where(wide, 0.0, high)) / 2
    means = polynomials(middle, degree)[1:]
    if wide.any():
        # Mirrored into the lower tail, where the cdf keeps its digits.
        sign = np.where(low[wide] > -high[wide], -1.0, 1.0)
        ends = np.sort(sign * [low[wide], high[wide]], axis=0)
        log_below, log_up_to = special.log_ndtr(ends)
        log_mass = log_up_to + np.log(-np.expm1(log_below - log_up_to))
        density = np.exp(-ends * ends / 2 - log_mass) / np.sqrt(2 * np.pi)
        ends[np.isinf(ends)] = 0
        # Heⱼ·φ is the derivative of −Heⱼ₋₁·φ.
        at_ends = polynomials(ends, degree - 1) * density
        odd_orders_change_sign = sign ** np.arange(1, degree + 1)[:, None]
        means[:, wide] = odd_orders_change_sign * (at_ends[:, 0] - at_ends[:, 1])
    return means
