"""A fit as a frozen SciPy distribution, with what SciPy gets wrong in the tails put right."""

import math
from typing import Any

import numpy as np
from scipy import integrate, special, stats

from pmsn.likelihood.families import law_of
from pmsn.maths import numeric, skew_t_numeric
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


class _SkewT(stats.rv_continuous):
    """Azzalini's skew-t, with the shape `a` and `df` > 1 degrees of freedom."""

    def _argcheck(self, a: np.ndarray, df: np.ndarray) -> Any:
        return ~np.isnan(a) & (df > 1)

    def _logpdf(self, x: np.ndarray, a: np.ndarray, df: np.ndarray) -> Any:
        return skew_t_numeric.logpdf(x, a, 1 / df)

    def _pdf(self, x: np.ndarray, a: np.ndarray, df: np.ndarray) -> Any:
        return np.exp(self._logpdf(x, a, df))

    def _logcdf(self, x: np.ndarray, a: np.ndarray, df: np.ndarray) -> Any:
        return skew_t_numeric.logcdf(x, a, 1 / df)

    def _logsf(self, x: np.ndarray, a: np.ndarray, df: np.ndarray) -> Any:
        return skew_t_numeric.logsf(x, a, 1 / df)

    def _cdf(self, x: np.ndarray, a: np.ndarray, df: np.ndarray) -> Any:
        return np.exp(self._logcdf(x, a, df))

    def _sf(self, x: np.ndarray, a: np.ndarray, df: np.ndarray) -> Any:
        return np.exp(self._logsf(x, a, df))

    def _ppf(self, q: np.ndarray, a: np.ndarray, df: np.ndarray) -> Any:
        return skew_t_numeric.quantile(q, a, 1 / df)

    def _isf(self, q: np.ndarray, a: np.ndarray, df: np.ndarray) -> Any:
        return -skew_t_numeric.quantile(q, -a, 1 / df)

    def _rvs(
        self, a: np.ndarray, df: np.ndarray, size: Any = None, random_state: Any = None
    ) -> Any:
        return law_of(np.arcsinh(a), 1 / df).draw(random_state, size)

    def _stats(self, a: np.ndarray, df: np.ndarray) -> tuple[Any, ...]:
        law = law_of(np.arcsinh(a), 1 / df)
        mean = law.mean()
        variance = law.sd() ** 2
        kappa = np.where(df > 4, 1 / df, np.nan)
        # The fourth moment about the mean, from the first four about zero
        third = mean * (3 - np.tanh(law.theta) ** 2) / (1 - 3 * kappa)
        fourth = 3 / ((1 - 2 * kappa) * (1 - 4 * kappa))
        central = fourth - 4 * mean * third + 6 * mean**2 / (1 - 2 * kappa) - 3 * mean**4
        kurtosis = np.where((df > 2) & (df <= 4), np.inf, central / variance**2 - 3)
        return mean, variance, law.skewness(), kurtosis


_skew_t = _SkewT(name="skew_t")
_skewnorm = _SkewNormal(name="skewnorm")
_halfnorm = _HalfNormal(a=0.0, name="halfnorm")
_mirrored = _MirroredHalfNormal(name="truncnorm", momtype=1)


def frozen(xi: float, sigma: float, alpha: float, nu: float = math.inf) -> Any:
    """Return the distribution, with the name and arguments of SciPy's own if it has one."""
    if nu < math.inf:
        return _skew_t(alpha, nu, loc=xi, scale=sigma)
    if alpha == math.inf:
        return _halfnorm(loc=xi, scale=sigma)
    if alpha == -math.inf:
        return _mirrored(-math.inf, 0, loc=xi, scale=sigma)
    return _skewnorm(alpha, loc=xi, scale=sigma)
