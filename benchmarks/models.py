"""The PyMC side. Run as ``python -m benchmarks.models [PART ...]``.

tuning    `cross_validate` beside a loop of ``pm.find_MAP``
density   the log-density and its gradient beside PyMC's own
speed     both of those
groups    `find_map` as the groups grow, beside separate fits
large     `cross_validate` under Numba at n = 20,000, beside an earlier commit (needs git)
modes     misses of the highest mode when θ follows a covariate
coverage  of the intervals of `summary` in regressions

To see the first call on a machine, set ``PYTENSOR_FLAGS=base_compiledir=$(mktemp -d)``.
"""

import argparse
import io
import itertools
import logging
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pymc as pm
from scipy import stats

import pmsn
from benchmarks import modes
from benchmarks.checkout import ROOT, run_python
from benchmarks.report import print_table
from pmsn.maths.penalties import PENALTIES
from pmsn.selection.folds import make_folds
from pmsn.selection.grid import default_grid

ROWS = 200
MANY_ROWS = 20_000
FOLDS = 10
#: The release of pmsn 0.2, which ran a model's graph in NumPy.
BEFORE = "5936e73"

# It is run in a checkout of either commit, so uses only what both have. The first search compiles.
_TIME_LARGE = """
import sys, time, numpy, pmsn
from benchmarks.models import regression
data = numpy.load(sys.argv[1])
options = {"mode": sys.argv[2]} if sys.argv[2:] else {}
start = time.perf_counter()
pmsn.find_map(regression(data["x"], data["y"]), **options)
middle = time.perf_counter()
tuned = pmsn.cross_validate(regression(data["x"], data["y"]), **options)
print(middle - start, time.perf_counter() - middle, tuned.point["theta"])
"""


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


