"""Likelihood ratio statistics for θ, and their law by simulation."""

from typing import NamedTuple

import numpy as np

from pmsn.likelihood.skew_normal import SkewNormalLaw
from pmsn.maths.penalties import PENALTIES
from pmsn.sample.caller import warn
from pmsn.solver.batch import Batch
from pmsn.solver.nodes import PLAIN_UP_TO, Nodes
from pmsn.solver.plain import PlainBatch
from pmsn.solver.profile import Profiler
from pmsn.solver.search import SCORED, global_maxima

# Samples solved at once. More would only take more memory.
_BLOCK = 250
# About one fit in 10,000 stops short, which moves a p-value far less than the simulation's own
# error does. So many in a block pass without a warning.
_STRAY_FAILURES = 1


class Ratios(NamedTuple):
    """Each sample's statistic, and whether the fits that it compares converged."""

    statistic: np.ndarray
    converged: np.ndarray


def likelihood_ratios(batch: Batch, theta: float = 0.0, lam: float = 0.0) -> Ratios:
    """Return each sample's statistic for `theta` ≥ 0, under a log-Cauchy penalty of `lam`.

    It is twice the penalised profile's fall from its maximum to `theta`.
    """
    penalty = PENALTIES["log_cauchy"]
    best = global_maxima(batch, np.array([lam]), penalty, SCORED).take((slice(None), 0))
    # Without a penalty θ may be infinite, and 0·∞ is NaN.
    fall = best.gain - lam * penalty.value(best.theta) if lam else best.gain
    converged = best.converged
    # Gains are measured from θ = 0, so only another θ has to be solved.
    if theta:
        null = Profiler(batch)(np.arange(batch.size), np.full(batch.size, theta))
        fall = fall - (null.value - lam * penalty.value(theta))
        converged = converged & null.converged
    return Ratios(2 * np.maximum(fall, 0), converged)


def simulate_ratios(
    n: int, reps: int, seed: int | None, theta: float = 0.0, lam: float = 0.0
) -> np.ndarray:
    """Return the statistic at the true `theta` for `reps` samples. Its law is free of μ and σ."""
    rng = np.random.default_rng(seed)
    ratios = []
    for done in range(0, reps, _BLOCK):
        samples = np.sort(SkewNormalLaw(theta).draw(rng, (min(_BLOCK, reps - done), n)))
        if n <= PLAIN_UP_TO:
            ratios.append(likelihood_ratios(PlainBatch(samples, np.ones_like(samples)), theta, lam))
        else:
            # A larger sample is quicker on nodes of its own, so these cannot share a batch.
            ratios += [
                Nodes(sample).solve(lambda batch: likelihood_ratios(batch, theta, lam))
                for sample in samples
            ]
    return np.concatenate([simulated_statistics(block) for block in ratios])


def simulated_statistics(ratios: Ratios) -> np.ndarray:
    """Return the statistics of a block of simulated samples, with a warning if several failed."""
    if np.count_nonzero(~ratios.converged) > _STRAY_FAILURES:
        warn("the fits of some simulated samples did not converge, so the p-value may be wrong")
    return ratios.statistic
