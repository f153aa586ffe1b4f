"""The batch for exact values with one mean."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from pmsn.likelihood import hermite
from pmsn.likelihood.skew_normal import SkewNormalLaw
from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.solver import plain_kernel
from pmsn.solver.batch import LARGEST_THETA, ConcaveBatch, Estimates, Origin, Series, Step

# The inverse of the Mills ratio, as a table by log φ/Φ. It only has to give a start.
_MILLS_AT = np.concatenate([np.linspace(9, -2, 45), -np.geomspace(2.5, 1e4, 30)])
_LOG_MILLS = np.log(HALF_NORMAL_MEAN / special.erfcx(-_MILLS_AT / np.sqrt(2)))


class Probe(NamedTuple):
    """A result rests on the sum of log Φ(`argument`(y)) being right to within `tolerance`."""

    level: np.ndarray
    tilt: np.ndarray
    edge: np.ndarray
    sd: np.ndarray
    tolerance: np.ndarray

    def argument(self, y: np.ndarray) -> np.ndarray:
        # Standardised first: a huge tilt over a tiny sd would overflow.
        return self.level + self.tilt * ((y - self.edge) / self.sd)


class PlainBatch(ConcaveBatch):
    """K samples, each given as a row of `weights` on `values` (shared, or a row for each).

    Row k is measured up from its lowest value, and row K + k down from its highest. Each is scaled
    by its own sd, so an outlier that a fold leaves out cannot blur that fold. If `compressed`, the
    points that results rest on are kept in `probes`.
    """

    guessable = largest_theta = LARGEST_THETA
    # There α·Σφ/Φ = Σz, and Σz² = n + Σαz·φ/Φ ≤ 1.3n.
    mills_bound = 1.15

    def __init__(self, values: np.ndarray, weights: np.ndarray, compressed: bool = False) -> None:
        self.size, self._values, self._compressed = len(weights), values, compressed
        used = weights != 0
        low = np.where(used, values, np.inf).min(axis=1, keepdims=True)
        high = np.where(used, values, -np.inf).max(axis=1, keepdims=True)
        inside, span = np.minimum(np.maximum(values, low), high), high - low
        unit = np.concatenate([(inside - low) / span, (high - inside) / span])
        self.weights = np.concatenate([weights, weights])
        self.n = self.weights.sum(axis=1)
        mean = np.vecdot(self.weights, unit) / self.n
        centred = unit - mean[:, None]
        sd = np.sqrt(np.vecdot(self.weights * centred, centred) / self.n)
        self.distances = unit / sd[:, None]
        self.mean = mean / sd
        self.edge = np.concatenate([low, high])[:, 0]
        self.sign = np.repeat([1.0, -1.0], self.size)
        self.sd = sd * np.concatenate([span, span])[:, 0]
        self.probes: list[Probe] = []

    def step(self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray) -> Step:
        data = self.distances, self.weights, rows, self.n[rows], self.mean[rows]
        return Step(plain_kernel.newton(*data, np.ascontiguousarray(point), theta), 2)

    def step_and_covariance(
        self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray
    ) -> tuple[Step, np.ndarray]:
        step = self.step(rows, point, theta)
        return step, step.table[:, plain_kernel.COVARIANCE]

    def guess(self, rows: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Match the mean and variance, then respect the edge."""
        mean, cosh, delta = self.mean[rows], np.cosh(theta), np.maximum(np.tanh(theta), 1e-8)
        shift = HALF_NORMAL_MEAN * delta
        reach = cosh * (shift - mean * np.sqrt(1 - shift * shift))
        # At the maximum Σφ/Φ = Σz/α. The edge's term is at least their mean, and at most the sum.
        log_mean = np.log(HALF_NORMAL_MEAN / cosh)
        lowest = np.interp(log_mean + np.log(self.n[rows]), _LOG_MILLS, _MILLS_AT)
        highest = np.interp(log_mean, _LOG_MILLS, _MILLS_AT)
        point = np.empty((len(rows), 2))
        point[:, 0] = np.minimum(np.maximum(reach, lowest / delta), highest / delta)
        # Then b makes the mean of z² one, as it is where the profile is level.
        a, square = point[:, 0] / cosh, 1 + mean * mean
        point[:, 1] = (np.sqrt(np.maximum(square - a * a, 0)) - a * mean) / square
        return point

    def origin(self) -> Origin:
        point, tangent = np.zeros((2, len(self.n), 2))
        point[:, 0], point[:, 1], tangent[:, 0] = -self.mean, 1, HALF_NORMAL_MEAN
        return Origin(point, tangent)

    def series(self) -> Series:
        sums = hermite.higher_sums(self.distances - self.mean[:, None], self.weights)
        return Series(sums.T, self.mean.max())

    def half_normal_limit(self) -> tuple[np.ndarray, np.ndarray]:
        # ξ is the edge.
        b = 1 / np.sqrt(1 + self.mean**2)
        return np.column_stack([0 * b, b]), self.n * np.log(2 * b)

    def parameters(
        self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        sigma = self.sd[rows] / point[..., 1]
        inwards = HALF_NORMAL_MEAN * np.tanh(theta) - point[..., 0] / np.cosh(theta)
        return (self.edge[rows] + self.sign[rows] * sigma * inwards)[..., None], sigma

    def mean_gradient(self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray) -> np.ndarray:
        cosh, delta, b = np.cosh(theta), np.tanh(theta), point[:, 1]
        a = point[:, 0] / cosh
        by = -1 / cosh, (a - HALF_NORMAL_MEAN * delta) / b, HALF_NORMAL_MEAN / cosh**2 + a * delta
        return (self.sign[rows] * self.sd[rows] / b * np.array(by)).T

    def losses(self, fits: Estimates, held: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        fold, node = np.nonzero(held)
        # z is anchored at the edge, because αz must stay accurate there for a huge α.
        z_edge = self.sign[fits.rows] * fits.point[..., 0] / np.cosh(fits.theta)
        with np.errstate(all="ignore"):
            distance = self._values[node, None] - self.edge[fits.rows][fold]
            z = z_edge[fold] + distance / fits.sigma[fold]
            losses = np.log(fits.sigma)[fold] - SkewNormalLaw(fits.theta[fold]).logpdf(z)
        yield losses, held[fold, node]

    def rely_on(
        self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray, tolerance: np.ndarray | float
    ) -> None:
        if self._compressed:
            level = np.tanh(theta) * point[:, 0]
            tilt = np.sinh(theta) * point[:, 1] * self.sign[rows]
            tolerance = tolerance + np.zeros(len(rows))
            self.probes.append(Probe(level, tilt, self.edge[rows], self.sd[rows], tolerance))
