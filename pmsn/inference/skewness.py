"""The skewness of residuals from a normal fit, which is the score for θ = 0, on any intervals."""

import numpy as np

from pmsn.likelihood import hermite

# EM stops when no fit moves by this many standard deviations, far less than its sampling error,
# or after this many steps, as a simulated level that is wholly censored never settles.
_SETTLED, _MOST_STEPS = 1e-3, 60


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
        first, second, third = hermite.interval_means((low - mean) / sd, (high - mean) / sd)
        shift = first @ basis @ basis.T
        ratio = np.sqrt(np.maximum(1 + (second - shift * shift).mean(axis=1, keepdims=True), 0.01))
        if max(np.abs(shift).max(), np.abs(ratio - 1).max()) < _SETTLED:
            break
        mean, sd = mean + sd * shift, sd * ratio
    return statistic(third.sum(axis=1), low.shape[1])
