"""The batch for a skew normal with one scale and a design, intervals, or fractional weights."""

from collections.abc import Iterator

import numpy as np

from pmsn.likelihood import hermite
from pmsn.likelihood.law import WITHOUT_KAPPA, Derivatives
from pmsn.likelihood.skew_normal import SkewNormalLaw
from pmsn.solver import general_kernel as kernel
from pmsn.solver.batch import ConcaveBatch, Estimates, Origin, Series, Step
from pmsn.solver.rows import CALL_SIZE, INTERVALS_IN_A_CALL, Rows, slices
from pmsn.solver.sweep import BORDER, POINT, THETA
from pmsn.solver.units import B

# The bound on the mean of α·φ/Φ: with an intercept, and the looser one that holds without.
_MILLS_BOUND, _LOOSE_MILLS_BOUND = 1.15, 3.0


class GeneralBatch(ConcaveBatch):
    """K samples, each a row of `weights` on the same `data`. A point is (g, b), as in `units`.

    `normal` is each sample's point at θ = 0, and `baseline` its value there. `null_space` projects
    on the directions of g that each sample leaves free, if any does; these stay where they start.
    """

    guessable = 1.6
    # The Hessian's condition grows as α, which is 1e10 here.
    largest_theta = 24.0

    def __init__(
        self,
        data: Rows,
        weights: np.ndarray,
        normal: np.ndarray,
        baseline: np.ndarray,
        null_space: np.ndarray | None = None,
    ) -> None:
        self.data = data
        self.weights = weights
        self.normal = normal
        self.baseline = baseline
        self.null_space = null_space
        self._exact_columns = np.ascontiguousarray(data.columns[:, : data.exact])
        self._exact_weights = np.ascontiguousarray(weights[:, : data.exact])
        self._interval_columns = data.columns[:, data.exact :]
        self._interval_weights = weights[:, data.exact :]
        self.size = len(weights)
        self.n = np.tile(weights.sum(axis=1), 2)
        self.sign = np.repeat([1.0, -1.0], self.size)
        self.mills_bound = _LOOSE_MILLS_BOUND if data.constant() is None else _MILLS_BOUND
        if data.intervals:
            self.rounding = 1e-11
            # As α passes the reciprocal of a bin's width, the profile levels off abruptly.
            self.fineness = 2

    def _expand(self, point: np.ndarray, theta: np.ndarray, interval: np.ndarray) -> Derivatives:
        """Expand the log-likelihood for pairs of a point and the index of an interval."""
        error = np.einsum("ij,ji->i", point, self._interval_columns[:, interval])
        below, above = self.data.offsets.take(interval, axis=1)
        return SkewNormalLaw(theta).interval_derivatives(error, point[:, B], below, above)

    def _exact_sums(self, samples: np.ndarray, point: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Return the sums of the exact rows. Here `theta` has its sign."""
        return kernel.exact(self._exact_columns, self._exact_weights, samples, point, theta)

    def _add_intervals(
        self, sums: np.ndarray, samples: np.ndarray, point: np.ndarray, theta: np.ndarray
    ) -> None:
        """Add the intervals to the `sums`. They depend on b through the error, and directly."""
        for part in slices(self.data.intervals, INTERVALS_IN_A_CALL // len(point)):
            columns = self._interval_columns[:, part]
            weights = self._interval_weights[samples, part]
            k, interval = np.nonzero(weights)
            table = np.zeros((len(WITHOUT_KAPPA), *weights.shape))
            expanded = self._expand(point[k], theta[k], part.start + interval)
            table[:, k, interval] = weights[k, interval] * np.array(expanded[: len(table)])
            row = Derivatives(*table)
            total = Derivatives(*table.sum(axis=2))

            sums[:, POINT, POINT] += (row.error_error[:, None] * columns) @ columns.T
            with_b = row.error_b @ columns.T
            sums[:, kernel.B, POINT] += with_b
            sums[:, kernel.B, kernel.B] += with_b[:, B] + total.b_b
            sums[:, THETA, POINT] += row.error_theta @ columns.T
            sums[:, THETA, kernel.B] += total.b_theta
            sums[:, THETA, THETA] += total.theta_theta
            sums[:, BORDER, POINT] += row.by_error @ columns.T
            sums[:, BORDER, kernel.B] += total.by_b
            sums[:, BORDER, THETA] += total.by_theta
            sums[:, BORDER, BORDER] += total.value

    def _newton(
        self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the table of a `Step`, and the swept sums."""
        samples = rows % self.size
        sign = self.sign[rows]
        n = self.n[rows]
        point = np.ascontiguousarray(point)
        sums = self._exact_sums(samples, point, sign * theta)
        if self.data.intervals and len(rows):
            # A trial step may go so far that it overflows. It is then refused.
            with np.errstate(all="ignore"):
                self._add_intervals(sums, samples, point, sign * theta)
        if self.null_space is not None:
            stiffness = n * np.cosh(theta)
            sums[:, kernel.G, kernel.G] += stiffness[:, None, None] * self.null_space[samples]
        b = point[:, B].copy()
        scalars, swept = kernel.newton(sums, n, self.baseline[samples], b, sign, theta)
        direction = swept[:, POINT, BORDER]
        tangent = -sign[:, None] * swept[:, POINT, THETA]
        return np.concatenate([scalars, direction, tangent], axis=1), swept

    def step(self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray) -> Step:
        width = point.shape[1]
        parts = slices(max(len(rows), 1), CALL_SIZE // (width + 2) ** 2)
        tables = [self._newton(rows[part], point[part], theta[part])[0] for part in parts]
        return Step(tables[0] if len(tables) == 1 else np.concatenate(tables), width)

    def step_and_covariance(
        self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray
    ) -> tuple[Step, np.ndarray]:
        table, swept = self._newton(rows, point, theta)
        return Step(table, point.shape[1]), -swept[:, POINT, POINT]

    def guess(self, rows: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Keep the normal fit's mean and variance."""
        return self.normal[rows % self.size] * SkewNormalLaw(theta).sd()[:, None]

    def origin(self) -> Origin:
        point = np.concatenate([self.normal, self.normal])
        return Origin(point, np.zeros_like(point))

    def series(self) -> Series:
        data = self.data
        sums = np.zeros((3, self.size))
        farthest = 0.0
        for part in slices(data.exact, CALL_SIZE // self.size):
            weights = self._exact_weights[:, part]
            z = self.normal @ self._exact_columns[:, part] * (weights > 0)
            sums += hermite.higher_sums(z, weights)
            farthest = max(farthest, z.max(), -z.min())
        for part in slices(data.intervals, INTERVALS_IN_A_CALL // self.size):
            weights = self._interval_weights[:, part]
            z = self.normal @ self._interval_columns[:, part]
            low, high = z + self.normal[:, B, None] * data.offsets[:, None, part]
            used = weights > 0
            means = hermite.interval_means(np.where(used, low, 0), np.where(used, high, 0), 5)
            sums += np.vecdot(means[2:], weights)
            farthest = max(farthest, np.abs(means[0]).max())
        terms = np.tile(sums, 2)
        # He₃ and He₅ are odd.
        terms[::2] *= self.sign
        return Series(terms.T, farthest)

    def parameters(
        self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return self.data.units.from_centre(point)

    def mean_gradient(self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray) -> np.ndarray:
        g, b = point.T
        by_point_and_theta = np.column_stack([1 / b, -g / (b * b), np.zeros_like(b)])
        return by_point_and_theta * self.data.units.basis[0, 0]

    def losses(self, fits: Estimates, held: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        data = self.data
        count = fits.theta.shape[1]
        for point, theta, weights in zip(fits.point, fits.theta, held, strict=True):
            law = SkewNormalLaw(theta)
            exact = np.flatnonzero(weights[: data.exact])
            for part in slices(len(exact), CALL_SIZE // 10 // count):
                rows = exact[part]
                z = data.columns[:, rows].T @ point.T + law.mean()
                value = law.logpdf(z) + np.log(point[:, B])
                yield -value - data.jacobian[rows, None], weights[rows]
            intervals = np.flatnonzero(weights[data.exact :])
            for part in slices(len(intervals), INTERVALS_IN_A_CALL // count):
                rows = intervals[part]
                row, lam = np.divmod(np.arange(len(rows) * count), count)
                value = self._expand(point[lam], theta[lam], rows[row]).value
                yield -value.reshape(-1, count), weights[data.exact + rows]
