"""The summaries of a regression's approximate posterior, by quadrature. Nothing is random."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from pmsn.likelihood.skew_normal import SkewNormalLaw
from pmsn.maths.penalties import Penalty
from pmsn.posterior.approximation import Approximation, Conditional, closed
from pmsn.posterior.coefficients import Coefficients
from pmsn.posterior.mixture import Mixture
from pmsn.posterior.summary import Summary
from pmsn.sample.record import Covariates, Sample
from pmsn.solver.units import B, G

# The ends for a new value are solved at standard errors of the mean that differ by this factor,
# from this share of σ up. Between those they are linear to about 1e-4 of their distance.
_ERROR_RATIO = 1.15
_LEAST_ERROR = 1e-4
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


class Quadrature(Summary):
    """The posterior at nodes in θ, where b² has a gamma law and g, given b, a normal one.

    The coefficients g/b are then a Student's t at each node. Their mixture is summarised by one
    such t, with the same centre and scale matrix.
    """

    def __init__(self, sample: Sample, lam: float, penalty: Penalty) -> None:
        approximation = Approximation(sample, lam, penalty)
        self.units = approximation.units
        self._table = approximation.table
        self.theta = self.theta_quantile(special.ndtr(_THETA_SCORES))
        self.weights = _masses(_THETA_SCORES)
        at_limits = approximation.evidence(np.array([-np.inf, np.inf]))
        elsewhere = approximation.evidence(np.concatenate([self.theta, approximation.knots]))
        self.limit_deficits = elsewhere.max() - at_limits

        # Each unit vector picks out one column of every node's factor.
        unit_vectors = np.repeat(np.eye(sample.p + 1)[:, None, :], len(self.theta), axis=1)
        normal = approximation.given(self.theta, unit_vectors)
        self._b = _LawOfB.matching(normal)
        at_zero = approximation.given(np.zeros(1), np.zeros((1, sample.p + 1)))
        self._symmetric_b = _LawOfB.matching(at_zero)
        freedom = closed(sample) - sample.p
        if closed(sample) < sample.n:
            # Censored values say something of σ too. A gamma's shape is half its freedom.
            freedom = max(freedom, 2 * self.weights @ self._b.shape)

        # The delta method, d(g/b) = (dg − db·g/b)/b, gives the factor within each node.
        b = self._b.centre[:, None]
        coef = normal.mean[:, G] / b
        within = (normal.deviation[..., G] - normal.deviation[..., B:] * coef) / b
        mean = self.weights @ coef
        between = coef - mean
        # The law of total variance, by QR: the scale matrix is rootᵀ·root.
        deviations = np.concatenate([within, [between]])
        weighted = (deviations * np.sqrt(self.weights)[:, None]).reshape(-1, sample.p)
        root = np.asarray(np.linalg.qr(weighted, mode="r"))
        centre, basis, _ = self.units
        self.coefficients = Coefficients(centre + basis @ mean, root @ basis.T, freedom)

        # How the average row's mean moves at each node: with one sd of b, and with θ.
        rows = approximation.rows
        average_row = -np.average(rows.matrix[:, G], axis=0, weights=rows.weights)
        self._mean_by_b = within[B] @ average_row
        self._mean_by_theta = between @ average_row

    def theta_quantile(self, below: np.ndarray) -> np.ndarray:
        return self._table.quantile(below)

    def sigma_quantile(self, below: float) -> float:
        from scipy.optimize import brentq

        def excess(log_b: float) -> float:
            return self.weights @ self._b.survival(math.exp(log_b)) - below

        # A mixture's quantile lies between those of its components.
        each = np.log(self._b.quantile(1 - below))
        log_b = brentq(excess, each.min() - _BRACKET_MARGIN, each.max() + _BRACKET_MARGIN)
        return self.units.scale / math.exp(log_b)

    def symmetric_sigma_quantile(self, below: float) -> float:
        return self.units.scale / self._symmetric_b.quantile(1 - below).item()

    def new_values(self, rows: Covariates, tail: float) -> np.ndarray:
        centre, error = self.coefficients.combinations(rows.design)
        if rows.offset is not None:
            centre += rows.offset
        # The knots are fixed, so that a row's interval does not depend on the other rows.
        error = np.maximum(error / self.units.scale, _LEAST_ERROR)
        steps = np.unique(np.floor(np.log(error) / math.log(_ERROR_RATIO)))
        knots = _ERROR_RATIO ** np.union1d(steps, steps + 1)
        solved = np.array([self._new_value(knot, tail) for knot in knots]) * self.units.scale
        return np.column_stack([centre + np.interp(error, knots, column) for column in solved.T])

    def _new_value(self, error: float, tail: float) -> np.ndarray:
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
        mixture = Mixture(xi.reshape(-1, 1), omega.reshape(-1, 1), laws, weights.ravel())
        return mixture.quantile(np.array([tail, 1 - tail]))