def regression_data(rows: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    x = np.c_[np.ones(rows), rng.normal(size=(rows, 3))]
    return x, x @ [1, 2, -1, 0.5] + stats.skewnorm.rvs(4, size=rows, random_state=rng)


def cross_validation(calls: int) -> Iterator[tuple[str, str, str, str]]:
    """Time `cross_validate`, compiling included, and `calls` of the 400 fits that it replaces."""
    x, y = regression_data(ROWS)
    first, *later = [seconds(lambda: pmsn.cross_validate(regression(x, y))) for _ in range(4)]

    labels, grid = make_folds(y, FOLDS)[0], default_grid(PENALTIES["hyperbolic"], ROWS)
    jobs = [(labels != fold, lam) for fold in range(FOLDS) for lam in grid]
    # One model with its data swapped is the loop's best case: it always finds PyTensor's cache.
    model = regression(x, y)

    def one_fit(job: int) -> float:
        train, lam = jobs[job]
        pm.set_data({"x": x[train], "data": y[train], "lam": lam}, model=model)
        return seconds(lambda: pm.find_MAP(model=model, progressbar=False))

    chosen = np.random.default_rng(0).permutation(len(jobs))[: max(calls, 2)]
    # Its first call compiles too, and is counted once.
    loop = one_fit(chosen[0]) + (len(jobs) - 1) * statistics.mean(map(one_fit, chosen[1:]))
    scaled = "" if len(chosen) == len(jobs) else f", scaled from {len(chosen)}"
    yield from [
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


def large() -> Iterator[tuple[str, ...]]:
    """Time the default cross-validation of a new model, in a process that has searched one."""
    x, y = regression_data(MANY_ROWS)
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "data.npz")
        np.savez(data, x=x, y=y)
        runs = [('now, `mode="NUMBA"`', ROOT, ["NUMBA"])]
        archive = subprocess.run(["git", "archive", BEFORE], cwd=ROOT, capture_output=True)
        if archive.returncode == 0:
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(folder, filter="data")
            runs.append((f"`{BEFORE}`", Path(folder), []))
        else:
            print(f"{BEFORE} is not timed: {archive.stderr.decode().strip()}", file=sys.stderr)
        for label, checkout, mode in runs:
            output = run_python(checkout, _TIME_LARGE, str(data), *mode)
            first, tuning, theta = map(float, output.split())
            yield label, f"{first:.1f} s", f"{tuning:.1f} s", f"{theta:.8f}"


def groups(counts: list[int]) -> Iterator[tuple[object, ...]]:
    """Time a new model with its own μ, σ and θ for each group of 50."""
    pmsn.fit(stats.skewnorm.rvs(3, size=50, random_state=0), 0.1)
    for count in counts:
        rng = np.random.default_rng(count)
        y = stats.skewnorm.rvs(
            rng.choice([-5, 0, 2, 5], (count, 1)), size=(count, 50), random_state=rng
        )
        group = np.repeat(np.arange(count), 50)
        start = time.perf_counter()
        with pm.Model():
            mu, sigma = pm.Flat("mu", shape=count), pm.HalfFlat("sigma", shape=count)
            theta = pmsn.PenaltyPrior("theta", 0.1, shape=count)
            pmsn.SkewNormal("y", mu[group], sigma[group], theta[group], observed=y.ravel())
            found = pmsn.find_map().point["theta"]
            taken, tuning = time.perf_counter() - start, seconds(pmsn.cross_validate)
        difference = np.abs(found - [pmsn.fit(row, 0.1).theta for row in y]).max()
        yield count, f"{taken:.1f} s", f"{tuning:.1f} s", f"{difference:.0e}"


def misses(samples: int, jobs: int) -> Iterator[tuple[object, ...]]:
    """The samples are dealt among the covariates."""
    for first, covariate in enumerate(modes.COVARIATES):
        seeds = range(first, samples, len(modes.COVARIATES))
        tasks = (joblib.delayed(modes.shortfall)(seed, covariate) for seed in seeds)
        below = np.array(joblib.Parallel(n_jobs=jobs)(tasks))
        yield covariate, len(seeds), int((below > 1e-6).sum()), f"{below.max(initial=0):.0e}"


def coverage(samples: int) -> Iterator[tuple[object, ...]]:
    """Each sample is one block of a single model, so they are all searched side by side."""
    for (rows, columns), alpha in itertools.product([(50, 1), (50, 4), (50, 10)], (0, 3, 10)):
        rng = np.random.default_rng(1)
        x = np.insert(rng.normal(size=(samples, rows, columns - 1)), 0, 1, axis=-1)
        law = stats.skewnorm(alpha, loc=-stats.skewnorm.mean(alpha))
        with pm.Model():
            mu = (x * pm.Flat("beta", shape=(samples, 1, columns))).sum(axis=-1)
            sigma = pm.math.exp(pm.Flat("eta", shape=(samples, 1)))
            theta = pmsn.PenaltyPrior("theta", 0.5, shape=(samples, 1))
            pmsn.SkewNormal("y", mu, sigma, theta, observed=law.rvs((samples, rows), rng))
            table = pmsn.find_map().summary()
        truth = np.where(table.index.str.startswith("theta"), np.arcsinh(alpha), 0)
        covered = (table["lower"] <= truth) & (truth <= table["upper"])
        shares = [covered[table.index.str.startswith(x)].mean() for x in ("beta", "eta", "theta")]
        yield f"{rows} × {columns}", alpha, *(f"{share:.0%}" for share in shares)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "parts", nargs="*", default=["speed", "groups", "large", "modes", "coverage"]
    )
    parser.add_argument("--calls", type=int, default=20, help="how many pm.find_MAP to time")
    parser.add_argument("--samples", type=int, default=100, help="in a simulation")
    parser.add_argument("--groups", type=int, nargs="+", default=[10, 40, 100, 200])
    parser.add_argument("--jobs", type=int, default=-1, help="for the modes, which are not timed")
    options = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="pymc|pytensor")
    warnings.filterwarnings("ignore", category=FutureWarning)
    beside_pymc = [f"PyMC {pm.__version__}", "pmsn", "beside", "ratio"]
    tuning = cross_validation(options.calls)
    density = map(logp_and_gradient, (200, 1_000, 100_000))
    tables = {
        "tuning": (beside_pymc, tuning),
        "density": (beside_pymc, density),
        "speed": (beside_pymc, itertools.chain(tuning, density)),
        "large": (
            [f"n = {MANY_ROWS:,}", "first `find_map`", "then `cross_validate`", "θ"],
            large(),
        ),
        "groups": (
            ["groups of 50", "`find_map`", "`cross_validate`", "θ − separate fits'"],
            groups(options.groups),
        ),
        "modes": (
            ["covariate", "samples", "misses", "largest shortfall"],
            misses(options.samples, options.jobs),
        ),
        "coverage": (["rows × columns", "α", "coefficients", "σ", "θ"], coverage(options.samples)),
    }
    if unknown := set(options.parts) - set(tables):
        parser.error(f"no part is called {unknown.pop()!r}")
    for part in options.parts:
        print_table(*tables[part])


if __name__ == "__main__":
    main()
