"""A close approximation to the posterior: a table of θ's law, and a normal law given each θ.

The normal laws are found at a few knots, and splines join them. Knots are added wherever the
posterior has mass, until the splines predict the new ones.
"""

import math
import warnings

import numpy as np

from pmsn.maths.penalties import Penalty
from pmsn.posterior.expectation_propagation import Normals, propagate
from pmsn.posterior.standard import likelihood_of
from pmsn.posterior.table import Table
from pmsn.sample.record import Sample
from pmsn.solver import problem

# The first knots. The likelihood has features about one unit wide, and is smoother as θ grows.
# They end at α = 7e7, past which a wall is too steep for the sums of squares.
_KNOTS = 4 * np.sinh(0.15 * np.arange(1, 16))
# This far past log n, where α is 25 times n, the likelihood is that of the half-normal.
_PLATEAU = 4.0
# A θ whose log-posterior is this far below the top has no mass worth having.
_NEGLIGIBLE = 18.0
# A θ whose profile is this far below the top, for each parameter, cannot make it up in volume.
_HOPELESS = 50.0
# A cell is settled if the spline missed its new end by less than this, in nats. With that knot in
# place the error is about a tenth as large.
_MISS = 0.2
# Most samples need about 40 knots, and counts of 1e12 about 100. More would only chase rounding.
_MOST_KNOTS = 200
# An improper posterior still has a peak to describe, if b = 0 is this many sd below it.
_CLEAR = 4.0
# A cell's highest point is sought at this many steps.
_PARTS = 16


