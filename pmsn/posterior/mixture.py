"""A finite mixture of laws from one family."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from pmsn.likelihood.law import Law
from pmsn.likelihood.skew_normal import SkewNormalLaw
from pmsn.solver.rows import slices

# Terms in one pass, which bounds the scratch memory.
_CHUNK = 65_536
# Stands in for an infinite z: its square is still infinite, but 0·z is 0 and not NaN.
_LARGEST_Z = 1e200
# Newton takes about 5 steps. Where it leaves its bracket, each step halves that instead.
_MOST_STEPS = 200
# A quantile is found once its tail's logarithm is right to this.
_TOLERANCE = 1e-11


class Mixture(NamedTuple):
    """Each component's location, scale and standard law, and its weight. The weights sum to one.

    `xi` and `omega` have a row for each component. They have one column, or else one for each
    value that a method is given, which then has a mixture of its own.
    """

    xi: np.ndarray
    omega: np.ndarray
    laws: Law
    weights: np.ndarray

    def mirrored(self) -> "Mixture":
        return self._replace(xi=-self.xi, laws=self.laws.mirrored())

    def _for_values(self, index: np.ndarray | slice) -> "Mixture":
        if self.xi.shape[1] == 1:
            return self
        return self._replace(xi=self.xi[:, index], omega=self.omega[:, index])

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each column's mean and standard deviation."""
        means = self.xi + self.omega * self.laws.mean()[:, None]
        mean = self.weights @ means
        within = (self.omega * self.laws.sd()[:, None]) ** 2
        return mean, np.sqrt(self.weights @ (within + (means - mean) ** 2))

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        laws = self.laws.take((slice(None), None))
        return self._average(lambda z, omega: laws.logpdf(z) - np.log(omega), y)

    def logcdf(self, y: np.ndarray) -> np.ndarray:
        laws = self.laws.take((slice(None), None))
        return np.minimum(self._average(lambda z, omega: laws.logcdf(z), y), 0)

    def _average(self, log_terms: Callable[..., np.ndarray], y: np.ndarray) -> np.ndarray:
        """Return the log of the mean term, given those of a z and an ω for each component."""
        result = np.empty(len(y))
        for part in slices(len(y), _CHUNK // len(self.weights)):
            xi, omega, _, weights = self._for_values(part)
            with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
                terms = log_terms(np.clip((y[part] - xi) / omega, -_LARGEST_Z, _LARGEST_Z), omega)
                top = np.maximum(terms.max(axis=0), -1e308)
                result[part] = top + np.log(weights @ np.exp(terms - top))
        return np.where(np.isnan(y), np.nan, result)

    def quantile(self, p: np.ndarray) -> np.ndarray:
        """Return the y with P(Y ≤ y) = p: ∓∞ at 0 and 1, and NaN beyond."""
        result = np.select([p == 0, p == 1], [-np.inf, np.inf], np.nan)
        lower = (p > 0) & (p <= 0.5)
        upper = (p > 0.5) & (p < 1)
        result[lower] = self._for_values(lower)._lower_quantile(p[lower])
        result[upper] = -self._for_values(upper).mirrored()._lower_quantile(1 - p[upper])
        return result

    def _lower_quantile(self, p: np.ndarray) -> np.ndarray:
        """Solve for log p by Newton's method within a bracket."""
        # Whatever α is, 2T(z) − 1 ≤ F(z) ≤ 2T(z), where T is the symmetric law's cdf.
        log_p = np.log(p)
        least_z = special.ndtri_exp(log_p - np.log(2))
        if heaviest := np.max(self.laws.heaviness):
            least_z = np.fmax(special.stdtrit(1 / heaviest, p / 2), -_LARGEST_Z)
        low = self.xi.min(axis=0) + self.omega.max(axis=0) * least_z
        high = (self.xi + self.omega).max(axis=0) + np.zeros(len(p))
        mean, sd = self._replace(laws=SkewNormalLaw(self.laws.theta)).moments()
        y = np.clip(mean + sd * special.ndtri(p), low, high)
        at = np.arange(len(p))
        for _ in range(_MOST_STEPS):
            if len(at) == 0:
                break
            mixture = self._for_values(at)
            log_cdf = mixture.logcdf(y[at])
            gap = log_p[at] - log_cdf
            low[at] = np.where(gap > 0, y[at], low[at])
            high[at] = np.where(gap > 0, high[at], y[at])
            with np.errstate(over="ignore", invalid="ignore"):
                step = gap * np.exp(log_cdf - mixture.logpdf(y[at]))
                newton = y[at] + step
                if heaviest:
                    # A power tail is a straight line in log |y|.
                    newton = np.sinh(np.arcsinh(y[at]) + step / np.hypot(1, y[at]))
            inside = (low[at] <= newton) & (newton <= high[at])
            middle = np.sinh((np.arcsinh(low[at]) + np.arcsinh(high[at])) / 2)
            moved = np.where(inside, newton, middle)
            # Newton's method squares the error, so the last step needs no check.
            done = (inside & (gap**2 < _TOLERANCE)) | (moved == y[at])
            y[at] = moved
            at = at[~done]
        return y
