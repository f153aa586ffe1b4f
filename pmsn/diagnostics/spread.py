"""Signs that a regression's spread is not what its scale allows for.

The test is the score for further slopes of log σ, at the fit in hand, so it needs no refit. The
mean's score is projected out of it, and it is studentised (Koenker, 1981), so it needs neither the
right α nor light tails. A row counts for less by its leverage: a level's two residuals, say, are
equal in size, and tell of its spread only once.
"""

from collections.abc import Sequence
from itertools import compress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from pmsn.diagnostics import residuals
from pmsn.likelihood.families import law_of
from pmsn.likelihood.law import Derivatives
from pmsn.sample.record import Sample
from pmsn.solver.rows import CALL_SIZE, NEGLIGIBLE_WIDTH, orthonormalise, slices
from pmsn.solver.solution import Solution
from pmsn.wording import listed

if TYPE_CHECKING:
    from pmsn.formulas.formula import Term

# The chance of a false warning, which the terms share equally. Skewed scores make it a little more.
_FALSE_ALARM = 0.035
# A spread that differs by less than this sd of log σ is harmless, however sure a huge n makes it.
_HARMLESS = 0.005
# An edge is taken to be no sharper than at this θ, so that a fit on the boundary has scores too.
_SHARPEST_THETA = 8.0
# A direction with less than this share of the largest's variance is rounding.
_NEGLIGIBLE = 1e-12
# A row whose leverage is within this of 1 is fitted exactly, whatever its spread.
_EXACT = 1e-9
# Weights look like precisions if their mean is not within this factor of 1, or at this p-value.
_MEAN_WEIGHT, _PRECISION_PVALUE = 2.0, 0.01


class Scores(NamedTuple):
    """Each row's score for log σ, and the information in a row."""

    values: np.ndarray
    information: float


