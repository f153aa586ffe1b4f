"""A slow, obvious search for designs and intervals, and varied samples for it."""

import numpy as np
from scipy import optimize, special, stats

from pmsn.sample.record import Sample
from tests import oracle

SHIFT = np.sqrt(2 / np.pi)
NODES, WEIGHTS = np.polynomial.laguerre.laggauss(16)


class Likelihood:
    """The log-likelihood in (g, b) = (β/σ, 1/σ), from SciPy's Φ and Owen's T."""

    def __init__(self, sample):
        n = len(sample.values)
        x = np.ones((n, 1)) if sample.design is None else sample.design
        low, high = (sample.values if end is None else end for end in (sample.low, sample.high))
        self.w = np.ones(n) if sample.weights is None else sample.weights
        self.exact = low == high
        self.open = np.isinf([low, high])
        ends = np.where(self.open, 0, [low, high])
        self.rows = np.array([np.column_stack([-x, end]) for end in ends])
        beta = np.linalg.lstsq(x, sample.values)[0]
        self.start = np.append(beta, 1) / np.std(sample.values - x @ beta)

    def pointwise(self, point, theta):
        """Return each row's term, and z with the density at its two ends."""
        alpha, z = np.sinh(theta), self.rows @ point + SHIFT * np.tanh(theta)
        log_density = np.log(SHIFT) - z * z / 2 + special.log_ndtr(alpha * z)
        terms = log_density[0] + np.log(point[-1])
        if not self.exact.all():
            side = np.where(self.open[1] | (~self.open[0] & (z[0] > 0)), -1, 1)
            cdf = special.ndtr(side * z) - 2 * side * special.owens_t(z, alpha)
            # That cancels in the short tail, where the density is integrated instead.
            steep = np.maximum(np.abs(alpha * oracle.mills(alpha * z) - z), 1)[..., None]
            beyond = z[..., None] - side[:, None] * NODES / steep
            heights = np.exp(NODES - beyond**2 / 2 + special.log_ndtr(alpha * beyond))
            short = (alpha * z < -3) & (side * z < 0)
            cdf = np.where(short, SHIFT * heights / steep @ WEIGHTS, cdf)
            mass = side * (
                np.where(self.open[1], side > 0, cdf[1]) - np.where(self.open[0], 0, cdf[0])
            )
            terms = np.where(self.exact, terms, np.log(np.maximum(mass, 1e-300)))
        return terms, z, log_density

    def value(self, point, theta):
        return self.w @ self.pointwise(point, theta)[0] if point[-1] > 0 else -np.inf

    def at(self, coef, sigma, theta):
        return self.value(np.append(coef, 1) / sigma, theta)

    def maximise(self, theta, point):
        alpha, value, exact = np.sinh(theta), self.value(point, theta), self.exact
        for _ in range(300):
            terms, z, log_density = self.pointwise(point, theta)
            ratio = oracle.mills(alpha * z)
            slope = alpha * ratio - z
            a, w = self.rows[0, exact], self.w[exact]
            gradient = a.T @ (w * slope[0, exact])
            hessian = a.T * (w * (1 + alpha**2 * ratio * (ratio + alpha * z))[0, exact]) @ a
            gradient[-1] += w.sum() / point[-1]
            hessian[-1, -1] += w.sum() / point[-1] ** 2
            a, w = self.rows[:, ~exact], self.w[~exact]
            share = np.exp(np.where(self.open, -np.inf, log_density - terms)) * [[-1], [1]]
            scores = (share[:, ~exact, None] * a).sum(axis=0)
            gradient += w @ scores
            hessian += scores.T * w @ scores
            hessian -= np.einsum("ei,eij,eik->jk", w * (share * slope)[:, ~exact], a, a)
            step = np.linalg.solve(hessian, gradient)
            if not gradient @ step > 1e-11:
                break
            while not (trial := self.value(point + step, theta)) >= value - 1e-11:
                step /= 2
            point, value = point + step, trial
        return value, point


