"""A close approximation to the posterior: a table of θ's law, and a normal law given each θ.

The normal laws are found at a few knots, and splines join them. Knots are added wherever the
posterior has mass, until the splines predict the new ones.
"""

import math
import warnings

import numpy as np

from pmsn.inference.table import Table
from pmsn.maths.penalties import Penalty
from pmsn.sample.record import Sample
from pmsn.solver import problem
from pmsn.solver.draws_normal import Normals, propagate
from pmsn.solver.draws_units import likelihood_of

# The first knots. The likelihood has features about one unit wide, and is smoother as θ grows.
_KNOTS = 4 * np.sinh(0.15 * np.arange(1, 19))
# This far past log n, where α is 25 times n, the likelihood is that of the half-normal.
_PLATEAU = 4.0
# A θ whose log-posterior is this far below the top has no mass worth having.
_NEGLIGIBLE = 18.0
# A θ whose profile is this far below the top, for each parameter, cannot make it up in volume.
_HOPELESS = 50.0
# A cell is settled if the spline missed its new end by less than this, in nats. With that knot in
# place the error is about a tenth as large.
_MISS = 0.2
# Each round halves the cells. Counts of 1e12 need about 12.
_MOST_ROUNDS = 25
# A cell's highest point is sought at this many steps.
_PARTS = 16


def freedom(sample: Sample) -> float:
    """Return the degrees of freedom left for σ, or refuse if the posterior is improper.

    As σ grows, each value with two ends gives the likelihood a factor 1/σ, and the coefficients'
    room grows as σ^p.
    """
    closed = sample.n
    if sample.low is not None and sample.high is not None:
        closed = sample.n * np.average(
            np.isfinite(sample.high - sample.low), weights=sample.weights
        )
    if closed <= sample.p * (1 + 1e-12):
        raise ValueError(
            f"the posterior is improper: it needs more than {sample.p} value(s) that are not "
            f"censored, one for each coefficient of the mean, but there are {closed:g}"
        )
    return float(closed - sample.p)


class Approximation:
    """The posterior of `sample` under flat priors on β and log σ, and exp(−`lam`·pen) on θ.

    Points are (g, b) in `units`.
    """

    def __init__(self, sample: Sample, lam: float, penalty: Penalty) -> None:
        self.freedom = freedom(sample)
        self._lam, self._penalty = lam, penalty
        self._sample, self._best = sample, -math.inf
        knots = _KNOTS[: np.searchsorted(_KNOTS, math.log(max(sample.n, 2)) + _PLATEAU) + 1]
        self.knots = np.concatenate([-knots[::-1], [0], knots])
        first = problem.profile(sample, self.knots)
        self.units, self.rows = likelihood_of(sample, first.coef, first.sigma, self.knots)
        self._symmetric = propagate(self.rows, np.zeros(1), np.eye(sample.p + 1)[-1:])
        self._offset = self._symmetric.evidence[0] - first.loglik[len(knots)]
        self._join(self.knots, self._solve(self.knots, first))
        self._refine()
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
        height = profile.loglik + self.log_prior(theta)
        self._best = max(self._best, height.max())
        near = height > self._best - _HOPELESS * (self._sample.p + 1)
        if not profile.converged[near].all():
            warnings.warn("the profile did not converge at every theta", stacklevel=2)
        # Elsewhere the profile will do, with the volume that it has at θ = 0.
        found = Normals(
            self.units.points(profile.coef, profile.sigma),
            np.repeat(self._symmetric.factor, len(theta), axis=0),
            profile.loglik + self._offset,
        )
        if near.any():
            better = propagate(self.rows, theta[near], found.mean[near])
            for column, part in zip(found, better, strict=True):
                column[near] = part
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
        miss = np.full(len(self.knots) - 1, np.inf)
        for done in range(_MOST_ROUNDS):
            heights, ends = self._height(self._parts()), self._height(self.knots)
            peaks = np.maximum(heights.max(axis=1), ends[1:])
            # Before any check the spline is trusted to a quarter of its change across a cell.
            doubt = 2 * miss if done else np.abs(np.diff(self._normals.evidence)) / 4
            split = (miss > _MISS) & (peaks + doubt > ends.max() - _NEGLIGIBLE)
            if not split.any():
                return
            theta = (self.knots[:-1] + self.knots[1:])[split] / 2
            new = self._solve(theta, problem.profile(self._sample, theta))
            off = np.linalg.solve(new.factor, (new.mean - self._mean(theta))[..., None])[..., 0]
            miss[split] = np.abs(new.evidence - self._evidence(theta)) + np.vecdot(off, off) / 2
            miss = np.repeat(miss, 1 + split)
            both = map(np.concatenate, zip(self._normals, new, strict=True))
            self._join(np.append(self.knots, theta), Normals(*both))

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
