"""Draws from the posterior without MCMC: importance sampling from a close approximation."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy import special

from pmsn.likelihood.skew_normal import SkewNormalLaw
from pmsn.posterior.approximation import Approximation, ImproperError, proper
from pmsn.sample.checks import check_count, check_lam, check_penalty, check_seed
from pmsn.sample.record import Sample

# Proposals are added until the effective number of draws is this share of those asked for.
_ENOUGH = 0.8
# Below this share, the user is told.
_TOO_FEW = 0.25
# The weights of fewer proposals than this say too little about their own spread.
_FEWEST_PROPOSALS = 1_000
# Adding stops after about this many terms of the likelihood, some seconds' work. A proposal costs
# as much as _TERMS_A_PARAMETER terms for each parameter, and an interval as _TERMS_AN_INTERVAL.
_MOST_TERMS, _TERMS_A_PARAMETER, _TERMS_AN_INTERVAL = 5e8, 30, 40
#: Numbers in the draws. This many take 800 MB, and several times that while they are made.
MOST_NUMBERS = 100_000_000
# The proposal is wider than the approximation, for tails that are exponential beside a wall: b has
# this share of its degrees of freedom, and g is Student's t, with this many plus p.
_B_FREEDOM, _T_FREEDOM = 0.85, 4


class Draws(NamedTuple):
    """Equally weighted draws, a row of `coef` for each, and their effective number."""

    coef: np.ndarray
    sigma: np.ndarray
    theta: np.ndarray
    ess: float


def _propose(
    near: Approximation, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return θ, the points (g, b), and the log of each one's importance weight."""
    # One θ from each of `count` slices of equal mass: its quantiles then have little noise.
    theta = near.table.quantile((np.arange(count) + rng.random(count)) / count)
    p = near.rows.matrix.shape[1] - 1
    freedom = _T_FREEDOM + p
    u = np.zeros((2, count, p + 1))
    u[0, :, :p] = rng.standard_normal((count, p))
    u[0] *= np.sqrt(freedom / rng.chisquare(freedom, (count, 1)))
    u[1, :, p] = 1
    mean, (moved, with_b), diagonal = near.given(theta, u)

    # b² has a gamma law, as it has exactly at θ = 0, and g follows b in a straight line.
    centre, sd = mean[:, p], diagonal[:, p]
    shape = np.minimum(_B_FREEDOM * (centre / (2 * sd)) ** 2, 1e15)
    square = np.maximum(rng.gamma(shape) / shape, 1e-20)
    b = centre * np.sqrt(square)
    points = mean + moved + with_b * ((b - centre) / sd)[:, None]
    points[:, p] = b

    log_proposal = near.table.log_density(theta) - np.log(diagonal[:, :p]).sum(axis=1)
    log_proposal -= (freedom + p) / 2 * np.log1p(np.vecdot(u[0], u[0]) / freedom)
    log_proposal += shape * (np.log(square) - square + 1) + _log_gamma_peak(shape) - np.log(b)
    log_prior = near.log_prior(theta) - (p + 1) * np.log(b)
    return theta, points, near.rows.loglik(points, SkewNormalLaw(theta)) + log_prior - log_proposal


def _log_gamma_peak(shape: np.ndarray) -> np.ndarray:
    """Return k·log k − k − log Γ(k), whose terms cancel at a large k."""
    direct = special.xlogy(shape, shape) - shape - special.gammaln(shape)
    return np.where(shape < 1e6, direct, np.log(shape / (2 * math.pi)) / 2)


def _resample(
    theta: np.ndarray, log_weights: np.ndarray, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Choose each proposal as often as is its due, rounded up or down, at even steps along θ."""
    order = np.argsort(theta)
    due = np.cumsum(np.exp(log_weights[order] - log_weights.max()))
    return order[np.searchsorted(due, (np.arange(draws) + rng.random()) / draws * due[-1])]


def draw(sample: Sample, draws: int, lam: float, penalty: str, seed: int | None) -> Draws:
    """Return `draws` draws under flat priors on β and log σ, and exp(−`lam`·pen) on θ."""
    draws, lam = check_count("draws", draws, 1), check_lam(lam)
    rng = np.random.default_rng(check_seed(seed))
    if lam == 0:
        raise ValueError(
            "at lam = 0 the posterior is improper: θ has a flat prior, and the likelihood does "
            "not vanish as θ → ±∞. Give a positive lam, such as the default"
        )
    if not proper(sample):
        raise ImproperError(sample)
    if draws * (sample.p + 4) > MOST_NUMBERS:
        raise ValueError(f"draws must be at most {MOST_NUMBERS // (sample.p + 4):,}, not {draws:,}")
    near = Approximation(sample, lam, check_penalty(penalty))
    rows = near.rows
    cost = len(rows.weights) + _TERMS_A_PARAMETER * (sample.p + 1)
    cost += _TERMS_AN_INTERVAL * int(np.sum(rows.below < rows.above))

    theta, points, log_weights = _propose(near, max(draws, _FEWEST_PROPOSALS), rng)
    while True:
        chosen = _resample(theta, log_weights, draws, rng)
        ess = draws**2 / float(np.square(np.bincount(chosen)).sum())
        more = min(len(theta), int(_MOST_TERMS / cost) - len(theta))
        if ess >= _ENOUGH * draws or more <= 0:
            break
        both = zip((theta, points, log_weights), _propose(near, more, rng), strict=True)
        theta, points, log_weights = map(np.concatenate, both)
    if ess < _TOO_FEW * draws:
        warnings.warn(
            f"these {draws:,} draws are worth only about {ess:,.0f} independent ones, as happens "
            "for nearly half-normal errors with many columns or huge counts; use sample(), or a "
            "larger lam",
            stacklevel=4,
        )
    chosen = rng.permutation(chosen)
    return Draws(*near.units.parameters(points[chosen]), theta[chosen], ess)
