"""A sample's likelihood, row by row, at many points at once.

A point is (g, b) = (β/σ, 1/σ) in standardised units, and a row has z = b·y − x′g + δ√(2/π).
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from pmsn.maths.compiled import Kernel
from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.maths.interval import inlined, standard_logprob
from pmsn.maths.loops import log_ndtr_and_mills

#: Values in one pass: enough to hide a call's cost, few enough to stay in cache.
CHUNK = 32_768
#: Here the law is the half-normal to rounding, and (αz)² is still finite.
HALF_NORMAL_THETA = 100.0
# The derivatives of an interval narrower than this are the density's. Differences would cancel.
_NARROW = 1e-4


def _density_and_mills(z: Any, alpha: Any) -> tuple[Any, Any]:
    log_ndtr, mills = log_ndtr_and_mills(alpha * z)
    return math.log(HALF_NORMAL_MEAN) - 0.5 * z * z + log_ndtr, mills


def _density_graph() -> tuple[list[Any], Any]:
    z, alpha, log_b = pt.dmatrix("z"), pt.dcol("alpha"), pt.dcol("log_b")
    return [z, alpha, log_b], _density_and_mills(z, alpha)[0] + log_b


def _slopes_graph() -> tuple[list[Any], Any]:
    z, alpha = pt.dmatrices("z", "alpha")
    value, mills = _density_and_mills(z, alpha)
    bend = pt.clip(mills * (alpha * z + mills), 0.0, 1.0)
    return [z, alpha], [value, alpha * mills - z, 1 + alpha * alpha * bend]


def _interval_graph() -> tuple[list[Any], Any]:
    z, below, above, alpha = pt.dvectors("z", "below", "above", "alpha")
    offsets = pt.stack([below, above])
    finite = ~pt.isinf(offsets)
    width = pt.switch(finite[0] & finite[1], above - below, 0.0)
    ends = z + pt.switch(finite, offsets, 0.0)
    return [z, below, above, alpha], standard_logprob(ends, finite, width, alpha, inlined)


#: The standard log-density of a matrix z, plus log b. α and log b are columns.
log_density = Kernel(_density_graph)
_slopes, _interval = Kernel(_slopes_graph), Kernel(_interval_graph)


def _logprob(*arrays: np.ndarray) -> np.ndarray:
    """Return log P(z + below ≤ Z ≤ z + above), given z, below, above and α."""
    flat = [array.ravel() for array in np.broadcast_arrays(*arrays)]
    # The cdf keeps some tens of quadrature nodes for each value.
    step = CHUNK // 16
    parts = [_interval(*(x[at : at + step] for x in flat)) for at in range(0, len(flat[0]), step)]
    return np.concatenate(parts).reshape(arrays[0].shape)


class Expansion(NamedTuple):
    """Each row's log-likelihood, with its gradient and minus its Hessian in (z, b)."""

    value: np.ndarray
    by_z: np.ndarray
    by_b: np.ndarray
    zz: np.ndarray
    zb: np.ndarray
    bb: np.ndarray


class Likelihood(NamedTuple):
    """Weighted rows, each of them exact or an interval.

    `matrix` holds (−x, y). An interval runs from y + `below` to y + `above`, and y is its point
    nearest the fitted mean, where it says most. Both are zero for an exact row.
    """

    matrix: np.ndarray
    weights: np.ndarray
    below: np.ndarray
    above: np.ndarray

    def z(self, points: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Return z, with a row for each of `points`."""
        z = points @ self.matrix.T
        z += HALF_NORMAL_MEAN * np.tanh(theta)[:, None]
        return z

    def pointwise(self, points: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Return each row's log-density or log-probability at each point, without its weight."""
        z, b = self.z(points, theta), points[:, -1:]
        alpha = np.sinh(np.clip(theta, -HALF_NORMAL_THETA, HALF_NORMAL_THETA))[:, None]
        values = log_density(z, alpha, np.log(b))
        if len(at := np.flatnonzero(self.below < self.above)):
            values[:, at] = _logprob(z[:, at], b * self.below[at], b * self.above[at], alpha)
        return values

    def loglik(self, points: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Return the log-likelihood at each point."""
        total = np.zeros(len(points))
        # Square tiles, since a product of matrices is quick only if both have some depth.
        width = min(len(self.weights), CHUNK // 32)
        depth = CHUNK // width
        for first in range(0, len(self.weights), width):
            rows = self.take(slice(first, first + width))
            for at in range(0, len(points), depth):
                part = slice(at, at + depth)
                total[part] += rows.pointwise(points[part], theta[part]) @ rows.weights
        return total

    def take(self, index: Any) -> "Likelihood":
        return Likelihood(*(column[index] for column in self))

    def blurred(
        self, z: np.ndarray, variance: np.ndarray, b: np.ndarray, theta: np.ndarray
    ) -> Expansion:
        """Expand the log of each row's mean likelihood, for z with a normal error of `variance`.

        `b` and `theta` are columns. A skew normal plus a normal is a skew normal, so this is exact.
        """
        scale = np.sqrt(1 + variance)
        z, alpha = z / scale, np.tanh(theta) / np.sqrt(np.cosh(theta) ** -2 + variance)
        value, by_z, zz = _slopes(z, alpha)
        by_b = np.broadcast_to(1 / b, z.shape)
        found = np.array([value + np.log(b / scale), by_z, by_b, zz, np.zeros_like(z), by_b**2])
        if len(at := np.flatnonzero(self.above - self.below > _NARROW)):
            offsets = self.below[at] / scale[:, at], self.above[at] / scale[:, at]
            found[:, :, at] = _expand_intervals(z[:, at], *offsets, b, alpha[:, at])
        value, by_z, by_b, zz, zb, bb = found
        return Expansion(value, by_z / scale, by_b, zz / scale**2, zb / scale, bb)


def _expand_intervals(
    z: np.ndarray, below: np.ndarray, above: np.ndarray, b: np.ndarray, alpha: np.ndarray
) -> Expansion:
    value = _logprob(z, b * below, b * above, alpha)
    by_z, by_b, zz, zb, bb = np.zeros((5, *z.shape))
    for sign, offset in ((-1, below), (1, above)):
        closed = np.isfinite(offset)
        offset = np.where(closed, offset, 0)
        at_end, slope, _ = _slopes(z + b * offset, alpha)
        ratio = sign * np.exp(np.where(closed, at_end - value, -np.inf))
        by_z, by_b = by_z + ratio, by_b + ratio * offset
        zz, zb, bb = (x - ratio * slope * offset**power for power, x in enumerate((zz, zb, bb)))
    # The likelihood is log-concave, which rounding can hide far out in a tail.
    zz, bb = np.clip(zz + by_z**2, 0, 1 + alpha**2), np.maximum(bb + by_b**2, 0)
    most = np.sqrt(zz * bb)
    return Expansion(value, by_z, by_b, zz, np.clip(zb + by_z * by_b, -most, most), bb)
