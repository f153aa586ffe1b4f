"""The likelihood ratio test of θ = 0."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

from pmsn.sample.checks import check_seed
from pmsn.sample.record import Sample
from pmsn.solver.nodes import Nodes
from pmsn.solver.ratios import likelihood_ratios, simulate_ratios

# This many null samples fix a 5% level to ±0.25%, and take a few seconds at most.
_DRAWS = 7_999
# The largest n that is simulated. Beyond it the gap to the χ² limit is small, and falls as 1/n.
_LARGEST_SIMULATED = 100


class SymmetryTest(NamedTuple):
    """Twice the log of the likelihood ratio, and the chance of one as large in a normal sample."""

    statistic: float
    pvalue: float


@functools.lru_cache(maxsize=256)
def _null_law(n: int, seed: int) -> np.ndarray:
    return np.sort(simulate_ratios(n, _DRAWS, seed))


def pvalues(statistic: np.ndarray, n: int, seed: int) -> np.ndarray:
    simulated_n = min(n, _LARGEST_SIMULATED)
    law = _null_law(simulated_n, seed)
    simulated = (1 + len(law) - np.searchsorted(law, statistic)) / (1 + len(law))
    share = simulated_n / n
    return share * simulated + (1 - share) * special.chdtrc(1, statistic)


def test(sample: Sample, seed: int | None) -> SymmetryTest:
    seed = check_seed(seed)
    if seed is None:
        seed = int(np.random.default_rng().integers(2**63))
    statistic = Nodes.of(sample).solve(likelihood_ratios)
    return SymmetryTest(float(statistic[0]), float(pvalues(statistic, sample.n, seed)[0]))
