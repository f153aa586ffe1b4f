"""The penalised EM iteration of Zhang and Wang's Section 4, for a batch of samples and λs.

It climbs from the moment estimate to the nearest mode. Each sample is in units of its sd, with
μ measured from its mean.
"""

import numpy as np

from pmsn.maths.penalties import Penalty
from pmsn.params import HALF_NORMAL_MEAN, match_moments
from pmsn.solver.batch import REPORTED_ERROR, Batch, Estimates
from pmsn.solver.plain import PlainBatch
from pmsn.solver.plain_kernel import MILLS_SUMS

# The paper's limit on the relative change, taken of the standardised sample so that units cannot
# matter.
_RELATIVE_CHANGE = 1e-8
# EM crawls, so a small change is not enough: the changes still to come must add up to less.
_REMAINING = 3e-4
# EM nears θ = 0 but never lands on it. From this little below, it takes the last step at once.
_LANDING = 3e-3
# Newton steps for θ in one M-step. It starts close, and needs two or three.
_THETA_STEPS = 20


def iterate(
    batch: Batch, lams: np.ndarray, penalty: Penalty, max_iter: int
) -> tuple[Estimates, np.ndarray]:
    """Return the estimates by sample and λ, and the penalised gains of the first, by iteration."""
    assert isinstance(batch, PlainBatch)
    skewness = (batch.series().terms[:, 0] / batch.n)[: batch.size]
    rows = np.repeat(np.arange(batch.size) + batch.size * (skewness < 0), len(lams))
    lam, n, mean = np.tile(lams, batch.size), batch.n[rows], batch.mean[rows]
    _, sigma, theta = match_moments(0.0, 1.0, np.repeat(np.abs(skewness), len(lams)))
    mu = np.zeros(len(rows))

    def point(
        at: np.ndarray | slice, mu: np.ndarray, sigma: np.ndarray, theta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        z_edge = HALF_NORMAL_MEAN * np.tanh(theta) - (mean[at] + mu) / sigma
        return rows[at], np.array([z_edge * np.cosh(theta), 1 / sigma]).T, theta

    at = np.arange(len(rows))
    step = batch.step(*point(at, mu, sigma, theta))
    height = step.value - lam * penalty.value(theta)
    change, converged = np.zeros(len(rows)), np.zeros(len(rows), bool)
    history, sums = [height[0]], step.table[:, MILLS_SUMS]
    for _ in range(max_iter):
        moments = sums[:, 0] / n[at], (sums[:, 1] - mean[at] * sums[:, 0]) / n[at]
        new = _update(mu[at], sigma[at], theta[at], *moments, lam[at] / n[at], penalty)
        step = batch.step(*point(at, *new))
        new_height = step.value - lam[at] * penalty.value(new[2])
        rise = new_height - height[at]
        moved = at[rise >= 0]
        for current, proposed in zip((mu, sigma, theta, height), (*new, new_height), strict=True):
            current[moved] = proposed[rise >= 0]
        if len(moved) and moved[0] == 0:
            history.append(height[0])
        size = np.abs(height[at] - 0.5 * np.log(2 * np.pi * np.e) * n[at])
        # Changes that shrink geometrically have rise²/(change − rise) still to come.
        settled = rise * rise < _REMAINING * (change[at] - rise)
        done = ((rise < _RELATIVE_CHANGE * size) & settled) | (rise <= Batch.rounding * n[at])
        change[at], converged[at] = rise, done
        at, sums = at[~done], step.table[~done, MILLS_SUMS]
        if len(at) == 0:
            break

    landed = converged & (height > -_LANDING) & (height <= Batch.rounding * n)
    mu[landed], sigma[landed], theta[landed] = 0, 1, 0
    if landed[0] and height[0] < 0:
        history.append(0.0)
    final = point(slice(None), mu, sigma, theta)
    batch.rely_on(*final, REPORTED_ERROR)
    gain = np.where(landed, 0, height + lam * penalty.value(theta))
    estimates = batch.estimates(*final, gain, converged)
    return estimates.take(np.arange(len(rows)).reshape(batch.size, -1)), np.array(history)


def _update(
    mu: np.ndarray,
    sigma: np.ndarray,
    theta: np.ndarray,
    mills_mean: np.ndarray,
    mills_covariance: np.ndarray,
    weight: np.ndarray,
    penalty: Penalty,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    alpha, shift = np.sinh(theta), HALF_NORMAL_MEAN * np.tanh(theta)
    stretch = 1 + alpha * alpha
    # E-step: the latent w has expectation αz + φ/Φ. Its mean and covariance with y suffice.
    w_mean = alpha * (shift - mu / sigma) + mills_mean
    w_covariance = alpha / sigma + mills_covariance
    # M-step: μ, σ and θ in turn, each given the others.
    mu = sigma * (shift - alpha * w_mean / stretch)
    square, product = 1 + mu * mu, w_covariance - mu * w_mean
    half = -(stretch * shift * mu + alpha * product) / 2
    root = np.sqrt(half * half + stretch * square)
    sigma = np.where(half > 0, half + root, stretch * square / (root + np.abs(half)))
    coefficients = (
        square / sigma**2 + HALF_NORMAL_MEAN**2,
        HALF_NORMAL_MEAN * mu / sigma,
        product / sigma,
        HALF_NORMAL_MEAN * w_mean,
    )
    return mu, sigma, _update_theta(theta, coefficients, weight, penalty)


def _update_theta(
    start: np.ndarray, coefficients: tuple, weight: np.ndarray, penalty: Penalty
) -> np.ndarray:
    """Maximise the expected log-likelihood per value, Ψ(θ), by Newton."""
    c2, c11, c1, c0 = coefficients

    def psi(theta: np.ndarray) -> np.ndarray:
        sinh, cosh = np.sinh(theta), np.cosh(theta)
        expected = sinh * (c1 + c11 * cosh - c2 * sinh / 2 + c0 * sinh / cosh)
        return expected - weight * penalty.value(theta)

    theta = start
    for _ in range(_THETA_STEPS):
        sinh, cosh = np.sinh(theta), np.cosh(theta)
        cosh2, tanh = 1 + 2 * sinh * sinh, sinh / cosh
        slope = c1 * cosh + c11 * cosh2 - c2 * sinh * cosh + c0 * (sinh + tanh / cosh)
        bend = c2 * cosh2 - sinh * (c1 + 4 * c11 * cosh) - c0 * (cosh + (1 - 2 * tanh**2) / cosh)
        move = (slope - weight * penalty.slope(theta)) / np.abs(
            bend + weight * penalty.curvature(theta)
        )
        theta = theta + np.clip(move, -0.5, 0.5)
        if np.abs(move).max() < 1e-7:
            break
    # Keeping the old θ when Newton fails still leaves an iteration that cannot fall.
    return np.where(psi(theta) >= psi(start) - Batch.rounding, theta, start)
