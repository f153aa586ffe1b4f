"""Proposals for a skew normal with one scale, from its `Approximation`."""

import math

import numpy as np
from scipy import special

from pmsn.likelihood.parameters import Parameters
from pmsn.likelihood.skew_normal import SkewNormalLaw
from pmsn.maths.penalties import Penalty
from pmsn.posterior.approximation import Approximation
from pmsn.posterior.proposals import Proposals
from pmsn.sample.record import Sample
from pmsn.solver.units import B, G

# A proposal costs as much as this many exact rows for each parameter, and for each interval.
_COST_BY_PARAMETER, _COST_BY_INTERVAL = 30, 40
# The proposal is wider than the approximation, since the tails are exponential where the errors
# have a sharp edge. b has this share of its degrees of freedom, and g is Student's t, with this
# many plus p.
_B_FREEDOM, _T_FREEDOM = 0.85, 4


class Sampler:
    """Proposes points (g, b), under flat priors on β and log σ, and exp(−`lam`·pen) on θ."""

    def __init__(
        self, sample: Sample, lam: float, penalty: Penalty, rng: np.random.Generator
    ) -> None:
        self._approximation = Approximation(sample, lam, penalty)
        self._p = sample.p
        self._rng = rng
        rows = self._approximation.rows
        intervals = int(np.sum(rows.below < rows.above))
        self.cost: float = len(rows.weights) + _COST_BY_PARAMETER * (sample.p + 1)
        self.cost += _COST_BY_INTERVAL * intervals

    def parameters(self, points: np.ndarray, theta: np.ndarray) -> Parameters:
        return Parameters(*self._approximation.units.parameters(points), theta)

    def propose(self, count: int) -> Proposals:
        approximation = self._approximation
        rng = self._rng
        p = self._p
        # One θ from each of `count` slices of equal mass: its quantiles then have little noise.
        theta = approximation.table.quantile((np.arange(count) + rng.random(count)) / count)
        freedom = _T_FREEDOM + p
        g_scores = np.zeros((count, p + 1))
        g_scores[:, G] = rng.standard_normal((count, p))
        g_scores *= np.sqrt(freedom / rng.chisquare(freedom, (count, 1)))
        one_sd_of_b = np.zeros((count, p + 1))
        one_sd_of_b[:, B] = 1
        normal = approximation.given(theta, np.array([g_scores, one_sd_of_b]))
        g_given_b, by_b_score = normal.deviation

        # b² has a gamma law, as it has exactly at θ = 0, and g follows b in a straight line.
        centre = normal.mean[:, B]
        sd = normal.diagonal[:, B]
        shape = np.minimum(_B_FREEDOM * (centre / (2 * sd)) ** 2, 1e15)
        square = np.maximum(rng.gamma(shape) / shape, 1e-20)
        b = centre * np.sqrt(square)
        points = normal.mean + g_given_b + by_b_score * ((b - centre) / sd)[:, None]
        points[:, B] = b

        log_proposal = approximation.table.log_density(theta)
        log_proposal -= np.log(normal.diagonal[:, G]).sum(axis=1)
        log_proposal -= (freedom + p) / 2 * np.log1p(np.vecdot(g_scores, g_scores) / freedom)
        log_proposal += shape * (np.log(square) - square + 1) + _log_gamma_peak(shape) - np.log(b)
        log_prior = approximation.log_prior(theta) - (p + 1) * np.log(b)
        loglik = approximation.rows.loglik(points, SkewNormalLaw(theta))
        return Proposals(theta, points, loglik + log_prior - log_proposal)


def _log_gamma_peak(shape: np.ndarray) -> np.ndarray:
    """Return k·log k − k − log Γ(k), whose terms cancel at a large k."""
    direct = special.xlogy(shape, shape) - shape - special.gammaln(shape)
    return np.where(shape < 1e6, direct, np.log(shape / (2 * math.pi)) / 2)
