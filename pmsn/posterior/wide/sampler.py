"""Weighted draws from a wider model's posterior.

The scores that `Laplace` maps to parameters would be standard normal if it were exact. They are
drawn from a Student's t instead, whose centre and spread are adapted to the importance weights.
"""

import math

import numpy as np
from scipy import special

from pmsn.likelihood.parameters import Parameters
from pmsn.likelihood.priors import Priors
from pmsn.maths.penalties import Penalty
from pmsn.posterior.proposals import Proposals
from pmsn.posterior.wide.laplace import Laplace
from pmsn.sample.record import Sample

# A round of adaptation draws at least this many, and this many for each parameter.
_PILOT, _PILOT_BY_PARAMETER = 512, 30
# Adaptation ends when the effective size is this share of the draws, or after this many rounds.
_GOOD_SHARE, _MOST_ROUNDS = 0.6, 5
# Weights that are more uneven than leaves this share are tempered before they adapt anything.
_TEMPERED_SHARE = 0.1
# The t has this many degrees of freedom, and two more for each parameter.
_FREEDOM = 6
# An interval costs as much as this many exact rows of the skew normal, or of the skew-t.
_INTERVAL_COST = {False: 40, True: 200}
# Past this cost for a draw, a few are tried first. If the sd of their log-weights is below this,
# Laplace's law is as good as exact, and draws go unweighted.
_COSTLY, _TRIAL, _EVEN = 5_000, 64, 0.3


def effective_size(log_weights: np.ndarray) -> float:
    return 1 / float(np.square(special.softmax(log_weights)).sum())


class WideSampler:
    """Proposes points of `model`, under `priors` and exp(−`lam`·pen) on θ."""

    def __init__(
        self, sample: Sample, priors: Priors, lam: float, penalty: Penalty, rng: np.random.Generator
    ) -> None:
        self.laplace = Laplace(sample, priors, lam, penalty)
        self.model = self.laplace.model
        dimension = self.laplace.dimension
        interval_cost = _INTERVAL_COST[sample.family.has_tails] * len(self.model.intervals)
        self.cost: float = len(self.model.rows.weights) + interval_cost + dimension**2
        self._rng = rng
        self._centre = np.zeros(dimension)
        self._root = np.eye(dimension)
        self._freedom = math.inf
        self._weighs = True
        if self.cost > _COSTLY and self.propose(_TRIAL).log_weights.std() < _EVEN:
            self._weighs = False
            return
        self._freedom = _FREEDOM + 2 * dimension
        for _ in range(_MOST_ROUNDS):
            if self._adapt(max(_PILOT, _PILOT_BY_PARAMETER * dimension)) > _GOOD_SHARE:
                break

    def parameters(self, points: np.ndarray, theta: np.ndarray) -> Parameters:
        return self.model.parameters(points, theta)

    def propose(self, count: int) -> Proposals:
        """Return at least `count` proposals: the next power of two."""
        return self._weigh(self._standard(count))

    def _standard(self, count: int) -> np.ndarray:
        """Draw from a standard t. A scrambled Sobol′ sequence leaves its moments little noise."""
        from scipy.stats import qmc

        sobol = qmc.Sobol(len(self._centre), seed=self._rng)
        uniform = sobol.random_base2(math.ceil(math.log2(count)))
        normal = special.ndtri(uniform + 2.0 ** -(sobol.bits + 1))
        if math.isinf(self._freedom):
            return normal
        return normal * np.sqrt(
            self._freedom / self._rng.chisquare(self._freedom, (len(normal), 1))
        )

    def _weigh(self, standard: np.ndarray) -> Proposals:
        theta, points, log_volume = self.laplace.place(self._centre + standard @ self._root.T)
        if not self._weighs:
            return Proposals(theta, points, np.zeros(len(theta)))
        square = np.vecdot(standard, standard)
        log_proposal = -square / 2
        if math.isfinite(freedom := self._freedom):
            log_proposal = -(freedom + len(self._centre)) / 2 * np.log1p(square / freedom)
        with np.errstate(all="ignore"):
            log_prior = self.model.log_prior(points) + self.laplace.log_prior(theta)
            log_weights = self.model.loglik(points, theta) + log_prior + log_volume - log_proposal
        # A point so far out that it overflows has no mass.
        return Proposals(theta, points, np.where(np.isnan(log_weights), -np.inf, log_weights))

    def _adapt(self, count: int) -> float:
        """Move the t to the moments of some weighted draws. Return their effective share."""
        standard = self._standard(count)
        log_weights = self._weigh(standard).log_weights
        share = effective_size(log_weights) / len(standard)
        for _ in range(60):
            if (size := effective_size(log_weights)) >= _TEMPERED_SHARE * len(standard):
                break
            log_weights = 0.8 * log_weights
        weights = special.softmax(log_weights)
        mean = weights @ standard
        covariance = (standard - mean).T * weights @ (standard - mean)

        # What noise alone would explain of the covariance's shape is left out (James and Stein).
        dimension = len(mean)
        round_part = np.trace(covariance) / dimension * np.eye(dimension)
        shape = covariance - round_part
        noise = (dimension + 1) * np.square(round_part).sum() / size
        covariance = round_part + max(0.0, 1 - noise / np.square(shape).sum()) * shape
        self._centre = self._centre + self._root @ mean
        self._root = self._root @ np.linalg.cholesky(covariance)
        return share
