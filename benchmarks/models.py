"""The PyMC side beside PyMC's own tools. Run as ``python -m benchmarks.models``.

Every call of `cross_validate` builds and compiles its graph. The first in a process also fills
PyTensor's cache on disk, if that is empty; to see that cost, set
``PYTENSOR_FLAGS=base_compiledir=$(mktemp -d)``.
"""

import argparse
import logging
import statistics
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
from scipy import stats

import pmsn
from benchmarks.report import print_table
from pmsn.maths.penalties import PENALTIES
from pmsn.selection.folds import make_folds
from pmsn.selection.grid import default_grid

ROWS, FOLDS = 200, 10


def seconds(task: Callable[[], Any], calls: int = 1) -> float:
    start = time.perf_counter()
    for _ in range(calls):
        task()
    return (time.perf_counter() - start) / calls


def regression(x: np.ndarray, y: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        beta, eta = pm.Flat("beta", shape=x.shape[1]), pm.Flat("eta")
        theta = pmsn.PenaltyPrior("theta", pm.Data("lam", 1.0))
        mu, data = pm.Data("x", x) @ beta, pm.Data("data", y)
        pmsn.SkewNormal("y", mu, pm.math.exp(eta), theta, observed=data)
    return model


def cross_validation(calls: int) -> list[tuple[str, str, str, str]]:
    """Time `cross_validate`, and `calls` of the 400 fits that it replaces."""
    rng = np.random.default_rng(0)
    x = np.c_[np.ones(ROWS), rng.normal(size=(ROWS, 3))]
    y = x @ [1, 2, -1, 0.5] + stats.skewnorm.rvs(4, size=ROWS, random_state=rng)
    first, *later = [seconds(lambda: pmsn.cross_validate(regression(x, y))) for _ in range(4)]

    labels, grid = make_folds(y, FOLDS)[0], default_grid(PENALTIES["hyperbolic"], ROWS)
    jobs = [(labels != fold, lam) for fold in range(FOLDS) for lam in grid]
    # One model with its data swapped is the loop's best case: it always finds PyTensor's cache.
    model = regression(x, y)

    def one_fit(job: int) -> float:
        train, lam = jobs[job]
        pm.set_data({"x": x[train], "data": y[train], "lam": lam}, model=model)
        return seconds(lambda: pm.find_MAP(model=model, progressbar=False))

    chosen = rng.permutation(len(jobs))[: max(calls, 2)]
    # Its first call compiles too, and is counted once.
    loop = one_fit(chosen[0]) + (len(jobs) - 1) * statistics.mean(map(one_fit, chosen[1:]))
    scaled = "" if len(chosen) == len(jobs) else f", scaled from {len(chosen)}"
    return [
        (
            f"`cross_validate`, {label}",
            f"{taken:.2f} s",
            f"{loop:.0f} s (400 `pm.find_MAP`{scaled})",
            f"{loop / taken:.0f}× faster",
        )
        for label, taken in [("first call", first), ("later calls", statistics.median(later))]
    ]


def logp_and_gradient(n: int) -> tuple[str, str, str, str]:
    """Time the function that NUTS calls, in turns so that drift hits both alike."""
    y = stats.skewnorm.rvs(4, size=n, random_state=0)
    tasks = []
    for ours in (True, False):
        with pm.Model() as model:
            mu, sigma, shape = pm.Flat("mu"), pm.math.exp(pm.Flat("eta")), pm.Flat("shape")
            if ours:
                pmsn.SkewNormal("y", mu=mu, sigma=sigma, theta=shape, observed=y)
            else:
                pm.SkewNormal("y", mu=mu, sigma=sigma, alpha=shape, observed=y)
        function = model.logp_dlogp_function(ravel_inputs=True)
        function.set_extra_values({})
        # The same distribution in each one's parameters.
        point = np.array([stats.skewnorm.mean(4), 0, np.arcsinh(4)] if ours else [0.0, 0, 4])
        tasks.append(lambda function=function, point=point: function._pytensor_function(point))
    rounds = [[seconds(task, 1 + 500_000 // (n + 200)) for task in tasks] for _ in range(25)]
    mine, theirs = np.min(rounds, axis=0)
    return (
        f"logp and gradient, n = {n:,}",
        f"{1e6 * mine:.1f} µs",
        f"{1e6 * theirs:.1f} µs (`pm.SkewNormal`)",
        f"{mine / theirs:.2f}× the cost",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=20, help="how many pm.find_MAP to time")
    calls = parser.parse_args().calls
    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="pymc|pytensor")
    warnings.filterwarnings("ignore", category=FutureWarning)
    rows = cross_validation(calls) + [logp_and_gradient(n) for n in (200, 1_000, 100_000)]
    print_table([f"PyMC {pm.__version__}", "pmsn", "beside", "ratio"], rows)


if __name__ == "__main__":
    main()
