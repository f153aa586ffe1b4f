"""Several weighted samples, standardised, in the form that the kernel takes."""

from typing import Any, NamedTuple

import numpy as np

from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.solver import kernel
from pmsn.solver.kernel import Step

# Kernel evaluations in one call: enough to hide the call's cost, few enough to stay in cache.
_CALL_SIZE = 16_000


class Estimates(NamedTuple):
    """Fits in the data's units, where z = `z_edge` + (y − `edge`)/`sigma`.

    z is anchored at the edge of the sample because αz must stay accurate there for a huge α.
    """

    theta: np.ndarray
    sigma: np.ndarray
    edge: np.ndarray
    z_edge: np.ndarray
    gain: np.ndarray  # the log-likelihood, less that of the normal fit
    converged: np.ndarray

    @property
    def mu(self) -> np.ndarray:
        return self.edge + self.sigma * (HALF_NORMAL_MEAN * np.tanh(self.theta) - self.z_edge)

    def take(self, index: Any) -> "Estimates":
        return Estimates(*(column[index] for column in self))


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


class Batch:
    """K samples, each given as a row of `weights` on `values` (shared, or a row for each).

    Each sample is held twice, so that only θ ≥ 0 need be searched. Row k is measured up from its
    lowest value and stands for θ > 0; row K + k is measured down from its highest, for θ < 0.
    Each is scaled by its own sd, so an outlier that a fold leaves out cannot blur that fold.
    """

    def __init__(self, values: np.ndarray, weights: np.ndarray) -> None:
        self.size = len(weights)
        used = weights != 0
        low = np.where(used, values, np.inf).min(axis=1, keepdims=True)
        high = np.where(used, values, -np.inf).max(axis=1, keepdims=True)
        inside = np.clip(values, low, high)
        unit = np.concatenate([(inside - low) / (high - low), (high - inside) / (high - low)])
        self.weights = np.concatenate([weights, weights])
        self.n = self.weights.sum(axis=1)
        mean = np.einsum("ij,ij->i", self.weights, unit) / self.n
        centred = unit - mean[:, None]
        sd = np.sqrt(np.einsum("ij,ij,ij->i", self.weights, centred, centred) / self.n)
        self.distances = unit / sd[:, None]
        self.mean = mean / sd
        self.edge = np.concatenate([low, high])[:, 0]
        self.sign = np.repeat([1.0, -1.0], self.size)
        self.sd = sd * np.tile((high - low)[:, 0], 2)
        self.probes: list[Probe] = []

    def hermite_means(self) -> np.ndarray:
        """Return the means of He₃, He₄ and He₅ for each row: its skewness, and so on."""
        t = self.distances - self.mean[:, None]
        cube = self.weights * t * t * t
        third, fourth, fifth = (x.sum(axis=1) / self.n for x in (cube, cube * t, cube * t * t))
        return np.array([third, fourth - 3, fifth - 10 * third])

    def step(self, rows: np.ndarray, reach: np.ndarray, b: np.ndarray, theta: np.ndarray) -> Step:
        """Evaluate the kernel at one point for each of `rows`."""
        most = max(_CALL_SIZE // self.weights.shape[1], 1)
        if len(rows) <= most:
            data = self.distances[rows], self.weights[rows], self.n[rows], self.mean[rows]
            return Step(*kernel.newton(*data, reach, b, theta))
        parts = [
            self.step(*(x[at : at + most] for x in (rows, reach, b, theta)))
            for at in range(0, len(rows), most)
        ]
        return Step(*np.concatenate(parts, axis=1))

    def rely_on(
        self,
        rows: np.ndarray,
        reach: np.ndarray,
        b: np.ndarray,
        theta: np.ndarray,
        tolerance: np.ndarray | float,
    ) -> None:
        """Record points that a result rests on, so that a compressed sample can be checked."""
        level, tilt = np.tanh(theta) * reach, np.sinh(theta) * b * self.sign[rows]
        tolerance = tolerance + np.zeros(len(rows))
        self.probes.append(Probe(level, tilt, self.edge[rows], self.sd[rows], tolerance))

    def estimates(
        self,
        rows: np.ndarray,
        reach: np.ndarray,
        b: np.ndarray,
        theta: np.ndarray,
        gain: np.ndarray,
        converged: np.ndarray,
    ) -> Estimates:
        """Turn points back into the data's units."""
        sign = self.sign[rows]
        z_edge = sign * reach / np.cosh(theta)
        # Adding zero turns −0.0 into 0.0.
        return Estimates(
            sign * theta + 0.0, self.sd[rows] / b, self.edge[rows], z_edge, gain, converged
        )
