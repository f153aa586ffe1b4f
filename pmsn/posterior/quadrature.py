"""The summaries of a regression's approximate posterior, by quadrature. Nothing is random.

The prior is weak and the same for every fit, so a large λ cannot make an interval collapse.
"""

import math
import warnings
import weakref
from typing import NamedTuple

import numpy as np
from scipy import special

from pmsn.likelihood.skew_normal import SkewNormalLaw
from pmsn.maths.penalties import PENALTIES
from pmsn.posterior.approximation import Approximation, Conditional, ImproperError, closed
from pmsn.posterior.mixture import Mixture
from pmsn.sample.record import Sample
from pmsn.solver.units import B, G

# The default prior of `posterior`.
_LAM = 0.1
_PENALTY = "ridge"
# The nodes in θ and in b are their quantiles at these normal scores, which reach a tail of 1e-5.
_THETA_SCORES = np.linspace(-4.2, 4.2, 43)
_B_SCORES = np.linspace(-4.2, 4.2, 13)
# Widens a bracket on log b, whose ends coincide if the prior pins θ.
_BRACKET_MARGIN = 1e-6
# A quantile of (b/centre)² can underflow at a tiny shape, and σ is 1/b.
_LEAST_SQUARE = 1e-100


def _masses(scores: np.ndarray) -> np.ndarray:
    """Return the trapezoid rule's weights for a standard normal, at evenly spaced `scores`."""
    return special.softmax(-(scores**2) / 2)


class _LawOfB(NamedTuple):
    """(b/`centre`)² has a gamma law with mean one and this `shape`, as is exact at θ = 0."""

    centre: np.ndarray
    shape: np.ndarray

    @classmethod
    def matching(cls, normal: Conditional) -> "_LawOfB":
        """Match b's sd, which is about centre/(2·√shape)."""
        centre = normal.mean[:, B]
        return cls(centre, (centre / (2 * normal.diagonal[:, B])) ** 2)

    def quantile(self, below: np.ndarray | float) -> np.ndarray:
        square = special.gammaincinv(self.shape, below) / self.shape
        return self.centre * np.sqrt(np.maximum(square, _LEAST_SQUARE))

    def survival(self, b: float) -> np.ndarray:
        return special.gammaincc(self.shape, self.shape * (b / self.centre) ** 2)


