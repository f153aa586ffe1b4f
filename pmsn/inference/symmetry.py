"""The test of θ = 0, against a null law that is simulated.

For one mean the statistic is the likelihood ratio. For a regression it is the skewness of the
normal fit's residuals, which needs no search for θ, and so is cheap to simulate on any design.
In the wider models it is the score for θ, under the fitted scale and tails.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pmsn.diagnostics.ties import Ties, lattice_note, pile_notes
from pmsn.inference import skewness
from pmsn.inference.ratios import likelihood_ratios, simulate_ratios, simulated_statistics
from pmsn.inference.recording import Recorder
from pmsn.inference.wide_symmetry import SymmetricFit
from pmsn.likelihood import hermite
from pmsn.sample.checks import check_seed
from pmsn.sample.ends import Ends
from pmsn.sample.record import Sample
from pmsn.selection.folds import sort_rows
from pmsn.solver.problem import prepare, profile
from pmsn.solver.training import General

# This many null samples fix a 5% level to ±0.25%, and take a few seconds at most.
_DRAWS = 7_999
# The largest n that is simulated. Beyond it the gap to the χ² limit is small, and falls as 1/n.
_LARGEST_SIMULATED = 100
# The same for intervals, whose outer bins fill slowly, and for regressions. Those take more rows
# if that leaves fewer than this many for each coefficient.
_MOST_ROWS, _ROWS_A_COEFFICIENT = 1_000, 20
# Inexact null samples cost more, so there are at most this many.
_INEXACT_DRAWS = 1_999
# The same for the wider models, each of whose null samples takes a search.
_WIDE_DRAWS, _INEXACT_WIDE_DRAWS = 3_999, 999
# Simulation stops once this share of the most draws have reached the statistic. The level stays
# exact (Besag and Clifford, 1991), and the p-value is good to a fifth of itself, or better.
_ENOUGH = 1 / 80
# Null samples fitted at once. More would be wasted where simulation stops early.
_BLOCK = 50
# Exact null values are put on steps of this many standard deviations, so that a block shares
# its rows. That is far too fine to change their law.
_STEP = 0.02
# Statistics closer than this tie, as those of equal counts do but for rounding.
_TIE = 1e-5


class SymmetryTest(NamedTuple):
    """A statistic on the scale of χ²₁, and the chance of one as large if the errors are symmetric.

    It is twice the log of the likelihood ratio or, in a regression, n·skewness²/6 of the residuals.
    Under the skew-t it is the score statistic.
    """

    statistic: float
    pvalue: float


@functools.lru_cache(maxsize=256)
def _null_law(n: int, seed: int) -> np.ndarray:
    return np.sort(simulate_ratios(n, _DRAWS, seed))


def pvalues(statistic: np.ndarray, n: float, seed: int) -> np.ndarray:
    """Return the p-values of likelihood ratios from `n` exact values."""
    simulated_n = min(round(n), _LARGEST_SIMULATED)
    law = _null_law(simulated_n, seed)
    simulated = (1 + len(law) - np.searchsorted(law, statistic)) / (1 + len(law))
    return _blend(simulated, statistic, _LARGEST_SIMULATED / n)


def _blend(simulated: Any, statistic: Any, share: float) -> Any:
    """Mix a p-value that was simulated for a `share` of the values with its χ²₁ limit."""
    share = min(share, 1)
    return share * simulated + (1 - share) * special.chdtrc(1, statistic)


def test(sample: Sample, seed: int | None) -> SymmetryTest:
    """Test any sample. Warn if values that are taken as exact look rounded or censored."""
    seed = check_seed(seed)
    if seed is None:
        seed = int(np.random.default_rng().integers(2**63))
    ties = Ties.of(sample)
    for note in filter(None, [lattice_note(sample, ties), *pile_notes(sample, ties)]):
        warnings.warn(f"The test of symmetry cannot be trusted here. {note}", stacklevel=3)
    rng = np.random.default_rng(seed)
    if sample.wide:
        return _test_wide(sample, rng)
    if sample.design is not None:
        return _test_regression(sample, sample.design, rng)
    ratio, converged = prepare(sample).solve(likelihood_ratios)
    if not converged.all():
        warnings.warn(
            "the likelihood's maximum did not converge, so the test of symmetry may be wrong",
            stacklevel=3,
        )
    if sample.plain:
        return SymmetryTest(float(ratio[0]), float(pvalues(ratio, sample.n, seed)[0]))

    mean, low, high = _standard_ends(sample)
    rows = _representatives(sample, _MOST_ROWS)
    record = Recorder(low[rows], high[rows], rng)

    def simulate() -> np.ndarray:
        return _ratios(*record(mean[rows] + rng.standard_normal((_BLOCK, len(rows)))))

    simulated = _sequential(ratio[0], simulate, _INEXACT_DRAWS)
    pvalue = _blend(simulated, ratio[0], _MOST_ROWS / sample.n)
    return SymmetryTest(float(ratio[0]), float(pvalue))


def _test_regression(sample: Sample, design: np.ndarray, rng: np.random.Generator) -> SymmetryTest:
    mean, low, high = _standard_ends(sample)
    weights = np.ones(len(mean)) if sample.weights is None else sample.weights
    third = hermite.interval_means(low - mean, high - mean)[2]
    statistic = float(skewness.statistic(weights @ third, sample.n))

    largest = max(_MOST_ROWS, _ROWS_A_COEFFICIENT * sample.p)
    rows = _representatives(sample, largest)
    basis, mean = np.linalg.qr(design[rows])[0], mean[rows]
    record = None if sample.low is None else Recorder(low[rows], high[rows], rng)
    # The fitted σ is too small by this factor, which would make the rounding seem coarser.
    sd = np.sqrt(sample.n / (sample.n - sample.p))

    def simulate() -> np.ndarray:
        y = mean + sd * rng.standard_normal((_BLOCK, len(rows)))
        ends = (y, y) if record is None else record(y)
        return skewness.refitted((ends[0] - mean) / sd, (ends[1] - mean) / sd, basis)

    if record is not None:
        # The law hardly changes with n, but it is χ²₁ only up to a scale that the recording sets.
        return SymmetryTest(statistic, _sequential(statistic, simulate, _INEXACT_DRAWS))
    simulated = _sequential(statistic, simulate, _DRAWS)
    return SymmetryTest(statistic, float(_blend(simulated, statistic, largest / sample.n)))


def _test_wide(sample: Sample, rng: np.random.Generator) -> SymmetryTest:
    largest = max(_MOST_ROWS, _ROWS_A_COEFFICIENT * (sample.p + sample.q))
    fit = SymmetricFit(sample, _representatives(sample, largest), rng)
    most = _WIDE_DRAWS if sample.low is None else _INEXACT_WIDE_DRAWS
    return SymmetryTest(
        fit.statistic, _sequential(fit.statistic, lambda: fit.simulate(_BLOCK), most)
    )


def _standard_ends(sample: Sample) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the normal fit's means and the rows' ends, in its sd and from the middle value."""
    normal, origin = profile(sample, np.zeros(1)), np.median(sample.values)
    mean = normal.parameters.take(0).means(sample.covariates)
    low, high = (sample.values if end is None else end for end in (sample.low, sample.high))
    mean, low, high = (np.array([mean, low, high]) - origin) / normal.sigma[0]
    return mean, low, high


