"""The cross-validation curve, and the rules that choose λ from it."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from pmsn.sample.frozen import Frozen

if TYPE_CHECKING:
    import pandas as pd

RULES = ("min", "1se", "consistent")
# Rows in one matrix product. BLAS starts threads for a larger one, which costs more than a fit
# when the cores are busy.
_ROWS = 150


@dataclass(frozen=True, eq=False)
class CrossValidation(Frozen):
    """What cross-validation measured.

    Attributes
    ----------
    lams : ndarray
        The grid, ascending.
    score : ndarray
        Minus the held-out log-likelihood, summed within a fold and averaged over the folds.
        NaN if every training set was constant.
    se : ndarray
        The standard error of each score's difference from the best one.
    lam_min, lam_1se : float
        The largest λ with the best score; the largest within one standard error of it.
    folds : ndarray
        A label for each value that was fitted, with a row for each repeat if there are several.
    rule : str
        The rule that chose λ.
    """

    lams: np.ndarray
    score: np.ndarray = field(repr=False)
    se: np.ndarray = field(repr=False)
    lam_min: float
    lam_1se: float
    folds: np.ndarray = field(repr=False)
    rule: str
    _path: dict[str, np.ndarray] = field(repr=False)

    @property
    def path(self) -> "pd.DataFrame":
        """The fit to the whole sample at each λ, which is the column ``lam``."""
        import pandas as pd

        return pd.DataFrame({"lam": self.lams, **self._path}, copy=True)


class Tally:
    """Running sums of held-out losses, in memory that does not grow with folds or repeats."""

    def __init__(self, lams: np.ndarray) -> None:
        self.lams = lams
        self._folds = 0
        self._count = 0.0
        self._total = np.zeros(len(lams))
        # These are of each loss less that at the largest λ, which removes what they all share.
        self._sums = np.zeros(len(lams))
        self._cross_products = np.zeros((len(lams), len(lams)))

    def add(self, losses: np.ndarray, weights: np.ndarray, folds: int) -> None:
        """Add the held-out points of `folds` folds: a row of `losses`, by λ, for each point.

        The last column stands for every further λ too.
        """
        self._folds += folds
        self._count += weights.sum()
        given = losses.shape[1]
        # A loss past 1e150 overflows when squared. It then has no standard error.
        with np.errstate(over="ignore", invalid="ignore"):
            # Summed by row, not by BLAS, so that equal columns tie exactly.
            total = (weights[:, None] * losses).sum(axis=0)
            self._total[:given] += total
            self._total[given:] += total[-1]
            for start in range(0, len(losses), _ROWS):
                block = slice(start, start + _ROWS)
                excess = losses[block] - losses[block, -1:]
                self._sums[:given] += weights[block] @ excess
                self._cross_products[:given, :given] += (excess.T * weights[block]) @ excess

    def curve(self, labels: np.ndarray, rule: str, path: dict[str, np.ndarray]) -> CrossValidation:
        """Return the curve, for the `labels` from `make_folds` and a `path` of columns."""
        if self._folds:
            score = self._total / self._folds
            best = last_minimum(score)
            se = self._paired_error(best, repeats=len(labels))
        else:
            score = np.full(len(self.lams), np.nan)
            best = len(self.lams) - 1
            se = np.full(len(self.lams), np.nan)
        simplest = int(np.flatnonzero(score <= score[best] + se).max(initial=best))
        lam_min = float(self.lams[best])
        lam_1se = float(self.lams[simplest])
        folds = labels[0] if len(labels) == 1 else labels
        return CrossValidation(self.lams, score, se, lam_min, lam_1se, folds, rule, path)

    def _paired_error(self, best: int, repeats: int) -> np.ndarray:
        """Return the standard error of each score's difference from that at `best`."""
        # Repeats reuse the same values, so they are pooled for the sd but do not add to n.
        n = self._count / repeats
        folds = self._folds / repeats
        with np.errstate(over="ignore", invalid="ignore"):
            # For d = loss − best loss, the sum of squares about the mean is Σd² − (Σd)²/count.
            products = self._cross_products
            squares = np.diag(products) - 2 * products[best] + products[best, best]
            squares -= (self._sums - self._sums[best]) ** 2 / self._count
            variance = np.maximum(squares, 0) / max(self._count - 1, 1)
            return np.sqrt(variance * n) / folds


def last_minimum(score: np.ndarray) -> int:
    """Return the position of the lowest score. A tie goes to the largest λ, and NaN never wins."""
    backwards = np.where(np.isnan(score), np.inf, score)[::-1]
    return len(score) - 1 - int(np.argmin(backwards))


def prefers_symmetry(likelihood_ratio: float, n: int, shapes: int = 1) -> bool:
    """The test of ``rule="consistent"``: is the statistic for θ = 0 below log n a shape?"""
    return likelihood_ratio < shapes * math.log(n)
