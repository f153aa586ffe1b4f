"""A normal approximation to the posterior of (g, b) at each θ, by expectation propagation.

At a large α the factor Φ(αz) is nearly the constraint z > 0, and the mode lies against several
such constraints. The curvature there says nothing of the mass away from them, so Laplace's
approximation fails. Expectation propagation (Minka, 2001) replaces each row's log-likelihood by a
quadratic, its *site*. One pass updates all sites in parallel:

1. The *cavity* is the normal law of a row's error, under every site but its own.
2. The *tilted* law is the cavity times the row's true likelihood.
3. The new site is the one that, with the cavity, gives the tilted mean and variance.

A row also depends on b directly, as through log b. That part is smooth, and is expanded to second
order at the mean. The priors are flat on β and log σ, which is b^−p for (g, log b).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pmsn.likelihood.law import WITHOUT_KAPPA, Derivatives
from pmsn.likelihood.skew_normal import SkewNormalLaw
from pmsn.posterior.likelihood import CHUNK, Likelihood
from pmsn.solver.units import B

# A pass that moves the mean by less than 0.1 sd, and the log of the volume by 0.01, is the last.
_SETTLED = 0.01
# It takes 2 to 10 passes, and about 25 for dozens of columns at a huge α.
_MOST_PASSES = 60
# Undamped updates are the quickest but can cycle, so by this pass they are damped to half.
_HALVED_BY = 20
# The other rows may say nothing of a row's error, as for the only one of a level. The cavity's
# variance stops here, where the tilted curvature still has digits left.
_LARGEST_VARIANCE = 1e6
# Added to the precision. The first keeps it positive where every row of a level lies deep inside a
# wide interval. The second is a share of its trace, for a constraint so sharp that rounding hides
# the other directions.
_RIDGE = 1e-8
_ROUNDING = 1e-15
# More ties than this at the edge of the support are parted.
_MOST_TIES = 30
# They move by this over √n, which costs 0.05 nats at most.
_TIE_SHIFT = 0.3
# Ties act as one constraint while together they push less than this many rows at the edge would.
_LARGEST_PUSH = 2
# The derivatives of an interval narrower than this are the density's. Differences would cancel.
_NARROW = 1e-4


class Normals(NamedTuple):
    """For each θ, (g, b) is about `mean` + `factor`·u, with u standard normal.

    `factor` is upper triangular, so b depends on the last of u alone. `evidence` is the log of
    the likelihood's integral over (g, b), but for a constant. `settled` is false where the
    passes ran out.
    """

    mean: np.ndarray
    factor: np.ndarray
    evidence: np.ndarray
    settled: np.ndarray


class _Sites(NamedTuple):
    """Each site's gradient at the mean, and minus its Hessian, by θ and row. See `Derivatives`."""

    by_error: np.ndarray
    by_b: np.ndarray
    error_error: np.ndarray
    error_b: np.ndarray
    b_b: np.ndarray


class _Quadratic(NamedTuple):
    """A weighted sum of sites for each θ, as a function of (g, b), expanded at the mean."""

    value: np.ndarray
    gradient: np.ndarray
    precision: np.ndarray


class _Peak(NamedTuple):
    """The maximum of a `_Quadratic` plus the log-prior."""

    factor: np.ndarray  # of the covariance, as in `Normals`
    step: np.ndarray  # to it, from the present mean
    rise: np.ndarray  # of the log-posterior over that step
    log_posterior: np.ndarray  # at the present mean


