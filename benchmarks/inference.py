"""How often the intervals cover and the test of clusters rejects, by simulation.

Run as ``python -m benchmarks.inference [coverage] [inexact] [regression] [clusters]``.
"""

import itertools
from collections.abc import Iterator

import joblib
import numpy as np
import pandas as pd
from scipy import stats

import pmsn
from benchmarks.harness import SEED, main, regression_data
from benchmarks.report import print_table

# How each kind of inexact sample is recorded: the steps to a standard deviation, or censored.
RECORDS = {"0.6 steps": 0.6, "1 step": 1, "2 steps": 2, "30% censored": None}


def _inside(ends: pd.DataFrame, truth: list[float]) -> np.ndarray:
    return ((ends["lower"] <= truth) & (truth <= ends["upper"])).to_numpy()


def _shares(table: np.ndarray) -> list[str]:
    return [f"{share:.1%}" for share in table.mean(axis=0)]


def _covered(alpha: float, n: int, rep: int) -> list[float]:
    rng = np.random.default_rng([SEED, alpha, n, rep])
    ends = pmsn.fit(stats.skewnorm.rvs(alpha, size=n, random_state=rng)).confint()
    lower, upper = ends.loc["alpha"]
    return [*_inside(ends, [stats.skewnorm.mean(alpha), 1, alpha]), upper == np.inf, lower, upper]


def coverage(run: joblib.Parallel, reps: int = 300) -> None:
    def rows() -> Iterator[list[object]]:
        cells = {15: [3], 50: [0, 1, 3, 10, 40, 500], 200: [0, 3, 10], 1000: [500]}
        for alpha, n in ((alpha, n) for n, alphas in cells.items() for alpha in alphas):
            table = np.array(run(joblib.delayed(_covered)(alpha, n, rep) for rep in range(reps)))
            lower, upper = np.quantile(table[:, 4:], 0.5, axis=0, method="lower")
            yield [alpha, n, *_shares(table[:, :4]), f"{lower:.3g} to {upper:.3g}"]

    print_table(["true α", "n", "μ", "σ", "α", "no upper end", "median ends for α"], rows())


def _covered_inexact(steps: float | None, alpha: int, n: int, rep: int) -> np.ndarray:
    rng, law = np.random.default_rng([SEED, alpha, n, rep]), stats.skewnorm(alpha)
    y = law.rvs(n, random_state=rng)
    try:
        if steps is None:
            fit = pmsn.fit_q(y, censor_above=law.ppf(0.7))
        else:
            # The lattice lies anywhere against the distribution.
            step = law.std() / steps
            origin = step * rng.random()
            fit = pmsn.fit_q(origin + step * np.round((y - origin) / step), resolution=step)
    except ValueError:  # only two bins are occupied
        return np.full(3, np.nan)
    return _inside(fit.confint(), [law.mean(), 1, alpha])


def inexact(run: joblib.Parallel, reps: int = 100) -> None:
    def rows() -> Iterator[list[object]]:
        for (name, steps), alpha, n in itertools.product(RECORDS.items(), (0, 3), (50, 200)):
            calls = (joblib.delayed(_covered_inexact)(steps, alpha, n, rep) for rep in range(reps))
            table = np.array(run(calls), float)
            refused = np.isnan(table[:, 0])
            yield [name, alpha, n, *_shares(table[~refused]), refused.sum()]

    print_table(["recorded at", "true α", "n", "μ", "σ", "α", "refused"], rows())


def _covered_regression(n: int, p: int, alpha: int, rep: int) -> list[float]:
    rng = np.random.default_rng([SEED, alpha, n, p, rep])
    formula, data = regression_data(rng, n + 50, p, alpha)
    fit = pmsn.regress(formula, data[:n])
    ends, new = fit.confint(), fit.predict(data[n:])
    inside = _inside(ends, [0] * p + [1, alpha])
    # A new value's chance is known, given its row.
    chance = np.diff(
        stats.skewnorm.cdf(new[["lower", "upper"]] + stats.skewnorm.mean(alpha), alpha)
    )
    design = np.column_stack([np.ones(n), data[:n].drop(columns="y")])
    squares = np.linalg.lstsq(design, data["y"][:n])[1][0]
    errors = np.sqrt(squares / (n - p) * np.diag(np.linalg.inv(design.T @ design)))
    widths = (ends["upper"] - ends["lower"])[:p] / (2 * stats.t.ppf(0.975, n - p) * errors)
    shares = inside[1:p].mean(), inside[0], *inside[p:], chance.mean()
    return [*shares, fit.alpha == 0, widths[1:].mean()]


def regression(run: joblib.Parallel, reps: int = 300) -> None:
    flat = []

    def rows() -> Iterator[list[object]]:
        for (n, p), alpha in itertools.product([(50, 4), (50, 10), (200, 4)], (0, 3, 10)):
            calls = (joblib.delayed(_covered_regression)(n, p, alpha, rep) for rep in range(reps))
            table = np.array(run(calls))
            if len(zero := table[table[:, 5] == 1]):
                flat.append([f"{n} × {p}", alpha, len(zero), *_shares(zero[:, :5])])
            yield [f"{n} × {p}", alpha, *_shares(table[:, :5]), f"{table[:, 6].mean():.2f}"]

    names = ["slopes", "intercept", "σ", "α", "new value"]
    print_table(["rows × columns", "true α", *names, "a slope's width"], rows())
    print_table(["rows × columns", "true α", "fits with α̂ = 0", *names], flat)


def _cluster_rejections(spread: float, n_members: int, n_new: int, study: int) -> np.ndarray:
    """Cluster 90 drugs from three groups, and test 20 new ones from each against every cluster."""
    rng, thetas = np.random.default_rng([SEED, n_members, n_new, study]), (2.0, 0.0, -2.3)

    def drug(group: int, n: int) -> np.ndarray:
        alpha = np.sinh(rng.normal(thetas[group], spread))
        # The groups differ in mean too, so that cluster k is group k.
        return stats.skewnorm.rvs(alpha, loc=30 * group, size=n, random_state=rng)

    table = np.transpose([drug(index % 3, n_members) for index in range(90)])
    groups = pmsn.cluster(pmsn.fit_columns(table), k=3)
    pvalues = [[groups.test(drug(group, n_new))["pvalue"] for _ in range(20)] for group in range(3)]
    return np.mean(np.array(pvalues) <= 0.05, axis=1)


def cluster_level(run: joblib.Parallel, studies: int = 25) -> None:
    def rows() -> Iterator[list[object]]:
        for cell in [
            (0, 111, 111),
            (0.3, 111, 111),
            (0.3, 1000, 50),
            (0.3, 111, 1000),
            (0.3, 1000, 1000),
        ]:
            calls = (joblib.delayed(_cluster_rejections)(*cell, study) for study in range(studies))
            rates = np.mean(run(calls), axis=0)
            others = rates[~np.eye(3, dtype=bool)].mean()
            yield [*cell, *(f"{rate:.1%}" for rate in np.diag(rates)), f"{others:.0%}"]

    own = [f"own cluster, θ ≈ {theta}" for theta in ("2", "0", "−2.3")]
    print_table(["sd of θ in a group", "n, members", "n, new", *own, "other clusters"], rows())


if __name__ == "__main__":
    studies = {"coverage": coverage, "inexact": inexact, "regression": regression}
    main(__doc__, studies | {"clusters": cluster_level})
