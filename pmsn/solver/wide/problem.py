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
from pmsn.solver.wide.planes import Planes, largest_share, refusal
from pmsn.solver.wide.starts import Recorded, Robust, least_trimmed_squares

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
# The robust fit keeps at most this share of the rows.
_MOST_KEPT = 0.75
# A σ below this share of the robust fit's may have been stopped only by rounding.
_COLLAPSED = 1e-6
# A row with this leverage in the scale's design has a coefficient to itself.
_ALONE = 1 - 1e-9
# An outlier may inflate σ this much. Much further, the powers of its αz overflow.
_WILDEST = 1e40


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
        share = min(largest_share(sample), _MOST_KEPT) if sample.family.has_tails else 0.5
        robust = least_trimmed_squares(self.data, Recorded.of(sample, self.data), share)
        if sample.family.has_tails:
            self._measure_from(sample, robust[0])
        self.model = Model.of(sample, self.data, priors)
        if not priors.scale_rows and _singles_out_a_row(self.model):
            raise ValueError(_no_estimate(sample, priors))
        coef, sigma = map(np.array, zip(*robust, strict=True))
        self._starts = self._start_from(self.data.units.points(coef, sigma), _HEAVY)
        self.symmetric = self._modes(Sets(self.data.weights[None], self._normal.point))
        if not np.isfinite(self.symmetric.value[0, 0]):
            raise ValueError(_no_estimate(sample, priors))
        # Training sets start from every mode of the whole sample. Without tails, a lone mode is
        # the one that their own normal fits lead to.
        modes = self.symmetric.point[:, 0]
        self._starts = modes if sample.family.has_tails or len(modes) > 1 else modes[:0]
        self.baseline = float(self.symmetric.value[0, 0] + self.data.weights @ self.data.jacobian)

    def _measure_from(self, sample: Sample, robust: Robust) -> None:
        """Take new units, since an outlier can make those of least squares far too large."""
        normal = self.data.units.parameters(self._normal.point)
        if self.data.units.scale / _WILDEST > robust.sigma:
            raise ValueError(
                f"some values lie over {_WILDEST:g} times as far out as most, which is too far "
                "to fit. If they mark missing values, make them NaN"
            )
        self.data = standardise(sample, robust)
        self.centre = self.data.units.centre
        self._normal = self._normal._replace(point=self.data.units.points(*normal))
        self._planes = Planes(sample, self.data)
        self._planes.look_near(np.zeros(sample.p), self.data.weights)

    def _check_bounded(self, weights: np.ndarray) -> None:
        """Refuse the sample if the likelihood is unbounded on it, or on any row of `weights`."""
        if self._planes.unbounded(self.data.weights[None]):
            raise refusal(self._sample)
        if self._planes.unbounded(weights):
            raise refusal(self._sample, in_a_fold=True)

    def _start_from(self, points: np.ndarray, kappa: float) -> np.ndarray:
        """Return starts with one scale and that `kappa`, at `points` (g, b) of the units."""
        layout = self.model.layout
        starts = np.zeros((len(points), layout.width))
        starts[:, layout.mean] = points[:, G] / points[:, B, None]
        starts[:, layout.log_sigma] = -np.log(points[:, B])
        if layout.kappa is not None:
            starts[:, layout.kappa] = np.clip(kappa, *self.model.family.kappa_range)
        return starts

    def _modes(self, sets: Sets) -> Symmetric:
        """Return each set's modes at θ = 0, the highest first. Each set has as many as any has."""
        layout = self.model.layout
        if layout.kappa is not None:
            self._check_bounded(sets.weights)
        light = self._start_from(sets.point, _LIGHT)
        starts = np.array([light, *(np.broadcast_to(start, light.shape) for start in self._starts)])
        value, point = fit_symmetric(self.model, sets.weights, starts, sets.null_space)
        if layout.kappa is not None:
            # A climb that has no end has found a plane that the robust fit missed.
            collapsed = point[..., layout.log_sigma] < np.log(_COLLAPSED)
            for start, k in np.argwhere(np.isinf(value) | collapsed):
                self._planes.look_near(point[start, k, layout.mean], sets.weights[k])
                self._check_bounded(sets.weights)

        return _worth_following(Symmetric(value, point), sets.weights.sum(axis=1))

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


def _worth_following(fits: Symmetric, n: np.ndarray) -> Symmetric:
    """Return the distinct modes that are not hopeless. A set with fewer repeats its highest."""
    order = np.argsort(-fits.value, axis=0, kind="stable")
    sets = np.arange(len(n))
    value = fits.value[order, sets]
    point = fits.point[order, sets]
    with np.errstate(invalid="ignore"):
        wanted = value[0] - value < _HOPELESS + _HOPELESS_PER_ROW * n
        for mode in range(1, len(value)):
            apart = np.abs(point[:mode] - point[mode]).max(axis=2) > _SAME_POINT
            wanted[mode] &= (apart | (value[:mode] - value[mode] > _SAME_VALUE)).all(axis=0)
    order = np.argsort(~wanted, axis=0, kind="stable")[: max(wanted.sum(axis=0).max(), 1)]
    order = np.where(wanted[order, sets], order, 0)
    return Symmetric(value[order, sets], point[order, sets])


def _singles_out_a_row(model: Model) -> bool:
    """Return whether some exact row has a σ of its own, and a mean that can pass through it."""
    rows = model.rows
    leverage = np.square(rows.scale_columns).sum(axis=0) * rows.weights / rows.weights.sum()
    return bool(np.any((leverage > _ALONE) & (rows.below == rows.above) & rows.columns.any(axis=0)))


def _no_estimate(sample: Sample, priors: Priors) -> str:
    if sample.scale_design is not None and not priors.scale_rows:
        return (
            "at lam = 0 these data have no estimate: the likelihood keeps rising as the scale of "
            "some rows shrinks to zero. Use a positive lam, or fewer terms in the scale"
        )
    if sample.family.has_tails:
        return (
            "these data have no estimate: the skew-t's likelihood keeps rising as sigma shrinks, "
            "as when one plane passes through most of the values or their intervals. Fix a larger "
            "nu, or use family='skew_normal'"
        )
    return "these data have no estimate: the scale's coefficients run off. Use fewer of them"