def _representatives(sample: Sample, most: int) -> np.ndarray:
    """Return n rows, or `most`, in sorted order, each about as often as its weight says."""
    order, size = sort_rows(sample), min(round(sample.n), most)
    weights = np.ones(len(order)) if sample.weights is None else sample.weights[order]
    return order[np.searchsorted(np.cumsum(weights), (np.arange(size) + 0.5) * (sample.n / size))]


def _ratios(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the likelihood ratio of each sample, a row of ends, that has an estimate."""
    low, high = (np.where(low == high, np.round(low / _STEP) * _STEP, end) for end in (low, high))
    kinds, index = np.unique(np.stack([low, high], axis=-1).view(complex), return_inverse=True)
    counts = np.array([np.bincount(row.ravel(), minlength=len(kinds)) for row in index])
    # Those that the input checks would refuse cannot have been observed.
    counts = counts[np.count_nonzero(counts, axis=1) >= 3]
    if not len(counts):
        return np.empty(0)
    seen = counts.any(axis=0)
    ends, counts = Ends(kinds.real[seen], kinds.imag[seen]), counts[:, seen]
    pooled = Sample(ends.middle(), counts.sum(axis=0), low=ends.low, high=ends.high)
    ratios = General(pooled).solve_sets(counts, likelihood_ratios)[1]
    return np.empty(0) if ratios is None else simulated_statistics(ratios)


def _sequential(statistic: float, simulate: Callable[[], np.ndarray], most: int) -> float:
    """Return a Monte Carlo p-value from at most `most` draws, which come in blocks."""
    enough, reached = round(_ENOUGH * most), np.empty(0, bool)
    for _ in range(-(-most // _BLOCK)):
        reached = np.append(reached, simulate() >= statistic - _TIE)[:most]
        if reached.sum() >= enough:
            return enough / int(np.flatnonzero(reached)[enough - 1] + 1)
    return int(reached.sum() + 1) / (len(reached) + 1)
