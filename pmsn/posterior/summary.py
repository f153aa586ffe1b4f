"""What intervals, tests and predictions need of a posterior.

The prior is weak and the same for every fit, so a large λ cannot make an interval collapse.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from pmsn.posterior.coefficients import Coefficients
from pmsn.sample.record import Covariates


class Summary(ABC):
    """The posterior of one sample. A `tail` is what an interval leaves out on each side."""

    coefficients: Coefficients
    scale_coefficients: Coefficients | None = None
    #: How far the evidence of the limits at α = −∞ and +∞ lies below the best.
    limit_deficits: np.ndarray

    @abstractmethod
    def theta_quantile(self, below: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def sigma_quantile(self, below: float) -> float: ...

    @abstractmethod
    def symmetric_sigma_quantile(self, below: float) -> float:
        """Return σ's quantile, given that θ is 0."""

    @abstractmethod
    def new_values(self, rows: Covariates, tail: float) -> np.ndarray:
        """Return the two ends of a new value's interval, with a row for each of `rows`."""

    def theta_ends(self, tail: float) -> np.ndarray:
        """Return θ's interval. It is open on a side where the errors may have a sharp edge."""
        # There a likelihood ratio test accepts the limit, and only the prior ends the posterior.
        unbounded = self.limit_deficits < special.ndtri(tail) ** 2 / 2
        ends = self.theta_quantile(np.array([tail, 1 - tail]))
        return np.where(unbounded, [-np.inf, np.inf], ends)

    def sigma_ends(self, tail: float) -> np.ndarray:
        """Return σ's interval."""
        low = self.sigma_quantile(tail)
        theta_low, theta_high = self.theta_ends(tail)
        if theta_low <= 0 <= theta_high:
            # For a given spread σ is least at θ = 0, so equal tails would leave out a normal's σ.
            low = min(low, self.symmetric_sigma_quantile(tail))
        return np.array([low, self.sigma_quantile(1 - tail)])
