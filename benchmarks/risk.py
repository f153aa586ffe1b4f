"""The risk of the default fit: n times its mean Kullback–Leibler loss.

Run as ``python -m benchmarks.risk [sample] [regression]``.
"""

import joblib
import numpy as np
from scipy import special, stats

import pmsn
from benchmarks.harness import SEED, main, regression_data
from benchmarks.report import print_table

# Normal quantiles, evenly spread in probability, for the error of a regression's mean at a new row.
_NEW_ROWS = stats.norm.ppf(np.arange(0.5, 100) / 100)


def _loss(alpha: float, mu: np.ndarray | float, sigma: float, theta: float) -> float:
    """Return the mean loss of the laws with these means, when the truth has mean 0 and scale 1."""
    # Even in a variable that crowds the points at zero, where a large α has its edge.
    steps = np.linspace(-1, 1, 401) * np.arcsinh(7 * max(alpha, 1))
    z = np.sinh(steps) / max(alpha, 1)
    truth = special.log_ndtr(alpha * z) - z * z / 2
    mass = np.exp(truth) * np.cosh(steps)
    xi = pmsn.params.to_direct(np.atleast_1d(mu), sigma, theta).xi[:, None]
    fitted = (z - stats.skewnorm.mean(alpha) - xi) / sigma
    fitted = special.log_ndtr(np.sinh(theta) * fitted) - fitted * fitted / 2 - np.log(sigma)
    return (truth - fitted.mean(axis=0)) @ mass / mass.sum()


def _sample_losses(alpha: int, n: int, rep: int) -> list[float]:
    rng = np.random.default_rng([SEED, alpha, n, rep])
    y = stats.skewnorm.rvs(alpha, size=n, random_state=rng) - stats.skewnorm.mean(alpha)
    fits = pmsn.fit(y), pmsn.fit(y, lams=np.geomspace(3 / n, n, 40)), pmsn.fit_q(y)
    return [n * _loss(alpha, fit.mu, fit.sigma, fit.theta) for fit in fits]


def sample(run: joblib.Parallel, reps: int = 400) -> None:
    def row(alpha: int, n: int) -> list[object]:
        cv, fixed, q = np.transpose(
            run(joblib.delayed(_sample_losses)(alpha, n, rep) for rep in range(reps))
        )
        ratio = cv.mean() / q.mean()
        error = np.std(cv - ratio * q) / q.mean() / reps**0.5
        risks = (f"{losses.mean():.2f}" for losses in (q, cv, fixed))
        return [alpha, f"{n:,}", *risks, f"{ratio:.2f} ± {error:.2f}"]

    cells = (0, 111), (3, 111), (10, 111), (50, 111), (500, 1000)
    header = ["true α", "n", "`fit_q`", "`fit`", "`fit`, grid from 3/n", "`fit` ÷ `fit_q`"]
    print_table(header, (row(*cell) for cell in cells))


def _regression_losses(n: int, p: int, alpha: int, rep: int) -> list[float]:
    formula, data = regression_data(np.random.default_rng([SEED, n, p, alpha, rep]), n, p, alpha)
    losses = []
    for options in {"lam": 1e9}, {"lam": 0.875913, "penalty": "log_cauchy"}, {}:
        fit = pmsn.regress(formula, data, **options)
        # The covariates are standard normal, and every true coefficient is zero.
        means = fit.coef.iloc[0] + np.linalg.norm(fit.coef.iloc[1:]) * _NEW_ROWS
        losses.append(n * _loss(alpha, means, fit.sigma, fit.theta))
    return losses


def regression(run: joblib.Parallel, reps: int = 300) -> None:
    def row(n: int, p: int, alpha: int) -> list[object]:
        calls = (joblib.delayed(_regression_losses)(n, p, alpha, rep) for rep in range(reps))
        cells = (f"{x.mean():.1f} ± {stats.sem(x):.1f}" for x in np.transpose(run(calls)))
        return [f"{n} × {p}", alpha, *cells]

    rows = (row(*size, alpha) for size in ((50, 4), (50, 10), (200, 4)) for alpha in (0, 3, 10))
    print_table(["rows × columns", "true α", "least squares", "Q penalty", "CV"], rows)


if __name__ == "__main__":
    main(__doc__, {"sample": sample, "regression": regression})
