"""Speed, as ratios to SciPy and R in the same run. Run as ``python -m benchmarks.speed``."""

import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from joblib.externals import loky
from scipy import special, stats

import pmsn
from benchmarks.report import print_table
from pmsn.solver import kernel

# For each n: the number of samples, and how often each is timed.
SIZES = {111: (20, 3), 1000: (20, 3), 100_000: (3, 2), 1_000_000: (1, 1)}
ALPHAS = 0, 3, 20


class Work(NamedTuple):
    evaluations: int
    seconds: float


def seconds(
    function: Callable[..., Any], *arguments: Any, repeat: int = 1, **options: Any
) -> float:
    return min(timeit.repeat(lambda: function(*arguments, **options), number=1, repeat=repeat))


def samples(alpha: float, count: int, n: int) -> np.ndarray:
    return stats.skewnorm.rvs(alpha, size=(count, n), random_state=np.random.default_rng(n))


def r_seconds(table: np.ndarray, repeat: int) -> float | None:
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        table.tofile(path := Path(folder, "samples"))
        script = Path(__file__).with_name("sn_time.R")
        command = ["Rscript", script, path, *map(str, (*table.shape, repeat))]
        run = subprocess.run(command, capture_output=True, text=True)
    if run.returncode:
        print(f"R failed, so its column is empty: {run.stderr.strip()}", file=sys.stderr)
        return None
    return float(np.mean(np.array(run.stdout.split(), float)))


def kernel_work(table: np.ndarray) -> Work:
    """Count and time the Newton kernel's evaluations of log Φ, in default fits."""
    newton, work = kernel.newton, []

    def counting(distances: np.ndarray, *rest: Any) -> Any:
        start = time.perf_counter()
        result = newton(distances, *rest)
        work.append((distances.size, time.perf_counter() - start))
        return result

    with mock.patch.object(kernel, "newton", counting):
        for y in table:
            pmsn.fit(y)
    return Work(*np.sum(work, axis=0) / len(table))


def single_fits() -> Iterator[list[object]]:
    for n, (count, repeat) in SIZES.items():
        for alpha in ALPHAS:
            table = samples(alpha, count, n)
            times = [
                [seconds(f, y, repeat=repeat) for f in (stats.skewnorm.fit, pmsn.fit, pmsn.fit_q)]
                for y in table
            ]
            scipy, cv, q = np.mean(times, axis=0)
            r, work = r_seconds(table, repeat), kernel_work(table)
            yield [
                f"{n:,}",
                alpha,
                f"{1e3 * scipy:,.0f}",
                f"{cv / scipy:.3f}",
                f"{q / scipy:.3f}",
                "no R" if r is None else f"{q / r:.3f}",
                f"{work.evaluations / 1000:,.0f}k",
                f"{1e9 * work.seconds / work.evaluations:.0f}",
            ]


def many_columns() -> Iterator[list[object]]:
    for alpha in ALPHAS[:2]:
        table = samples(alpha, 2000, 111)
        ratio = seconds(pmsn.fit_columns, table.T, progress=False) / sum(
            seconds(stats.skewnorm.fit, y) for y in table
        )
        yield [f"`fit_columns`, 2,000 columns of 111, α = {alpha}, ÷ SciPy", f"{ratio:.2f}"]
    table = np.concatenate([samples(alpha, 10_000, 111) for alpha in ALPHAS[:2]]).T
    taken = {1: 0.0, 2: 0.0}
    # Each run takes minutes. In this order, a drift in the machine's speed hits both alike.
    for jobs in 1, 2, 2, 1:
        taken[jobs] += seconds(pmsn.fit_columns, table, n_jobs=jobs, progress=False)
        loky.get_reusable_executor().shutdown()
    speed_up = taken[1] / taken[2]
    yield ["20,000 columns, speed-up from `n_jobs=2`, workers' start included", f"{speed_up:.2f}"]


def start_up() -> list[object]:
    # The least of several runs is a warm one: the first fills the caches.
    demo, pymc = (
        seconds(subprocess.run, [sys.executable, *words], capture_output=True, check=True, repeat=5)
        for words in (["-m", "pmsn", "demo"], ["-c", "import pymc"])
    )
    return [f"`pmsn demo` ÷ `import pymc` ({pymc:.1f} s), whole processes", f"{demo / pymc:.2f}"]


def main() -> None:
    pmsn.fit(samples(3, 1, 500)[0])
    u = np.random.default_rng(0).normal(2, 3, 16_000)
    floor = 1e9 * seconds(special.log_ndtr, u, repeat=50) / len(u)
    packages = ", ".join(f"{name} {version(name)}" for name in ("pymc", "pytensor", "scipy"))
    print(f"Python {platform.python_version()}, {packages}, {os.cpu_count()} CPUs.")
    print(f"`scipy.special.log_ndtr` takes {floor:.0f} ns a point.")
    ratios = ["`fit` ÷ SciPy", "`fit_q` ÷ SciPy", "`fit_q` ÷ R"]
    print_table(["n", "α", "SciPy, ms", *ratios, "evaluations", "ns each"], single_fits())
    print_table(["work", "ratio"], [start_up(), *many_columns()])


if __name__ == "__main__":
    main()
