"""A close approximation to the posterior: a table of θ's law, and a normal law given each θ.

The normal laws come from expectation propagation at a few values of θ, the *knots*. So does the
*evidence*, the log of the marginal likelihood of θ. Splines join the knots. Each *cell* between two
knots is halved where the posterior has mass, until the splines predict the new knots.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np

from pmsn.maths.penalties import Penalty
from pmsn.posterior.expectation_propagation import Normals, propagate
from pmsn.posterior.standard import likelihood_of
from pmsn.posterior.table import Table
from pmsn.sample.record import Sample
from pmsn.solver import problem
from pmsn.solver.units import B

# The first knots. The likelihood has features about one unit wide, and is smoother as θ grows.
# They end at α = 7e7, past which the edge of the support is too sharp for the sums of squares.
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
# A miss up to this may be the knots' own noise, if halving the cell does not halve it.
_NOISE = 10 * _MISS
# Until a cell is checked, its evidence may be wrong by this share of its change across the cell.
_UNCHECKED_SHARE = 1 / 8
# Most samples need about 40 knots, and counts of 1e12 about 100. More would only chase rounding.
_MOST_KNOTS = 200
# An improper posterior still has a peak to describe, if b = 0 is this many sd below it.
_CLEAR = 4.0
# A cell's highest point is sought at this many steps.
_PARTS = 16
# These keep differences of the log-prior finite, and θ² too.
_LEAST_LOG_PRIOR = -1e300
_FARTHEST_THETA = 1e150


class Conditional(NamedTuple):
    """The normal law of (g, b) given each θ, whose draws are `mean` + factor·u."""

    mean: np.ndarray
    deviation: np.ndarray  # factor·u, for the u that was given
    diagonal: np.ndarray  # of the factor; its entry for b is b's sd


class ImproperError(ValueError):
    """The posterior has infinite mass as σ grows."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(
            f"the posterior is improper: it needs more than {sample.p} value(s) that are not "
            f"censored, one for each coefficient of the mean, but there are {closed(sample):g}"
        )


def closed(sample: Sample) -> float:
    """Count the values that have two ends: all but the censored ones."""
    if sample.low is None or sample.high is None:
        return sample.n
    return float(sample.n * np.average(np.isfinite(sample.high - sample.low), 0, sample.weights))


def proper(sample: Sample) -> bool:
    """Return whether the posterior has finite mass.

    As σ grows the coefficients' volume grows as σ^p, and each value with two ends costs a factor σ.
    """
    return closed(sample) > sample.p * (1 + 1e-12)


