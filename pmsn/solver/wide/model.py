"""A wider model's log-posterior and its derivatives, in standard coordinates.

A point is (g, h) or (g, h, κ). The vector h gives log σ on an orthonormal basis whose first
column is the constant, so h₀ is the log of σ's geometric mean, and the rest of |h|² is Var(log σ).

The vector g gives the mean on an orthonormal basis, less the constant E Z·exp(h₀) if the design
has one. So it places the law's location, which the data fix even where the mean barely exists.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from pmsn.likelihood.families import law_of
from pmsn.likelihood.law import Derivatives, Law, Mean
from pmsn.likelihood.parameters import Parameters
from pmsn.likelihood.priors import Priors
from pmsn.sample.family import Family
from pmsn.sample.record import Sample
from pmsn.solver.rows import INTERVALS_IN_A_CALL, Rows, orthonormalise, slices
from pmsn.solver.sweep import BORDER, THETA
from pmsn.solver.units import B, G, Units
from pmsn.solver.wide.kernel import LARGEST_LOG_SCALE, exact_sums

# Values in one pass of `loglik`: enough to hide a call's cost, few enough to stay in cache.
_CHUNK = 32_768
# Below this variance of log σ, its geometric mean serves all rows in judging a step's size.
_EVEN = 1.5


class Layout(NamedTuple):
    """Where each parameter lies along a point's last axis."""

    mean: slice
    scale: slice
    log_sigma: int  # the first of `scale`
    scale_slopes: slice  # the rest of it
    kappa: int | None
    width: int

    @classmethod
    def of(cls, p: int, q: int, has_kappa: bool) -> "Layout":
        kappa = p + q if has_kappa else None
        return cls(slice(0, p), slice(p, p + q), p, slice(p + 1, p + q), kappa, p + q + has_kappa)


