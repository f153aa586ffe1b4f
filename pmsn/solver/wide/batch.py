"""The batch for a wider model, whose Newton step is safeguarded and keeps κ in its range."""

from collections.abc import Iterator

import numpy as np

from pmsn.likelihood.skew_normal import SkewNormalLaw
from pmsn.solver.batch import Batch, Estimates, Origin, Series, Step
from pmsn.solver.rows import CALL_SIZE, slices
from pmsn.solver.sweep import BORDER, POINT, THETA, sweep
from pmsn.solver.wide.model import Model

# A Hessian that is not negative definite is damped by each of these in turn, as shares of the
# information that a normal sample has (Levenberg, 1944). The first that suffices is then doubled.
_DAMPINGS = np.geomspace(1e-3, 1e13, 17)
# One step moves the mean by at most this many σ, log σ by at most this, and κ by at most this.
_MEAN_RADIUS, _SCALE_RADIUS, _KAPPA_RADIUS = 2.0, 1.0, 0.25
# Under a prior that vanishes at κ = 0, one step may shrink κ to this share of itself.
_LEAST_SHARE_OF_KAPPA = 0.2


class WideBatch(Batch):
    """K samples, each a row of `weights` on the rows of `model`.

    Each may have several modes at θ = 0, whose profiles are all traced. `origins` has their
    points, by mode and sample, the highest first. So the batch has 2K rows for each mode.
    `baseline` is the value of each sample's highest, and `null_space` is as in `GeneralBatch`.
    """

    guessable = 1.6
    # The Hessian's condition grows as α, which is 1e8 here.
    largest_theta = 19.2
    # A rule of thumb here, and no bound.
    mills_bound = 3.0
    rounding = 1e-12

    def __init__(
        self,
        model: Model,
        weights: np.ndarray,
        origins: np.ndarray,
        baseline: np.ndarray,
        null_space: np.ndarray | None = None,
    ) -> None:
        self.model = model
        self._weights = model.split(weights)
        self._origins = np.repeat(origins, 2, axis=0).reshape(-1, model.layout.width)
        self._baseline = baseline
        self._null_space = null_space
        self._at_zero: Step | None = None
        self.size = len(weights)
        self.n = np.tile(weights.sum(axis=1), 2 * len(origins))
        self.sign = np.tile(np.repeat([1.0, -1.0], self.size), len(origins))
        if len(model.intervals):
            self.rounding = 1e-10
            # As α passes the reciprocal of a bin's width, the profile levels off abruptly.
            self.fineness = 2

    def sums(self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Return the sums at each point, with derivatives by the signed θ."""
        samples = rows % self.size
        layout = self.model.layout
        sums = self.model.sums(self._weights, samples, point, self.sign[rows] * theta)
        if self._null_space is not None:
            stiffness = self.n[rows] * np.cosh(theta) * np.exp(-2 * point[:, layout.log_sigma])
            sums[:, layout.mean, layout.mean] += (
                stiffness[:, None, None] * self._null_space[samples]
            )
        return sums

    def _kappa_room(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how far one step may take κ down, as a negative number, and up."""
        kappa = point[:, self.model.layout.kappa]
        least, largest = self.model.family.kappa_range
        if self.model.priors.kappa_power and self.model.family.estimates_tails:
            return (_LEAST_SHARE_OF_KAPPA - 1) * kappa, largest - kappa
        return least - kappa, largest - kappa

    def confine(self, point: np.ndarray, near: np.ndarray) -> None:
        if (at := self.model.layout.kappa) is not None:
            least, largest = self.model.family.kappa_range
            if self.model.priors.kappa_power:
                least = np.maximum(least, _LEAST_SHARE_OF_KAPPA * near[..., at])
            point[..., at] = np.minimum(np.maximum(point[..., at], least), largest)

    def damped_sweep(self, sums: np.ndarray, n: np.ndarray, point: np.ndarray) -> np.ndarray:
        """Return the swept sums, after as much damping as makes each step go uphill."""
        layout = self.model.layout
        swept = sweep(sums)
        failed = np.isnan(swept[:, BORDER, BORDER])
        if not failed.any():
            return swept
        failed = np.flatnonzero(failed & np.isfinite(sums).all(axis=(1, 2)))
        information = np.zeros((len(failed), *sums.shape[1:]))
        information[:, POINT, POINT] = np.eye(layout.width)
        information[:, layout.mean, layout.mean] = self.model.mean_metric(point[failed])
        information *= n[failed, None, None]
        for damping in _DAMPINGS:
            if len(failed) == 0:
                break
            damped = sums[failed] + damping * information
            suffices = ~np.isnan(sweep(damped)[:, BORDER, BORDER])
            damped += damping * information
            swept[failed[suffices]] = sweep(damped[suffices])
            failed = failed[~suffices]
            information = information[~suffices]
        return swept

    def _bounded_sweep(self, sums: np.ndarray, n: np.ndarray, point: np.ndarray) -> np.ndarray:
        """Return the swept sums of the best step that leaves κ within its range."""
        kappa = self.model.layout.kappa
        if kappa is None:
            return self.damped_sweep(sums, n, point)
        down, up = self._kappa_room(point)
        pressed = np.where(sums[:, BORDER, kappa] > 0, up, down) == 0
        _hold(sums, np.flatnonzero(pressed), kappa)
        swept = self.damped_sweep(sums, n, point)

        wanted = swept[:, kappa, BORDER]
        crossing = np.flatnonzero((wanted < down) | (wanted > up))
        if len(crossing):
            # Take κ to its bound along the quadratic, and find the best step from there.
            move = np.clip(wanted, down, up)[crossing]
            moved = sums[crossing]
            increase = move * (moved[:, BORDER, kappa] - move * moved[:, kappa, kappa] / 2)
            moved[:, BORDER, :BORDER] -= move[:, None] * moved[:, kappa, :BORDER]
            _hold(moved, slice(None), kappa)
            again = self.damped_sweep(moved, n[crossing], point[crossing])
            again[:, kappa, BORDER] = move
            again[:, BORDER, BORDER] -= 2 * increase
            swept[crossing] = again
        return swept

    def _table(self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray) -> np.ndarray:
        layout = self.model.layout
        sign = self.sign[rows]
        n = self.n[rows]
        sums = self.sums(rows, point, theta)
        swept = self._bounded_sweep(sums, n, point)

        step = Step(np.empty((len(rows), Step.SCALARS + 2 * layout.width)), layout.width)
        step.value[:] = sums[:, BORDER, BORDER] - self._baseline[rows % self.size]
        step.predicted_increase[:] = np.abs(swept[:, BORDER, BORDER]) / 2
        step.slope[:] = sign * swept[:, THETA, BORDER]
        step.curvature[:] = -swept[:, THETA, THETA]
        step.direction[:] = swept[:, POINT, BORDER]
        step.tangent[:] = -sign[:, None] * swept[:, POINT, THETA]

        radius = np.full(layout.width, _KAPPA_RADIUS)
        radius[layout.scale] = _SCALE_RADIUS
        of_shape = np.abs(step.direction / radius)[:, layout.log_sigma :].max(axis=1)
        move = step.direction[:, layout.mean]
        square = np.einsum("ki,kij,kj->k", move, self.model.mean_metric(point), move)
        in_radii = np.maximum(of_shape, np.sqrt(np.abs(square)) / _MEAN_RADIUS)
        # The rows near the edge add up to a curvature of about n/α in αz: this is the step in αz.
        at_edge = np.sqrt(2 * step.predicted_increase * np.cosh(theta) / n)
        step.size[:] = np.maximum(in_radii, at_edge)
        step.length[:] = 1 / np.maximum(in_radii, 1)
        return step.table

    def step(self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray) -> Step:
        width = self.model.layout.width
        parts = slices(max(len(rows), 1), CALL_SIZE // (width + 2) ** 2)
        # A trial step may go so far that it overflows. It is then refused.
        with np.errstate(all="ignore"):
            tables = [self._table(rows[part], point[part], theta[part]) for part in parts]
        return Step(tables[0] if len(tables) == 1 else np.concatenate(tables), width)

    def covariance(self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Return the inverse of minus the Hessian at each point, with θ and any fixed κ held."""
        with np.errstate(all="ignore"):
            sums = self.sums(rows, point, theta)
            if self.model.layout.kappa is not None and not self.model.family.estimates_tails:
                _hold(sums, slice(None), self.model.layout.kappa)
            return -self.damped_sweep(sums, self.n[rows], point)[:, POINT, POINT]

    def guess(self, rows: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Keep the symmetric fit's tails, and the centre and the spread of its body."""
        layout = self.model.layout
        body = SkewNormalLaw(self.sign[rows] * theta)
        point = self._origins[rows]
        point[:, layout.log_sigma] -= np.log(body.sd())
        return self.model.with_mean(point, -body.mean())

    def _step_at_zero(self) -> Step:
        if self._at_zero is None:
            self._at_zero = self.step(np.arange(len(self.n)), self._origins, np.zeros(len(self.n)))
        return self._at_zero

    def origin(self) -> Origin:
        return Origin(self._origins, self._step_at_zero().tangent)

    def series(self) -> Series:
        """Return p, p′ and p″ at zero. Without tails both derivatives vanish, but for rounding."""
        step = self._step_at_zero()
        kappa = self.model.kappa(self._origins)
        has_tails = 0.0 if kappa is None else kappa > 0
        value = np.where(np.arange(len(self.n)) < 2 * self.size, 0.0, step.value)
        terms = np.column_stack([value, has_tails * step.slope, has_tails * step.curvature])
        return Series(terms, farthest=None)

    def parameters(
        self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        found = self.model.parameters(point, self.sign[rows] * theta)
        return found.coef - self.model.units.centre, found.sigma

    def losses(self, fits: Estimates, held: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        model = self.model
        for point, theta, weights in zip(fits.point, fits.theta, held, strict=True):
            scored = np.flatnonzero(weights)
            for part in slices(len(scored), CALL_SIZE // 10 // len(theta)):
                rows = model.rows.take(scored[part])
                with np.errstate(over="ignore", invalid="ignore"):
                    loglik = model.pointwise(rows, point, theta) + rows.jacobian
                yield -loglik.T, weights[scored[part]]


def _hold(sums: np.ndarray, which: np.ndarray | slice, at: int) -> None:
    """Keep the coordinate `at` where it is, in `which` of the sums."""
    sums[which, at, :] = 0
    sums[which, :, at] = 0
    sums[which, at, at] = 1
