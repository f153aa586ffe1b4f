"""The profile on a grid of θ that reaches as far as a mode could be."""

import functools
import math
from typing import NamedTuple

import numpy as np

from pmsn.maths.penalties import Penalty
from pmsn.solver.batch import LARGEST_THETA, REPORTED_ERROR, Batch
from pmsn.solver.interpolation import layout
from pmsn.solver.newton import Solved, maximise

# p(θ) has features about one unit wide, and is ever smoother as θ grows.
_KNOTS = np.array([0.5, 1, 1.5, 2, 2.6, 3.3, 4.1, 5, 6, *np.linspace(7.2, LARGEST_THETA, 20)])
# The series about zero holds while θ times the farthest standardised value is below this.
_SERIES_RADIUS = 2.5
# Knots up to this are solved together. Further ones are seldom needed, so they go one at a time.
_FIRST_WAVE = 7.5
# What a compressed sample may get wrong at a knot: this, plus a share of its distance from winning.
_KNOT_ERROR, _KNOT_SHARE = 1e-4, 1e-3

#: The weakest penalties that a trace must serve, each as its λ and its kind.
Weakest = tuple[tuple[float, Penalty], ...]


class Curves(NamedTuple):
    """The interpolated profile: a column for each of `theta`, a row for each row of the batch."""

    theta: np.ndarray
    value: np.ndarray
    slope: np.ndarray
    point: np.ndarray  # its coordinates lie between the rows and the columns
    ends: np.ndarray  # for each row, the θ past which it cannot win, and was not traced
    converged: np.ndarray  # for each row, whether all its knots did


class _Knots(NamedTuple):
    theta: np.ndarray
    headroom: np.ndarray  # the most that p can rise beyond each


@functools.lru_cache(maxsize=256)
def _knots(halvings: int, fineness: int, n: float, bound: float, weakest: Weakest) -> _Knots:
    """Return the knots up to the first one past which p − λ·pen can have no finite mode."""
    cuts = np.linspace([0, *_KNOTS[:-1]], _KNOTS, fineness + 1)[1:].T.ravel()
    theta = np.concatenate([cuts[0] / 2.0 ** np.arange(halvings, 0, -1), cuts])
    alpha = np.sinh(theta)
    # p′·tanh θ = Σ u·φ/Φ(u). No term exceeds 0.3, and the mean of φ/Φ is at most bound/α, which
    # bounds the sum by Jensen's inequality.
    mills = np.minimum(bound / alpha, 0.3)
    steepest = n * np.minimum(mills * np.sqrt(-2 * np.log(mills)), 0.3) / np.tanh(theta)
    # Once it falls as 1/α, its integral is little more than itself.
    headroom = np.where(mills < 0.1, 1.3 * steepest, np.inf)
    enough = np.ones(len(theta), bool)
    for lam, penalty in weakest:
        # Past α = 1.5n every z of a plain sample is positive, so p rises to its limit from there.
        enough &= lam > steepest / penalty.slope(theta) if lam > 0 else alpha > 1.5 * n
    count = enough.argmax() + 1 if enough.any() and weakest else len(theta)
    return _Knots(theta[:count], headroom[:count])


