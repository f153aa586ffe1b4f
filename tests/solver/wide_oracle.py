"""The wider models from SciPy's densities and optimisers. They share no code with the solver."""

from typing import NamedTuple

import numpy as np
from scipy import integrate, optimize, special

# ν = 1/κ is held to this, where Student's law is the normal to the accuracy of any test.
LARGEST_NU = 1e12
STEP = 1e-7


def logpdf(z, theta, kappa):
    """The standard skew-t's log-density."""
    alpha = np.sinh(theta)
    if not np.any(kappa):
        return np.log(2 / np.pi) / 2 - z**2 / 2 + special.log_ndtr(alpha * z)
    nu = 1 / np.maximum(kappa, 1 / LARGEST_NU)
    peak = np.log(special.poch(nu / 2, 0.5) / np.sqrt(np.pi * nu))
    skewing = special.stdtr(nu + 1, alpha * z * np.sqrt((nu + 1) / (nu + z**2)))
    return peak - (nu + 1) / 2 * np.log1p(z**2 / nu) + np.log(np.maximum(2 * skewing, 1e-300))


def mean(theta, kappa):
    """The standard skew-t's mean."""
    nu = 1 / np.maximum(kappa, 1 / LARGEST_NU)
    return np.tanh(theta) * np.sqrt(nu / np.pi) / special.poch((nu - 1) / 2, 0.5)


def loglik(low, high, mu, sigma, theta, kappa):
    """Each row's log-likelihood, given its mean and scale. An interval is integrated."""
    start, stop = ((end - mu) / sigma + mean(theta, kappa) for end in (low, high))
    exact = np.asarray(low == high)
    result = logpdf(np.where(exact, start, 0), theta, kappa) - np.log(sigma)
    for row in np.flatnonzero(~exact):
        mass, _ = integrate.quad(
            lambda z: np.exp(logpdf(z, theta, kappa)), start[row], stop[row], epsabs=0, epsrel=1e-10
        )
        result[row] = np.log(mass)
    return result


class Point(NamedTuple):
    coef: np.ndarray
    scale_coef: np.ndarray
    theta: float
    kappa: float

    def loglik(self, low, high, design, scale_design):
        sigma = np.exp(scale_design @ self.scale_coef)
        return loglik(low, high, design @ self.coef, sigma, self.theta, self.kappa)


class Objective:
    """ℓ − λ·sinh²θ + log(1 − κ) − 10·Var(log σ), with ℓ over the rows `used`.

    Both designs start with a column of ones. Its argument is a flat `Point`, whose intercept is
    that of the location at σ's geometric mean, since the mean runs off as κ nears 1.
    """

    def __init__(self, y, design, scale_design, lam, kappas=(0, 0), used=slice(None)):
        self.y = y[used]
        self.design = design[used]
        self.scale_design = scale_design[used]
        self.centre = scale_design.mean(axis=0)
        self.precision = 10 * np.atleast_2d(np.cov(scale_design.T, bias=True))
        self.lam = lam
        self.kappas = kappas
        self.p = design.shape[1]

    def point(self, flat):
        coef, scale_coef, (theta, kappa) = np.split(flat.copy(), [self.p, -2])
        coef[0] += mean(theta, kappa) * np.exp(self.centre @ scale_coef)
        return Point(coef, scale_coef, theta, kappa)

    def log_prior(self, scale_coef, theta, kappa):
        tails = np.log1p(-kappa) if self.kappas[0] < self.kappas[1] else 0
        return tails - self.lam * np.sinh(theta) ** 2 - scale_coef @ self.precision @ scale_coef

    def loss(self, flat):
        """Return minus the objective and its gradient, by differences in each row's z, θ and κ."""
        coef = flat[: self.p]
        scale_coef = flat[self.p : -2]
        theta = flat[-2] + STEP * np.array([[0], [0], [1], [0]])
        kappa = flat[-1] + STEP * np.array([[0], [0], [0], [self.kappas[0] < self.kappas[1]]])
        log_sigma = self.scale_design @ scale_coef
        b = np.exp(-log_sigma)
        means = mean(theta, kappa)
        shift = means * np.exp(self.centre @ scale_coef)
        error = (self.y - self.design @ coef - shift) * b
        values = logpdf(error + means + STEP * np.array([[0], [1], [0], [0]]), theta, kappa)
        by_z = (values[1] - values[0]) / STEP
        totals = values.sum(axis=1) + self.log_prior(scale_coef, theta, kappa)[:, 0]
        by_scale = self.scale_design.T @ (by_z * error[0] + 1) + 2 * self.precision @ scale_coef
        by_scale += self.centre * shift[0] * (by_z @ b)
        gradient = [self.design.T @ (by_z * b), by_scale, (totals[0] - totals[2:]) / STEP]
        return log_sigma.sum() - totals[0], np.concatenate(gradient)

    def starts(self, count, rng):
        """Yield starts from least squares, and from planes through a few rows at random."""
        n = len(self.y)
        for index in range(count):
            rows = rng.choice(n, self.p + 1, replace=False) if index % 3 else slice(None)
            coef = np.linalg.lstsq(self.design[rows], self.y[rows])[0]
            residuals = self.y - self.design @ coef
            theta = (-1) ** index * rng.uniform(0.2, 3)
            coef[0] += np.quantile(residuals, 0.5 - 0.4 * np.tanh(theta))
            scale_coef = rng.normal(0, 0.3, len(self.centre))
            spread = np.quantile(np.abs(residuals), rng.uniform(0.4, 0.9))
            scale_coef[0] += np.log(spread) - self.centre @ scale_coef
            kappa = np.clip(rng.uniform(-0.1, 0.8), *self.kappas)
            yield np.r_[coef, scale_coef, theta, kappa]

    def best(self, count, seed=0):
        """Return the highest value that `count` starts reach, and its `Point`."""

        def descend(start, tolerance):
            bounds = [(None, None)] * (len(start) - 2) + [(-12, 12), self.kappas]
            options = {"ftol": tolerance, "gtol": 1e-6, "maxiter": 300, "maxcor": 20}
            return optimize.minimize(
                self.loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
            )

        with np.errstate(all="ignore"):
            ends = [descend(x, 1e-7) for x in self.starts(count, np.random.default_rng(seed))]
            ends = sorted((end for end in ends if np.isfinite(end.fun)), key=lambda end: end.fun)
            winner = min((descend(end.x, 1e-14) for end in ends[:3]), key=lambda end: end.fun)
        return -winner.fun, self.point(winner.x)
