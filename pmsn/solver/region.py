"""One sample's profile, and the extent of its Q-penalised likelihood region."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.maths.penalties import PENALTIES, Q_LAM
from pmsn.solver.batch import Batch, Estimates
from pmsn.solver.grid import LARGEST_THETA
from pmsn.solver.kernel import Step
from pmsn.solver.profile import REPORTED_ERROR, ROUNDING, Solved, profile_at
from pmsn.solver.search import contenders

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


def _solve(batch: Batch, theta: np.ndarray) -> tuple[np.ndarray, Solved]:
    rows = (theta < 0).astype(np.int64)
    return rows, profile_at(batch, rows, np.abs(theta))


def profile(batch: Batch, theta: np.ndarray) -> Estimates:
    """Return the best fit at each `theta`, of either sign."""
    rows, best = _solve(batch, theta)
    return batch.estimates(rows, best.reach, best.b, np.abs(theta), best.value, best.converged)


def covariance(batch: Batch, theta: float, penalty_curvature: float) -> np.ndarray | None:
    """Return the inverse penalised information of (μ, η, θ), or None if it is not positive."""
    rows, best = _solve(batch, np.array([theta]))
    step = Step(*np.ravel(batch.step(rows, best.reach, best.b, np.abs([theta]))))
    bend = penalty_curvature - step.curvature
    if not bend > 0:
        return None
    tangent = np.array([step.reach_tangent, step.b_tangent, 1])
    inner = np.outer(tangent, tangent) / bend
    inner[:2, :2] += [[step.reach_variance, step.covariance], [step.covariance, step.b_variance]]
    sign, b, cosh, delta = batch.sign[rows[0]], best.b[0], np.cosh(theta), np.tanh(abs(theta))
    a = best.reach[0] / cosh
    mu = [-1 / cosh, (a - HALF_NORMAL_MEAN * delta) / b, HALF_NORMAL_MEAN / cosh**2 + a * delta]
    jacobian = np.array([sign * batch.sd[0] / b * np.array(mu), [0, -1 / b, 0], [0, 0, sign]])
    with np.errstate(over="ignore"):
        return jacobian @ inner @ jacobian.T


class Bounds(NamedTuple):
    mu: tuple[float, float]
    sigma: tuple[float, float]
    theta: tuple[float, float]
    converged: bool


class Region:
    """The parameters whose Q-penalised log-likelihood is within half a cut-off of the maximum."""

    def __init__(self, batch: Batch) -> None:
        self._batch, self._penalty = batch, PENALTIES["log_cauchy"]
        modes, converged = contenders(batch, np.array([Q_LAM]), self._penalty)
        self._converged = bool(converged.all())
        self.top = (modes.value - Q_LAM * self._penalty.value(modes.theta)).max(initial=0)
        peaks = np.append(batch.sign[modes.rows] * modes.theta, 0)
        self._scan = np.unique(np.concatenate([-_SCAN, _SCAN, (peaks[:, None] + _AROUND).ravel()]))
        self._scanned = _solve(batch, self._scan)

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
        slack = ROUNDING * self._batch.n[0] + REPORTED_ERROR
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
                value = _solve(self._batch, theta)[1].value
        share = np.clip(room[last] / (room[last] - room[last + 1]), 0, 1)
        return float(inside + share * (outside - inside))

    def _extreme(self, name: str, side: int, cutoff: Cutoff) -> float:
        theta, (rows, best) = self._scan, self._scanned
        farthest = -np.inf
        for zoom in range(_ZOOMS):
            if zoom:
                rows, best = _solve(self._batch, theta)
            level = self._level(theta, cutoff)
            at = np.flatnonzero(best.value >= level)
            if len(at) == 0:
                break
            start = rows[at], best.reach[at], best.b[at], np.abs(theta[at])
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
        reach: np.ndarray,
        b: np.ndarray,
        theta: np.ndarray,
        level: np.ndarray,
    ) -> Estimates:
        """At each θ the region is convex. Find where `name` is farthest to one `side` in it."""
        batch, cosh = self._batch, np.cosh(theta)
        at = np.arange(len(rows))
        for _ in range(_MOST_STEPS):
            step = batch.step(rows[at], reach[at], b[at], theta[at])
            # The gradient of the parameter in (reach, b), but for a positive factor.
            x, y = np.zeros(len(at)), np.full(len(at), -float(side))
            if name == "mu":
                towards = side * batch.sign[rows[at]]
                x = -towards / cosh[at]
                y = towards * (reach[at] / cosh[at] - HALF_NORMAL_MEAN * np.tanh(theta[at])) / b[at]
            # Go to the farthest point of the ellipse that the local quadratic puts at `level`.
            along_x = step.reach_variance * x + step.covariance * y
            along_y = step.covariance * x + step.b_variance * y
            room = np.maximum(step.value + step.rise - level[at], 0)
            length = np.sqrt(2 * room / np.abs(along_x * x + along_y * y))
            reach_move, b_move = step.reach_step + length * along_x, step.b_step + length * along_y
            size = np.maximum(
                np.abs(reach_move) / (2 + np.abs(reach[at])), 2 * np.abs(b_move) / b[at]
            )
            reach[at] += reach_move / np.maximum(size, 1)
            b[at] += b_move / np.maximum(size, 1)
            at = at[size > 1e-6]
            if len(at) == 0:
                break
        self._converged &= len(at) == 0
        batch.rely_on(rows, reach, b, theta, 10 * REPORTED_ERROR)
        return batch.estimates(rows, reach, b, theta, level, np.ones(len(rows), bool))
