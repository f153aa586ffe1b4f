"""The penalised EM iteration of Zhang and Wang's Section 4, for a batch of samples and λs.

It climbs from the moment estimate to the nearest mode. Each sample is in units of its sd, with
μ measured from its mean, and is mirrored if its skewness is negative.

With z = (y − μ)/σ + √(2/π)·tanh θ, the latent variable w is normal about αz with variance one,
and is known only to be positive. A value's complete log-likelihood is, but for a constant,

    −log σ − (1 + α²)·z²/2 + α·z·w.
"""

from typing import NamedTuple

import numpy as np

from pmsn.maths.penalties import Penalty
from pmsn.params import HALF_NORMAL_MEAN, match_moments
from pmsn.solver.batch import REPORTED_ERROR, Batch, Estimates
from pmsn.solver.plain import PlainBatch
from pmsn.solver.plain_kernel import MILLS_SUMS

# The paper's limit on the relative change, taken of the standardised sample so that units cannot
# matter.
_RELATIVE_CHANGE = 1e-8
# EM is slow, so a small change is not enough: the changes still to come must add up to less.
_REMAINING = 3e-4
# EM nears θ = 0 but never gets there. A fit that ends this little below the normal one becomes it.
_NEARLY_NORMAL = 3e-3
# Newton steps for θ in one M-step. It starts close, and needs two or three.
_THETA_STEPS = 20
# The longest of them, since sinh θ soon leaves its quadratic, and one short enough to be the last.
_LONGEST_THETA_STEP = 0.5
_THETA_TOLERANCE = 1e-7


class _Parameters(NamedTuple):
    """An entry for each run of EM, which is a pair of a sample and a λ."""

    mu: np.ndarray
    sigma: np.ndarray
    theta: np.ndarray

    def take(self, index: np.ndarray) -> "_Parameters":
        return _Parameters(self.mu[index], self.sigma[index], self.theta[index])

    def point(self, mean_distance: np.ndarray) -> np.ndarray:
        """Return the (reach, b) of `plain_kernel`, for a mean that is this far from the edge."""
        z_edge = HALF_NORMAL_MEAN * np.tanh(self.theta) - (mean_distance + self.mu) / self.sigma
        return np.array([z_edge * np.cosh(self.theta), 1 / self.sigma]).T


class _Latent(NamedTuple):
    """The mean of E(w | y) over the sample, and its covariance with y."""

    mean: np.ndarray
    covariance: np.ndarray


class _ThetaObjective(NamedTuple):
    """The terms in θ of the expected complete log-likelihood, for each value. With α = sinh θ:

    Ψ(θ) = `linear`·α + `with_cosh`·α·cosh θ − `quadratic`·α²/2 + `with_tanh`·α·tanh θ.
    """

    linear: np.ndarray
    with_cosh: np.ndarray
    quadratic: np.ndarray
    with_tanh: np.ndarray


def iterate(
    batch: Batch, lams: np.ndarray, penalty: Penalty, max_iter: int
) -> tuple[Estimates, np.ndarray]:
    """Return the estimates by sample and λ, and the penalised gains of the first, by iteration."""
    assert isinstance(batch, PlainBatch)
    skewness = (batch.series().terms[:, 0] / batch.n)[: batch.size]
    rows = np.repeat(np.arange(batch.size) + batch.size * (skewness < 0), len(lams))
    lam = np.tile(lams, batch.size)
    n = batch.n[rows]
    mean_distance = batch.mean[rows]
    _, sigma, theta = match_moments(0.0, 1.0, np.repeat(np.abs(skewness), len(lams)))
    fit = _Parameters(np.zeros(len(rows)), sigma, theta)

    step = batch.step(rows, fit.point(mean_distance), fit.theta)
    mills_sums = step.table[:, MILLS_SUMS]
    objective = step.value - lam * penalty.value(fit.theta)
    history = [objective[0]]
    last_rise = np.zeros(len(rows))
    converged = np.zeros(len(rows), bool)
    active = np.arange(len(rows))
    for _ in range(max_iter):
        old = fit.take(active)
        latent = _e_step(old, mills_sums, n[active], mean_distance[active])
        new = _m_step(old, latent, lam[active] / n[active], penalty)
        step = batch.step(rows[active], new.point(mean_distance[active]), new.theta)
        new_objective = step.value - lam[active] * penalty.value(new.theta)
        rise = new_objective - objective[active]
        accepted = rise >= 0
        moved = active[accepted]
        for current, proposed in zip(fit, new, strict=True):
            current[moved] = proposed[accepted]
        objective[moved] = new_objective[accepted]
        if len(moved) and moved[0] == 0:
            history.append(objective[0])

        # The objective is measured from the normal fit, and the paper's rule is not.
        magnitude = np.abs(objective[active] - 0.5 * (np.log(2 * np.pi) + 1) * n[active])
        # Aitken's rule: rises that shrink geometrically have rise²/(last − rise) still to come.
        little_remains = rise * rise < _REMAINING * (last_rise[active] - rise)
        done = (rise < _RELATIVE_CHANGE * magnitude) & little_remains
        done |= rise <= Batch.rounding * n[active]
        last_rise[active] = rise
        converged[active] = done
        active = active[~done]
        mills_sums = step.table[~done, MILLS_SUMS]
        if len(active) == 0:
            break

    normal = converged & (objective > -_NEARLY_NORMAL) & (objective <= Batch.rounding * n)
    fit.mu[normal] = 0
    fit.sigma[normal] = 1
    fit.theta[normal] = 0
    if normal[0] and objective[0] < 0:
        history.append(0.0)
    point = fit.point(mean_distance)
    batch.rely_on(rows, point, fit.theta, REPORTED_ERROR)
    gain = np.where(normal, 0, objective + lam * penalty.value(fit.theta))
    estimates = batch.estimates(rows, point, fit.theta, gain, converged)
    return estimates.take(np.arange(len(rows)).reshape(batch.size, -1)), np.array(history)


