"""How often the test of symmetry rejects, by simulation.

Run as ``python -m benchmarks.symmetry [exact] [regression] [inexact] [both]``.
"""

import functools
from collections.abc import Callable
from typing import Any

import joblib
import numpy as np
from scipy import stats

import pmsn
from benchmarks.harness import SEED, main, regression_data
from benchmarks.report import print_table
from pmsn.inference import symmetry
from pmsn.inference.ratios import simulate_ratios

# The test does not depend on λ, and this one makes the fit cheap.
LAM = 1e6
# Each is a number of steps to a standard deviation, or None for 30% censored.
RECORDINGS = {f"rounded, sd = {steps} × step": steps for steps in (0.6, 1, 2)} | {
    "30% censored": None
}


def exact(run: joblib.Parallel, reps: int = 20_000) -> None:
    sizes = 20, 50, 200, 1000
    ratios = run(joblib.delayed(simulate_ratios)(n, reps, SEED) for n in sizes)
    ours = [symmetry.pvalues(each, n, seed=0) for each, n in zip(ratios, sizes, strict=True)]
    rows = [
        [name, *(f"{np.mean(p <= level):.1%}" for p in pvalues)]
        for name, level, pvalues in [
            ("`test_symmetry` at 5%", 0.05, ours),
            ("`test_symmetry` at 1%", 0.01, ours),
            ("χ²₁ at 5%", 0.05, [stats.chi2.sf(each, 1) for each in ratios]),
        ]
    ]
    print_table(["n", *sizes], rows)


def _record(
    rng: np.random.Generator, y: np.ndarray, steps: float | None
) -> tuple[np.ndarray, dict[str, float]]:
    if steps is None:
        return y, {"censor_above": stats.norm.ppf(0.7)}
    # The lattice falls anywhere about the mean.
    return np.round(steps * y + rng.random()), {"resolution": 1}


def _sample(n: int, steps: float | None, rng: np.random.Generator) -> Any:
    y, options = _record(rng, rng.normal(size=n), steps)
    return pmsn.fit(y, LAM, **options)


def _regression(n: int, p: int, alpha: float, rng: np.random.Generator) -> Any:
    return pmsn.regress(*regression_data(rng, n, p, alpha), LAM)


def _both(n: int, p: int, steps: float | None, rng: np.random.Generator) -> Any:
    formula, data = regression_data(rng, n, p, 0)
    y, options = _record(rng, data["y"] + 0.5 * data["x1"], steps)
    return pmsn.regress(formula, data.assign(y=y), LAM, **options)


def _pvalue(make: Callable[..., Any], key: list[int], rep: int) -> float:
    try:
        result = make(np.random.default_rng([SEED, *key, rep]))
    except ValueError:  # The sample has no estimate, as with two occupied bins.
        return np.nan
    return result.test_symmetry(seed=rep).pvalue


def _rejected(run: joblib.Parallel, reps: int, make: Callable[..., Any], *cell: Any) -> str:
    key, make = [round(10 * (number or 0)) for number in cell], functools.partial(make, *cell)
    pvalues = np.array(run(joblib.delayed(_pvalue)(make, key, rep) for rep in range(reps)))
    refused = np.isnan(pvalues)
    return (
        f"{np.mean(pvalues[~refused] <= 0.05):.1%}"
        + f" ({refused.sum()} refused)" * refused.any().item()
    )


def regression(run: joblib.Parallel, reps: int = 2000) -> None:
    def row(n: int, p: int) -> list[str]:
        power = [_rejected(run, reps // 10, _regression, n, p, alpha) for alpha in (3, 10)]
        return [f"{n} × {p}", _rejected(run, reps, _regression, n, p, 0), *power]

    cells = (50, 4), (50, 10), (200, 4), (2500, 4)
    print_table(["rows × columns", "α = 0", "α = 3", "α = 10"], (row(*cell) for cell in cells))


def inexact(run: joblib.Parallel, reps: int = 400) -> None:
    rows = (
        [name, *(_rejected(run, reps, _sample, n, steps) for n in (50, 200))]
        for name, steps in RECORDINGS.items()
    )
    print_table(["one sample", "n = 50", "n = 200"], rows)


def both(run: joblib.Parallel, reps: int = 500) -> None:
    rows = (
        [name, *(_rejected(run, reps, _both, n, 4, RECORDINGS[name]) for n in (50, 2500))]
        for name in ("rounded, sd = 1 × step", "30% censored")
    )
    print_table(["regression", "50 × 4", "2500 × 4"], rows)


if __name__ == "__main__":
    main(__doc__, {"exact": exact, "regression": regression, "inexact": inexact, "both": both})
