"""A first approximation to a wider model's posterior, as a map from standard normal scores.

θ has a table of Laplace's evidence. Given θ, κ has a beta law, and given both the rest is normal.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from pmsn.likelihood.priors import Priors
from pmsn.maths.penalties import Penalty
from pmsn.posterior.table import Table
from pmsn.sample.record import Sample
from pmsn.solver.profile import Profiler
from pmsn.solver.wide.problem import Wide

# The first knots are about this far apart in θ. The likelihood has features one unit wide.
_SPACING = 0.6
# The knots reach at least this |α|.
_LEAST_REACH = 3.0
# More knots are put at θ's quantiles for these normal scores, at most this many times.
_SCORES = np.array([-3.0, -1.5, 0.0, 1.5, 3.0])
_MOST_ROUNDS = 12
# A θ whose log-prior has fallen by this much past the last knot has no mass worth having.
_NEGLIGIBLE = 18.0
# A score's probability is held this far from 0 and 1, where a quantile has no digits left.
_EDGE = 1e-13


class Knots(NamedTuple):
    """The mode at each θ, and the law about it. The parameters are in `Laplace`'s own order."""

    theta: np.ndarray
    value: np.ndarray  # of the log-posterior, without θ's prior
    slope: np.ndarray
    point: np.ndarray
    factor: np.ndarray  # Cholesky's, of the covariance


class Placed(NamedTuple):
    """Parameters, and the log of the volume that they take for each unit of their scores."""

    theta: np.ndarray
    point: np.ndarray
    log_volume: np.ndarray