class DenseSearch:
    """The profile at every 0.125 of θ, then a scalar search around every local peak."""

    def __init__(self, sample, reach=12):
        self.likelihood, count = Likelihood(sample), 8 * reach
        self.thetas = np.arange(-count, count + 1) / 8
        self.values, self.points = np.empty(len(self.thetas)), [None] * len(self.thetas)
        for side in (1, -1):
            point = self.likelihood.start
            for at in range(count, count + side * (count + 1), side):
                self.values[at], point = self.likelihood.maximise(self.thetas[at], point)
                self.points[at] = point
                # The profile has fallen too far to come back, and is slow to follow.
                if abs(self.thetas[at]) > 4 and self.values[at] < self.values[count] - 15:
                    self.values[at + side :: side] = -np.inf
                    break

    def best(self, lam, penalty):
        """Return the highest penalised log-likelihood, its θ and its point."""
        pen, zero = oracle.PENALTIES[penalty], len(self.thetas) // 2
        heights = self.values - lam * pen(self.thetas)
        padded = np.r_[-np.inf, heights, -np.inf]
        peaks = (heights >= padded[:-2]) & (heights >= padded[2:]) & (heights > heights.max() - 0.5)
        found = [(self.values[zero] + 1e-10, 0.0, self.points[zero])]
        for at in np.flatnonzero(peaks):
            start, middle = self.points[at], self.thetas[at]
            for ends in (
                [(middle - 0.125, middle + 0.125)] if middle else [(-0.2, -0.02), (0.02, 0.2)]
            ):
                result = optimize.minimize_scalar(
                    lambda t, start=start: lam * pen(t) - self.likelihood.maximise(t, start)[0],
                    bounds=ends,
                    options={"xatol": 1e-5 if middle else 2e-3},
                )
                found.append((-result.fun, result.x, self.likelihood.maximise(result.x, start)[1]))
        return max(found, key=lambda entry: entry[0])


def regression(seed):
    """From 15 to 500 rows, and up to 10 columns: numbers, a rare level, sometimes no intercept."""
    rng = np.random.default_rng(seed)
    n = int(np.exp(rng.uniform(np.log(15), np.log(500))))
    p = rng.integers(2, min(10, n // 3) + 1)
    x = np.column_stack([np.ones(n), rng.standard_t(5, (n, p - 1))])
    if seed % 3 == 0:
        x[:, -1] = np.arange(n) < rng.integers(1, 6)
    if seed % 7 == 0:
        x[:, 0] = rng.uniform(0, 2, n)
    y = x @ rng.normal(size=p) + oracle.draw(oracle.FAMILIES[seed % 10], n, seed)
    return Sample(y, design=x, terms=tuple(f"x{j}" for j in range(p)))


def coarsen(sample, seed):
    """Round, censor, or both; or leave some rows exact; sometimes with weights."""
    rng, y = np.random.default_rng(seed), sample.values
    kind, step = seed % 5, rng.uniform(0.15, 0.6) * y.std()
    low, high = y.copy(), y.copy()
    if kind in (0, 1, 2):
        rounded = np.ones(len(y), bool) if kind < 2 else rng.uniform(size=len(y)) < 0.5
        low[rounded] = step * np.floor(y[rounded] / step)
        high[rounded] = low[rounded] + step
    if kind in (1, 3, 4):
        top, bottom = np.quantile(y, [rng.uniform(0.7, 0.95), rng.uniform(0.05, 0.25)])
        low[y > top], high[y > top] = top, np.inf
        if kind == 4:
            low[y < bottom], high[y < bottom] = -np.inf, bottom
    values = np.where(np.isinf(low), high, np.where(np.isinf(high), low, low / 2 + high / 2))
    weights = rng.uniform(0.2, 3, len(y)) if seed % 4 == 0 else None
    return Sample(values, weights, None, None, low, high, sample.design, sample.terms)


def inexact(seed):
    rng = np.random.default_rng(seed)
    n, alpha = int(rng.integers(25, 150)), rng.choice([0, 1, -3, 6, -40])
    y = stats.skewnorm.rvs(alpha, size=n, random_state=rng)
    if seed % 3:
        return coarsen(Sample(y), seed)
    x = np.column_stack([np.ones(n), rng.normal(size=(n, 2))])
    return coarsen(Sample(y + x @ [1, 0.5, -0.3], design=x, terms=("a", "b", "c")), seed)
