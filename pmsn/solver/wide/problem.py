"""A sample under a wider model: its fits at θ = 0, and the batches that start from them."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from pmsn.likelihood.priors import Priors
from pmsn.sample.record import Sample
from pmsn.solver.base import Fitted
from pmsn.solver.batch import Batch, Estimates, Step
from pmsn.solver.newton import climb
from pmsn.solver.rows import standardise
from pmsn.solver.training import General, Sets
from pmsn.solver.units import B, G
from pmsn.solver.wide.batch import WideBatch
from pmsn.solver.wide.model import Model
from pmsn.solver.wide.starts import least_trimmed_squares

T = TypeVar("T")

# κ starts light from the normal fit, and heavy from a fit that outliers cannot pull.
_LIGHT, _HEAVY = 0.01, 0.3
# A fit at θ = 0 is found once its step is below this, in the radii that a step may take.
_SETTLED = 1e-6
# It takes about 6 steps, and one more for each factor of e by which an outlier inflates σ.
_MOST_STEPS = 150
# Two fits at θ = 0 are one mode if their log-likelihoods are this close, and their points this.
_SAME_VALUE, _SAME_POINT = 1e-6, 1e-2
# A mode at θ = 0 that trails the best by this much, plus this for each row, is not followed.
_HOPELESS, _HOPELESS_PER_ROW = 10.0, 0.1
# Rows lie on one plane if they are within this share of the response's size from it.
_ON_A_PLANE = 1e-12


class Symmetric(NamedTuple):
    """Fits at θ = 0: the log-posterior of each, which is −∞ if it was not found, and its point."""

    value: np.ndarray
    point: np.ndarray


def fit_symmetric(
    model: Model, weights: np.ndarray, starts: np.ndarray, null_space: np.ndarray | None = None
) -> Symmetric:
    """Fit each row of `weights` at θ = 0, from each of `starts`, which is by start and sample."""
    count, size, width = starts.shape
    batch = WideBatch(model, weights, starts, np.zeros(size), null_space)
    rows = np.flatnonzero(batch.sign > 0)

    def is_settled(point: np.ndarray, step: Step) -> np.ndarray:
        return step.size < _SETTLED

    zero = np.zeros(len(rows))
    point, step, found = climb(
        batch, rows, zero, starts.reshape(-1, width), is_settled, _MOST_STEPS
    )
    value = np.where(found, step.value + step.predicted_increase, -np.inf)
    settled = np.where(found[:, None], point + step.direction, point)
    batch.confine(settled, point)
    return Symmetric(value.reshape(count, size), settled.reshape(starts.shape))


class Wide(General):
    """A sample with a scale that follows covariates, or with heavy tails, under fixed `priors`."""

    def __init__(self, sample: Sample, priors: Priors) -> None:
        sample = sample.without_offset()
        super().__init__(sample)
        self.p = sample.p + sample.q - 1
        if sample.family.has_tails:
            self._measure_from_robust_fit(sample)
        self.model = Model.of(sample, self.data, priors)
        whole = Sets(self.data.weights[None], self._normal.point)
        self._heavy_start = np.zeros(self.model.layout.width)
        self._set_kappa(self._heavy_start, _HEAVY)
        self.symmetric = self._modes(whole)
        if not np.isfinite(self.symmetric.value[0, 0]):
            raise ValueError(_no_estimate(sample, priors))
        self._heavy_start = self.symmetric.point[-1, 0]
        self.baseline = float(self.symmetric.value[0, 0] + self.data.weights @ self.data.jacobian)

    def _measure_from_robust_fit(self, sample: Sample) -> None:
        """Take new units, since an outlier can make those of least squares far too large."""
        # As σ → 0 about a plane, each row on it gains log σ, and each row off it loses ν·log σ.
        kappa = sample.family.kappa_range[1] if sample.family.nu else 1.0
        share = 1 / (1 + kappa)
        normal = self.data.units.parameters(self._normal.point)
        robust = least_trimmed_squares(self.data, min(share, 0.75))
        units = self.data.units
        coef = units.centre + units.basis @ robust.g
        sigma = units.scale * robust.sigma
        fitted = coef[0] if sample.design is None else sample.design @ coef
        tolerance = _ON_A_PLANE * max(units.scale, np.median(np.abs(sample.values)))
        on_plane = np.abs(sample.values - fitted) <= tolerance
        exact = np.ones(len(on_plane), bool) if sample.low is None else sample.low == sample.high
        if np.average(on_plane & exact, weights=sample.weights) > share:
            raise ValueError(_unbounded(sample, share))
        self.data = standardise(sample, (coef, sigma if sigma > tolerance else units.scale))
        self.centre = self.data.units.centre
        self._normal = self._normal._replace(point=self.data.units.points(*normal))

    def _set_kappa(self, point: np.ndarray, kappa: float) -> None:
        if self.model.layout.kappa is not None:
            point[..., self.model.layout.kappa] = np.clip(kappa, *self.model.family.kappa_range)

    def _modes(self, sets: Sets) -> Symmetric:
        """Return each set's modes at θ = 0, the highest first. Each set has as many as any has."""
        layout = self.model.layout
        b = sets.point[:, B]
        light = np.zeros((len(b), layout.width))
        light[:, layout.mean] = sets.point[:, G] / b[:, None]
        light[:, layout.log_sigma] = -np.log(b)
        self._set_kappa(light, _LIGHT)
        starts = [light]
        if layout.kappa is not None:
            starts.append(np.broadcast_to(self._heavy_start, light.shape))
        value, point = fit_symmetric(self.model, sets.weights, np.array(starts), sets.null_space)

        order = np.argsort(-value, axis=0, kind="stable")
        value = np.take_along_axis(value, order, axis=0)
        point = np.take_along_axis(point, order[..., None], axis=0)
        with np.errstate(invalid="ignore"):
            behind = value[0] - value[-1]
        apart = np.abs(point[-1] - point[0]).max(axis=1) > _SAME_POINT
        hopeful = behind < _HOPELESS + _HOPELESS_PER_ROW * sets.weights.sum(axis=1)
        has_second = hopeful & (apart | (behind > _SAME_VALUE))
        if not has_second.any():
            return Symmetric(value[:1], point[:1])
        point[-1, ~has_second] = point[0, ~has_second]
        return Symmetric(value, point)

    def whole(self) -> WideBatch:
        """Return the batch of the whole sample."""
        value, point = self.symmetric
        return WideBatch(self.model, self.data.weights[None], point, value[0])

    def solve(self, task: Callable[[Batch], T]) -> T:
        return task(self.whole())

    def _batch(self, sets: Sets, wanted: np.ndarray) -> tuple[Batch | None, np.ndarray]:
        fitted = wanted.copy()
        if not wanted.any():
            return None, fitted
        value, point = self._modes(sets.take(wanted))
        found = np.isfinite(value[0])
        fitted[wanted] = found
        if not found.any():
            return None, fitted
        weights, _, null_space = sets.take(fitted)
        return WideBatch(self.model, weights, point[:, found], value[0, found], null_space), fitted

    def fitted(self, estimates: Estimates) -> Fitted:
        log_prior = self.model.log_prior(estimates.point)
        parameters = self.model.parameters(estimates.point, estimates.theta)
        return Fitted(parameters, self.baseline + estimates.gain - log_prior, log_prior)


def _unbounded(sample: Sample, share: float) -> str:
    where = "tie" if sample.design is None else "lie on one plane"
    cure = "give their resolution=" if sample.n > 2 * sample.p else "use fewer terms"
    return (
        f"the skew-t's likelihood is unbounded, since over {share:.0%} of the values {where}; "
        f"{cure}, fix a larger nu, or use family='skew_normal'"
    )


def _no_estimate(sample: Sample, priors: Priors) -> str:
    if sample.scale_design is not None and not priors.scale_rows:
        return (
            "at lam = 0 these data have no estimate: the likelihood keeps rising as the scale of "
            "some rows shrinks to zero. Use a positive lam, or fewer terms in the scale"
        )
    if sample.family.has_tails:
        return _unbounded(sample, 0.5)
    return "these data have no estimate: the scale's coefficients run off. Use fewer of them"
