"""The extent of one sample's Q-penalised likelihood region, and its covariance.

An interval is the range of one parameter over the region. The region may have several pieces, but
its *slice* at any one θ is convex. So θ is scanned, each slice gives its extreme, and the scan
zooms in on the best.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from pmsn.maths.penalties import Q_LAM
from pmsn.solver.batch import LARGEST_THETA, REPORTED_ERROR, ConcaveBatch, Estimates
from pmsn.solver.plain_kernel import REACH_SCALE
from pmsn.solver.profile import Profiler, trace
from pmsn.solver.search import Q, contenders
from pmsn.solver.units import B

#: The largest likelihood ratio statistic that a region admits, as a function of θ.
Cutoff = Callable[[np.ndarray], np.ndarray]
_Parameter = Literal["mu", "sigma"]

# The first scan of |θ|: fine where a piece of the region can be narrow, coarse on the plateau.
_SCAN = np.concatenate([np.arange(0.1, 5, 0.1), np.arange(5, LARGEST_THETA, 0.5)])
# With a large n the region is narrower than the scan, so look closely around each mode too.
_AROUND = np.concatenate([-np.geomspace(0.1, 1e-5, 9), [0], np.geomspace(1e-5, 0.1, 9)])
# Each zoom cuts a bracket into this many parts. Four of them fix a bound to about 1e-7.
_PARTS = 12
_ZOOMS = 4
# A slice's edge takes about 5 steps, and a few dozen at a huge α.
_MOST_STEPS = 200
# From this far below the level the quadratic leads back quickly. Much further, terms overflow.
_OVERSHOOT = 1e4
# Whole steps can cycle where a slice is far from an ellipse. After this many they are cut to a
# half, after twice as many to a third, and so on.
_WHOLE_STEPS = 10
# A step this small is the last. A smaller one would cost passes for digits that are not needed.
_LAST_STEP = 1e-6
# What a compressed sample may get wrong at a bound, which needs fewer digits than a fit.
_BOUND_ERROR = 10 * REPORTED_ERROR
# A point has one coordinate for the mean, at this place, and then b.
_LOCATION = 0


def covariance(batch: ConcaveBatch, theta: float, penalty_curvature: float) -> np.ndarray | None:
    """Return the inverse penalised information of (μ, η, θ), or None if it is not positive.

    It is None too if the search for the other parameters at this θ did not converge.

    Here η = log σ. By the inverse of a partitioned matrix, θ's variance is one over minus the
    penalised profile's curvature. The point follows θ along the tangent, and adds the covariance
    that it has at a fixed θ. The delta method then gives the parameters'.
    """
    rows, best = Profiler(batch).signed(np.array([theta]))
    if not best.converged.all():
        return None
    size_of_theta = np.abs([theta])
    step, given_theta = batch.step_and_covariance(rows, best.point, size_of_theta)
    theta_information = penalty_curvature - step.curvature[0]
    if not theta_information > 0:
        return None
    tangent = np.append(step.tangent, 1)
    of_point_and_theta = np.outer(tangent, tangent) / theta_information
    of_point_and_theta[:-1, :-1] += given_theta[0]
    mu_gradient = batch.mean_gradient(rows, best.point, size_of_theta)[0]
    eta_gradient = [0, -1 / best.point[0, B], 0]
    theta_gradient = [0, 0, batch.sign[rows[0]]]
    jacobian = np.array([mu_gradient, eta_gradient, theta_gradient])
    with np.errstate(over="ignore"):
        return jacobian @ of_point_and_theta @ jacobian.T


class Bounds(NamedTuple):
    mu: tuple[float, float]
    sigma: tuple[float, float]
    theta: tuple[float, float]
    converged: bool


class Region:
    """The parameters whose Q-penalised log-likelihood is within half a cut-off of the maximum."""

    def __init__(self, batch: ConcaveBatch) -> None:
        self._batch = batch
        _, self._penalty = Q
        modes, converged = contenders(batch, trace(batch, (Q,)), np.array([Q_LAM]), self._penalty)
        self._converged = bool(converged.all())
        self.top = (modes.value - Q_LAM * self._penalty.value(modes.theta)).max(initial=0)
        peaks = np.append(batch.sign[modes.rows] * modes.theta, 0)
        scan = np.unique(np.concatenate([-_SCAN, _SCAN, (peaks[:, None] + _AROUND).ravel()]))
        self._scan = scan[np.abs(scan) < batch.largest_theta]
        self._profiler = Profiler(batch)
        self._scan_rows, self._scan_profile = self._profiler.signed(self._scan)

    def bounds(self, mu: Cutoff, sigma: Cutoff, theta: Cutoff) -> Bounds:
        """Return the range of each parameter, in the region with its own cut-off."""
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
        """Return the last θ in the region towards `side`, which is ±1. It may be infinite."""
        theta = self._scan[::side]
        value = self._scan_profile.value[::side]
        for zoom in range(_ZOOMS + 1):
            excess = value - self._level(theta, cutoff)
            last = np.flatnonzero(excess >= 0).max(initial=0)
            if last == len(theta) - 1:
                return float(theta[last] if zoom else side * np.inf)
            inside, outside = theta[last : last + 2]
            if zoom < _ZOOMS:
                theta = np.linspace(inside, outside, _PARTS + 1)
                _, profile = self._profiler.signed(theta)
                value = profile.value
        # The last bracket is closed by linear interpolation.
        share = np.clip(excess[last] / (excess[last] - excess[last + 1]), 0, 1)
        return float(inside + share * (outside - inside))

    def _extreme(self, name: _Parameter, side: int, cutoff: Cutoff) -> float:
        """Return the least (`side` = −1) or the greatest (+1) value of `name` in the region."""
        theta = self._scan
        rows = self._scan_rows
        best = self._scan_profile
        farthest = -np.inf
        for zoom in range(_ZOOMS):
            if zoom:
                rows, best = self._profiler.signed(theta)
            level = self._level(theta, cutoff)
            inside = np.flatnonzero(best.value >= level)
            if len(inside) == 0:
                break
            edges = self._slice_edges(
                name, side, rows[inside], best.point[inside], np.abs(theta[inside]), level[inside]
            )
            reached = side * (edges.mu if name == "mu" else edges.sigma)
            farthest = max(farthest, reached.max())
            peak = inside[reached.argmax()]
            left = theta[max(peak - 1, 0)]
            right = theta[min(peak + 1, len(theta) - 1)]
            theta = np.unique(np.append(np.linspace(left, right, _PARTS + 1), theta[peak]))
        return float(side * farthest)

    def _slice_edges(
        self,
        name: _Parameter,
        side: int,
        rows: np.ndarray,
        point: np.ndarray,
        theta: np.ndarray,
        level: np.ndarray,
    ) -> Estimates:
        """In the slice at each `theta`, move `point` to where `name` is farthest to one `side`.

        Each step goes to the extreme of the ellipse on which the local quadratic equals `level`.
        Let its peak lie h above that level, V be its covariance, and d the parameter's gradient.
        The extreme then lies V·d·√(2h/dᵀVd) from the peak.
        """
        batch = self._batch
        active = np.arange(len(rows))
        last_good = point.copy()
        last_value = np.full(len(rows), np.inf)
        for steps in range(_MOST_STEPS):
            current = point[active]
            step, inverse = batch.step_and_covariance(rows[active], current, theta[active])
            if name == "mu":
                gradient = batch.mean_gradient(rows[active], current, theta[active])[:, :-1]
            else:
                # σ grows as b falls.
                gradient = np.array([[0, -1.0]])
            # Only its direction matters, and the data's units could overflow.
            gradient = side * gradient / np.abs(gradient).max(axis=1, keepdims=True)
            outwards = np.vecdot(inverse, gradient[:, None])
            excess = np.maximum(step.value + step.predicted_increase - level[active], 0)
            distance = np.sqrt(2 * excess / np.abs(np.vecdot(outwards, gradient)))
            move = step.direction + distance[:, None] * outwards

            # A step that fell far below the level, or to NaN, is taken back by half.
            good = step.value > np.minimum(last_value[active], level[active]) - _OVERSHOOT
            move[~good] = (last_good[active] - current)[~good] / 2
            last_good[active[good]] = current[good]
            last_value[active[good]] = step.value[good]

            # A step is cut to a size of one, at which it changes b by half.
            size = np.maximum(
                np.abs(move[:, _LOCATION]) / (REACH_SCALE + np.abs(current[:, _LOCATION])),
                2 * np.abs(move[:, B]) / current[:, B],
            )
            point[active] += move / np.maximum(size, 1)[:, None] / (1 + steps // _WHOLE_STEPS)
            active = active[~good | (size > _LAST_STEP)]
            if len(active) == 0:
                break
        self._converged &= len(active) == 0
        batch.rely_on(rows, point, theta, _BOUND_ERROR)
        return batch.estimates(rows, point, theta, level, np.ones(len(rows), bool))
