"""A sample for the general batch, and which of its training sets have a fit."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from pmsn.sample.record import Sample
from pmsn.selection.folds import Dealt
from pmsn.solver import condensed
from pmsn.solver.base import Blocks, Problem
from pmsn.solver.batch import Batch, Estimates, Step
from pmsn.solver.general import GeneralBatch
from pmsn.solver.newton import climb
from pmsn.solver.rows import standardise
from pmsn.solver.units import B, G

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


class Sets(NamedTuple):
    """Samples on the same rows, each a row of `weights`, with a `point` at or near its normal fit.

    `null_space` is as in `GeneralBatch`.
    """

    weights: np.ndarray
    point: np.ndarray
    null_space: np.ndarray | None = None

    def take(self, chosen: np.ndarray) -> "Sets":
        if chosen.all():
            return self
        return Sets(*(None if field is None else field[chosen] for field in self))  # type: ignore[arg-type]


class _NormalFits(NamedTuple):
    point: np.ndarray
    value: np.ndarray
    found: np.ndarray


class General(Problem):
    """Any sample. Only its training sets may be compressed: see `condensed`."""

    def __init__(self, sample: Sample) -> None:
        self.n = float(sample.n)
        self.p = sample.p
        self._sample = sample
        measured_from = None
        for _ in range(_RESCALINGS):
            self.data = standardise(sample, measured_from)
            start = np.append(np.zeros(self.p), 1)[None]
            normal = self._normal_fits(Sets(self.data.weights[None], start), _SCALE_FACTOR)
            if normal.found[0] or _is_scaled(normal.point, _SCALE_FACTOR)[0]:
                break
            coef, sigma = self.data.units.parameters(normal.point)
            measured_from = coef[0], sigma[0]
        if not normal.found[0]:
            raise ValueError(
                "these data have no estimate: the likelihood keeps rising as sigma or a "
                "coefficient runs off, as when one line passes through every interval"
            )
        self._normal = normal
        self.centre = self.data.units.centre
        self.baseline = float(normal.value[0] + self.data.weights @ self.data.jacobian)
        self.most_folds = max(_MOST_WEIGHTS // len(self.data.weights) - 1, 1)

    def _normal_fits(self, sets: Sets, factor: float) -> _NormalFits:
        """Fit each set at θ = 0. Give one up once its b is more than `factor` from 1."""
        count = len(sets.point)
        rows = np.arange(count)
        zero = np.zeros(count)
        batch = GeneralBatch(self.data, sets.weights, sets.point, zero, sets.null_space)

        def is_settled(point: np.ndarray, step: Step) -> np.ndarray:
            return np.abs(step.direction).max(axis=1) < _SETTLED * np.abs(point).max(axis=1)

        def is_done(point: np.ndarray, step: Step) -> np.ndarray:
            return is_settled(point, step) | ~_is_scaled(point, factor)

        point, step, _ = climb(batch, rows, zero, sets.point, is_done, _NORMAL_STEPS)
        found = is_settled(point, step)
        if self.data.intervals:
            variance_of_b = batch.step_and_covariance(rows, point, zero)[1][:, B, B]
            found &= batch.n[rows] * variance_of_b < _UNINFORMED * point[:, B] ** 2
        point[found] += step.direction[found]
        return _NormalFits(point, step.value + step.predicted_increase, found)

    def solve(self, task: Callable[[Batch], T]) -> T:
        weights = self.data.weights[None]
        return task(GeneralBatch(self.data, weights, self._normal.point, self._normal.value))

    def location(self, best: Estimates) -> float:
        sample = self._sample
        if sample.design is not None:
            return np.nan
        found = self.fitted(best).parameters
        xi = found.coef[0] - found.sigma * found.law.mean()
        # On the boundary, rounding must not put a value outside the support.
        if best.theta == np.inf:
            return min(xi, (sample.values if sample.high is None else sample.high).min())
        if best.theta == -np.inf:
            return max(xi, (sample.values if sample.low is None else sample.low).max())
        return xi

    def folds(self, dealt: Dealt, repeat: int, codes: np.ndarray, count: int) -> Blocks:
        data = self.data
        size = len(data.weights)
        # A piece is a row, or a part of its weight, that is dealt to one fold.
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
            sets, wanted = self._training_sets(weights, held)
            wanted[0] = whole
            batch, fitted = self._batch(sets, wanted)
            if batch is None:
                return None
            return batch, held[fitted[1:]], condensed.solve(batch, whole, task)

        return solve

    def solve_sets(
        self, weights: np.ndarray, task: Callable[[Batch], T]
    ) -> tuple[np.ndarray, T | None]:
        """Run `task` on other samples, each a row of `weights` on the rows of this one.

        Return which have a fit, and the result for those.
        """
        if (places := self.data.places) is not None:
            weights = np.array(
                [np.bincount(places, row, len(self.data.weights)) for row in weights]
            )
        sets = Sets(weights.astype(float), np.tile(self._normal.point, (len(weights), 1)))
        batch, fitted = self._batch(sets, weights.sum(axis=1) > 0)
        return fitted, None if batch is None else task(batch)

    def _batch(self, sets: Sets, wanted: np.ndarray) -> tuple[Batch | None, np.ndarray]:
        """Return the batch of the `wanted` sets that have a normal fit, and which those are."""
        fitted = wanted.copy()
        if not wanted.any():
            return None, fitted
        point, value, found = self._normal_fits(sets.take(wanted), np.inf)
        fitted[wanted] = found
        if not found.any():
            return None, fitted
        weights, _, null_space = sets.take(fitted)
        return GeneralBatch(self.data, weights, point[found], value[found], null_space), fitted

    def _training_sets(self, weights: np.ndarray, held: np.ndarray) -> tuple[Sets, np.ndarray]:
        """Return the sets, each at its least squares fit, and which of them may have a fit.

        The first is the whole sample. A row that reaches into the directions that a training set
        leaves free cannot be predicted, so it loses its weight in `weights` and in `held`.
        """
        data = self.data
        design = data.columns[G]
        residual = data.columns[B]
        widths = np.append(np.zeros(data.exact), data.offsets[1] - data.offsets[0])
        closed = widths < np.inf
        # A coefficient that only open intervals bear on runs off, unless all rows are such.
        anchors = closed
        if not closed.all():
            least = np.linalg.eigvalsh(design * closed @ design.T)[0]
            anchors = closed | (least < _FREE * len(widths))
        point = np.tile(self._normal.point, (len(weights), 1))
        null_space = np.zeros((len(weights), len(design), len(design)))
        may_have_fit = np.zeros(len(weights), bool)
        for k, training in enumerate(weights[1:], 1):
            weighted = design * (training * anchors / max(training.sum(), np.finfo(float).tiny))
            eigenvalues, eigenvectors = np.linalg.eigh(weighted @ design.T)
            is_free = eigenvalues < _FREE
            if is_free.any():
                free = eigenvectors[:, is_free]
                null_space[k] = free @ free.T
                unpredictable = np.abs(free.T @ design).max(axis=0) > np.sqrt(_FREE)
                training[unpredictable] = 0
                held[k - 1, unpredictable] = 0
            if not training.any():
                continue
            fixed = eigenvectors[:, ~is_free]
            g = -fixed @ (fixed.T @ (weighted @ residual) / eigenvalues[~is_free])
            squares = (residual + g @ design) ** 2 + np.where(closed, widths**2 / 12, 1)
            sd = np.sqrt(training @ squares / training.sum())
            may_have_fit[k] = sd > _PERFECT
            if not data.intervals:
                point[k] = np.append(g, 1) / max(sd, _PERFECT)
        return Sets(weights, point, null_space if null_space.any() else None), may_have_fit


def _is_scaled(point: np.ndarray, factor: float) -> np.ndarray:
    return (np.abs(point).max(axis=1) < factor) & (point[:, B] > 1 / factor)
