"""Draws from the posterior without MCMC: importance sampling from a close approximation."""

import warnings
from typing import NamedTuple

import numpy as np

from pmsn.likelihood.parameters import Parameters
from pmsn.likelihood.priors import PENALISED, Priors
from pmsn.posterior.approximation import ImproperError, proper
from pmsn.posterior.proposals import Proposer
from pmsn.posterior.sampler import Sampler
from pmsn.posterior.wide.sampler import WideSampler
from pmsn.sample.checks import check_count, check_lam, check_penalty, check_seed
from pmsn.sample.record import Sample

# Proposals are added until the effective number of draws is this share of those asked for.
_ENOUGH = 0.8
# Below this share, the user is told.
_TOO_FEW = 0.25
# The weights of fewer proposals than this say too little about their own spread.
_FEWEST_PROPOSALS = 1_000
# Adding stops after about this many terms of the likelihood, some seconds' work.
_MOST_TERMS = 5e8
# A wider model's proposal costs much even with few rows, so their number is bounded too: by the
# first, or by the second for each draw if that is more.
_MOST_WIDE, _MOST_WIDE_BY_DRAW = 2**18, 8
#: Numbers in the draws. This many take 800 MB, and several times that while they are made.
MOST_NUMBERS = 100_000_000


class Draws(NamedTuple):
    """Equally weighted draws, along the first axis, and their effective number."""

    parameters: Parameters
    ess: float


def draw(
    sample: Sample,
    draws: int,
    lam: float,
    penalty: str,
    seed: int | None,
    priors: Priors = PENALISED,
) -> Draws:
    """Return `draws` draws under exp(−`lam`·pen) on θ, and a wider model's `priors`."""
    draws = check_count("draws", draws, 1)
    lam = check_lam(lam)
    rng = np.random.default_rng(check_seed(seed))
    if lam == 0:
        raise ValueError(
            "at lam = 0 the posterior is improper: θ has a flat prior, and the likelihood does "
            "not vanish as θ → ±∞. Give a positive lam, such as the default"
        )
    if not proper(sample):
        raise ImproperError(sample)
    if draws > (most := MOST_NUMBERS // (sample.p + sample.q + 3)):
        raise ValueError(f"draws must be at most {most:,}, not {draws:,}")
    sampler: Proposer
    if sample.wide:
        sampler = WideSampler(sample, priors, lam, check_penalty(penalty), rng)
        limit = min(int(_MOST_TERMS / sampler.cost), max(_MOST_WIDE, _MOST_WIDE_BY_DRAW * draws))
    else:
        sampler = Sampler(sample, lam, check_penalty(penalty), rng)
        limit = int(_MOST_TERMS / sampler.cost)

    proposals = sampler.propose(max(draws, _FEWEST_PROPOSALS))
    while True:
        chosen = proposals.resample(draws, rng)
        ess = draws**2 / float(np.square(np.bincount(chosen)).sum())
        count = len(proposals.theta)
        more = min(count, limit - count)
        if ess >= _ENOUGH * draws or more <= 0:
            break
        proposals = proposals.joined(sampler.propose(more))
    if ess < _TOO_FEW * draws:
        warnings.warn(
            f"these {draws:,} draws are worth only about {ess:,.0f} independent ones, as happens "
            "with few rows for each coefficient, or nearly half-normal errors with huge counts; "
            "use sample(), or a larger lam",
            stacklevel=4,
        )
    chosen = rng.permutation(chosen)
    return Draws(sampler.parameters(proposals.points[chosen], proposals.theta[chosen]), ess)
