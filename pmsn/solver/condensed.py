"""The training sets of a large regression, condensed to a few thousand rows with a checked error.

Rows are put in narrow bins of their least squares residual. At any fit with much the same slopes,
a bin's errors lie close together, so the log-likelihood is nearly quadratic across it. Its sum
then depends only on the bin's weight, mean and covariance. So the bin is replaced by a few rows
that have the same three: the sigma points of the unscented transform (Julier and Uhlmann, 1997).

That fails where α is huge, or where the slopes change with θ. So the fits are checked on the full
rows, and made again from those if need be. The whole sample's fit always uses the full rows.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import fft

from pmsn.solver import general_kernel as kernel
from pmsn.solver import search
from pmsn.solver.batch import Batch, Estimates
from pmsn.solver.general import GeneralBatch
from pmsn.solver.units import B

T = TypeVar("T")

# In standard deviations. The error falls as its fourth power, and the time grows as its inverse.
_BIN_WIDTH = 0.02
# Below this many rows, the full ones cost little more than condensing and checking would.
_FEWEST_ROWS = 20_000
# A small training set has rival modes, which the check at the condensed rows' own modes would miss.
_FEWEST_TRAINING = 5_000
# A condensed set has at most this share of the rows, or it would save too little.
_LARGEST_SHARE = 0.25
# All the sets together have at most this many times the rows, which bounds their memory.
_MOST_COPIES = 2
# A training set's fit may be wrong by this many standard errors, and its log-likelihood by this.
_FIT_ERROR = 0.02
_VALUE_ERROR = 0.2
# A trial must keep within this share of those, so that the work after it is seldom wasted.
_TRIAL_MARGIN = 0.5


class Condensed(NamedTuple):
    """Rows that stand for each of a batch's samples."""

    columns: np.ndarray  # by sample, coordinate and row
    weights: np.ndarray  # by sample and row


def sigma_points(columns: np.ndarray, weights: np.ndarray) -> Condensed:
    """Return 2·width rows with the weight, mean and covariance that each row of `weights` gives."""
    width = len(columns)
    total = weights.sum(axis=1)
    shares = weights / np.where(total > 0, total, 1)[:, None]
    # Measured from one of the rows, so that a small spread keeps its digits.
    origin = columns[:, :1]
    shifted = columns - origin
    mean = (shares @ shifted.T)[:, :, None]
    covariance = np.array([(shifted * row) @ shifted.T for row in shares]) - mean * mean.mT
    variances, directions = np.linalg.eigh(covariance)
    root = directions * np.sqrt(width * np.maximum(variances, 0))[:, None]
    # Any rotation keeps the covariance. This one shares each direction among all the rows, which
    # keeps their fourth moments near the data's.
    spread = fft.dct(root, type=4, norm="ortho")
    points = origin + mean + np.concatenate([spread, -spread], axis=2)
    return Condensed(points, np.repeat(total[:, None] / (2 * width), 2 * width, axis=1))


def condense(batch: GeneralBatch) -> Condensed | None:
    """Return the condensed rows of every sample in `batch`; None if they would not pay."""
    columns = batch.data.columns
    width, count = columns.shape
    if count < _FEWEST_ROWS or batch.data.intervals or batch.null_space is not None:
        return None
    if np.count_nonzero(batch.weights, axis=1).min() < _FEWEST_TRAINING:
        return None
    bins = np.floor(columns[B] / _BIN_WIDTH)
    # A stable sort keeps each bin's rows in the order in which they lie in memory.
    order = np.argsort(bins, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(bins[order])) + 1)
    size = sum(min(len(rows), 2 * width) for rows in members)
    if size > count * min(_LARGEST_SHARE, _MOST_COPIES / batch.size):
        return None

    parts = []
    for rows in members:
        inside = columns.take(rows, axis=1)
        weights = batch.weights.take(rows, axis=1)
        if len(rows) > 2 * width:
            parts.append(sigma_points(inside, weights))
        else:
            parts.append(Condensed(np.tile(inside, (batch.size, 1, 1)), weights))
    return Condensed(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))


class CondensedBatch(GeneralBatch):
    """The samples of `full`, whose Newton steps use the `condensed` rows.

    If `spare_first`, the first sample keeps its full rows.
    """

    def __init__(self, full: GeneralBatch, condensed: Condensed, spare_first: bool) -> None:
        super().__init__(full.data, full.weights, full.normal, full.baseline)
        self._full = full
        self._condensed = condensed
        self._spare_first = spare_first
        self._fits: Estimates | None = None

    def _exact_sums(self, samples: np.ndarray, point: np.ndarray, theta: np.ndarray) -> np.ndarray:
        columns, weights = self._condensed
        side = point.shape[1] + 2
        sums = np.empty((len(samples), side, side))
        for sample in np.unique(samples):
            chosen = samples == sample
            points = samples[chosen], point[chosen], theta[chosen]
            if sample == 0 and self._spare_first:
                sums[chosen] = super()._exact_sums(*points)
            else:
                sums[chosen] = kernel.exact(columns[sample], weights, *points)
        return sums

    def estimates(
        self,
        rows: np.ndarray,
        point: np.ndarray,
        theta: np.ndarray,
        gain: np.ndarray,
        converged: np.ndarray,
    ) -> Estimates:
        self._fits = super().estimates(rows, point, theta, gain, converged)
        return self._fits

    def is_accurate(self, samples: range, margin: float = 1.0) -> bool:
        """Do the condensed rows agree with the full ones, at the last fits to these `samples`?

        They are exact at θ = 0, and their error grows with |θ|. So each sample is checked at its
        farthest fit of either sign.
        """
        fits = self._fits
        assert fits is not None
        condensed = CondensedBatch(self._full, self._condensed, spare_first=False)
        for sample in samples:
            if not fits.converged[sample].all():
                return False
            path = fits.theta[sample]
            farthest = [np.argmax(side) for side in (path, -path) if side.max() > 0]
            if not farthest:
                continue
            ends = fits.take((sample, farthest))
            where = ends.rows, ends.point, np.abs(ends.theta)
            rough = condensed.step(*where)
            exact = self._full.step(*where)
            # One of the two is at its maximum, and a step of s standard errors gains s²/2.
            in_point = np.sqrt(2 * np.abs(exact.predicted_increase - rough.predicted_increase))
            in_theta = np.abs(exact.slope - rough.slope) / np.sqrt(1 + np.abs(exact.curvature))
            in_value = np.abs(exact.value - rough.value)
            errors = np.hypot(in_point, in_theta) / _FIT_ERROR, in_value / _VALUE_ERROR
            if not np.max(errors) < margin:
                return False
        return True


def solve(batch: Batch, whole: bool, task: Callable[[Batch], T]) -> T:
    """Run `task`, which fits `batch`, on condensed rows if they prove good enough.

    If `whole`, the first sample is the whole one.
    """
    if not isinstance(batch, GeneralBatch) or (condensed := condense(batch)) is None:
        return task(batch)
    # One cheap fit shows most failures, before any time is spent on the task.
    trial = CondensedBatch(batch, condensed, spare_first=False)
    q_lam, q_penalty = search.Q
    search.global_maxima(trial, np.array([q_lam]), q_penalty, search.SCORED)
    if trial.is_accurate(range(1), _TRIAL_MARGIN):
        fast = CondensedBatch(batch, condensed, spare_first=whole)
        result = task(fast)
        if fast.is_accurate(range(batch.size)):
            return result
    return task(batch)