def propagate(rows: Likelihood, theta: np.ndarray, modes: np.ndarray) -> Normals:
    """Return the approximation at each `theta`, starting from the likelihood's `modes`."""
    count, size = modes.shape
    found = Normals(
        np.empty_like(modes), np.empty((count, size, size)), np.empty(count), np.empty(count, bool)
    )
    # A θ that needs rows of its own is solved alone, and the others in groups.
    groups = []
    sharing = []
    for at in range(count):
        untied = _untied(rows, theta[at], modes[at])
        if untied is rows:
            sharing.append(at)
        else:
            groups.append(([at], untied))
    most = max(CHUNK // len(rows.weights), 1)
    groups += [(sharing[first : first + most], rows) for first in range(0, len(sharing), most)]
    for group, its_rows in groups:
        solved = _propagate(its_rows, theta[group], modes[group])
        for field, part in zip(found, solved, strict=True):
            field[group] = part
    return found


def _untied(rows: Likelihood, theta: float, mode: np.ndarray) -> Likelihood:
    """Leave one copy of a much repeated row at the support's edge, and move the others inside.

    Many copies of a sharp constraint are one constraint, a little further in. As separate sites
    they would each shrink the variance, and all push at once, so that the passes never settle.
    """
    tied = np.flatnonzero(rows.weights > _MOST_TIES)
    if len(tied) == 0:
        return rows
    repeated = rows.take(tied)
    shift = _TIE_SHIFT / np.sqrt(rows.weights.sum())
    alpha = np.sinh(theta)
    z = np.sign(theta) * (repeated.errors(mode) + SkewNormalLaw(theta).mean())
    # A row pushes on the mean in proportion to φ(αz).
    push = repeated.weights * np.exp(-0.5 * np.maximum(abs(alpha) * z, 0) ** 2)
    tied = tied[(push < _LARGEST_PUSH) & (z < shift) & (repeated.above - repeated.below < shift)]
    if len(tied) == 0:
        return rows
    parted = rows.take(np.append(np.arange(len(rows.weights)), tied))
    copies = slice(-len(tied), None)
    # Φ(αz)^w is one half at this αz, so that is where the one copy goes.
    median = special.ndtri_exp(-np.log(2) / rows.weights[tied])
    parted.matrix[copies, B] -= median / (alpha * mode[B])
    parted.matrix[tied, B] += np.sign(theta) * shift / mode[B]
    parted.weights[copies] = 1
    parted.weights[tied] -= 1
    return parted


def _propagate(rows: Likelihood, theta: np.ndarray, modes: np.ndarray) -> Normals:
    """Make passes until each θ settles. With no variance yet, the first is Laplace's."""
    count, size = modes.shape
    mean = modes.copy()
    factor = np.zeros((count, size, size))
    evidence = np.zeros(count)
    step = np.zeros_like(mean)
    sites = np.zeros((len(_Sites._fields), count, len(rows.weights)))
    active = np.arange(count)
    rows_in_a_chunk = max(CHUNK // count, 1)
    for passes in range(_MOST_PASSES):
        damping = 1 / (1 + passes / _HALVED_BY)
        total = _Quadratic(np.zeros(1), np.zeros(1), np.zeros(1))
        for first in range(0, len(rows.weights), rows_in_a_chunk):
            part = slice(first, first + rows_in_a_chunk)
            chunk = rows.take(part)
            table = sites[:, active, part]
            _recentre(chunk, _Sites(*table), step[active])
            matched, value = _match_moments(
                chunk, _Sites(*table), theta[active], mean[active], factor[active]
            )
            table += damping * (np.array(matched) - table)
            sites[:, active, part] = table
            total = _Quadratic(*map(np.add, total, _sum_sites(chunk, table, value)))
        last_volume = _log_volume(factor[active]) if passes else np.inf
        peak = _peak(mean[active, B], total)
        factor[active] = peak.factor
        step[active] = peak.step
        mean[active] += peak.step
        volume = _log_volume(peak.factor)
        evidence[active] = peak.log_posterior + peak.rise + volume
        # Twice the rise is the squared length of the step, in standard deviations.
        active = active[np.maximum(2 * peak.rise, np.abs(volume - last_volume)) > _SETTLED]
        if len(active) == 0:
            break
    return Normals(mean, factor, evidence, settled=~np.isin(np.arange(count), active))


def _log_volume(factor: np.ndarray) -> np.ndarray:
    """Return half the log-determinant of each covariance."""
    return np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)


def _tilted(
    rows: Likelihood, error: np.ndarray, variance: np.ndarray, b: np.ndarray, theta: np.ndarray
) -> Derivatives:
    """Expand the log of each row's mean likelihood, when its error is normal with this `variance`.

    That is the tilted law's normalising constant. It is exact, since a skew normal plus a normal
    of variance v is a skew normal, with scale √(1 + v) and shape tanh θ/√(1/cosh²θ + v).
    `b` and `theta` are columns. Only the derivatives by the error and by b are meaningful.
    """
    scale = np.sqrt(1 + variance)
    alpha = np.tanh(theta) / np.sqrt(np.cosh(theta) ** -2 + variance)
    law = SkewNormalLaw(np.arcsinh(alpha))
    error = (error + SkewNormalLaw(theta).mean()) / scale - law.mean()
    table = np.array(law.exact_derivatives(error, b)[: len(WITHOUT_KAPPA)])
    found = Derivatives(*table)
    found.value[:] -= np.log(scale)
    # The likelihood is log-concave, which rounding can hide far out in a tail.
    np.clip(found.error_error, 1, 1 + alpha * alpha, out=found.error_error)
    if len(at := np.flatnonzero(rows.above - rows.below > _NARROW)):
        below = rows.below[at] / scale[:, at]
        above = rows.above[at] / scale[:, at]
        wide = law.take((slice(None), at)).interval_derivatives(error[:, at], b, below, above)
        np.clip(wide.error_error, 0, 1 + alpha[:, at] ** 2, out=wide.error_error)
        np.maximum(wide.b_b, 0, out=wide.b_b)
        # The Hessian stays semidefinite.
        most = np.sqrt(wide.error_error * wide.b_b)
        np.clip(wide.error_b, -most, most, out=wide.error_b)
        table[:, :, at] = wide[: len(table)]
    return found._replace(
        by_error=found.by_error / scale,
        error_error=found.error_error / scale**2,
        error_b=found.error_b / scale,
    )


def _recentre(rows: Likelihood, sites: _Sites, step: np.ndarray) -> None:
    """Carry the gradients of `sites`, in place, along the `step` that the mean has taken."""
    error_step = rows.errors(step)
    b_step = step[:, B, None]
    sites.by_error[:] -= sites.error_error * error_step + sites.error_b * b_step
    sites.by_b[:] -= sites.error_b * error_step + sites.b_b * b_step


def _match_moments(
    rows: Likelihood, sites: _Sites, theta: np.ndarray, mean: np.ndarray, factor: np.ndarray
) -> tuple[_Sites, np.ndarray]:
    """Return the new sites, and their values at the mean.

    Let an error have mean e and variance s², and its site the slope r and the precision τ. Let
    `_tilted` give the slope d and minus the second derivative h, at the cavity's mean. Then

        cavity:    variance v = s²/(1 − s²·τ),   mean m = e − v·r
        tilted:    variance v·(1 − v·h),         mean m + v·d
        new site:  precision h/(1 − v·h),        slope d at the tilted mean.
    """
    loadings = rows.matrix @ factor
    # A row of weight w stands for w copies, of which the cavity lacks one. If w < 1 it acts as
    # one row with w times the variance.
    marginal = np.einsum("kij,kij->ki", loadings, loadings) * np.minimum(np.abs(rows.weights), 1)
    least_divisor = np.maximum(marginal, 1e-300) / _LARGEST_VARIANCE
    variance = marginal / np.maximum(1 - marginal * sites.error_error, least_divisor)
    past_cavity = variance * sites.by_error  # e − m
    cavity_mean = rows.errors(mean) - past_cavity
    tilted = _tilted(rows, cavity_mean, variance, mean[:, B, None], theta[:, None])

    # The cavity's variance over the tilted one. The floor acts only where rounding takes over.
    least_share = 1 / (10 * _LARGEST_VARIANCE * (1 + tilted.error_error))
    ratio = 1 / np.maximum(1 - variance * tilted.error_error, least_share)
    tilted_shift = variance * tilted.by_error  # v·d
    past_tilted = past_cavity - tilted_shift  # e less the tilted mean
    scaled_distance = ratio * past_tilted
    matched = _Sites(
        by_error=tilted.by_error - tilted.error_error * scaled_distance,
        by_b=tilted.by_b - tilted.error_b * scaled_distance,
        error_error=ratio * tilted.error_error,
        error_b=ratio * tilted.error_b,
        b_b=tilted.b_b + ratio * variance * tilted.error_b**2,
    )
    # The value that gives the tilted normalising constant: at the tilted mean, then carried to e.
    value = tilted.value + (np.log(ratio) + tilted_shift * tilted.by_error) / 2
    value += past_tilted * (tilted.by_error - tilted.error_error * scaled_distance / 2)
    return matched, value


def _sum_sites(rows: Likelihood, table: np.ndarray, value: np.ndarray) -> _Quadratic:
    """Add up a `table` of `_Sites`, by the chain rule: an error is its row times (g, b)."""
    sites = _Sites(*(table * rows.weights))
    gradient = sites.by_error @ rows.matrix
    gradient[:, B] += sites.by_b.sum(axis=1)
    cross = sites.error_b @ rows.matrix
    precision = (rows.matrix.T * sites.error_error[:, None]) @ rows.matrix
    precision[:, B] += cross
    precision[:, :, B] += cross
    precision[:, B, B] += sites.b_b.sum(axis=1)
    return _Quadratic(value @ rows.weights, gradient, precision)


def _peak(b: np.ndarray, total: _Quadratic) -> _Peak:
    """Add the log-prior −p·log b, with slope −p/b and curvature p/b², and take Newton's step."""
    value, gradient, precision = total
    p = gradient.shape[1] - 1
    gradient[:, B] -= p / b
    ridge = _RIDGE + _ROUNDING * np.trace(precision, axis1=1, axis2=2)
    lower = np.linalg.cholesky(precision + ridge[:, None, None] * np.eye(p + 1))
    # The last pivot is one over b's marginal sd. The prior is convex in b, and may outweigh the
    # few rows that fix the scale, so that sd is kept at or below b.
    lower[:, B, B] = np.sqrt(np.maximum(lower[:, B, B] ** 2 - p / b**2, 1 / b**2))
    factor = np.triu(np.linalg.inv(lower).mT)
    whitened = np.vecdot(factor.mT, gradient[:, None])
    # One step may halve b, and no more.
    whitened[:, B] = np.maximum(whitened[:, B], -b / 2 * lower[:, B, B])
    return _Peak(
        factor=factor,
        step=np.vecdot(factor, whitened[:, None]),
        rise=np.vecdot(whitened, whitened) / 2,
        # The evidence is an integral over b, not log b, which takes one more power.
        log_posterior=value - (p + 1) * np.log(b),
    )