def _scores(sample: Sample, solution: Solution, weights: np.ndarray) -> Scores:
    errors = residuals.errors(sample, solution)
    law = law_of(np.clip(solution.theta, -_SHARPEST_THETA, _SHARPEST_THETA), solution.kappa or None)
    e = errors.values / solution.sigma
    by_mean = np.empty(len(e))
    by_scale = np.empty(len(e))
    # Minus the second derivatives: by the mean twice, by both, and by the scale twice
    curvatures = np.zeros(3)

    def add(rows: np.ndarray | slice, d: Derivatives) -> None:
        # Both are taken in the direction in which the error grows, as in `solver.wide.kernel`.
        error = e[rows]
        by_mean[rows] = d.by_error
        by_scale[rows] = error * d.by_error + d.by_b
        mixed = error * d.error_error + d.error_b - d.by_error
        twice = error * (error * d.error_error + 2 * d.error_b) + d.b_b - by_scale[rows]
        curvatures[:] += np.array([d.error_error, mixed, twice]) @ weights[rows]

    if errors.low is None or errors.high is None:
        for part in slices(len(e), CALL_SIZE // 10):
            add(part, law.exact_derivatives(e[part], 1.0))
    else:
        below, above = (np.array([errors.low, errors.high]) - errors.values) / solution.sigma
        is_interval = above - below > NEGLIGIBLE_WIDTH
        add(~is_interval, law.exact_derivatives(e[~is_interval], 1.0))
        ends = below[is_interval], above[is_interval]
        add(is_interval, law.interval_derivatives(e[is_interval], 1.0, *ends))

    mean_mean, mean_scale, scale_scale = curvatures / weights.sum()
    values = by_scale - mean_scale / mean_mean * by_mean
    return Scores(values, scale_scale - mean_scale**2 / mean_mean)


def _freedom(design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each row's part of the residuals' n − p degrees of freedom."""
    basis = np.empty(design.shape[::-1])
    orthonormalise(design, weights, basis)
    left = weights * (1 - np.einsum("ji,ji->i", basis, basis) / weights.sum())
    return np.where(left > _EXACT, left, 0.0)


class _Moments(NamedTuple):
    """The covariances of a design's scaled columns: with each other, and with the scores."""

    among: np.ndarray
    with_scores: np.ndarray

    @classmethod
    def of(cls, design: np.ndarray, scores: np.ndarray, shares: np.ndarray) -> "_Moments":
        centred = design - shares @ design
        size = np.abs(centred).max(axis=0)
        centred /= np.where(size > 0, size, 1)
        weighted = centred.T * shares
        return cls(weighted @ centred, weighted @ scores)

    def explained(self, columns: Sequence[int]) -> tuple[float, int]:
        """Return the variance of the scores that these `columns` explain, and their rank."""
        if len(columns) == 1:
            variance = self.among[columns[0], columns[0]]
            varies = variance > _NEGLIGIBLE**2
            return (self.with_scores[columns[0]] ** 2 / variance, 1) if varies else (0.0, 0)
        variances, directions = np.linalg.eigh(self.among[np.ix_(columns, columns)])
        kept = variances > _NEGLIGIBLE * max(variances[-1], _NEGLIGIBLE)
        along = self.with_scores.take(columns) @ directions[:, kept]
        return float(along @ (along / variances[kept])), int(kept.sum())


class _ScoreTest(NamedTuple):
    """The scores for log σ, set against the columns of one design."""

    scores: np.ndarray
    weights: np.ndarray
    moments: _Moments
    freedom: float
    variance: float
    information: float

    @classmethod
    def of(cls, sample: Sample, solution: Solution, design: np.ndarray) -> "_ScoreTest":
        assert sample.design is not None
        weights = np.ones(len(sample.values)) if sample.weights is None else sample.weights * 1.0
        scores = _scores(sample, solution, weights)
        freedom = _freedom(sample.design, weights)
        shares = freedom / freedom.sum()
        centred = scores.values - shares @ scores.values
        moments = _Moments.of(design, centred, shares)
        variance = shares @ (centred * centred)
        return cls(centred, weights, moments, freedom.sum(), variance, scores.information)

    def rejected(
        self, candidates: Sequence[Sequence[int]], given: Sequence[int] = ()
    ) -> list[bool]:
        """Does log σ follow each set of columns, beyond the columns that are `given`?"""
        if not 0 < self.variance < np.inf:
            return [False] * len(candidates)
        known, known_rank = self.moments.explained(given) if given else (0.0, 0)
        totals = [self.moments.explained([*given, *columns]) for columns in candidates]
        gains = [(explained - known, rank - known_rank) for explained, rank in totals]
        level = _FALSE_ALARM / max(1, sum(rank > 0 for _, rank in gains))
        return [
            rank > 0
            and gain > (_HARMLESS * self.information) ** 2
            and special.chdtrc(rank, self.freedom * gain / self.variance) < level
            for gain, rank in gains
        ]


def _testable(terms: Sequence["Term"]) -> list["Term"]:
    return [term for term in terms if term.factors and term.columns]


@np.errstate(all="ignore")
def unequal_spread(sample: Sample, solution: Solution, terms: Sequence["Term"]) -> str | None:
    """Return a note that names the `terms` which the spread follows, unless a scale was chosen."""
    terms = _testable(terms)
    if sample.design is None or sample.scale_terms or not terms:
        return None
    test = _ScoreTest.of(sample, solution, sample.design)
    culprits = list(compress(terms, test.rejected([term.columns for term in terms])))
    if not culprits:
        return None
    names = [term.name for term in culprits]
    formula = " + ".join(term.source for term in culprits)
    columns = [at for term in culprits for at in term.columns]
    of_all_rows = _Moments.of(sample.design, test.scores, test.weights / test.weights.sum())
    ranks = [each.explained(columns)[1] for each in (test.moments, of_all_rows)]
    first = "Merge or drop any level of one row, and refit" if ranks[0] < ranks[1] else "Refit"
    return (
        f"The spread changes with {listed(names)}. With one scale that passes for skew, and "
        f"can bias the slopes and their intervals. {first} with scale={formula!r}, or "
        "keep one scale with scale='1'."
    )


@np.errstate(all="ignore")
def wrong_scale(sample: Sample, solution: Solution, terms: Sequence["Term"]) -> str | None:
    """Return a note if a skewed fit's scale formula misses a bend, or one of the mean's `terms`.

    A bend shows in the powers of the fitted log σ, as in Ramsey's RESET. Without skew the slopes
    are unbiased under any scale.
    """
    if sample.design is None or sample.scale_design is None or solution.theta == 0:
        return None
    terms = _testable(terms)
    log_scale = np.log(residuals.relative_scales(sample, solution))
    powers = np.power.outer(log_scale, [1, 2, 3])
    design = np.column_stack([sample.design, powers, sample.scale_design])
    bend = range(sample.p, sample.p + powers.shape[1])
    candidates = [bend, *(term.columns for term in terms)]
    test = _ScoreTest.of(sample, solution, design)
    is_bent, *is_missing = test.rejected(candidates, range(bend.stop, design.shape[1]))
    if any(is_missing):
        names = listed([term.name for term in compress(terms, is_missing)])
        fault = f"The spread also changes with {names}, which scale= leaves out."
        cure = "Add that to the scale"
    elif is_bent:
        fault = "The spread is not log-linear in the terms of scale=."
        cure = "Give the scale a spline, such as cr(x, df=4), or an interaction"
    else:
        return None
    return f"{fault} With skewed errors that can bias the slopes. {cure}."


@np.errstate(all="ignore")
def precision_weights(sample: Sample, solution: Solution) -> str | None:
    """Return a note if a regression's weights look like precisions, and not like counts."""
    weights = sample.weights
    if not sample.terms or weights is None or weights.min() == weights.max():
        return None
    are_whole = weights.dtype.kind != "f"
    rows = len(weights)
    is_suspect = not are_whole and not 1 / _MEAN_WEIGHT < weights.mean() < _MEAN_WEIGHT
    # In a table of counts, values repeat, and the common ones lie near the mean anyway.
    if not is_suspect and sample.low is None and 2 * len(np.unique(sample.values)) > rows:
        size = np.abs(residuals.errors(sample, solution).values)
        ranks = np.argsort(np.argsort(size))
        correlation = np.corrcoef(np.log(weights), ranks)[0, 1]
        is_suspect = special.ndtr(correlation * np.sqrt(rows - 1)) < _PRECISION_PVALUE
    if not is_suspect:
        return None
    return (
        f"Weights count rows, so these {rows} rows stand for n = {sample.n:.6g}. If the weights "
        "are precisions, such as 1/variance, leave out weights= and give their column w as "
        "scale='offset(-0.5 * log(w))'."
    )