class ImproperError(ValueError):
    """The posterior has infinite mass as σ grows."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(
            f"the posterior is improper: it needs more than {sample.p} value(s) that are not "
            f"censored, one for each coefficient of the mean, but there are {closed(sample):g}"
        )


def closed(sample: Sample) -> float:
    """Count the values that have two ends."""
    if sample.low is None or sample.high is None:
        return sample.n
    return float(sample.n * np.average(np.isfinite(sample.high - sample.low), 0, sample.weights))


def proper(sample: Sample) -> bool:
    """As σ grows the coefficients have room σ^p, and each value with two ends costs a factor σ."""
    return closed(sample) > sample.p * (1 + 1e-12)


class Approximation:
    """The posterior of `sample` under flat priors on β and log σ, and exp(−`lam`·pen) on θ.

    Points are (g, b) in `units`.
    """

    def __init__(self, sample: Sample, lam: float, penalty: Penalty) -> None:
        self._lam, self._penalty = lam, penalty
        self._sample, self._best, self.converged = sample, -math.inf, True
        knots = _KNOTS[: np.searchsorted(_KNOTS, math.log(max(sample.n, 2)) + _PLATEAU) + 1]
        self.knots = np.concatenate([-knots[::-1], [0], knots])
        first = problem.profile(sample, self.knots)
        self.units, self.rows = likelihood_of(sample, first.coef, first.sigma, self.knots)
        self._symmetric = propagate(self.rows, np.zeros(1), np.eye(sample.p + 1)[-1:])
        b, sd = self._symmetric.mean[0, -1], self._symmetric.factor[0, -1, -1]
        if not proper(sample) and b < _CLEAR * sd:
            raise ImproperError(sample)
        self._offset = self._symmetric.evidence[0] - first.loglik[len(knots)]
        self._join(self.knots, self._solve(self.knots, first))
        self._refine()
        if not self.converged:
            warnings.warn(
                "the approximation to the posterior did not converge, so what rests on it may be "
                "wrong; compare it with sample()",
                stacklevel=5,
            )
        self.table = Table(self._height, self._first_edges())

    def log_prior(self, theta: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.maximum(-self._lam * self._penalty.value(theta), -1e300)

    def evidence(self, theta: np.ndarray) -> np.ndarray:
        """Return the log of the likelihood's integral over the other parameters."""
        return self._evidence(np.clip(theta, self.knots[0], self.knots[-1]))

    def _height(self, theta: np.ndarray) -> np.ndarray:
        return self.evidence(theta) + self.log_prior(theta)

    def _solve(self, theta: np.ndarray, profile: problem.Profile) -> Normals:
        # The profile, with the volume that it has at θ = 0, will do where there is no mass.
        found = Normals(
            self.units.points(profile.coef, profile.sigma),
            np.repeat(self._symmetric.factor, len(theta), axis=0),
            profile.loglik + self._offset,
        )
        height, hopeless = found.evidence + self.log_prior(theta), _HOPELESS * (self._sample.p + 1)
        self._best = max(self._best, height.max())
        near = np.flatnonzero(height > self._best - hopeless)
        with np.errstate(all="ignore"):
            better = propagate(self.rows, theta[near], found.mean[near])
        sound = np.abs(better.evidence - found.evidence[near]) < hopeless
        self.converged &= bool(sound.all() and profile.converged[near].all())
        for column, part in zip(found, better, strict=True):
            column[near[sound]] = part[sound]
        return found

    def _join(self, knots: np.ndarray, normals: Normals) -> None:
        from scipy.interpolate import CubicSpline

        order = np.argsort(knots)
        self.knots, self._normals = knots[order], Normals(*(x[order] for x in normals))
        self._mean = CubicSpline(self.knots, self._normals.mean)
        self._evidence = CubicSpline(self.knots, self._normals.evidence)

    def _parts(self) -> np.ndarray:
        """Return a row of even steps for each cell, without its last end."""
        return np.linspace(self.knots[:-1], self.knots[1:], _PARTS, endpoint=False).T

    def _refine(self) -> None:
        # For each cell, how far the splines missed its newest end, and the evidence's part of that.
        # Before any check the evidence is trusted to an eighth of its change across the cell.
        miss = np.full(len(self.knots) - 1, np.inf)
        doubt = np.abs(np.diff(self._normals.evidence)) / 8
        while len(self.knots) < _MOST_KNOTS:
            heights, ends = self._height(self._parts()), self._height(self.knots)
            peaks = np.maximum(heights.max(axis=1), ends[1:])
            split = (miss > _MISS) & (peaks + 2 * doubt > ends.max() - _NEGLIGIBLE)
            if not split.any():
                return
            theta = (self.knots[:-1] + self.knots[1:])[split] / 2
            new = self._solve(theta, problem.profile(self._sample, theta))
            off = np.linalg.solve(new.factor, (new.mean - self._mean(theta))[..., None])[..., 0]
            doubt[split] = np.abs(new.evidence - self._evidence(theta))
            missed = doubt[split] + np.vecdot(off, off) / 2
            # A small miss that halving did not halve is the knots' own noise.
            miss[split] = np.where((2 * missed > miss[split]) & (missed < 10 * _MISS), 0, missed)
            miss, doubt = np.repeat([miss, doubt], 1 + split, axis=1)
            both = map(np.concatenate, zip(self._normals, new, strict=True))
            self._join(np.append(self.knots, theta), Normals(*both))
        self.converged = False

    def _first_edges(self) -> np.ndarray:
        # A weak prior reaches far past the knots.
        tail = [self.knots[-1]]
        while self.log_prior(tail[-1]) > self.log_prior(tail[0]) - _NEGLIGIBLE and tail[-1] < 1e150:
            tail.append(2 * tail[-1])
        return np.concatenate([np.negative(tail[:0:-1]), self._parts().ravel(), tail])

    def given(self, theta: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the normal law at each `theta`: its mean, its factor times `u`, and the diagonal.

        `u` has a vector for each θ, or several on leading axes.
        """
        theta = np.clip(theta, self.knots[0], self.knots[-1])
        cell = np.searchsorted(self.knots[1:-1], theta)
        share = ((theta - self.knots[cell]) / np.diff(self.knots)[cell])[:, None]
        factor, moved = self._normals.factor, np.empty(u.shape)
        for each in np.unique(cell):
            at = cell == each
            left, right = (u[..., at, :] @ factor[end].T for end in (each, each + 1))
            moved[..., at, :] = left + share[at] * (right - left)
        diagonal = np.diagonal(factor, axis1=1, axis2=2)
        return self._mean(theta), moved, (1 - share) * diagonal[cell] + share * diagonal[cell + 1]
