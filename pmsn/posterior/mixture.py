"""A finite mixture of laws from one family."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from pmsn.likelihood.law import Law

# Terms in one pass, which bounds the scratch memory.
_CHUNK = 65_536
# Stands in for an infinite z: its square is still infinite, but 0·z is 0 and not NaN.
_LARGEST_Z = 1e200
# Newton takes about 5 steps. Where it leaves its bracket, each step halves that instead.
_MOST_STEPS = 200
# A quantile is found once its tail's logarithm is right to this.
_TOLERANCE = 1e-11


class Mixture(NamedTuple):
    """Each component's location, scale and standard law, and its weight. The weights sum to one."""

    xi: np.ndarray
    omega: np.ndarray
    laws: Law
    weights: np.ndarray

    def mirrored(self) -> "Mixture":
        return self._replace(xi=-self.xi, laws=self.laws.mirrored())

    def moments(self) -> tuple[float, float]:
        """Return the mean and the standard deviation."""
        means = self.xi + self.omega * self.laws.mean()
        mean = self.weights @ means
        return mean, np.sqrt(
            self.weights @ ((self.omega * self.laws.sd()) ** 2 + (means - mean) ** 2)
        )

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        laws = self.laws.take((slice(None), None))
        log_omega = np.log(self.omega)[:, None]
        return self._average(lambda z: laws.logpdf(z) - log_omega, y)

    def logcdf(self, y: np.ndarray) -> np.ndarray:
        return np.minimum(self._average(self.laws.take((slice(None), None)).logcdf, y), 0)

    def _average(self, log_terms: Callable[[np.ndarray], np.ndarray], y: np.ndarray) -> np.ndarray:
        """Return the log of the mean term, given those of a z that has a row for each component."""
        result, step = np.empty(len(y)), max(_CHUNK // len(self.weights), 1)
        for at in range(0, len(y), step):
            with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
                z = (y[at : at + step] - self.xi[:, None]) / self.omega[:, None]
                terms = log_terms(np.clip(z, -_LARGEST_Z, _LARGEST_Z))
                top = np.maximum(terms.max(axis=0), -1e308)
                result[at : at + step] = top + np.log(self.weights @ np.exp(terms - top))
        return np.where(np.isnan(y), np.nan, result)

    def quantile(self, p: np.ndarray) -> np.ndarray:
        """Return the y with P(Y ≤ y) = p: ∓∞ at 0 and 1, and NaN beyond."""
        result = np.select([p == 0, p == 1], [-np.inf, np.inf], np.nan)
        lower, upper = (p > 0) & (p <= 0.5), (p > 0.5) & (p < 1)
        result[lower] = self._lower_quantile(p[lower])
        result[upper] = -self.mirrored()._lower_quantile(1 - p[upper])
        return result

    def _lower_quantile(self, p: np.ndarray) -> np.ndarray:
        # Whatever α is, 2Φ(z) − 1 ≤ F(z) ≤ 2Φ(z).
        log_p = np.log(p)
        low = self.xi.min() + self.omega.max() * special.ndtri_exp(log_p - np.log(2))
        high = np.full(len(p), (self.xi + self.omega).max())
        mean, sd = self.moments()
        y, at = np.clip(mean + sd * special.ndtri(p), low, high), np.arange(len(p))
        for _ in range(_MOST_STEPS):
            if len(at) == 0:
                break
            log_cdf = self.logcdf(y[at])
            gap = log_p[at] - log_cdf
            low[at], high[at] = np.where(gap > 0, (y[at], high[at]), (low[at], y[at]))
            with np.errstate(over="ignore", invalid="ignore"):
                newton = y[at] + gap * np.exp(log_cdf - self.logpdf(y[at]))
            inside = (low[at] <= newton) & (newton <= high[at])
            moved = np.where(inside, newton, (low[at] + high[at]) / 2)
            # Newton's method squares the error, so the last step needs no check.
            done = (inside & (gap**2 < _TOLERANCE)) | (moved == y[at])
            y[at] = moved
            at = at[~done]
        return y