class Quadrature:
    """The posterior at nodes in θ, where b² has a gamma law and g, given b, a normal one.

    The coefficients g/b are then a Student's t at each node. Their mixture is summarised by one
    such t, with the same centre and scale matrix, and with `freedom` degrees of freedom.
    """

    def __init__(self, sample: Sample) -> None:
        approximation = Approximation(sample, _LAM, PENALTIES[_PENALTY])
        self.units = approximation.units
        self.quantile = approximation.table.quantile  # of θ
        self.theta = self.quantile(special.ndtr(_THETA_SCORES))
        self.weights = _masses(_THETA_SCORES)
        # How far the evidence of each half-normal limit lies below the best.
        at_limits = approximation.evidence(np.array([-np.inf, np.inf]))
        elsewhere = approximation.evidence(np.concatenate([self.theta, approximation.knots]))
        self._limit_deficits = elsewhere.max() - at_limits

        # Each unit vector picks out one column of every node's factor.
        unit_vectors = np.repeat(np.eye(sample.p + 1)[:, None, :], len(self.theta), axis=1)
        normal = approximation.given(self.theta, unit_vectors)
        self._b = _LawOfB.matching(normal)
        at_zero = approximation.given(np.zeros(1), np.zeros((1, sample.p + 1)))
        self._symmetric_b = _LawOfB.matching(at_zero)
        self.freedom = closed(sample) - sample.p
        if closed(sample) < sample.n:
            # Censored values say something of σ too. A gamma's shape is half its freedom.
            self.freedom = max(self.freedom, 2 * self.weights @ self._b.shape)

        # The delta method, d(g/b) = (dg − db·g/b)/b, gives the factor within each node.
        b = self._b.centre[:, None]
        coef = normal.mean[:, G] / b
        within = (normal.deviation[..., G] - normal.deviation[..., B:] * coef) / b
        self._mean = self.weights @ coef
        between = coef - self._mean
        # The law of total variance, by QR: the scale matrix is rootᵀ·root.
        deviations = np.concatenate([within, [between]])
        weighted = (deviations * np.sqrt(self.weights)[:, None]).reshape(-1, sample.p)
        self._root = np.asarray(np.linalg.qr(weighted, mode="r"))

        # How the average row's mean moves at each node: with one sd of b, and with θ.
        rows = approximation.rows
        average_row = -np.average(rows.matrix[:, G], axis=0, weights=rows.weights)
        self._mean_by_b = within[B] @ average_row
        self._mean_by_theta = between @ average_row

    def means(self, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the centre and the scale of the mean at each row of `design`."""
        centre, basis, scale = self.units
        spread = (design @ (basis / scale)) @ self._root.T
        # A row in units of 1e200 would overflow if it were squared.
        error = scale * np.hypot.reduce(spread, axis=1, initial=0)
        return design @ (centre + basis @ self._mean), error

    def sigma(self, below: float) -> float:
        """Return σ's quantile."""
        from scipy.optimize import brentq

        def excess(log_b: float) -> float:
            return self.weights @ self._b.survival(math.exp(log_b)) - below

        # A mixture's quantile lies between those of its components.
        each = np.log(self._b.quantile(1 - below))
        log_b = brentq(excess, each.min() - _BRACKET_MARGIN, each.max() + _BRACKET_MARGIN)
        return self.units.scale / math.exp(log_b)

    def theta_ends(self, tail: float) -> np.ndarray:
        """Return θ's interval. It is open on a side where the errors may be half-normal."""
        # There a likelihood ratio test accepts the limit, and only the prior ends the posterior.
        unbounded = self._limit_deficits < special.ndtri(tail) ** 2 / 2
        return np.where(unbounded, [-np.inf, np.inf], self.quantile(np.array([tail, 1 - tail])))

    def sigma_ends(self, tail: float) -> np.ndarray:
        """Return σ's interval."""
        low = self.sigma(tail)
        high = self.sigma(1 - tail)
        theta_low, theta_high = self.theta_ends(tail)
        if theta_low <= 0 <= theta_high:
            # For a given spread σ is least at θ = 0, so equal tails would leave out a normal's σ.
            low = min(low, self.units.scale / self._symmetric_b.quantile(1 - tail).item())
        return np.array([low, high])

    def new_value(self, error: float, tail: float) -> np.ndarray:
        """Return a new value's two quantiles, about a mean whose scale is `error`, in units of σ.

        The part of that error that goes with σ and θ is the average row's. The rest is normal, and
        a skew normal plus a normal is a skew normal. So the law is a mixture of skew normals, with
        one for each node in θ (a row here) and in b (a column).
        """
        theta = self.theta[:, None]
        law_of_b = _LawOfB(self._b.centre[:, None], self._b.shape[:, None])
        b = law_of_b.quantile(special.ndtr(_B_SCORES))
        explained = self.weights @ (self._mean_by_b**2 + self._mean_by_theta**2)
        normal_variance = max(error**2 - explained, 0) * law_of_b.centre**2
        # g is linear in b, so the mean g/b is linear in 1/b.
        b_score = 2 * law_of_b.shape**0.5 * (1 - law_of_b.centre / b)
        mean = self._mean_by_theta[:, None] + self._mean_by_b[:, None] * b_score
        xi = mean - SkewNormalLaw(theta).mean() / b
        omega = np.sqrt(1 + normal_variance) / b
        alpha = np.tanh(theta) / np.sqrt(np.cosh(theta) ** -2 + normal_variance)
        laws = SkewNormalLaw(np.arcsinh(np.broadcast_to(alpha, b.shape).ravel()))
        weights = np.outer(self.weights, _masses(_B_SCORES))
        mixture = Mixture(xi.ravel(), omega.ravel(), laws, weights.ravel())
        return mixture.quantile(np.array([tail, 1 - tail]))


# Printing, `summary` and `predict` all need the same one. It goes when its sample does.
_SOLVED: weakref.WeakKeyDictionary[Sample, Quadrature] = weakref.WeakKeyDictionary()


def of(sample: Sample) -> Quadrature | None:
    """Return the quadrature of `sample`, which is solved once; None if nothing bounds σ."""
    if sample not in _SOLVED:
        try:
            _SOLVED[sample] = Quadrature(sample)
        except ImproperError as error:
            warnings.warn(f"the intervals have no ends, since {error}", stacklevel=4)
            return None
    return _SOLVED[sample]