class WideRows(NamedTuple):
    """The rows, along the last axis of each field. `wide.kernel` gives their error."""

    columns: np.ndarray
    scale_columns: np.ndarray
    residual: np.ndarray  # `Model.sums` takes a row of them for each sample too, if all are exact
    scale_offset: np.ndarray
    below: np.ndarray  # from the residual to an interval's ends; both 0 for an exact row
    above: np.ndarray
    weights: np.ndarray
    jacobian: np.ndarray  # what the log-likelihood gains in the data's units

    def take(self, index: Any) -> "WideRows":
        return WideRows(*(np.ascontiguousarray(field[..., index]) for field in self))


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """The rows of one sample, under a family and its fixed priors."""

    rows: WideRows
    family: Family
    priors: Priors
    units: Units
    constant: np.ndarray  # the g that raises every mean by one; zeros if there is none
    scale_basis: np.ndarray | None  # from h to the scale's coefficients; None for one scale
    mean_scale_offset: float  # what was taken off the rows' `scale_offset` to centre it

    @classmethod
    def of(cls, sample: Sample, data: Rows, priors: Priors) -> "Model":
        count = len(data.weights)
        scale_columns = np.ones((sample.q, count))
        scale_basis = None
        order = slice(None) if data.places is None else np.argsort(data.places)
        scale_offset = (
            np.zeros(count) if sample.scale_offset is None else sample.scale_offset[order]
        )
        mean_scale_offset = float(np.average(scale_offset, weights=data.weights))
        if sample.scale_design is not None:
            back = orthonormalise(sample.scale_design[order], data.weights, scale_columns)
            ones = scale_columns @ data.weights / data.weights.sum()
            rotation = np.linalg.qr(ones[:, None], mode="complete")[0]
            rotation[:, 0] = ones
            scale_columns = rotation.T @ scale_columns
            scale_basis = back @ rotation
        below, above = np.pad(data.offsets, [(0, 0), (data.exact, 0)])
        rows = WideRows(
            columns=data.columns[G],
            scale_columns=scale_columns,
            residual=data.columns[B],
            scale_offset=scale_offset - mean_scale_offset,
            below=below,
            above=above,
            weights=data.weights,
            jacobian=data.jacobian,
        )
        constant = data.constant()
        constant = np.zeros(sample.p) if constant is None else constant
        return cls(
            rows, sample.family, priors, data.units, constant, scale_basis, mean_scale_offset
        )

    def replace(self, **changes: Any) -> "Model":
        return dataclasses.replace(self, **changes)

    @functools.cached_property
    def layout(self) -> Layout:
        rows = self.rows
        return Layout.of(len(rows.columns), len(rows.scale_columns), self.family.has_tails)

    @functools.cached_property
    def intervals(self) -> np.ndarray:
        """The indices of the rows that are not exact."""
        return np.flatnonzero(self.rows.below < self.rows.above)

    @functools.cached_property
    def _exact(self) -> tuple[np.ndarray | slice, WideRows]:
        index = slice(None)
        if len(self.intervals):
            index = np.flatnonzero(self.rows.below == self.rows.above)  # type: ignore[assignment]
        return index, self.rows.take(index)

    def kappa(self, points: np.ndarray) -> np.ndarray | None:
        return None if self.layout.kappa is None else points[..., self.layout.kappa]

    def law(self, points: np.ndarray, theta: np.ndarray) -> Law:
        return law_of(theta, self.kappa(points))

    def with_mean(self, points: np.ndarray, law_mean: np.ndarray) -> np.ndarray:
        """Return the points with a g that gives the mean itself, where E Z is `law_mean`."""
        layout = self.layout
        moved = points.copy()
        shift = law_mean * np.exp(points[..., layout.log_sigma])
        moved[..., layout.mean] += shift[..., None] * self.constant
        return moved

    def parameters(self, points: np.ndarray, theta: np.ndarray) -> Parameters:
        """Return what the points are in the data's units."""
        layout = self.layout
        centre, basis, scale = self.units
        g = self.with_mean(points, self.law(points, theta).mean())[..., layout.mean]
        scale_coef = None
        if self.scale_basis is not None:
            origin = (np.log(scale) - self.mean_scale_offset) * self.scale_basis[:, 0]
            scale_coef = origin + points[..., layout.scale] @ self.scale_basis.T
        sigma = scale * np.exp(points[..., layout.log_sigma])
        return Parameters(centre + g @ basis.T, sigma, theta, scale_coef, self.kappa(points))

    def errors(self, rows: WideRows, with_mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the errors of `rows` and their b, with a row for each point `with_mean`."""
        layout = self.layout
        eta = with_mean[:, layout.log_sigma, None]
        if self.scale_basis is not None:
            eta = with_mean[:, layout.scale] @ rows.scale_columns + rows.scale_offset
        b = np.exp(-np.clip(eta, -LARGEST_LOG_SCALE, LARGEST_LOG_SCALE))
        return (with_mean[:, layout.mean] @ rows.columns + rows.residual) * b, b

    def mean_metric(self, points: np.ndarray) -> np.ndarray:
        """Return the M for which d·M·d is the mean square of a step d in g, in each row's σ."""
        layout = self.layout
        rows = self.rows
        metric = np.exp(-2 * points[:, layout.log_sigma, None, None]) * np.eye(len(rows.columns))
        slopes = points[:, layout.scale_slopes]
        for k in np.flatnonzero(np.vecdot(slopes, slopes) + self._offset_variance > _EVEN):
            b = self.errors(rows, points[k, None])[1]
            metric[k] = (rows.columns * (b * b * rows.weights)) @ rows.columns.T
            metric[k] /= rows.weights.sum()
        return metric

    @functools.cached_property
    def _offset_variance(self) -> float:
        return float(np.average(self.rows.scale_offset**2, weights=self.rows.weights))

    def pointwise(self, rows: WideRows, points: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of each of `rows`, unweighted, with a row for each point."""
        laws = self.law(points, theta)
        error, b = self.errors(rows, self.with_mean(points, laws.mean()))
        return laws.take((slice(None), None)).loglik(error, b, rows.below, rows.above)

    def loglik(self, points: np.ndarray, theta: np.ndarray) -> np.ndarray:
        total = np.zeros(len(points))
        count = len(self.rows.weights)
        width = min(count, _CHUNK // 32)
        for block in slices(count, width):
            rows = self.rows.take(block)
            for part in slices(len(points), _CHUNK // width):
                total[part] += self.pointwise(rows, points[part], theta[part]) @ rows.weights
        return total

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        """Return the log of the fixed priors."""
        priors = self.priors
        slopes = points[..., self.layout.scale_slopes]
        value = -priors.scale_rows * np.vecdot(slopes, slopes)
        if self.family.estimates_tails:
            kappa = points[..., self.layout.kappa]
            value = value + priors.rest_power * np.log1p(-kappa)
            if priors.kappa_power:
                value += priors.kappa_power * np.log(kappa)
        return value

    def split(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights of the exact rows and of the intervals, as `sums` takes them."""
        return np.ascontiguousarray(weights[:, self._exact[0]]), weights[:, self.intervals]

    def sums(
        self,
        weights: tuple[np.ndarray, np.ndarray],
        samples: np.ndarray,
        points: np.ndarray,
        theta: np.ndarray,
    ) -> np.ndarray:
        """Return the sums of the log-posterior, each under the weights of its one of `samples`."""
        exact_weights, interval_weights = weights
        rows = self._exact[1]
        mean = self.law(points, theta).mean_derivatives()
        with_mean = self.with_mean(points, mean.value)
        residuals = np.atleast_2d(rows.residual)
        data = rows.columns, rows.scale_columns, residuals, rows.scale_offset, exact_weights
        sums = exact_sums(self.family.has_tails)(*data, samples, with_mean, theta)
        for part in slices(len(self.intervals), INTERVALS_IN_A_CALL // max(len(points), 1)):
            intervals = self.rows.take(self.intervals[part])
            self._add_intervals(sums, intervals, interval_weights[samples, part], with_mean, theta)
        sums = np.where(np.tri(sums.shape[1], dtype=bool), sums, sums.mT)
        self._from_mean_to_location(sums, points, mean)
        self._add_priors(sums, points)
        return sums

    def _add_intervals(
        self,
        sums: np.ndarray,
        rows: WideRows,
        weights: np.ndarray,
        with_mean: np.ndarray,
        theta: np.ndarray,
    ) -> None:
        """Add to the lower triangles by the kernel's chain rule, where b also moves the ends."""
        layout = self.layout
        e, b = self.errors(rows, with_mean)
        laws = self.law(with_mean, theta).take((slice(None), None))
        used = weights > 0
        expanded = laws.interval_derivatives(e, b, rows.below, rows.above)
        d = Derivatives(*(np.where(used, weights * field, 0.0) for field in expanded))
        x = rows.columns
        w = rows.scale_columns
        mean = layout.mean
        scale = layout.scale

        by_eta = -(e * d.by_error + b * d.by_b)
        t_eta = b * (d.by_error - e * d.error_error - b * d.error_b)
        eta_eta = e * e * d.error_error + 2 * e * b * d.error_b + b * b * d.b_b + by_eta
        sums[:, mean, mean] += ((b * b * d.error_error)[:, None] * x) @ x.T
        sums[:, scale, mean] += (t_eta[:, None] * w) @ x.T
        sums[:, scale, scale] += (eta_eta[:, None] * w) @ w.T
        sums[:, THETA, mean] += (b * d.error_theta) @ x.T
        sums[:, THETA, scale] -= (e * d.error_theta + b * d.b_theta) @ w.T
        sums[:, THETA, THETA] += d.theta_theta.sum(axis=1)
        sums[:, BORDER, mean] += (b * d.by_error) @ x.T
        sums[:, BORDER, scale] += by_eta @ w.T
        sums[:, BORDER, THETA] += d.by_theta.sum(axis=1)
        sums[:, BORDER, BORDER] += d.value.sum(axis=1)
        if (kappa := layout.kappa) is not None:
            sums[:, kappa, mean] += (b * d.error_kappa) @ x.T
            sums[:, kappa, scale] -= (e * d.error_kappa + b * d.b_kappa) @ w.T
            sums[:, kappa, kappa] += d.kappa_kappa.sum(axis=1)
            sums[:, THETA, kappa] += d.theta_kappa.sum(axis=1)
            sums[:, BORDER, kappa] += d.by_kappa.sum(axis=1)

    def _from_mean_to_location(self, sums: np.ndarray, points: np.ndarray, mean: Mean) -> None:
        """Change variables, where the mean's g is g + S·`constant`, with S = E Z·exp(h₀)."""
        layout = self.layout
        sigma = np.exp(points[:, layout.log_sigma])
        moving = [layout.log_sigma, THETA]
        # The second derivatives of S/σ. Those with h₀ are its gradient too.
        second = [[mean.value, mean.by_theta], [mean.by_theta, mean.theta_theta]]
        if layout.kappa is not None:
            moving.append(layout.kappa)
            second[0].append(mean.by_kappa)
            second[1].append(mean.theta_kappa)
            second.append([mean.by_kappa, mean.theta_kappa, mean.kappa_kappa])
        hessian = (np.array(second) * sigma).T
        gradient = hessian[:, 0]
        by_shift = sums[:, BORDER, layout.mean] @ self.constant
        sums[:, :, moving] += (sums[:, :, layout.mean] @ self.constant)[..., None] * gradient[
            :, None
        ]
        sums[:, moving] += (self.constant @ sums[:, layout.mean])[:, None] * gradient[..., None]
        sums[:, np.array(moving)[:, None], moving] -= by_shift[:, None, None] * hessian

    def _add_priors(self, sums: np.ndarray, points: np.ndarray) -> None:
        layout = self.layout
        priors = self.priors
        sums[:, BORDER, BORDER] += self.log_prior(points)
        slopes = np.arange(layout.width)[layout.scale_slopes]
        sums[:, BORDER, slopes] -= 2 * priors.scale_rows * points[:, slopes]
        sums[:, slopes, slopes] += 2 * priors.scale_rows
        if self.family.estimates_tails:
            kappa = points[:, layout.kappa]
            sums[:, BORDER, layout.kappa] -= priors.rest_power / (1 - kappa)
            sums[:, layout.kappa, layout.kappa] += priors.rest_power / (1 - kappa) ** 2
            if priors.kappa_power:
                sums[:, BORDER, layout.kappa] += priors.kappa_power / kappa
                sums[:, layout.kappa, layout.kappa] += priors.kappa_power / kappa**2
        sums[:, :, BORDER] = sums[:, BORDER]
