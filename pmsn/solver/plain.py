"""The batch for exact values with one mean: the fast path beside `general`.

`plain_kernel` defines the distance s, the point (reach, b) and the inverse Mills ratio R.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from pmsn.likelihood import hermite
from pmsn.likelihood.skew_normal import SkewNormalLaw
from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.solver import plain_kernel
from pmsn.solver.batch import LARGEST_THETA, ConcaveBatch, Estimates, Origin, Series, Step
from pmsn.solver.units import B

#: Where reach lies along a point's last axis.
REACH = 0
# A table from log R(u) back to u. It is coarse, since it only has to give a start.
_MILLS_AT = np.concatenate([np.linspace(9, -2, 45), -np.geomspace(2.5, 1e4, 30)])
_LOG_MILLS = np.log(HALF_NORMAL_MEAN / special.erfcx(-_MILLS_AT / np.sqrt(2)))
# A guess divides by δ = tanh θ, so it takes δ to be at least this.
_LEAST_DELTA = 1e-8


class Probe(NamedTuple):
    """A fit at which a compressed sample must give Σ log Φ(αz) to within `tolerance`."""

    intercept: np.ndarray  # αz at the edge
    slope: np.ndarray  # of αz, for each sd of y
    edge: np.ndarray
    sd: np.ndarray
    tolerance: np.ndarray

    def argument(self, y: np.ndarray) -> np.ndarray:
        """Return αz at `y`."""
        # Standardised first: a huge slope over a tiny sd would overflow.
        return self.intercept + self.slope * ((y - self.edge) / self.sd)


class PlainBatch(ConcaveBatch):
    """K samples, each given as a row of `weights` on `values` (shared, or a row for each).

    The batch's row k is sample k, measured up from its lowest value. Its row K + k is the mirror
    image, measured down from the highest. That value is the row's `edge`, which ξ nears as α grows.
    Each row is scaled by its own sd, so an outlier that a fold leaves out cannot blur that fold.

    If the values are `compressed` (see `nodes`), the fits to check them at are kept in `probes`.
    """

    guessable = LARGEST_THETA
    largest_theta = LARGEST_THETA
    # At a maximum α·ΣR = Σz, and Σz² = n + Σαz·R ≤ 1.3n. So the mean of α·R is at most √1.3.
    mills_bound = 1.15

    def __init__(self, values: np.ndarray, weights: np.ndarray, compressed: bool = False) -> None:
        self.size = len(weights)
        self._values = values
        self._compressed = compressed
        used = weights != 0
        low = np.where(used, values, np.inf).min(axis=1, keepdims=True)
        high = np.where(used, values, -np.inf).max(axis=1, keepdims=True)
        span = high - low
        # A value without weight may lie far outside. On a unit range no square can overflow.
        inside = np.minimum(np.maximum(values, low), high)
        unit = np.concatenate([(inside - low) / span, (high - inside) / span])
        self.weights = np.concatenate([weights, weights])
        self.n = self.weights.sum(axis=1)
        mean = np.vecdot(self.weights, unit) / self.n
        centred = unit - mean[:, None]
        sd = np.sqrt(np.vecdot(self.weights * centred, centred) / self.n)
        self.distances = unit / sd[:, None]  # s
        self.mean = mean / sd  # of s
        self.edge = np.concatenate([low, high])[:, 0]
        self.sign = np.repeat([1.0, -1.0], self.size)
        self.sd = sd * np.concatenate([span, span])[:, 0]  # in the data's units
        self.probes: list[Probe] = []

    @classmethod
    def stacked(cls, batches: Sequence["PlainBatch"]) -> "PlainBatch":
        """Return one batch of the samples of `batches`, which have equally many values."""
        if len(batches) == 1:
            return batches[0]
        weights = [batch.weights[: batch.size] for batch in batches]
        values = np.array([batch._values for batch in batches])
        return cls(values.repeat([batch.size for batch in batches], axis=0), np.vstack(weights))

    def step(self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray) -> Step:
        point = np.ascontiguousarray(point)
        table = plain_kernel.newton(
            self.distances, self.weights, rows, self.n[rows], self.mean[rows], point, theta
        )
        return Step(table, plain_kernel.WIDTH)

    def step_and_covariance(
        self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray
    ) -> tuple[Step, np.ndarray]:
        step = self.step(rows, point, theta)
        return step, step.table[:, plain_kernel.COVARIANCE]

    def guess(self, rows: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Match the mean and the variance, then move ξ to a likely distance from the edge."""
        mean = self.mean[rows]
        cosh = np.cosh(theta)
        delta = np.maximum(np.tanh(theta), _LEAST_DELTA)
        z_mean = HALF_NORMAL_MEAN * delta
        reach = cosh * (z_mean - mean * np.sqrt(1 - z_mean * z_mean))
        # At the maximum ΣR = Σz/α, so the mean of R is about √(2/π)/cosh θ. The edge has the
        # largest R, which lies between that mean and the sum. This bounds its αz, or δ·reach.
        log_mean_mills = np.log(HALF_NORMAL_MEAN / cosh)
        lowest = np.interp(log_mean_mills + np.log(self.n[rows]), _LOG_MILLS, _MILLS_AT)
        highest = np.interp(log_mean_mills, _LOG_MILLS, _MILLS_AT)
        point = np.empty((len(rows), plain_kernel.WIDTH))
        point[:, REACH] = np.minimum(np.maximum(reach, lowest / delta), highest / delta)
        # Then b makes the mean of z² one, as it is where the profile is level.
        z_edge = point[:, REACH] / cosh
        mean_square = 1 + mean * mean
        root = np.sqrt(np.maximum(mean_square - z_edge * z_edge, 0))
        point[:, B] = (root - z_edge * mean) / mean_square
        return point

    def origin(self) -> Origin:
        point = np.ones((len(self.n), plain_kernel.WIDTH))
        point[:, REACH] = -self.mean
        # To first order in θ, μ and σ stay put while the mean of z grows as √(2/π)·θ.
        tangent = np.zeros(point.shape)
        tangent[:, REACH] = HALF_NORMAL_MEAN
        return Origin(point, tangent)

    @property
    def farthest(self) -> float:
        """The largest standardised value of any sample."""
        return self.mean.max()

    def series(self) -> Series:
        sums = hermite.higher_sums(self.distances - self.mean[:, None], self.weights)
        return Series(sums.T, self.farthest)

    def half_normal_limit(self) -> tuple[np.ndarray, np.ndarray]:
        # ξ is the edge, so reach is zero, and σ is the root mean square distance from it.
        b = 1 / np.sqrt(1 + self.mean**2)
        return np.column_stack([0 * b, b]), self.n * np.log(2 * b)

    def parameters(
        self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        sigma = self.sd[rows] / point[..., B]
        # μ lies σ·(E Z − z) from the edge, where z is the edge's.
        inwards = HALF_NORMAL_MEAN * np.tanh(theta) - point[..., REACH] / np.cosh(theta)
        mu = self.edge[rows] + self.sign[rows] * sigma * inwards
        return mu[..., None], sigma

    def mean_gradient(self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Differentiate μ = edge ± (sd/b)·(√(2/π)·tanh θ − reach/cosh θ)."""
        cosh = np.cosh(theta)
        delta = np.tanh(theta)
        b = point[:, B]
        z_edge = point[:, REACH] / cosh
        # Each is in units of ±σ.
        by_reach = -1 / cosh
        by_b = (z_edge - HALF_NORMAL_MEAN * delta) / b
        by_theta = HALF_NORMAL_MEAN / cosh**2 + z_edge * delta
        return (self.sign[rows] * self.sd[rows] / b * np.array([by_reach, by_b, by_theta])).T

    def losses(self, fits: Estimates, held: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        fold, node = np.nonzero(held)
        # z is anchored at the edge, because αz must stay accurate there for a huge α.
        z_edge = self.sign[fits.rows] * fits.point[..., REACH] / np.cosh(fits.theta)
        with np.errstate(all="ignore"):
            distance = self._values[node, None] - self.edge[fits.rows][fold]
            z = z_edge[fold] + distance / fits.sigma[fold]
            losses = np.log(fits.sigma)[fold] - SkewNormalLaw(fits.theta[fold]).logpdf(z)
        yield losses, held[fold, node]

    def rely_on(
        self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray, tolerance: np.ndarray | float
    ) -> None:
        if self._compressed:
            intercept = np.tanh(theta) * point[:, REACH]
            slope = np.sinh(theta) * point[:, B] * self.sign[rows]
            tolerance = tolerance + np.zeros(len(rows))
            self.probes.append(Probe(intercept, slope, self.edge[rows], self.sd[rows], tolerance))
