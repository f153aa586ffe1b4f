"""What may mislead in a result, each in a sentence or two that say what to do."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pmsn.diagnostics import misfit, residuals, spread
from pmsn.diagnostics.ties import Ties, lattice_note, pile_notes
from pmsn.maths.penalties import PENALTIES
from pmsn.sample.record import Sample
from pmsn.selection.curve import CrossValidation
from pmsn.selection.grid import default_grid
from pmsn.solver.q_fit import q_fit
from pmsn.solver.solution import Solution

if TYPE_CHECKING:
    from pmsn.formulas.formula import Term

# Under a weak fixed penalty, this few rows a coefficient can be lined up against a half-normal's
# edge, which gives an |α| above this share of n. Such a fit predicts new rows badly.
_FEW_ROWS = 30
_HUGGING = 1 / 3
# Intervals up to this many standard deviations wide have the moments of their middles.
_NARROW = 0.5
# A fit to positive values is noted if it puts this share below zero. A smaller share is common at
# a half-normal's edge, and fewer values than this are often all positive by chance.
_NEGATIVE_SHARE = 0.05
_FEWEST_POSITIVE = 20
# The name of a response that is a logarithm already, which may well be negative.
_LOGARITHM = re.compile(r"(?<![a-z])(log|ln)(?![a-z])", re.IGNORECASE)


def notes(sample: Sample, solution: Solution, terms: Sequence["Term"] = ()) -> tuple[str, ...]:
    """Return every note on `solution`: on the search, on how the data are recorded, on the law.

    `terms` are those of a regression's mean.
    """
    ties = Ties.of(sample)
    recording = [lattice_note(sample, ties), *pile_notes(sample, ties), _three_bins(sample, ties)]
    found = [*warnings_of(sample, solution, terms), *_on_lam(sample, solution), *recording]
    found.append(spread.wrong_scale(sample, solution, terms))
    found.append(spread.precision_weights(sample, solution))
    # Rounding and limits would pass for a wrong family, so they must be put right first.
    if not any(recording):
        found.append(misfit.weak_mean(sample, solution))
        found.append(_wrong_family(sample, solution, ties))
        found.append(_mass_below_zero(sample, solution))
    return tuple(note for note in found if note)


def warnings_of(sample: Sample, solution: Solution, terms: Sequence["Term"] = ()) -> list[str]:
    """Return the notes that are also raised as warnings."""
    found = []
    if not solution.converged:
        where = "" if solution.cv is None else " on the whole sample or on a fold"
        found.append(
            f"The fit did not converge{where}; do not rely on it. A larger lam may help."
            if solution.history is None
            else f"EM did not converge{where}: it ran out of iterations. Raise max_iter."
        )
    if math.isinf(solution.theta):
        found.append(
            "The likelihood is highest on the boundary, at an infinite alpha: this is its "
            "half-normal limit. The default, lam='cv', gives a finite shape."
        )
    if sample.design is not None and solution.cv is not None and np.isnan(solution.cv.score).all():
        found.append(
            "No held-out row could be predicted from the other folds, as when the folds follow a "
            "factor of the formula. So lam is the largest of the grid, and alpha says nothing "
            "about the data. Choose other folds, or fix lam."
        )
    if note := spread.unequal_spread(sample, solution, terms):
        found.append(note)
    return found


def grid_note(lam: float, cv: CrossValidation) -> str | None:
    """Return a note if cross-validation wanted a smaller λ than its grid has."""
    if not lam == cv.lams[0] < cv.lams[-1]:
        return None
    return (
        f"lam = {lam:.4g} is at the bottom of its grid, so the grid may be holding the skew back. "
        "Extend lams downwards."
    )


def _on_lam(sample: Sample, solution: Solution) -> list[str | None]:
    cv = solution.cv
    if cv is None:
        hugging = _HUGGING * sample.n < abs(math.sinh(solution.theta)) < math.inf
        if hugging and sample.p > 1 and sample.n < _FEW_ROWS * sample.p:
            return [
                "With so few rows for each coefficient, a weak penalty lets the residuals be lined "
                "up against an edge, which overstates alpha. Use lam='cv'."
            ]
        return []
    if np.isnan(cv.score).all():
        if sample.design is not None:
            return []  # `warnings_of` has said why.
        return ["No training set could be fitted, so lam is the largest of the grid. Fix lam."]
    if solution.lam != cv.lams[0]:
        return []
    # The default grid starts as low as is safe, and strong skew lands there as a matter of course.
    usual = default_grid(PENALTIES[solution.penalty], sample.n)
    ends = cv.lams[[0, -1]] / usual[[0, -1]]
    default = len(cv.lams) == len(usual) and math.isclose(ends[1], 1) and ends[0] < 1 + 1e-9
    return [] if default else [grid_note(solution.lam, cv)]


def _three_bins(sample: Sample, ties: Ties) -> str | None:
    if sample.low is None or sample.design is not None or (sample.low == sample.high).any():
        return None
    if len(ties.values) == 2 and np.isinf(sample.high - sample.low).all():
        return (
            "Every value is censored at one of two limits, so the shape is not identified: the "
            "penalty decides alpha, not the data. Rely only on the probabilities at those limits."
        )
    # Two open bins may share a stand-in, so the ends are counted only where there are few of those.
    if len(ties.values) > 3 or np.unique([sample.low, sample.high], axis=1).shape[1] > 3:
        return None
    return (
        "Only three bins are occupied, so the shape is not identified: the penalty decides alpha, "
        "not the data. Use finer bins, or rely only on the bins' probabilities."
    )


def _wrong_family(sample: Sample, solution: Solution, ties: Ties) -> str | None:
    errors = residuals.errors(sample, solution)
    if errors.values.min() == errors.values.max():
        return "Every residual is the same, so the formula lacks only an intercept. Add one."
    widest = 0 if errors.low is None else (errors.high - errors.low).max()
    # Without a design the values serve as they are: taking the mean off would only round them.
    about = sample if sample.design is None else errors
    has_moments = widest < _NARROW * solution.sigma and not sample.family.has_tails
    if has_moments and (note := misfit.describe(about, sample.values)):
        return note

    widened = errors
    size = _draws(sample, ties)
    if sample.low is None and (half := ties.step() / 2):
        # Finely rounded values are spread over their steps, or their ties would count as misfit.
        half = half / residuals.relative_scales(sample, solution)
        widened = replace(errors, low=errors.values - half, high=errors.values + half)
        size = sample.n
    # The fit in hand clears nearly every sample. If not, the fault may be its λ and not the family.
    if misfit.poor_fit(widened, solution, size) is None:
        return None
    free = q_fit(errors)
    return misfit.poor_fit(residuals.errors(widened, free), free, size)


def _mass_below_zero(sample: Sample, solution: Solution) -> str | None:
    if sample.n < _FEWEST_POSITIVE or sample.values.min() <= 0:
        return None
    if _LOGARITHM.search(sample.name or ""):
        return None
    if sample.design is None:
        share = residuals.cdf(-solution.coef, solution)[0]
    else:
        to_zero = -residuals.means(sample, solution) / residuals.relative_scales(sample, solution)
        by_row = residuals.cdf(to_zero, solution)
        share = np.average(by_row, weights=sample.weights)
    if share < _NEGATIVE_SHARE:
        return None
    return (
        f"Every value is positive, but the fit puts {share:.0%} of its probability below 0. If "
        "negative values are impossible, fit the logarithm."
    )


def _draws(sample: Sample, ties: Ties) -> float:
    """Return how many independent values the sample is worth.

    A bin's weight counts draws. Exact values that are equal are one draw, copied or weighted.
    """
    if sample.plain:
        return min(sample.n, ties.effective_size())
    if sample.weights is None or (sample.low is not None and (sample.low != sample.high).all()):
        return sample.n
    return min(sample.n, Ties(sample.values, sample.weights).effective_size())