class Approximation:
    """The posterior of `sample` under flat priors on β and log σ, and exp(−`lam`·pen) on θ.

    Points are (g, b) in `units`.
    """

    def __init__(self, sample: Sample, lam: float, penalty: Penalty) -> None:
        self._lam = lam
        self._penalty = penalty
        self._sample = sample
        self._best = -math.inf  # the highest penalised profile so far
        self.converged = True
        knots = _KNOTS[: np.searchsorted(_KNOTS, math.log(max(sample.n, 2)) + _PLATEAU) + 1]
        self.knots = np.concatenate([-knots[::-1], [0], knots])
        first = problem.profile(sample, self.knots)
        self.units, self.rows = likelihood_of(sample, first.coef, first.sigma, self.knots)
        # In these units the normal fit is g = 0 and b = 1.
        normal_fit = np.eye(sample.p + 1)[B:]
        self._symmetric = propagate(self.rows, np.zeros(1), normal_fit)
        b = self._symmetric.mean[0, B]
        sd = self._symmetric.factor[0, B, B]
        if not proper(sample) and b < _CLEAR * sd:
            raise ImproperError(sample)
        # What the evidence adds to the profile at θ = 0, which is the middle knot.
        self._offset = self._symmetric.evidence[0] - first.loglik[len(knots)]
        self._interpolate(self.knots, self._solve(self.knots, first))
        self._refine()
        # Passes that ran out do no harm at a knot with no mass.
        at_knots = self._log_posterior(self.knots)
        has_mass = at_knots > at_knots.max() - _NEGLIGIBLE
        self.converged &= bool(self._normals.settled[has_mass].all())
        if not self.converged:
            warnings.warn(
                "the approximation to the posterior did not converge, so what rests on it may be "
                "wrong; compare it with sample()",
                stacklevel=5,
            )
        self.table = Table(self._log_posterior, self._first_edges())

    def log_prior(self, theta: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.maximum(-self._lam * self._penalty.value(theta), _LEAST_LOG_PRIOR)

    def evidence(self, theta: np.ndarray) -> np.ndarray:
        """Return the log of the likelihood's integral over the other parameters."""
        return self._evidence(np.clip(theta, self.knots[0], self.knots[-1]))

    def _log_posterior(self, theta: np.ndarray) -> np.ndarray:
        return self.evidence(theta) + self.log_prior(theta)

    def _solve(self, theta: np.ndarray, profile: problem.Profile) -> Normals:
        """Return the normal law at each `theta`, by expectation propagation where it matters."""
        # The profile, with the volume that it has at θ = 0, will do where there is no mass.
        found = Normals(
            self.units.points(profile.coef, profile.sigma),
            np.repeat(self._symmetric.factor, len(theta), axis=0),
            profile.loglik + self._offset,
            settled=np.ones(len(theta), bool),
        )
        height = found.evidence + self.log_prior(theta)
        hopeless = _HOPELESS * (self._sample.p + 1)
        self._best = max(self._best, height.max())
        near = np.flatnonzero(height > self._best - hopeless)
        with np.errstate(all="ignore"):
            better = propagate(self.rows, theta[near], found.mean[near])
        # A result that is NaN, or absurdly far from the profile, is a failure.
        sound = np.abs(better.evidence - found.evidence[near]) < hopeless
        self.converged &= bool(sound.all() and profile.converged[near].all())
        for column, part in zip(found, better, strict=True):
            column[near[sound]] = part[sound]
        return found

    def _interpolate(self, knots: np.ndarray, normals: Normals) -> None:
        from scipy.interpolate import CubicSpline

        order = np.argsort(knots)
        self.knots = knots[order]
        self._normals = Normals(*(field[order] for field in normals))
        self._mean = CubicSpline(self.knots, self._normals.mean)
        self._evidence = CubicSpline(self.knots, self._normals.evidence)

    def _cell_grid(self) -> np.ndarray:
        """Return a row of even steps for each cell, without its last end."""
        return np.linspace(self.knots[:-1], self.knots[1:], _PARTS, endpoint=False).T

    def _refine(self) -> None:
        """Halve the cells that may have mass, until the splines predict their middles."""
        # For each cell, how far the splines missed its newest end, and the evidence's part of that
        error = np.full(len(self.knots) - 1, np.inf)
        evidence_error = np.abs(np.diff(self._normals.evidence)) * _UNCHECKED_SHARE
        while len(self.knots) < _MOST_KNOTS:
            at_knots = self._log_posterior(self.knots)
            peaks = np.maximum(self._log_posterior(self._cell_grid()).max(axis=1), at_knots[1:])
            may_have_mass = peaks + 2 * evidence_error > at_knots.max() - _NEGLIGIBLE
            split = (error > _MISS) & may_have_mass
            if not split.any():
                return
            theta = (self.knots[:-1] + self.knots[1:])[split] / 2
            new = self._solve(theta, problem.profile(self._sample, theta))
            evidence_error[split] = np.abs(new.evidence - self._evidence(theta))
            # A wrong mean costs its Kullback–Leibler divergence: half its squared distance in sd.
            mean_error = new.mean - self._mean(theta)
            whitened = np.linalg.solve(new.factor, mean_error[..., None])[..., 0]
            new_error = evidence_error[split] + np.vecdot(whitened, whitened) / 2
            is_noise = (2 * new_error > error[split]) & (new_error < _NOISE)
            error[split] = np.where(is_noise, 0, new_error)
            # Both halves of a cell inherit its errors.
            error = np.repeat(error, 1 + split)
            evidence_error = np.repeat(evidence_error, 1 + split)
            both = map(np.concatenate, zip(self._normals, new, strict=True))
            self._interpolate(np.append(self.knots, theta), Normals(*both))
        self.converged = False

    def _first_edges(self) -> np.ndarray:
        """Return the bins that θ's table starts from. A weak prior reaches far past the knots."""
        tail = [self.knots[-1]]
        negligible = self.log_prior(tail[0]) - _NEGLIGIBLE
        while self.log_prior(tail[-1]) > negligible and tail[-1] < _FARTHEST_THETA:
            tail.append(2 * tail[-1])
        return np.concatenate([np.negative(tail[:0:-1]), self._cell_grid().ravel(), tail])

    def given(self, theta: np.ndarray, u: np.ndarray) -> Conditional:
        """Return the normal law at each `theta`. Its factor is linear between two knots.

        `u` has a vector for each θ, or several on leading axes.
        """
        theta = np.clip(theta, self.knots[0], self.knots[-1])
        cell = np.searchsorted(self.knots[1:-1], theta)
        share = ((theta - self.knots[cell]) / np.diff(self.knots)[cell])[:, None]
        factor = self._normals.factor
        deviation = np.empty(u.shape)
        # Cell by cell, since a factor for each θ would take too much memory.
        for each in np.unique(cell):
            at = cell == each
            left = u[..., at, :] @ factor[each].T
            right = u[..., at, :] @ factor[each + 1].T
            deviation[..., at, :] = left + share[at] * (right - left)
        at_knots = np.diagonal(factor, axis1=1, axis2=2)
        diagonal = (1 - share) * at_knots[cell] + share * at_knots[cell + 1]
        return Conditional(self._mean(theta), deviation, diagonal)
