"""A sample for the general batch, and which of its training sets have a fit."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.sample.record import Sample
from pmsn.selection.folds import Dealt
from pmsn.solver.base import Blocks, Problem
from pmsn.solver.batch import Batch, Estimates
from pmsn.solver.general import GeneralBatch
from pmsn.solver.rows import standardise

T = TypeVar("T")

# Weights that the folds solved at once may hold. This many take 100 MB.
_MOST_WEIGHTS = 12_000_000
# A direction of the design is free if a training set has less than this share of its mean square.
_FREE = 1e-10
# A training set is fitted perfectly if its residuals are below this share of the sample's.
_PERFECT = 1e-11
# A normal fit takes about 6 Newton steps to a step this small.
_NORMAL_STEPS, _SETTLED = 40, 1e-7
# One that runs off, as with two adjacent bins, stops only when rounding hides its slope. The
# variance of log σ, times n, is then above this.
_UNINFORMED = 1e11
# Intervals' stand-ins may misjudge the scale. It is measured again until the normal fit is within
# this factor of it. That many rounds cross the whole range of a float.
_SCALE_FACTOR, _RESCALINGS = 10.0, 310


class General(Problem):
    """Any sample. Its rows are not compressed."""

    def __init__(self, sample: Sample) -> None:
        self.p, self._one_mean, normal = sample.p, sample.design is None, None
        for _ in range(_RESCALINGS):
            data = self.data = standardise(sample, normal)
            start = np.append(np.zeros(self.p), 1)[None]
            point, value, found = self._normal_fits(data.weights[None], start, None, _SCALE_FACTOR)
            if found[0] or _scaled(point, _SCALE_FACTOR)[0]:
                break
            g, b = point[0, :-1], point[0, -1]
            normal = data.centre + data.basis @ g / b, data.scale / b
        if not found[0]:
            raise ValueError(
                "these data have no estimate: the likelihood keeps rising as sigma or a "
                "coefficient runs off, as when one line passes through every interval"
            )
        self.centre, self._point, self._value = data.centre, point, value
        self.normal_loglik = float(value[0] + data.weights @ data.jacobian)
        self.most_folds = max(_MOST_WEIGHTS // len(data.weights) - 1, 1)
        self.n, self._sample = float(sample.n), sample

    def _normal_fits(
        self, weights: np.ndarray, point: np.ndarray, blind: np.ndarray | None, factor: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each normal fit's point and value, and whether it was found with b near 1."""
        batch = GeneralBatch(self.data, weights, point, np.zeros(len(point)), blind)
        rows, zero = np.arange(len(point)), np.zeros(len(point))
        step = batch.step(rows, point, zero)
        for _ in range(_NORMAL_STEPS):
            size = np.abs(step.move).max(axis=1) / np.abs(point).max(axis=1)
            found = size < _SETTLED
            at = np.flatnonzero(~found & np.isfinite(size) & _scaled(point, factor))
            if len(at) == 0:
                break
            trial = point[at] + step.length[at, None] * step.move[at]
            new = batch.step(at, trial, zero[at])
            better = new.value >= step.value[at] - batch.rounding * batch.n[at]
            step.length[at] *= 0.25
            point[at[better]], step.table[at[better]] = trial[better], new.table[better]
        if self.data.offsets.size:
            variance = batch.step_and_covariance(rows, point, zero)[1][:, -1, -1]
            found &= batch.n[rows] * variance < _UNINFORMED * point[:, -1] ** 2
        point[found] += step.move[found]
        return point, step.value + step.rise, found

    def solve(self, task: Callable[[Batch], T]) -> T:
        return task(GeneralBatch(self.data, self.data.weights[None], self._point, self._value))

    def location(self, best: Estimates) -> float:
        if not self._one_mean:
            return np.nan
        xi = (self.centre + best.coef)[0] - best.sigma * HALF_NORMAL_MEAN * np.tanh(best.theta)
        sample = self._sample
        # On the boundary, rounding must not put a value outside the support.
        if best.theta == np.inf:
            return min(xi, (sample.values if sample.high is None else sample.high).min())
        if best.theta == -np.inf:
            return max(xi, (sample.values if sample.low is None else sample.low).max())
        return xi

    def folds(self, dealt: Dealt, repeat: int, codes: np.ndarray, count: int) -> Blocks:
        data, size = self.data, len(self.data.weights)
        rows = np.arange(len(codes)) if dealt.rows is None else dealt.rows
        rows = rows if data.places is None else data.places[rows]
        pieces = np.ones(len(codes)) if dealt.weights is None else dealt.weights
        pieces = pieces[repeat] if pieces.ndim == 2 else pieces

        def solve(block: slice, whole: bool, task: Callable[[Batch], T]) -> tuple | None:
            inside = (block.start <= codes) & (codes < block.stop)
            cells = (codes[inside].astype(np.intp) - block.start) * size + rows[inside]
            held = np.bincount(cells, pieces[inside], (block.stop - block.start) * size)
            held = held.reshape(-1, size)
            # The rest is summed afresh, so that a row that is wholly held out weighs exactly 0.
            weights = np.zeros((len(held) + 1, size))
            np.subtract(held.sum(axis=0), held, out=weights[1:])
            weights[1:] += np.bincount(rows[~inside], pieces[~inside], size)
            weights[0] = data.weights
            point, blind, found = self._starts(weights, held)
            point[0], found[0] = self._point[0], whole
            batch = self._batch(weights, point, blind, found)
            return None if batch is None else (batch, held[found[1:]], task(batch))

        return solve

    def solve_sets(
        self, weights: np.ndarray, task: Callable[[Batch], T]
    ) -> tuple[np.ndarray, T | None]:
        """Run `task` on other samples, each a row of `weights` on the rows of this one.

        Return which have a fit, and the result for those.
        """
        index, size = self.data.places, len(self.data.weights)
        if index is not None:
            weights = np.array([np.bincount(index, row, size) for row in weights])
        found, point = weights.sum(axis=1) > 0, np.tile(self._point, (len(weights), 1))
        batch = self._batch(weights.astype(float), point, np.zeros((len(weights), 1, 1)), found)
        return found, None if batch is None else task(batch)

    def _batch(
        self, weights: np.ndarray, point: np.ndarray, blind: np.ndarray, found: np.ndarray
    ) -> GeneralBatch | None:
        """Return the batch of the sets in `found` that have a normal fit. Strike out the others."""

        def of_found(array: np.ndarray) -> np.ndarray:
            return array if found.all() else array[found]

        if not found.any():
            return None
        free = of_found(blind) if blind.any() else None
        point, value, fitted = self._normal_fits(of_found(weights), of_found(point), free, np.inf)
        found[found] = fitted
        if not found.any():
            return None
        free = of_found(blind) if blind.any() else None
        return GeneralBatch(self.data, of_found(weights), point[fitted], value[fitted], free)

    def _starts(self, weights: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return each set's least squares point, its free directions, and if it may have a fit.

        A row that reaches into those directions cannot be predicted, and loses its weight.
        """
        data, p = self.data, self.p
        design, residual = data.columns[:-1], data.columns[-1]
        widths = np.append(np.zeros(data.exact), data.offsets[1] - data.offsets[0])
        # A coefficient that only open intervals bear on runs off, unless all rows are such.
        anchors = widths < np.inf
        if not anchors.all():
            anchors |= np.linalg.eigvalsh(design * anchors @ design.T)[0] < _FREE * len(widths)
        point, blind = np.ones((len(weights), p + 1)), np.zeros((len(weights), p, p))
        found = np.zeros(len(weights), bool)
        for k, row in enumerate(weights[1:], 1):
            weighted = design * (row * anchors / max(row.sum(), np.finfo(float).tiny))
            sizes, directions = np.linalg.eigh(weighted @ design.T)
            free, seen = directions[:, sizes < _FREE], directions[:, sizes >= _FREE]
            if free.size:
                blind[k] = free @ free.T
                outside = np.abs(free.T @ design).max(axis=0) > np.sqrt(_FREE)
                row[outside] = held[k - 1, outside] = 0
            if not row.any():
                continue
            g = -seen @ (seen.T @ (weighted @ residual) / sizes[sizes >= _FREE])
            squares = (residual + g @ design) ** 2 + np.where(widths < np.inf, widths**2 / 12, 1)
            sd = np.sqrt(row @ squares / row.sum())
            found[k] = sd > _PERFECT
            point[k] = self._point[0] if data.offsets.size else np.append(g, 1) / max(sd, _PERFECT)
        return point, blind, found


def _scaled(point: np.ndarray, factor: float) -> np.ndarray:
    return (np.abs(point).max(axis=1) < factor) & (point[:, -1] > 1 / factor)
