"""The extent of one sample's Q-penalised likelihood region, and its covariance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pmsn.maths.penalties import Q_LAM
from pmsn.solver.batch import LARGEST_THETA, REPORTED_ERROR, ConcaveBatch, Estimates
from pmsn.solver.profile import Profiler, trace
from pmsn.solver.search import Q, contenders

#: The largest likelihood ratio statistic that a region admits, as a function of θ.
Cutoff = Callable[[np.ndarray], np.ndarray]

# The first scan of |θ|: fine where a piece of the region can be narrow, coarse on the plateau.
_SCAN = np.concatenate([np.arange(0.1, 5, 0.1), np.arange(5, LARGEST_THETA, 0.5)])
# With a large n the region is narrower than the scan, so look closely around each mode too.
_AROUND = np.concatenate([-np.geomspace(0.1, 1e-5, 9), [0], np.geomspace(1e-5, 0.1, 9)])
# Each zoom cuts a bracket into this many parts. Four of them fix a bound to about 1e-7.
_PARTS, _ZOOMS = 12, 4
# A slice's edge takes about 5 steps, and a few dozen at a huge α.
_MOST_STEPS = 200
# From this far below the level the quadratic leads back quickly. Much further, terms overflow.
_OVERSHOOT = 1e4


def covariance(batch: ConcaveBatch, theta: float, penalty_curvature: float) -> np.ndarray | None:
    """Return the inverse penalised information of (μ, η, θ), or None if it is not positive."""
    rows, best = Profiler(batch).signed(np.array([theta]))
    at = rows, best.point, np.abs([theta])
    step, held = batch.step_and_covariance(*at)
    bend = penalty_curvature - step.curvature[0]
    if not bend > 0:
        return None
    tangent = np.append(step.tangent, 1)
    inner = np.outer(tangent, tangent) / bend
    inner[:2, :2] += held[0]
    by_eta, by_theta = [0, -1 / best.point[0, 1], 0], [0, 0, batch.sign[rows[0]]]
    jacobian = np.array([batch.mean_gradient(*at)[0], by_eta, by_theta])
    with np.errstate(over="ignore"):
        return jacobian @ inner @ jacobian.T


class Bounds(NamedTuple):
    mu: tuple[float, float]
    sigma: tuple[float, float]
    theta: tuple[float, float]
    converged: bool


class Region:
    """The parameters whose Q-penalised log-likelihood is within half a cut-off of the maximum."""

    def __init__(self, batch: ConcaveBatch) -> None:
        self._batch, self._penalty = batch, Q[1]
        modes, converged = contenders(batch, trace(batch, (Q,)), np.array([Q_LAM]), Q[1])
        self._converged = bool(converged.all())
        self.top = (modes.value - Q_LAM * self._penalty.value(modes.theta)).max(initial=0)
        peaks = np.append(batch.sign[modes.rows] * modes.theta, 0)
        scan = np.unique(np.concatenate([-_SCAN, _SCAN, (peaks[:, None] + _AROUND).ravel()]))
        self._scan, self._profiler = scan[np.abs(scan) < batch.largest_theta], Profiler(batch)
        self._scanned = self._profiler.signed(self._scan)

    def bounds(self, mu: Cutoff, sigma: Cutoff, theta: Cutoff) -> Bounds:
        """Return the hull of each parameter, in the region with its own cut-off."""
        return Bounds(
            (self._extreme("mu", -1, mu), self._extreme("mu", 1, mu)),
            (self._extreme("sigma", -1, sigma), self._extreme("sigma", 1, sigma)),
            (self._last_theta(-1, theta), self._last_theta(1, theta)),
            self._converged,
        )

    def _level(self, theta: np.ndarray, cutoff: Cutoff) -> np.ndarray:
        """Return the least unpenalised value that is in the region at each θ."""
        slack = self._batch.rounding * self._batch.n[0] + REPORTED_ERROR
        return self.top - cutoff(theta) / 2 + Q_LAM * self._penalty.value(theta) - slack

    def _last_theta(self, side: int, cutoff: Cutoff) -> float:
        theta, value = self._scan[::side], self._scanned[1].value[::side]
        for zoom in range(_ZOOMS + 1):
            room = value - self._level(theta, cutoff)
            last = np.flatnonzero(room >= 0).max(initial=0)
            if last == len(theta) - 1:
                return float(theta[last] if zoom else side * np.inf)
            inside, outside = theta[last : last + 2]
            if zoom < _ZOOMS:
                theta = np.linspace(inside, outside, _PARTS + 1)
                value = self._profiler.signed(theta)[1].value
        share = np.clip(room[last] / (room[last] - room[last + 1]), 0, 1)
        return float(inside + share * (outside - inside))

    def _extreme(self, name: str, side: int, cutoff: Cutoff) -> float:
        theta, (rows, best) = self._scan, self._scanned
        farthest = -np.inf
        for zoom in range(_ZOOMS):
            if zoom:
                rows, best = self._profiler.signed(theta)
            level = self._level(theta, cutoff)
            at = np.flatnonzero(best.value >= level)
            if len(at) == 0:
                break
            start = rows[at], best.point[at], np.abs(theta[at])
            reached = side * getattr(self._slice_edges(name, side, *start, level[at]), name)
            farthest, peak = max(farthest, reached.max()), at[reached.argmax()]
            ends = theta[max(peak - 1, 0)], theta[min(peak + 1, len(theta) - 1)]
            theta = np.unique(np.append(np.linspace(*ends, _PARTS + 1), theta[peak]))
        return float(side * farthest)

    def _slice_edges(
        self,
        name: str,
        side: int,
        rows: np.ndarray,
        point: np.ndarray,
        theta: np.ndarray,
        level: np.ndarray,
    ) -> Estimates:
        """At each θ the region is convex. Find where `name` is farthest to one `side` in it."""
        batch, at = self._batch, np.arange(len(rows))
        value, previous = np.full(len(rows), np.inf), point.copy()
        for done in range(_MOST_STEPS):
            here = rows[at], point[at], theta[at]
            step, inverse_hessian = batch.step_and_covariance(*here)
            # A step that fell far below the level is taken back by half.
            fell = ~(step.value > np.minimum(value[at], level[at]) - _OVERSHOOT)
            towards = batch.mean_gradient(*here)[:, :2] if name == "mu" else np.array([[0, -1.0]])
            towards = side * towards / np.abs(towards).max(axis=1, keepdims=True)
            # Go to the farthest point of the ellipse that the local quadratic puts at `level`.
            along = np.vecdot(inverse_hessian, towards[:, None])
            room = np.maximum(step.value + step.predicted_increase - level[at], 0)
            move = (
                step.direction
                + np.sqrt(2 * room / np.abs(np.vecdot(along, towards)))[:, None] * along
            )
            move[fell] = (previous[at] - point[at])[fell] / 2
            size = np.maximum(
                np.abs(move[:, 0]) / (2 + np.abs(point[at, 0])),
                2 * np.abs(move[:, 1]) / point[at, 1],
            )
            previous[at[~fell]], value[at[~fell]] = point[at[~fell]], step.value[~fell]
            # Whole steps can cycle where the region is far from an ellipse, so later ones shorten.
            point[at] += move / np.maximum(size, 1)[:, None] / (1 + done // 10)
            at = at[fell | (size > 1e-6)]
            if len(at) == 0:
                break
        self._converged &= len(at) == 0
        batch.rely_on(rows, point, theta, 10 * REPORTED_ERROR)
        return batch.estimates(rows, point, theta, level, np.ones(len(rows), bool))
