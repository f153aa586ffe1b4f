"""Slow, obvious versions of what the solver does. They share no code with it."""

import numpy as np
from scipy import optimize, special, stats

PENALTIES = {
    "hyperbolic": lambda theta: np.sinh(theta) ** 2,
    "ridge": lambda theta: theta**2,
    "log_cauchy": lambda theta: np.log1p(0.85625 * np.sinh(theta) ** 2),
}
FAMILIES = ["normal", "1", "3", "-10", "50", "uniform", "exponential", "heavy", "rounded", "humps"]


def draw(family, n, seed):
    rng = np.random.default_rng(seed)
    while True:
        if family == "uniform":
            y = rng.uniform(size=n)
        elif family == "exponential":
            y = rng.exponential(size=n)
        elif family == "heavy":
            y = rng.standard_t(2, size=n)
        elif family == "rounded":
            y = np.round(2 * stats.skewnorm.rvs(3, size=n, random_state=rng))
        elif family == "humps":
            y = rng.normal(size=n) + 5 * (rng.uniform(size=n) < 0.35)
        else:
            alpha = 0 if family == "normal" else float(family)
            y = stats.skewnorm.rvs(alpha, size=n, random_state=rng)
        if np.ptp(y) > 0:
            return y


def logpdf(y, mu, sigma, theta):
    z = (y - mu) / sigma + np.tanh(theta) * np.sqrt(2 / np.pi)
    return np.log(2 / sigma) + stats.norm.logpdf(z) + special.log_ndtr(np.sinh(theta) * z)


def mills(u):
    """φ(u)/Φ(u)."""
    return np.sqrt(2 / np.pi) / special.erfcx(-np.minimum(u, 35) / np.sqrt(2))


class DenseSearch:
    """The profile at every 0.1 of θ out to ±20, then a scalar search around every local peak."""

    def __init__(self, y):
        self.y = np.asarray(y, float)
        self.thetas = np.arange(-200, 201) / 10
        self.points = {0: np.array([self.y.mean(), self.y.std()])}
        self.values = np.empty(len(self.thetas))
        for side in (1, -1):
            start = self.points[0]
            for step in range(0, side * 201, side):
                self.values[200 + step], start = self.at(step / 10, start)
                self.points[step] = start

    def at(self, theta, start):
        """Return the profile and its (ξ, ω), by Newton with halving on z = a + b·(y − edge)."""
        edge = self.y.min() if theta >= 0 else self.y.max()
        x = np.column_stack([np.ones(len(self.y)), self.y - edge])
        alpha, n = np.sinh(theta), len(self.y)

        def loglik(p):
            if p[1] <= 0:
                return -np.inf
            z = x @ p
            return n * np.log(p[1] * np.sqrt(2 / np.pi)) + np.sum(
                special.log_ndtr(alpha * z) - z**2 / 2
            )

        p = np.array([edge - start[0], 1]) / start[1]
        value = loglik(p)
        for _ in range(200):
            z = x @ p
            ratio = mills(alpha * z)
            gradient = x.T @ (alpha * ratio - z) + [0, n / p[1]]
            hessian = (x.T * (1 + alpha**2 * ratio * (ratio + alpha * z))) @ x
            step = np.linalg.solve(hessian + np.diag([0, n / p[1] ** 2]), gradient)
            if gradient @ step < 1e-11:
                p = p + step
                break
            while (trial := loglik(p + step)) < value - 1e-11:
                step /= 2
            p, value = p + step, trial
        return value, np.array([edge - p[0] / p[1], 1 / p[1]])

    def best(self, lam, penalty):
        """Return the highest penalised log-likelihood, and its (μ, σ, θ)."""
        pen = PENALTIES[penalty]
        heights = self.values - lam * pen(self.thetas)
        padded = np.r_[-np.inf, heights, -np.inf]
        peaks = (heights >= padded[:-2]) & (heights >= padded[2:]) & (heights > heights.max() - 2)
        found = [(self.values[200] + 1e-10, 0.0, self.points[0])]
        for index in np.flatnonzero(peaks):
            start, middle = self.points[index - 200], self.thetas[index]
            for ends in [(middle - 0.1, middle + 0.1)] if middle else [(-0.1, 0), (0, 0.1)]:
                result = optimize.minimize_scalar(
                    lambda t, start=start: lam * pen(t) - self.at(t, start)[0],
                    bounds=ends,
                    options={"xatol": 1e-7 if middle else 1e-3},
                )
                found.append((-result.fun, result.x, self.at(result.x, start)[1]))
        height, theta, (xi, omega) = max(found, key=lambda entry: entry[0])
        # Heights fix θ only to 1e-6, too coarse for a held-out score that grows as α².
        ends, rest = (theta - 1e-3, theta + 1e-3), ((xi, omega), lam, pen)
        if theta and self.slope(ends[0], *rest) > 0 > self.slope(ends[1], *rest):
            theta = optimize.brentq(self.slope, *ends, args=rest, xtol=1e-13)
            xi, omega = self.at(theta, (xi, omega))[1]
        return height, (xi + omega * np.tanh(theta) * np.sqrt(2 / np.pi), omega, theta)

    def slope(self, theta, start, lam, pen):
        """The derivative of the penalised profile; the penalty's is by a complex step."""
        xi, omega = self.at(theta, self.at(theta, start)[1])[1]
        z = (self.y - xi) / omega
        ratio = mills(np.sinh(theta) * z)
        return np.cosh(theta) * (z @ ratio) - lam * pen(theta + 1e-20j).imag / 1e-20
