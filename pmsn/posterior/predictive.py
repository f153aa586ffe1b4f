"""The law of a new value, averaged over the posterior."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pmsn.likelihood.law import LIMITING_THETA
from pmsn.likelihood.skew_normal import SkewNormalLaw
from pmsn.posterior.draws import draw
from pmsn.posterior.mixture import Mixture
from pmsn.sample.record import Sample

# Each value costs time in proportion. This many add under 0.1% to the risk of a prediction.
_COMPONENTS = 2_000


class Predictive:
    """The posterior predictive distribution, with the methods of a frozen SciPy distribution.

    It is an equal mixture of skew normals, one for each of 2,000 draws from the posterior.

    Examples
    --------
    >>> import pmsn
    >>> new = pmsn.fit([0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9, 1.2, 1.6, 2.3, 3.4, 6.0]).predictive()
    >>> lower, upper = new.interval(0.9)
    >>> print(f"{new.cdf(upper) - new.cdf(lower):.6f}")
    0.900000
    """

    def __init__(self, mixture: Mixture, centre: float, unit: float) -> None:
        # The mixture is of (y − centre)/unit, so that its squares neither overflow nor underflow.
        self._mixture, self._centre, self._unit = mixture, centre, unit

    def _at(self, function: Callable[[np.ndarray], np.ndarray], y: ArrayLike, sign: int = 1) -> Any:
        with np.errstate(over="ignore"):
            z = sign * (np.asarray(y, float) - self._centre) / self._unit
        return function(z.ravel()).reshape(z.shape)[()]

    def logpdf(self, y: ArrayLike) -> Any:
        """Return the log-density at `y`."""
        return self._at(self._mixture.logpdf, y) - np.log(self._unit)

    def pdf(self, y: ArrayLike) -> Any:
        """Return the density at `y`."""
        return np.exp(self.logpdf(y))

    def logcdf(self, y: ArrayLike) -> Any:
        """Return log P(Y ≤ y)."""
        return self._at(self._mixture.logcdf, y)

    def cdf(self, y: ArrayLike) -> Any:
        """Return P(Y ≤ y)."""
        return np.exp(self.logcdf(y))

    def logsf(self, y: ArrayLike) -> Any:
        """Return log P(Y > y)."""
        return self._at(self._mixture.mirrored().logcdf, y, -1)

    def sf(self, y: ArrayLike) -> Any:
        """Return P(Y > y), which is accurate where 1 − `cdf` is not."""
        return np.exp(self.logsf(y))

    def ppf(self, q: ArrayLike) -> Any:
        """Return the y whose `cdf` is `q`: ∓∞ at 0 and 1, and NaN beyond."""
        z = self._mixture.quantile(np.asarray(q, float).ravel())
        return (self._centre + self._unit * z).reshape(np.shape(q))[()]

    def isf(self, q: ArrayLike) -> Any:
        """Return the y whose `sf` is `q`."""
        z = self._mixture.mirrored().quantile(np.asarray(q, float).ravel())
        return (self._centre - self._unit * z).reshape(np.shape(q))[()]

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """Return the ends that hold a new value with that probability, and leave equal tails."""
        confidence = np.asarray(confidence, float)
        if not np.all((confidence >= 0) & (confidence <= 1)):
            raise ValueError(f"confidence must be between 0 and 1, not {confidence}")
        tail = (1 - confidence) / 2
        return self.ppf(tail), self.isf(tail)

    def median(self) -> float:
        """Return the median."""
        return float(self.ppf(0.5))

    def mean(self) -> float:
        """Return the mean."""
        return float(self._centre + self._unit * self._mixture.moments()[0])

    def std(self) -> float:
        """Return the standard deviation."""
        return float(self._unit * self._mixture.moments()[1])

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """Draw new values. `random_state` is a seed, a Generator or a RandomState."""
        legacy = isinstance(random_state, np.random.RandomState)
        rng = random_state if legacy else np.random.default_rng(random_state)
        xi, omega, laws, weights = self._mixture
        at = rng.choice(len(weights), size, p=weights)
        z = laws.take(at).draw(rng, size)
        return self._centre + self._unit * (xi[at] + omega[at] * z)

    def __repr__(self) -> str:
        lower, upper = self.interval(0.95)
        return f"Predictive(median={self.median():.6g}, 95% from {lower:.6g} to {upper:.6g})"


def predictive(sample: Sample, lam: float, penalty: str, seed: int | None) -> Predictive:
    """Return the law of a new exact value, for a sample with one mean."""
    coef, sigma, theta, _ = draw(sample, _COMPONENTS, lam, penalty, seed)
    centre, unit = float(np.median(coef)), float(np.median(sigma))
    omega = sigma / unit
    laws = SkewNormalLaw(np.clip(theta, -LIMITING_THETA, LIMITING_THETA))
    xi = (coef[:, 0] - centre) / unit - laws.mean() * omega
    weights = np.full(_COMPONENTS, 1 / _COMPONENTS)
    return Predictive(Mixture(xi, omega, laws, weights), centre, unit)
