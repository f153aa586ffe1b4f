"""Speed, as ratios to SciPy, NumPy and R in the same run.

Run as ``python -m benchmarks.speed``, or name some of its studies: single, columns, regression,
large, inexact and workers.
"""

import shutil
import subprocess
import tempfile
import timeit
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from joblib.externals import loky
from scipy import stats

import pmsn
from benchmarks.harness import main, regression_data
from benchmarks.report import print_table

# For each n: the number of samples, and how often each is timed.
SIZES = {111: (20, 3), 1000: (20, 3), 100_000: (3, 2), 1_000_000: (1, 1)}
ALPHAS = 0, 3, 20


def seconds(
    function: Callable[..., Any], *arguments: Any, repeat: int = 1, **options: Any
) -> float:
    return min(timeit.repeat(lambda: function(*arguments, **options), number=1, repeat=repeat))


def samples(alpha: float, count: int, n: int) -> np.ndarray:
    return stats.skewnorm.rvs(alpha, size=(count, n), random_state=np.random.default_rng(n))


def r_seconds(tables: np.ndarray, repeat: int, family: str = "SN") -> float:
    """Time sn on `tables`, whose axes are the table, the column and the row. NaN without R."""
    if not shutil.which("Rscript"):
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        tables.tofile(path := Path(folder, "samples"))
        script = Path(__file__).with_name("sn_time.R")
        command = ["Rscript", script, path, *map(str, (*tables.shape, repeat)), family]
        # sn may print remarks of its own before the times.
        output = subprocess.check_output(command, stderr=subprocess.DEVNULL)
        return float(np.mean(np.array(output.splitlines()[-1].split(), float)))


def single(run: joblib.Parallel) -> None:
    def row(n: int, alpha: int) -> list[object]:
        count, repeat = SIZES[n]
        table, functions = samples(alpha, count, n), (stats.skewnorm.fit, pmsn.fit, pmsn.fit_q)
        times = [[seconds(f, y, repeat=repeat) for f in functions] for y in table]
        scipy, cv, q = np.mean(times, axis=0)
        r = r_seconds(table[:, None], repeat)
        ratios = (f"{ratio:.3f}" for ratio in (cv / scipy, q / scipy, q / r))
        return [f"{n:,}", alpha, f"{1e3 * scipy:,.0f}", *ratios]

    pmsn.fit(samples(3, 1, 500)[0])
    ratios = ["`fit` ÷ SciPy", "`fit_q` ÷ SciPy", "`fit_q` ÷ R"]
    print_table(["n", "α", "SciPy, ms", *ratios], (row(n, a) for n in SIZES for a in ALPHAS))


def columns(run: joblib.Parallel) -> None:
    def row(alpha: int) -> list[object]:
        table = samples(alpha, 500, 111)
        ours = seconds(pmsn.fit_columns, table.T, progress=False, repeat=2)
        scipy = sum(seconds(stats.skewnorm.fit, y) for y in table)
        return [alpha, f"{ours / scipy:.3f}"]

    print_table(["α", "`fit_columns` ÷ SciPy"], map(row, ALPHAS))


def workers(run: joblib.Parallel) -> None:
    table = np.concatenate([samples(alpha, 5000, 111) for alpha in ALPHAS[:2]]).T
    pmsn.fit_columns(table[:, :2])
    taken = {1: 0.0, 2: 0.0}
    # In this order, a drift in the machine's speed hits both alike.
    for jobs in 1, 2, 2, 1:
        taken[jobs] += seconds(pmsn.fit_columns, table, n_jobs=jobs, progress=False)
        loky.get_reusable_executor().shutdown()
    print(f"\n10,000 columns are {taken[1] / taken[2]:.2f} times faster with two workers.")


def regression(run: joblib.Parallel) -> None:
    def row(n: int, p: int, alpha: int) -> list[object]:
        rng, count = np.random.default_rng([n, alpha]), 10 if n < 1000 else 3
        made = [regression_data(rng, n, p, alpha) for _ in range(count)]
        options = (0.875913, "log_cauchy"), ()
        times = [[seconds(pmsn.regress, *x, *lam, repeat=3) for lam in options] for x in made]
        r = r_seconds(np.array([data.to_numpy().T[::-1] for _, data in made]), 3)
        return [
            f"{n:,} × {p}",
            alpha,
            f"{1e3 * r:.0f}",
            *(f"{x / r:.2f}" for x in np.mean(times, 0)),
        ]

    rows = (row(*size, a) for size in ((200, 4), (1000, 30), (20_000, 4)) for a in (0, 3, 10))
    print_table(["rows × columns", "α", "`selm`, ms", "Q ÷ `selm`", "CV ÷ `selm`"], rows)


def large(run: joblib.Parallel) -> None:
    def row(alpha: int) -> list[object]:
        formula, data = regression_data(np.random.default_rng(alpha), 400_000, 10, alpha)
        design = data.drop(columns="y").assign(intercept=1.0).to_numpy()
        least_squares = seconds(np.linalg.lstsq, design, data["y"].to_numpy(), repeat=5)
        ours = seconds(pmsn.regress, formula, data, repeat=2)
        return [alpha, f"{1e3 * least_squares:.0f}", f"{ours / least_squares:.0f}"]

    header = ["α", "`lstsq`, ms", "`regress` with CV, 400,000 × 10, ÷ `lstsq`"]
    print_table(header, map(row, ALPHAS))


def inexact(run: joblib.Parallel) -> None:
    def rows() -> Iterator[list[object]]:
        for alpha in ALPHAS:
            times = []
            for y in samples(alpha, 3, 1000):
                limit = np.quantile(y, 0.7)
                data = stats.CensoredData.right_censored(np.minimum(y, limit), y > limit)
                times.append([seconds(f, data, repeat=2) for f in (pmsn.fit, stats.skewnorm.fit)])
            ours, scipy = np.mean(times, axis=0)
            yield [
                f"1,000 values, 30% censored, α = {alpha}",
                "one SciPy fit",
                f"{ours / scipy:.2f}",
            ]
        bins = pd.IntervalIndex.from_breaks(np.linspace(-1, 4, 21))
        mass = np.diff(stats.skewnorm.cdf(np.linspace(-1, 4, 21), 3))
        first, *rest = (
            seconds(pmsn.fit, bins, weights=np.round(mass * 10**power), repeat=5)
            for power in (3, 6, 9)
        )
        for power, taken in zip((6, 9), rest, strict=True):
            yield [f"20 bins with a count of 1e{power}", "a count of 1,000", f"{taken / first:.2f}"]

    print_table(["the default `fit` of", "peer", "ratio"], rows())


if __name__ == "__main__":
    studies = single, columns, regression, large, inexact, workers
    main(__doc__, {study.__name__: study for study in studies})
