"""The profile p(θ): traced from knot to knot, interpolated, and solved at any θ."""

import math
from typing import NamedTuple

import numpy as np

from pmsn.solver.batch import REPORTED_ERROR, Batch, Estimates
from pmsn.solver.interpolation import fine_grid
from pmsn.solver.knots import Weakest, knots_for
from pmsn.solver.newton import Solved, maximise

# Knots up to this are solved together. Further ones are seldom needed, so they go one at a time.
_FIRST_WAVE = 7.5
# What a compressed sample may get wrong at a knot: this, plus a share of its distance from winning.
_KNOT_ERROR, _KNOT_SHARE = 1e-4, 1e-3
# The last axis of `_Trace.points`.
_POINT, _TANGENT = 0, 1


class Curves(NamedTuple):
    """The interpolated profile: a column for each of `theta`, a row for each row of the batch."""

    theta: np.ndarray
    value: np.ndarray
    slope: np.ndarray
    point: np.ndarray  # its coordinates lie between the rows and the columns
    ends: np.ndarray  # for each row, the θ past which it cannot win, and was not traced
    converged: np.ndarray  # for each row, whether all its knots did

    def point_within(self, rows: np.ndarray, cell: np.ndarray, share: np.ndarray) -> np.ndarray:
        """Return the points that lie a `share` of the way through each `cell` of `theta`."""
        left = self.point[rows, :, cell]
        return left + share[:, None] * (self.point[rows, :, cell + 1] - left)


class _Trace:
    """Every row's profile, as far as it is solved. Index 0 of the knots' axis is θ = 0."""

    def __init__(self, batch: Batch, weakest: Weakest) -> None:
        series = batch.series()
        origin = batch.origin()
        count, width = origin.point.shape
        self.batch = batch
        self.knots, self.headroom = knots_for(batch, series.farthest, weakest)
        self.has_series = series.farthest is not None
        self.solved = 0  # the number of knots that are done
        # p, p′ and p″ by row and knot
        self.profile = np.zeros((count, len(self.knots) + 1, 3))
        self.profile[:, 0] = series.terms
        # The best point and its tangent, by row, coordinate and knot
        self.points = np.zeros((count, width, len(self.knots) + 1, 2))
        self.points[:, :, 0, _POINT] = origin.point
        self.points[:, :, 0, _TANGENT] = origin.tangent
        self.best = np.zeros(batch.size)  # each sample's highest value so far
        self.ends = np.full(count, np.inf)
        self.converged = np.ones(count, bool)

    def advance(self, alive: np.ndarray, loosely: bool) -> np.ndarray:
        """Solve the next knots of the rows `alive`. Return which could still beat their best.

        If `loosely`, knots far below their sample's best are solved only roughly.
        """
        batch = self.batch
        first = self.solved
        stop = first + 1
        if first == 0:
            stop = int(self.knots.searchsorted(min(_FIRST_WAVE, batch.guessable)))
        shape = len(alive), stop - first
        rows = np.repeat(alive, stop - first)
        theta = np.tile(self.knots[first:stop], len(alive))
        guessable = self.knots[first] < batch.guessable
        start = batch.guess(rows, theta) if guessable else self._extrapolate(alive)
        best = self.best[rows % batch.size] if loosely else None
        found = maximise(batch, rows, theta, start, best)

        new = slice(first + 1, stop + 1)
        derivatives = np.array([found.value, found.step.slope, found.step.curvature])
        self.profile[alive, new] = derivatives.T.reshape(*shape, 3)
        points = np.array([found.point, found.step.tangent]).reshape(2, *shape, -1)
        self.points[alive, :, new] = points.transpose(1, 3, 2, 0)
        self.converged[alive] = found.converged.reshape(shape).all(axis=1)
        self.solved = stop

        deficit = self._deficit(alive, found.value.reshape(shape))
        # A knot fails if coarse nodes spoil the concavity, so a failure asks for finer ones.
        excused = np.minimum(deficit.ravel(), batch.n[rows]) * found.converged
        batch.rely_on(rows, found.point, theta, _KNOT_ERROR + _KNOT_SHARE * excused)
        unsolved = 2 * found.step.predicted_increase.reshape(shape)[:, -1]
        return deficit[:, -1] - unsolved < self.headroom[stop - 1]

    def _deficit(self, alive: np.ndarray, value: np.ndarray) -> np.ndarray:
        """Return how far each new knot lies below the best that is no further from zero.

        A knot that is lower than one nearer zero, of either sign, loses to it at every λ.
        """
        size = self.batch.size
        by_row = np.zeros((len(self.ends), value.shape[1]))
        by_row[alive] = np.maximum.accumulate(value, axis=1)
        by_sample = by_row.reshape(-1, size, value.shape[1]).max(axis=0)
        running = np.maximum(by_sample, self.best[:, None])
        self.best = running[:, -1]
        return running[alive % size] - value

    def _extrapolate(self, alive: np.ndarray) -> np.ndarray:
        """Predict the points at the next knot, from the last two and their tangents.

        A point nears its limit as 1/α does, so the tangent times exp θ is almost a straight line.
        """
        last = self.solved
        back, ahead = np.diff(self.knots[last - 2 : last + 1])
        point = self.points[alive, :, last, _POINT]
        tangent = self.points[alive, :, last, _TANGENT]
        earlier_tangent = self.points[alive, :, last - 1, _TANGENT]
        change = (tangent - earlier_tangent * math.exp(-back)) / back
        decay = math.exp(-ahead)
        predicted = point + tangent * (1 - decay) + change * (1 - (1 + ahead) * decay)
        self.batch.confine(predicted, point)
        return predicted

    def curves(self, rows: np.ndarray | slice) -> Curves:
        """Interpolate the profiles of `rows`, as far as any of them was traced."""
        ends = self.ends[rows]
        converged = self.converged[rows]
        solved = min(self.solved, int(self.knots.searchsorted(ends.max())) + 1)
        grid = fine_grid(tuple(self.knots[:solved].tolist()), self.has_series)
        profile = self.profile[rows, : solved + 1].reshape(len(ends), -1)
        if not converged.all():
            profile = np.nan_to_num(profile)
        points = self.points[rows, :, : solved + 1]
        count, width = points.shape[:2]
        point = (points.reshape(count * width, -1) @ grid.to_point).reshape(count, width, -1)
        # Where a coordinate falls steeply between two knots, the cubic can overshoot its bound.
        self.batch.confine(point.mT, points[..., _POINT].take(grid.knot_before, axis=2).mT)
        value = profile @ grid.to_value
        slope = profile @ grid.to_slope
        return Curves(grid.theta, value, slope, point, ends, converged)


