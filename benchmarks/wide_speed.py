"""The wider models' speed, as ratios to one scale and to R's ``selm`` in the same run.

Run as ``python -m benchmarks.wide_speed [scale] [skew_t] [growth]``.
"""

import functools
import warnings

import joblib
import numpy as np
import pandas as pd

import pmsn
from benchmarks.harness import main, regression_data
from benchmarks.report import print_table
from benchmarks.speed import r_seconds, seconds

SIZES = (200, 4), (2_000, 4)
ALPHAS = 0, 4
# Tables in a cell, and how often each is timed.
COUNT, REPEAT = 5, 3


def _tables(
    n: int, p: int, alpha: float, nu: float | None = None
) -> list[tuple[str, pd.DataFrame]]:
    rng = np.random.default_rng([n, alpha])
    made = [regression_data(rng, n, p, alpha) for _ in range(COUNT)]
    if nu is not None:
        for _, data in made:
            data["y"] /= np.sqrt(rng.chisquare(nu, n) / nu)
    return made


def _mean_seconds(tables: list[tuple[str, pd.DataFrame]], **options: object) -> float:
    return float(np.mean([seconds(pmsn.regress, *x, repeat=REPEAT, **options) for x in tables]))


def scale(run: joblib.Parallel) -> None:
    def row(n: int, p: int, alpha: int) -> list[object]:
        tables = _tables(n, p, alpha)
        checked, unchecked, wide = (_mean_seconds(tables, scale=x) for x in (None, "1", True))
        ratios = f"{wide / unchecked:.1f}", f"{checked / unchecked - 1:.0%}"
        return [f"{n:,} × {p}", alpha, f"{1e3 * unchecked:.0f}", *ratios]

    header = [
        "rows × columns",
        "α",
        "CV with one scale, ms",
        "`scale=True` ÷ that",
        "the check adds",
    ]
    print_table(header, (row(*size, alpha) for size in SIZES for alpha in ALPHAS))


def skew_t(run: joblib.Parallel) -> None:
    def row(n: int, p: int, alpha: int) -> list[object]:
        tables = _tables(n, p, alpha, nu=5)
        fixed, cv = (_mean_seconds(tables, lam=lam, family="skew_t") for lam in (0.1, "cv"))
        r = r_seconds(np.array([data.to_numpy().T[::-1] for _, data in tables]), REPEAT, "ST")
        return [f"{n:,} × {p}", alpha, f"{1e3 * r:.0f}", f"{fixed / r:.2f}", f"{cv / r:.2f}"]

    header = [
        "rows × columns, ν = 5",
        "α",
        '`selm(family="ST")`, ms',
        "fixed λ ÷ that",
        "CV ÷ that",
    ]
    print_table(header, (row(*size, alpha) for size in SIZES for alpha in ALPHAS))


def growth(run: joblib.Parallel) -> None:
    def row(n: int) -> list[object]:
        timed = functools.partial(seconds, pmsn.regress, repeat=3 if n < 100_000 else 1)
        with_scale = timed(*_tables(n, 4, 4)[0], scale=True)
        with_tails = timed(*_tables(n, 4, 4, nu=5)[0], family="skew_t")
        return [f"{n:,} × 4", *(f"{1e6 * taken / n:.0f}" for taken in (with_scale, with_tails))]

    header = ["rows × columns", "`scale=True`, µs a row", "skew-t, µs a row"]
    print_table(header, map(row, (2_000, 20_000, 200_000)))


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The spread changes")
    main(__doc__, {study.__name__: study for study in (scale, skew_t, growth)})
