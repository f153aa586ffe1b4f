"""A fit as a frozen SciPy distribution, with what SciPy gets wrong in the tails put right."""

import math
from typing import Any

import numpy as np
from scipy import integrate, special, stats

from pmsn.maths import numeric
from pmsn.maths.constants import HALF_NORMAL_MEAN

_NORMAL_ENTROPY = 0.5 * math.log(2 * math.pi * math.e)
# Beyond this many of its widths from zero, Φ·log Φ is zero to rounding.
_REACH = 10.0


class _SkewNormal(type(stats.skewnorm)):  # type: ignore[misc]
    def _logcdf(self, x: np.ndarray, a: np.ndarray) -> Any:
        return numeric.logcdf(x, a)

    def _logsf(self, x: np.ndarray, a: np.ndarray) -> Any:
        return numeric.logsf(x, a)

    def _cdf(self, x: np.ndarray, a: np.ndarray) -> Any:
        return np.exp(numeric.logcdf(x, a))

    def _sf(self, x: np.ndarray, a: np.ndarray) -> Any:
        return np.exp(numeric.logsf(x, a))

    def _ppf(self, q: np.ndarray, a: np.ndarray) -> Any:
        return numeric.quantile(q, a)

    def _isf(self, q: np.ndarray, a: np.ndarray) -> Any:
        return -numeric.quantile(q, -a)

    def _entropy(self, a: float) -> float:
        # The mean of z² is 1, so only that of log Φ(αz) needs quadrature, on its own narrow scale.
        width = 1 / math.hypot(1, a)

        def term(t: float) -> float:
            z = width * t
            return HALF_NORMAL_MEAN * math.exp(-z * z / 2) * special.entr(special.ndtr(a * z))

        return _NORMAL_ENTROPY - math.log(2) + width * integrate.quad(term, -_REACH, _REACH)[0]


class _HalfNormal(type(stats.halfnorm)):  # type: ignore[misc]
    def _logsf(self, x: np.ndarray) -> Any:
        return math.log(2) + special.log_ndtr(-x)

    def _ppf(self, q: np.ndarray) -> Any:
        return math.sqrt(2) * special.erfinv(q)


class _MirroredHalfNormal(type(stats.truncnorm)):  # type: ignore[misc]
    def _entropy(self, a: float, b: float) -> float:
        return _NORMAL_ENTROPY - math.log(2)


_skewnorm = _SkewNormal(name="skewnorm")
_halfnorm = _HalfNormal(a=0.0, name="halfnorm")
_mirrored = _MirroredHalfNormal(name="truncnorm", momtype=1)


def frozen(xi: float, sigma: float, alpha: float) -> Any:
    """Return the distribution, under the name and with the arguments that SciPy's own has."""
    if alpha == math.inf:
        return _halfnorm(loc=xi, scale=sigma)
    if alpha == -math.inf:
        return _mirrored(-math.inf, 0, loc=xi, scale=sigma)
    return _skewnorm(alpha, loc=xi, scale=sigma)