def trace(batch: Batch, weakest: Weakest, needed: np.ndarray | None = None) -> Curves:
    """Trace every row's profile as far as it could win, under any penalty from `weakest` up.

    With `needed`, a θ for each row, it is traced that far instead.
    """
    return _solve_knots(batch, weakest, needed).curves(slice(None))


def trace_parts(batch: Batch, weakest: Weakest, parts: list[np.ndarray]) -> list[Curves]:
    """Return what `trace` would give for each of `parts`, which are sets of the batch's rows."""
    traced = _solve_knots(batch, weakest, None)
    return [traced.curves(rows) for rows in parts]


def _solve_knots(batch: Batch, weakest: Weakest, needed: np.ndarray | None) -> _Trace:
    traced = _Trace(batch, weakest)
    alive = np.arange(len(batch.n))
    while traced.solved < len(traced.knots) and len(alive):
        could_win = traced.advance(alive, loosely=needed is None)
        reached = traced.knots[traced.solved - 1]
        going = traced.converged[alive] & (could_win if needed is None else needed[alive] > reached)
        traced.ends[alive[~going]] = reached
        alive = alive[going]
    return traced


class Profiler:
    """Solves the profile at any θ up to the batch's largest, for a result that is reported."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._needed = np.zeros(len(batch.n))
        self._curves: Curves | None = None

    def __call__(self, rows: np.ndarray, theta: np.ndarray) -> Solved:
        batch = self._batch
        solved = maximise(batch, rows, theta, self._start(rows, theta))
        # One more pass squares the error that the search for a mode would accept.
        solved = maximise(batch, rows, theta, solved.point)
        deficit = np.abs(solved.value.max() - solved.value)
        batch.rely_on(rows, solved.point, theta, REPORTED_ERROR * (1 + deficit))
        return solved

    def signed(self, theta: np.ndarray) -> tuple[np.ndarray, Solved]:
        """Solve a batch of one sample at each `theta`, of either sign. Return its rows too."""
        rows = (theta < 0).astype(np.int64)
        modes = len(self._batch.n) // 2
        if modes == 1:
            return rows, self(rows, np.abs(theta))
        rows = (rows + 2 * np.arange(modes)[:, None]).ravel()
        solved = self(rows, np.tile(np.abs(theta), modes))
        heights = np.where(solved.converged, solved.value, -np.inf).reshape(modes, -1)
        best = heights.argmax(axis=0) * len(theta) + np.arange(len(theta))
        return rows[best], solved.take(best)

    def _start(self, rows: np.ndarray, theta: np.ndarray) -> np.ndarray:
        if theta.max() <= self._batch.guessable:
            return self._batch.guess(rows, theta)
        if self._curves is None or np.any(theta > self._needed[rows]):
            np.maximum.at(self._needed, rows, theta)
            self._curves = trace(self._batch, (), self._needed)
        fine = self._curves.theta
        cell = np.clip(np.searchsorted(fine, theta) - 1, 0, len(fine) - 2)
        share = (theta - fine[cell]) / (fine[cell + 1] - fine[cell])
        return self._curves.point_within(rows, cell, share)


def best_at(batch: Batch, theta: np.ndarray) -> Estimates:
    """Return the best fit to a batch of one sample at each `theta`, of either sign."""
    # Past the end of the search the profile is level.
    rows, best = Profiler(batch).signed(np.clip(theta, -batch.largest_theta, batch.largest_theta))
    return batch.estimates(rows, best.point, np.abs(theta), best.value, best.converged)