def _e_step(
    fit: _Parameters, mills_sums: np.ndarray, n: np.ndarray, mean_distance: np.ndarray
) -> _Latent:
    """E(w | y) = αz + R, where R = φ(αz)/Φ(αz). The kernel has summed R, and R times s."""
    mills, mills_s = mills_sums.T
    alpha = np.sinh(fit.theta)
    z_mean = HALF_NORMAL_MEAN * np.tanh(fit.theta) - fit.mu / fit.sigma
    return _Latent(
        mean=alpha * z_mean + mills / n,
        covariance=alpha / fit.sigma + (mills_s - mean_distance * mills) / n,
    )


def _m_step(
    fit: _Parameters, latent: _Latent, lam_per_value: np.ndarray, penalty: Penalty
) -> _Parameters:
    """Maximise the expected complete log-likelihood in μ, σ and θ in turn, each given the rest."""
    alpha = np.sinh(fit.theta)
    law_mean = HALF_NORMAL_MEAN * np.tanh(fit.theta)
    cosh_squared = 1 + alpha * alpha
    mu = fit.sigma * (law_mean - alpha * latent.mean / cosh_squared)

    # The means of (y − μ)² and of (y − μ)·w
    mean_square = 1 + mu * mu
    mean_product = latent.covariance - mu * latent.mean
    # σ is the positive root of σ² − 2·vertex·σ − cosh²θ·mean_square, in a form that cannot cancel.
    vertex = -(cosh_squared * law_mean * mu + alpha * mean_product) / 2
    root = np.sqrt(vertex * vertex + cosh_squared * mean_square)
    sigma = np.where(
        vertex > 0, vertex + root, cosh_squared * mean_square / (root + np.abs(vertex))
    )

    objective = _ThetaObjective(
        linear=mean_product / sigma,
        with_cosh=HALF_NORMAL_MEAN * mu / sigma,
        quadratic=mean_square / sigma**2 + HALF_NORMAL_MEAN**2,
        with_tanh=HALF_NORMAL_MEAN * latent.mean,
    )
    return _Parameters(mu, sigma, _maximise_theta(fit.theta, objective, lam_per_value, penalty))


def _maximise_theta(
    start: np.ndarray, objective: _ThetaObjective, lam_per_value: np.ndarray, penalty: Penalty
) -> np.ndarray:
    """Maximise Ψ(θ) less the penalty, by Newton's method. With c = cosh θ and δ = tanh θ:

    Ψ′  = linear·c + with_cosh·cosh 2θ − quadratic·α·c + with_tanh·(α + δ/c)
    −Ψ″ = quadratic·cosh 2θ − α·(linear + 4·with_cosh·c) − with_tanh·(c + (1 − 2δ²)/c)
    """
    linear, with_cosh, quadratic, with_tanh = objective

    def penalised(theta: np.ndarray) -> np.ndarray:
        alpha = np.sinh(theta)
        cosh = np.cosh(theta)
        psi = alpha * (linear + with_cosh * cosh - quadratic * alpha / 2 + with_tanh * alpha / cosh)
        return psi - lam_per_value * penalty.value(theta)

    theta = start
    for _ in range(_THETA_STEPS):
        alpha = np.sinh(theta)
        cosh = np.cosh(theta)
        cosh_2theta = 1 + 2 * alpha * alpha
        delta = alpha / cosh
        slope = (
            linear * cosh
            + with_cosh * cosh_2theta
            - quadratic * alpha * cosh
            + with_tanh * (alpha + delta / cosh)
            - lam_per_value * penalty.slope(theta)
        )
        concavity = (
            quadratic * cosh_2theta
            - alpha * (linear + 4 * with_cosh * cosh)
            - with_tanh * (cosh + (1 - 2 * delta**2) / cosh)
            + lam_per_value * penalty.curvature(theta)
        )
        # The absolute value keeps the step uphill where Ψ is convex.
        move = slope / np.abs(concavity)
        theta = theta + np.clip(move, -_LONGEST_THETA_STEP, _LONGEST_THETA_STEP)
        if np.abs(move).max() < _THETA_TOLERANCE:
            break
    # Keeping the old θ when Newton fails still leaves an iteration that cannot fall.
    return np.where(penalised(theta) >= penalised(start) - Batch.rounding, theta, start)
