"""A normal approximation to the posterior of (g, b) at each θ, by expectation propagation.

At a large α each row is a wall, and the mode lies against several of them. The curvature there
says nothing of the room behind it, so Laplace's approximation fails. Expectation propagation
(Minka, 2001) gives each row the quadratic that matches its effect on the mean and the variance.
The priors are flat on β and log σ, which is b^−p for (g, log b).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pmsn.likelihood.law import Derivatives
from pmsn.likelihood.skew_normal import SkewNormalLaw
from pmsn.posterior.likelihood import CHUNK, Likelihood

# A pass that moves the mean by less than 0.1 sd, and the log of the volume by 0.01, is the last.
_SETTLED = 0.01
# It takes 2 to 10 passes, and about 25 for dozens of columns at a huge α.
_MOST_PASSES = 60
# Whole steps are the quickest but can cycle, so by this pass they have shrunk to half.
_HALVED_BY = 20
# The other rows may know nothing of a row's z, as for the only one of a level. Its variance stops
# here, where the blurred curvature still has digits left.
_LARGEST_VARIANCE = 1e6
# Keeps the precision positive where every row of a level lies deep inside a wide interval, and
# where a wall is so steep that rounding hides the other directions.
_RIDGE, _ROUNDING = 1e-8, 1e-15
# More ties than this at a wall are parted. They move by _ROOM/√n, which costs 0.05 nats at most.
_MOST_TIES, _ROOM = 30, 0.3
# The derivatives of an interval narrower than this are the density's. Differences would cancel.
_NARROW = 1e-4


class Normals(NamedTuple):
    """For each θ, (g, b) is about `mean` + `factor`·u, with u standard normal.

    `factor` is upper triangular, so b depends on the last of u alone. `evidence` is the log of
    the likelihood's integral over (g, b), but for a constant.
    """

    mean: np.ndarray
    factor: np.ndarray
    evidence: np.ndarray


def propagate(rows: Likelihood, theta: np.ndarray, modes: np.ndarray) -> Normals:
    """Return the approximation at each `theta`, starting from the likelihood's `modes`."""
    count, size = modes.shape
    found = Normals(np.empty_like(modes), np.empty((count, size, size)), np.empty(count))
    untied = {at: _untied(rows, theta[at], modes[at]) for at in range(count)}
    jobs = [([at], own) for at, own in untied.items() if own is not rows]
    rest, most = [at for at in untied if untied[at] is rows], max(CHUNK // len(rows.weights), 1)
    jobs += [(rest[first : first + most], rows) for first in range(0, len(rest), most)]
    for at, own in jobs:
        for column, part in zip(found, _propagate(own, theta[at], modes[at]), strict=True):
            column[at] = part
    return found


def _untied(rows: Likelihood, theta: float, mode: np.ndarray) -> Likelihood:
    """Leave one copy of a much repeated row that is a sheer wall, and move the others clear of it.

    Many copies of a wall are one wall, a little further in. As separate rows they would each take
    some of the room, and all push at once, so that the passes never settle.
    """
    tied = np.flatnonzero(rows.weights > _MOST_TIES)
    if len(tied) == 0:
        return rows
    wall, room, alpha = rows.take(tied), _ROOM / np.sqrt(rows.weights.sum()), np.sinh(theta)
    z = np.sign(theta) * (wall.errors(mode) + SkewNormalLaw(theta).mean())
    # The copies together then push no harder than one row does at its wall.
    sheer = wall.weights * np.exp(-0.5 * np.maximum(abs(alpha) * z, 0) ** 2) < 2
    tied = tied[sheer & (z < room) & (wall.above - wall.below < room)]
    if len(tied) == 0:
        return rows
    parted = rows.take(np.append(np.arange(len(rows.weights)), tied))
    last = slice(-len(tied), None)
    # Φ(αz)^w is one half at this αz.
    median = special.ndtri_exp(-np.log(2) / rows.weights[tied])
    parted.matrix[last, -1] -= median / (alpha * mode[-1])
    parted.matrix[tied, -1] += np.sign(theta) * room / mode[-1]
    parted.weights[last] = 1
    parted.weights[tied] -= 1
    return parted


def _propagate(rows: Likelihood, theta: np.ndarray, modes: np.ndarray) -> Normals:
    count, size = modes.shape
    found = Normals(modes.copy(), np.zeros((count, size, size)), np.zeros(count))
    mean, factor, evidence = found
    # Each row's quadratic: its gradient at the mean, and minus its Hessian, as in `Derivatives`.
    sites = np.zeros((5, count, len(rows.weights)))
    live, width = np.arange(count), max(CHUNK // count, 1)
    step = np.zeros_like(mean)
    for done in range(_MOST_PASSES):
        share = 1 / (1 + done / _HALVED_BY)
        sums = [np.zeros(1)] * 3
        for first in range(0, len(rows.weights), width):
            part = slice(first, first + width)
            state = theta[live], mean[live], factor[live], step[live]
            sites[:, live, part], *terms = _update(
                rows.take(part), sites[:, live, part], *state, share
            )
            sums = [total + term for total, term in zip(sums, terms, strict=True)]
        before = _log_volume(factor[live]) if done else np.inf
        factor[live], step[live], rise, height = _solve(mean[live, -1], *sums)
        mean[live] += step[live]
        volume = _log_volume(factor[live])
        evidence[live] = height + rise + volume
        live = live[np.maximum(2 * rise, np.abs(volume - before)) > _SETTLED]
        if len(live) == 0:
            break
    return found


def _log_volume(factor: np.ndarray) -> np.ndarray:
    return np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)


def _tilted(
    rows: Likelihood, error: np.ndarray, variance: np.ndarray, b: np.ndarray, theta: np.ndarray
) -> Derivatives:
    """Expand the log of each row's mean likelihood, when its error is normal with this `variance`.

    `b` and `theta` are columns. A skew normal plus a normal is a skew normal, so this is exact.
    Only the derivatives by the error and by b are meaningful.
    """
    scale = np.sqrt(1 + variance)
    alpha = np.tanh(theta) / np.sqrt(np.cosh(theta) ** -2 + variance)
    law = SkewNormalLaw(np.arcsinh(alpha))
    error = (error + SkewNormalLaw(theta).mean()) / scale - law.mean()
    table = np.array(law.exact_derivatives(error, b))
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
        most = np.sqrt(wide.error_error * wide.b_b)
        np.clip(wide.error_b, -most, most, out=wide.error_b)
        table[:, :, at] = wide
    return found._replace(
        by_error=found.by_error / scale,
        error_error=found.error_error / scale**2,
        error_b=found.error_b / scale,
    )


def _update(
    rows: Likelihood,
    sites: np.ndarray,
    theta: np.ndarray,
    mean: np.ndarray,
    factor: np.ndarray,
    step: np.ndarray,
    share: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Move `sites` that `share` of the way. Return them, and the value, gradient and precision."""
    by_z, by_b, zz, zb, bb = sites
    z_step, b_step = step @ rows.matrix.T, step[:, -1:]
    by_z -= zz * z_step + zb * b_step
    by_b -= zb * z_step + bb * b_step

    # What the others say of each z. A row of weight w < 1 acts as one row with w of the blur.
    spread = rows.matrix @ factor
    own = np.einsum("kij,kij->ki", spread, spread) * np.minimum(np.abs(rows.weights), 1)
    variance = own / np.maximum(1 - own * zz, np.maximum(own, 1e-300) / _LARGEST_VARIANCE)
    shift = variance * by_z
    new = _tilted(rows, rows.errors(mean) - shift, variance, mean[:, -1:], theta[:, None])

    # The quadratic whose blur is that expansion.
    gain = 1 / np.maximum(
        1 - variance * new.error_error, 1 / (10 * _LARGEST_VARIANCE * (1 + new.error_error))
    )
    pull = variance * new.by_error
    miss = gain * (shift - pull)
    target = [
        new.by_error - new.error_error * miss,
        new.by_b - new.error_b * miss,
        gain * new.error_error,
        gain * new.error_b,
        new.b_b + gain * variance * new.error_b**2,
    ]
    sites += share * (np.array(target) - sites)
    # The quadratic's own height at the mean.
    value = new.value + (np.log(gain) + pull * new.by_error) / 2
    value += (shift - pull) * (new.by_error - new.error_error * miss / 2)

    by_z, by_b, zz, zb, bb = sites * rows.weights
    gradient, cross = by_z @ rows.matrix, zb @ rows.matrix
    gradient[:, -1] += by_b.sum(axis=1)
    precision = (rows.matrix.T * zz[:, None]) @ rows.matrix
    precision[:, -1] += cross
    precision[:, :, -1] += cross
    precision[:, -1, -1] += bb.sum(axis=1)
    return sites, value @ rows.weights, gradient, precision


def _solve(
    b: np.ndarray, value: np.ndarray, gradient: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Add the prior. Return the factor, the step to the top, its rise, and the present height."""
    p = gradient.shape[1] - 1
    gradient[:, -1] -= p / b
    ridge = _RIDGE + _ROUNDING * np.trace(precision, axis1=1, axis2=2)
    lower = np.linalg.cholesky(precision + ridge[:, None, None] * np.eye(p + 1))
    # The prior is convex in b, and may outweigh the few rows that fix the scale. Its sd stays ≤ b.
    lower[:, -1, -1] = np.sqrt(np.maximum(lower[:, -1, -1] ** 2 - p / b**2, 1 / b**2))
    factor = np.triu(np.linalg.inv(lower).mT)
    whitened = np.vecdot(factor.mT, gradient[:, None])
    whitened[:, -1] = np.maximum(whitened[:, -1], -b / 2 * lower[:, -1, -1])
    step, rise = np.vecdot(factor, whitened[:, None]), np.vecdot(whitened, whitened) / 2
    return factor, step, rise, value - (p + 1) * np.log(b)