def _extrapolate(knots: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Predict the points at the last of three knots, from those and their tangents at the others.

    A point nears its limit as 1/α does, so the tangent times exp θ is almost a straight line.
    """
    back, ahead = np.diff(knots)
    point, tangent = known[:, :, 1, 0], known[:, :, 1, 1]
    change = (tangent - known[:, :, 0, 1] * math.exp(-back)) / back
    decay = math.exp(-ahead)
    return point + tangent * (1 - decay) + change * (1 - (1 + ahead) * decay)


def trace(batch: Batch, weakest: Weakest, needed: np.ndarray | None = None) -> Curves:
    """Trace every row's profile as far as it could win, under any penalty from `weakest` up.

    With `needed`, a θ for each row, it is traced that far instead.
    """
    hermite_means, farthest = batch.hermite_means()
    halvings = math.ceil(math.log2(max(_KNOTS[0] * farthest / _SERIES_RADIUS, 1)))
    # Nodes' weights add up to n only within rounding, which would defeat the cache.
    n = round(float(batch.n.max()), 3)
    knots, headroom = _knots(halvings, batch.fineness, n, batch.mills_bound, weakest)
    last = np.searchsorted(knots, batch.largest_theta + 1e-9)
    at_zero = np.stack(batch.at_zero(), axis=-1)
    count, width = at_zero.shape[:2]
    # Index 0 of the knots' axis is θ = 0.
    profile, points = np.zeros((count, last + 1, 3)), np.zeros((count, width, last + 1, 2))
    profile[:, 0], points[:, :, 0] = (batch.n * hermite_means).T, at_zero
    ends, converged = np.full(count, np.inf), np.ones(count, bool)
    # A knot that is lower than one nearer zero, of either sign, loses to it at every λ.
    best, alive, done = np.zeros(batch.size), np.arange(count), 0
    while done < last and len(alive):
        stop = done + 1 if done else int(knots.searchsorted(min(_FIRST_WAVE, batch.guessable)))
        shape = len(alive), stop - done
        rows, theta = np.repeat(alive, shape[1]), np.tile(knots[done:stop], shape[0])
        if knots[done] < batch.guessable:
            start = batch.guess(rows, theta)
        else:
            start = _extrapolate(knots[done - 2 : stop], points[alive, :, done - 1 : stop])
        floor = best[rows % batch.size] if needed is None else None
        solved = maximise(batch, rows, theta, start, floor)
        step, value = solved.step, solved.value.reshape(shape)
        profile[alive, done + 1 : stop + 1] = np.array(
            [solved.value, step.slope, step.curvature]
        ).T.reshape(*shape, 3)
        found = np.array([solved.point, step.tangent]).reshape(2, *shape, width)
        points[alive, :, done + 1 : stop + 1] = found.transpose(1, 3, 2, 0)
        passed = solved.converged.reshape(shape).all(axis=1)
        converged[alive] = passed

        running = np.zeros((count, shape[1]))
        running[alive] = np.maximum.accumulate(value, axis=1)
        running = np.maximum(running.reshape(2, batch.size, -1).max(axis=0), best[:, None])
        deficit = running[alive % batch.size] - value
        # A knot fails if coarse nodes spoil the concavity, so a failure asks for finer ones.
        excused = np.minimum(deficit.ravel(), batch.n[rows]) * solved.converged
        batch.rely_on(rows, solved.point, theta, _KNOT_ERROR + _KNOT_SHARE * excused)
        best, done = running[:, -1], stop
        if needed is None:
            unsolved = 2 * step.rise.reshape(shape)[:, -1]
            going = passed & (deficit[:, -1] - unsolved < headroom[done - 1])
        else:
            going = passed & (needed[alive] > knots[done - 1])
        ends[alive[~going]], alive = knots[done - 1], alive[going]

    reached = slice(done + 1)
    return _interpolate(knots[:done], profile[:, reached], points[:, :, reached], ends, converged)


def _interpolate(
    knots: np.ndarray,
    profile: np.ndarray,
    points: np.ndarray,
    ends: np.ndarray,
    converged: np.ndarray,
) -> Curves:
    fine, (count, width) = layout(tuple(knots.tolist())), points.shape[:2]
    profile = (profile if converged.all() else np.nan_to_num(profile)).reshape(count, -1)
    point = (points.reshape(count * width, -1) @ fine.to_point).reshape(count, width, -1)
    # Where b falls steeply between two knots, the cubic can dip below zero.
    b = points[:, -1, :, 0]
    point[:, -1] = np.maximum(point[:, -1], b.min(initial=1, where=b > 0) / 2)
    value, slope = profile @ fine.to_value, profile @ fine.to_slope
    return Curves(fine.fine, value, slope, point, ends, converged)


class Profiler:
    """Solves the profile at any θ up to the batch's largest, for a result that is reported."""

    def __init__(self, batch: Batch) -> None:
        self._batch, self._needed = batch, np.zeros(len(batch.n))
        self._curves: Curves | None = None

    def __call__(self, rows: np.ndarray, theta: np.ndarray) -> Solved:
        batch = self._batch
        solved = maximise(batch, rows, theta, self._start(rows, theta))
        # One more pass squares the error that the search for a mode would accept.
        solved = maximise(batch, rows, theta, solved.point)
        deficit = np.abs(solved.value.max() - solved.value)
        batch.rely_on(rows, solved.point, theta, REPORTED_ERROR * (1 + deficit))
        return solved

    def _start(self, rows: np.ndarray, theta: np.ndarray) -> np.ndarray:
        if theta.max() <= self._batch.guessable:
            return self._batch.guess(rows, theta)
        if self._curves is None or np.any(theta > self._needed[rows]):
            np.maximum.at(self._needed, rows, theta)
            self._curves = trace(self._batch, (), self._needed)
        fine, point = self._curves.theta, self._curves.point
        cell = np.clip(np.searchsorted(fine, theta) - 1, 0, len(fine) - 2)
        share = (theta - fine[cell]) / (fine[cell + 1] - fine[cell])
        return between(point, rows, cell, share)


def between(point: np.ndarray, rows: np.ndarray, cell: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Return the points of `Curves` that lie a `share` of the way through each fine `cell`."""
    left = point[rows, :, cell]
    return left + share[:, None] * (point[rows, :, cell + 1] - left)
