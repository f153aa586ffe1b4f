"""The speed of `posterior`, and how well `predictive` predicts.

Run as ``python -m benchmarks.posterior [speed] [risk] [drugs]``. The drugs need the GDSC data:
set PMSN_GDSC to its folder, or it is downloaded.
"""

import logging
import os
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import arviz as az
import joblib
import numpy as np
import pandas as pd
from scipy import stats

import pmsn
from benchmarks.harness import SEED, main, regression_data
from benchmarks.report import print_table


def _timed(task: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return task(), time.process_time() - start


def _fits() -> Iterator[tuple[str, Any]]:
    rng = np.random.default_rng(SEED)
    for n in (111, 100_000):
        y = stats.skewnorm.rvs(3, size=n, random_state=rng)
        yield f"n = {n:,}", pmsn.fit_q(y)
    yield "n = 100,000, 30% censored", pmsn.fit_q(y, censor_above=np.quantile(y, 0.7))
    for n, p, alpha in [
        (200, 4, 3),
        (50, 10, 10),
        (200, 10, 100),
        (1000, 30, 100),
        (100_000, 4, 3),
    ]:
        formula, data = regression_data(rng, n, p, alpha)
        yield f"{n:,} × {p}, α = {alpha}", pmsn.regress(formula, data, 1.0)
    folder = os.environ.get("PMSN_GDSC")
    data = pmsn.datasets.load_gdsc(folder).join(pmsn.datasets.load_gdsc_features(folder))
    for name, formula in [
        ("Dabrafenib", "Dabrafenib ~ BRAF_mut + TISSUE_FACTOR"),
        ("Paclitaxel", "Paclitaxel ~ TISSUE_FACTOR"),
    ]:
        fit = pmsn.regress(formula, data, 1.0, nan_policy="omit")
        yield f"{name}, {fit.n} × {len(fit.coef)}", fit


def speed(run: joblib.Parallel) -> None:
    def rows() -> Iterator[list[object]]:
        for name, fit in _fits():
            if fit.n == 111 or "censored" in name:
                fit.posterior(1)
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                idata, seconds = _timed(fit.posterior)
                tracemalloc.start()
                fit.posterior()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            ess = idata["posterior"].attrs["ess"]
            table = f"{_timed(fit.summary)[1]:.2f}"
            yield [name, f"{seconds:.3f}", f"{peak / 1e6:.0f}", f"{ess:,.0f}", table]

    print_table(["sample", "seconds", "peak MB", "effective draws", "`summary`, seconds"], rows())

    logging.getLogger("pymc").setLevel(logging.ERROR)
    fit = pmsn.fit(next(_fits())[1].y, 0.1, "ridge")
    methods = {
        "posterior": fit.posterior,
        "sample": lambda: fit.sample(cores=1, random_seed=0, progressbar=False),
    }
    table = []
    for name, method in methods.items():
        idata, seconds = min((_timed(method) for _ in range(2)), key=lambda pair: pair[1])
        table.append([f"`{name}()`", f"{seconds:.3f}", f"{float(az.ess(idata)['theta']):,.0f}"])
    print_table(["n = 111", "seconds, best of 2", "ArviZ's effective size for θ"], table)


def _losses(alpha: int, n: int, rep: int) -> list[float]:
    """Return n times the Kullback–Leibler loss of the Q fit and of the predictive."""
    truth = stats.skewnorm(alpha)
    fit = pmsn.fit_q(truth.rvs(n, random_state=np.random.default_rng([SEED, alpha, n, rep])))
    # Even in a variable that crowds the points at zero, where a large α has its edge.
    steps = np.linspace(-1, 1, 201) * np.arcsinh(7 * max(alpha, 1))
    y = np.sinh(steps) / max(alpha, 1)
    mass = truth.pdf(y) * np.cosh(steps)
    y, mass = y[mass > 1e-14], mass[mass > 1e-14] / mass.sum()
    return [n * mass @ (truth.logpdf(y) - law.logpdf(y)) for law in (fit.dist, fit.predictive())]


def risk(run: joblib.Parallel, reps: int = 300) -> None:
    def cell(alpha: int, n: int) -> str:
        q, ours = np.transpose(run(joblib.delayed(_losses)(alpha, n, rep) for rep in range(reps)))
        ratio = ours.mean() / q.mean()
        return f"{ratio:.2f} ± {np.std(ours - ratio * q) / q.mean() / reps**0.5:.2f}"

    sizes = 20, 50, 111, 400
    rows = ([alpha, *(cell(alpha, n) for n in sizes)] for alpha in (0, 1, 3, 10, 50))
    print_table(["true α", *(f"n = {n}" for n in sizes)], rows)


def _held_out(drug: pd.Series, n: int, index: int) -> list[float]:
    y = np.random.default_rng([SEED, n, index]).permutation(drug.dropna())
    laws = pmsn.fit_q(y[:n]).dist, pmsn.fit(y[:n]).dist, pmsn.fit_q(y[:n]).predictive()
    return [law.logpdf(y[n:]).mean() for law in laws]


def drugs(run: joblib.Parallel) -> None:
    table = pmsn.datasets.load_gdsc(os.environ.get("PMSN_GDSC"))

    def row(n: int) -> list[object]:
        calls = (joblib.delayed(_held_out)(table[x], n, at) for at, x in enumerate(table))
        scores = np.array(run(calls))
        gains = 1000 * (scores[:, 1:] - scores[:, :1])
        return [
            n,
            *(f"{mean:.3f}" for mean in scores.mean(axis=0)),
            *(f"{gain.mean():.1f} ± {stats.sem(gain):.1f}" for gain in gains.T),
        ]

    header = ["n", "Q fit", "CV fit", "predictive", "CV less Q", "predictive less Q"]
    print_table(header, map(row, (20, 50, 111)))


if __name__ == "__main__":
    main(__doc__, {"speed": speed, "risk": risk, "drugs": drugs})
