"""The batch for any sample: with a design, with intervals, or with weights that are not whole."""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import hermite_e

from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.solver import general_kernel, plain_kernel
from pmsn.solver.batch import Batch, Estimates, Step
from pmsn.solver.rows import Rows

# Numbers in one call's largest array: enough to hide the call's cost, and a bound on memory.
_CALL_SIZE = 500_000
# The same for intervals, each of which takes some dozens of numbers to integrate.
_INTERVALS_IN_A_CALL = 8_000


def _slices(count: int, size: int) -> Iterator[slice]:
    size = max(size, 1)
    return (slice(start, start + size) for start in range(0, count, size))


class GeneralBatch(Batch):
    """K samples, each a row of `weights` on the same `data`. A point is (g, b), as `Rows` has it.

    `normal` is each sample's point at θ = 0, and `level` its value there. `blind` projects on
    the directions of g that each sample leaves free, if any does; these stay where they start.
    """

    guessable = 1.6
    # The Hessian's condition grows as α, which is 1e10 here.
    largest_theta = 24.0

    def __init__(
        self,
        data: Rows,
        weights: np.ndarray,
        normal: np.ndarray,
        level: np.ndarray,
        blind: np.ndarray | None = None,
    ) -> None:
        self._data, self._normal, self._level, self._blind = data, normal, level, blind
        self.size, self._weights, exact = len(weights), weights, data.exact
        self._exact = [np.ascontiguousarray(x[:, :exact]) for x in (data.columns, weights)]
        self.n = np.tile(weights.sum(axis=1), 2)
        self.sign = np.repeat([1.0, -1.0], self.size)
        # Without an intercept only a looser bound holds.
        means = data.columns[:-1] @ data.weights / data.weights.sum()
        self.mills_bound = 1.15 if means @ means > 1 - 1e-9 else 3.0
        if exact < len(data.weights):
            # As α passes the reciprocal of a bin's width, the profile levels off abruptly.
            self.rounding, self.fineness = 1e-11, 2

    def _terms(self, point: np.ndarray, theta: np.ndarray, at: np.ndarray) -> np.ndarray:
        """Return the interval kernel's terms for pairs of a point and the index of an interval."""
        columns = self._data.columns[:, self._data.exact + at]
        z = np.einsum("ij,ji->i", point, columns) + HALF_NORMAL_MEAN * np.tanh(theta)
        offsets = self._data.offsets.take(at, axis=1)
        return general_kernel.interval(z, point[:, -1].copy(), np.sinh(theta), offsets).T

    def _add_intervals(
        self, sums: np.ndarray, samples: np.ndarray, point: np.ndarray, theta: np.ndarray
    ) -> None:
        exact, count = self._data.exact, self._data.offsets.shape[1]
        for part in _slices(count, _INTERVALS_IN_A_CALL // len(point)):
            columns, weights = self._data.columns[:, exact:][:, part], self._weights[:, exact:]
            weights = weights[samples, part]
            k, at = np.nonzero(weights)
            terms = np.zeros((10, *weights.shape))
            terms[:, k, at] = weights[k, at] * self._terms(point[k], theta[k], part.start + at)
            value, _, b, t, _, _, bb, _, bt, tt = terms.sum(axis=2)
            z, zb, zt = terms[[1, 5, 7]] @ columns.T
            sums[:, :-2, :-2] += (terms[4, :, None] * columns) @ columns.T
            z[:, -1] += b
            zt[:, -1] += bt
            zb[:, -1] += zb[:, -1] + bb
            sums[:, -3, :-2] += zb
            sums[:, -2, :-1] += np.column_stack([zt, tt])
            sums[:, -1] += np.column_stack([z, t, value])

    def _newton(
        self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        samples, sign, n = rows % self.size, self.sign[rows], self.n[rows]
        point = np.ascontiguousarray(point)
        sums = general_kernel.exact(*self._exact, samples, point, sign * theta)
        if self._data.offsets.size and len(rows):
            # A trial step may go so far that it overflows. It is then refused.
            with np.errstate(all="ignore"):
                self._add_intervals(sums, samples, point, sign * theta)
        if self._blind is not None:
            sums[:, :-3, :-3] += (n * np.cosh(theta))[:, None, None] * self._blind[samples]
        level, b = self._level[samples], point[:, -1].copy()
        scalars, swept = general_kernel.newton(sums, n, level, b, sign, theta)
        tangent = -sign[:, None] * swept[:, :-2, -2]
        return np.concatenate([scalars, swept[:, :-2, -1], tangent], axis=1), swept

    def step(self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray) -> Step:
        width = point.shape[1]
        parts = _slices(max(len(rows), 1), _CALL_SIZE // (width + 2) ** 2)
        tables = [self._newton(rows[at], point[at], theta[at])[0] for at in parts]
        return Step(tables[0] if len(tables) == 1 else np.concatenate(tables), width)

    def step_and_covariance(
        self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray
    ) -> tuple[Step, np.ndarray]:
        table, swept = self._newton(rows, point, theta)
        return Step(table, point.shape[1]), -swept[:, :-2, :-2]

    def guess(self, rows: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Keep the normal fit's mean and variance."""
        spread = np.sqrt(1 - (HALF_NORMAL_MEAN * np.tanh(theta)) ** 2)
        return self._normal[rows % self.size] * spread[:, None]

    def at_zero(self) -> tuple[np.ndarray, np.ndarray]:
        point = np.concatenate([self._normal, self._normal])
        return point, np.zeros_like(point)

    def hermite_means(self) -> tuple[np.ndarray, float]:
        data, sums, farthest = self._data, np.zeros((3, self.size)), 0.0
        for part in _slices(data.exact, _CALL_SIZE // self.size):
            weights = self._exact[1][:, part]
            z = self._normal @ self._exact[0][:, part] * (weights > 0)
            square, first = z * z, weights * z
            third = np.vecdot(first, square) - 3 * first.sum(axis=1)
            sums[0] += third
            sums[1] += np.vecdot(weights, (square - 6) * square + 3)
            sums[2] += np.vecdot(first, (square - 10) * square + 15)
            farthest = max(farthest, np.sqrt(square.max()))
        for part in _slices(data.offsets.shape[1], _INTERVALS_IN_A_CALL // self.size):
            weights = self._weights[:, data.exact :][:, part]
            k, at = np.nonzero(weights)
            point, offsets = self._normal[k], data.offsets[:, part.start + at]
            log_mass, pull = self._terms(point, np.zeros(len(k)), part.start + at)[:2]
            z = np.einsum("ij,ji->i", point, data.columns[:, data.exact + part.start + at])
            ends = z + point[:, -1] * np.where(np.isinf(offsets), 0, offsets)
            density = (
                np.exp(-ends * ends / 2 - log_mass) * np.isfinite(offsets) / np.sqrt(2 * np.pi)
            )
            # Heⱼ·φ is the derivative of −Heⱼ₋₁·φ.
            terms = np.moveaxis(hermite_e.hermevander(ends, 4)[..., 2:], -1, 0) * density
            for total, (low, high) in zip(sums, terms, strict=True):
                total += np.bincount(k, weights[k, at] * (low - high), self.size)
            farthest = max(farthest, np.abs(pull).max(initial=0))
        means = np.tile(sums, 2) / self.n
        means[::2] *= self.sign
        return means, farthest

    def parameters(
        self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        coef = (point[..., :-1] / point[..., -1:]) @ self._data.basis.T
        return coef, self._data.scale / point[..., -1]

    def mean_gradient(self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray) -> np.ndarray:
        g, b = point.T
        return np.column_stack([1 / b, -g / (b * b), 0 * b]) * self._data.basis[0, 0]

    def losses(self, fits: Estimates, held: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        data, count = self._data, fits.theta.shape[1]
        for point, theta, weights in zip(fits.point, fits.theta, held, strict=True):
            rows = np.flatnonzero(weights[: data.exact])
            for part in _slices(len(rows), _CALL_SIZE // 10 // count):
                z = (point @ data.columns[:, rows[part]]).T + HALF_NORMAL_MEAN * np.tanh(theta)
                alpha = np.tile(np.sinh(theta), (len(z), 1))
                value = plain_kernel.logpdf(np.ascontiguousarray(z), alpha) + np.log(point[:, -1])
                yield -value - data.jacobian[rows[part], None], weights[rows[part]]
            rows = np.flatnonzero(weights[data.exact :])
            for part in _slices(len(rows), _INTERVALS_IN_A_CALL // count):
                at, column = np.divmod(np.arange(len(rows[part]) * count), count)
                value = self._terms(point[column], theta[column], rows[part][at])[0]
                yield -value.reshape(-1, count), weights[data.exact + rows[part]]