class Laplace:
    """The approximation under `priors`, and exp(−`lam`·pen) on θ. `model` has those priors."""

    def __init__(self, sample: Sample, priors: Priors, lam: float, penalty: Penalty) -> None:
        self._lam = lam
        self._penalty = penalty
        self._has_kappa = sample.family.estimates_tails
        # The mode is that of logit κ, whose density has a factor κ·(1 − κ) more. So it is inside.
        inside = priors._replace(kappa_power=1.0, rest_power=priors.rest_power + 1)
        problem = Wide(sample, inside if self._has_kappa else priors)
        self.model = problem.model.replace(priors=priors)
        self._batch = problem.whole()
        self._profiler = Profiler(self._batch)
        self._axes = _axes(problem, sample)
        self._fixed = problem.symmetric.point[0, 0] * ~self._axes.any(axis=1)
        #: The number of scores: θ's, then κ's if it is estimated, then the rest.
        self.dimension = 1 + self._axes.shape[1]

        # At a larger α, only about p rows bend the likelihood at its mode, which then says little
        # of the posterior's width. That width hardly changes any more, so it is held from there.
        reach = math.asinh(max(sample.n / (2 * sample.p), _LEAST_REACH))
        half = np.linspace(
            0, min(reach, self._batch.largest_theta), 1 + math.ceil(reach / _SPACING)
        )
        self._join(self._solve(np.append(-half[:0:-1], half)))
        for _ in range(_MOST_ROUNDS):
            if not len(wanted := self._wanted()):
                break
            both = zip(self.knots, self._solve(wanted), strict=True)
            self._join(Knots(*map(np.concatenate, both)))

    def log_prior(self, theta: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.maximum(-self._lam * self._penalty.value(theta), -1e300)

    def evidence(self, theta: np.ndarray) -> np.ndarray:
        """Return the log of the posterior's integral over all but θ, without θ's prior."""
        knots = self.knots.theta
        theta = np.clip(theta, knots[0], knots[-1])
        return self._value(theta) + np.interp(theta, knots, self._log_volume)

    def _solve(self, theta: np.ndarray) -> Knots:
        """Return the knots at those of `theta` where a mode was found."""
        rows, solved = self._profiler.signed(theta)
        covariance = self._batch.covariance(rows, solved.point, np.abs(theta))
        found = np.flatnonzero(solved.converged & np.isfinite(covariance).all(axis=(1, 2)))
        return Knots(
            theta[found],
            solved.value[found],
            (self._batch.sign[rows] * solved.step.slope)[found],
            solved.point[found] @ self._axes,
            np.linalg.cholesky(self._axes.T @ covariance[found] @ self._axes),
        )

    def _join(self, knots: Knots) -> None:
        from scipy.interpolate import CubicHermiteSpline

        if len(knots.theta) < 2:
            raise ValueError("the posterior has no mode to start from; use fewer terms")
        order = np.argsort(knots.theta)
        self.knots = knots = Knots(*(field[order] for field in knots))
        self._value = CubicHermiteSpline(knots.theta, knots.value, knots.slope)
        self._log_volume = np.log(np.diagonal(knots.factor, axis1=1, axis2=2)).sum(axis=1)
        if self._has_kappa:
            self._log_volume -= np.log(knots.point[:, 0] * (1 - knots.point[:, 0]))

        within = np.linspace(knots.theta[:-1], knots.theta[1:], 8, endpoint=False).T.ravel()
        last = np.abs(knots.theta).max()
        beyond = last * 2.0 ** np.arange(500)
        has_mass = self.log_prior(beyond) > self.log_prior(last) - _NEGLIGIBLE
        beyond = beyond[: np.count_nonzero(has_mass) + 1]
        edges = np.unique(np.concatenate([-beyond, within, beyond]))
        self.table = Table(lambda theta: self.evidence(theta) + self.log_prior(theta), edges)

    def _wanted(self) -> np.ndarray:
        """Return the quantiles of θ that have no knot near them, on the scale of their spacing."""
        knots = self.knots.theta
        quantiles = self.table.quantile(special.ndtr(_SCORES))
        distance = np.abs(quantiles[:, None] - knots).min(axis=1)
        is_lonely = distance > np.abs(np.gradient(quantiles)) / 2
        return quantiles[is_lonely & (knots[0] < quantiles) & (quantiles < knots[-1])]

    def place(self, scores: np.ndarray) -> Placed:
        """Return the parameters for each row of `scores`."""
        theta = self.table.quantile(_probability(scores[:, 0]))
        log_volume = -(scores[:, 0] ** 2) / 2 - self.table.log_density(theta)

        knots = self.knots
        place = np.interp(theta, knots.theta, np.arange(len(knots.theta)))
        cell = np.minimum(place.astype(np.intp), len(knots.theta) - 2)
        share = (place - cell)[:, None]

        def between_knots(values: np.ndarray) -> np.ndarray:
            return values[cell] + share * (values[cell + 1] - values[cell])

        mode = between_knots(knots.point)
        diagonal = between_knots(np.diagonal(knots.factor, axis1=1, axis2=2))
        steps = scores[:, 1:].copy()
        if self._has_kappa:
            kappa, log_density = _beta(mode[:, 0], diagonal[:, 0], _probability(steps[:, 0]))
            log_volume += -(steps[:, 0] ** 2) / 2 - log_density
            steps[:, 0] = (kappa - mode[:, 0]) / diagonal[:, 0]
        log_volume += np.log(diagonal[:, int(self._has_kappa) :]).sum(axis=1)

        for each in np.unique(cell):
            at = cell == each
            left = steps[at] @ knots.factor[each].T
            mode[at] += left + share[at] * (steps[at] @ knots.factor[each + 1].T - left)
        return Placed(theta, self._fixed + mode @ self._axes.T, log_volume)


def _probability(score: np.ndarray) -> np.ndarray:
    return np.clip(special.ndtr(score), _EDGE, 1 - _EDGE)


def _beta(mode: np.ndarray, sd: np.ndarray, below: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return quantiles of Beta(a, b) and its log-density there.

    Its logit has the density κ^a·(1 − κ)^b, which is given this `mode` and curvature 1/`sd`².
    """
    total = mode * (1 - mode) / sd**2
    a = np.maximum(total * mode, 1.0)
    b = a * (1 - mode) / mode
    kappa = np.clip(special.betaincinv(a, b, below), 1e-12, 1 - 1e-6)
    return kappa, (a - 1) * np.log(kappa) + (b - 1) * np.log1p(-kappa) - special.betaln(a, b)


def _axes(problem: Wide, sample: Sample) -> np.ndarray:
    """Return a column for each direction that a point is drawn along, with κ's first.

    The data alone fix them, so the draws do not depend on the rows' order or the terms' coding.
    """
    layout = problem.model.layout
    rows = problem.model.rows
    # Any positive function of the response would do.
    marks = 2 + np.tanh((sample.values - np.median(sample.values)) / problem.model.units.scale)
    weighted = np.zeros(len(rows.weights))
    places = problem.data.places
    weighted[slice(None) if places is None else places] = marks
    weighted *= rows.weights

    axes = np.eye(layout.width)
    for part, columns in (
        (layout.mean, rows.columns),
        (layout.scale_slopes, rows.scale_columns[1:]),
    ):
        directions = np.linalg.eigh((columns * weighted) @ columns.T)[1]
        axes[part, part] = directions * np.where(directions.T @ columns @ weighted < 0, -1, 1)
    if layout.kappa is None:
        return axes
    return np.roll(axes, 1, axis=1)[:, int(not sample.family.estimates_tails) :]
