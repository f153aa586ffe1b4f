"""The summaries of a regression's approximate posterior, by quadrature. Nothing is random.

The prior is weak and the same for every fit, so a large λ cannot make an interval collapse.
"""

import math
import warnings
import weakref

import numpy as np
from scipy import special

from pmsn.likelihood.skew_normal import SkewNormalLaw
from pmsn.maths.penalties import PENALTIES
from pmsn.posterior.approximation import Approximation, ImproperError, closed
from pmsn.posterior.mixture import Mixture
from pmsn.sample.record import Sample

# The default prior of `posterior`.
_LAM, _PENALTY = 0.1, "ridge"
# The normal scores of the nodes in θ and in b. They reach a tail of 1e-5.
_THETA_SCORES, _B_SCORES = np.linspace(-4.2, 4.2, 43), np.linspace(-4.2, 4.2, 13)


def _masses(scores: np.ndarray) -> np.ndarray:
    return special.softmax(-(scores**2) / 2)


class Quadrature:
    """The posterior at nodes in θ, where b² has a gamma law and g, given b, a normal one."""

    def __init__(self, sample: Sample) -> None:
        near = Approximation(sample, _LAM, PENALTIES[_PENALTY])
        self.units, self.quantile = near.units, near.table.quantile
        self.theta, self.weights = (
            self.quantile(special.ndtr(_THETA_SCORES)),
            _masses(_THETA_SCORES),
        )
        # How far the likelihood of each half-normal limit lies below the best.
        evidence = near.evidence(np.concatenate([[-np.inf, np.inf], self.theta, near.knots]))
        self.limits = evidence.max() - evidence[:2]

        axes = np.eye(sample.p + 1)[:, None, :]
        mean, columns, diagonal = near.given(self.theta, np.repeat(axes, len(self.theta), axis=1))
        self.b, self.shape = mean[:, -1], (mean[:, -1] / (2 * diagonal[:, -1])) ** 2
        self.freedom = closed(sample) - sample.p
        if closed(sample) < sample.n:
            # Censored values say something of σ too.
            self.freedom = max(self.freedom, 2 * self.weights @ self.shape)
        # β = g/b, so it is a Student's t about `means`, with `columns` for the factor of its scale.
        means = mean[:, :-1] / self.b[:, None]
        columns = (columns[..., :-1] - columns[..., -1:] * means) / self.b[:, None]
        self.mean = self.weights @ means
        columns = np.concatenate([columns, [means - self.mean]])
        flat = (columns * np.sqrt(self.weights)[:, None]).reshape(-1, sample.p)
        self.root = np.asarray(np.linalg.qr(flat, mode="r"))
        # How the average row's mean moves with b, and with θ.
        self.with_b, self.with_theta = columns[-2:] @ -np.average(
            near.rows.matrix[:, :-1], axis=0, weights=near.rows.weights
        )
        at_zero, _, spread = near.given(np.zeros(1), np.zeros((1, sample.p + 1)))
        self.symmetric = at_zero[0, -1], (at_zero[0, -1] / (2 * spread[0, -1])) ** 2

    def means(self, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the centre and the scale of the mean at each row of `design`."""
        centre, basis, scale = self.units
        spread = (design @ (basis / scale)) @ self.root.T
        # A row in units of 1e200 would overflow if it were squared.
        error = scale * np.hypot.reduce(spread, axis=1, initial=0)
        return design @ (centre + basis @ self.mean), error

    def sigma(self, below: float) -> float:
        """Return σ's quantile."""
        from scipy.optimize import brentq

        def excess(log_b: float) -> float:
            squares = self.shape * (math.exp(log_b) / self.b) ** 2
            return self.weights @ special.gammaincc(self.shape, squares) - below

        each = np.log(_b_quantile(self.b, self.shape, 1 - below))
        return self.units.scale / math.exp(brentq(excess, each.min() - 1e-6, each.max() + 1e-6))

    def theta_ends(self, tail: float) -> np.ndarray:
        # Only the prior ends θ's posterior on a side where the errors may be half-normal.
        unbounded = self.limits < special.ndtri(tail) ** 2 / 2
        return np.where(unbounded, [-np.inf, np.inf], self.quantile(np.array([tail, 1 - tail])))

    def sigma_ends(self, tail: float) -> np.ndarray:
        ends, (lower, upper) = (
            np.array([self.sigma(tail), self.sigma(1 - tail)]),
            self.theta_ends(tail),
        )
        if lower <= 0 <= upper:
            # For a given spread σ is least at θ = 0, so equal tails would leave out a normal's σ.
            ends[0] = min(ends[0], self.units.scale / _b_quantile(*self.symmetric, 1 - tail))
        return ends

    def new_value(self, error: float, tail: float) -> np.ndarray:
        """Return a new value's two quantiles, about a mean whose scale is `error`, in units of σ.

        The part of that error that goes with σ and θ is the average row's. The rest is normal.
        """
        shared = self.weights @ (self.with_b**2 + self.with_theta**2)
        centre, shape, theta = self.b[:, None], self.shape[:, None], self.theta[:, None]
        blur = max(error**2 - shared, 0) * centre**2
        b = _b_quantile(centre, shape, special.ndtr(_B_SCORES))
        mean = self.with_theta[:, None] + self.with_b[:, None] * 2 * shape**0.5 * (1 - centre / b)
        parts = np.broadcast_arrays(
            mean - SkewNormalLaw(theta).mean() / b,
            np.sqrt(1 + blur) / b,
            np.tanh(theta) / np.sqrt(np.cosh(theta) ** -2 + blur),
            np.outer(self.weights, _masses(_B_SCORES)),
        )
        xi, omega, alpha, weights = map(np.ravel, parts)
        mixture = Mixture(xi, omega, SkewNormalLaw(np.arcsinh(alpha)), weights)
        return mixture.quantile(np.array([tail, 1 - tail]))


def _b_quantile(centre: np.ndarray, shape: np.ndarray, below: np.ndarray | float) -> np.ndarray:
    return centre * np.sqrt(np.maximum(special.gammaincinv(shape, below) / shape, 1e-100))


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
