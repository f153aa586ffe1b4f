"""One λ for a whole screen, on held-out GDSC values.

Run as ``python -m benchmarks.shared [--gdsc FOLDER] [--draws 10] [--jobs -1]``.
"""

import argparse
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

import pmsn
from benchmarks.report import print_table

SEED = 2024
ESTIMATORS = {"q": (0.875913, "log_cauchy"), "cv": ("cv",), "shared": ("shared",)}


def held_out(table: pd.DataFrame, n: int, draw: int, jobs: int) -> dict[str, float]:
    """Fit `n` random values of each drug, and return the mean log-density of its other values."""
    rng = np.random.default_rng([SEED, n, draw])
    shuffled = [rng.permutation(column.dropna()) for _, column in table.items()]
    training = np.transpose([values[:n] for values in shuffled])
    scores = {}
    for name, arguments in ESTIMATORS.items():
        fits = pmsn.fit_columns(training, *arguments, n_jobs=jobs, progress=False)
        each = [
            stats.skewnorm.logpdf(values[n:], fit.alpha, fit.xi, fit.sigma).mean()
            for values, fit in zip(shuffled, fits.itertuples(), strict=True)
        ]
        scores[name] = 1000 * np.mean(each)
    return scores | {"lam": fits["lam"].iloc[0]}


def rows(table: pd.DataFrame, draws: int, jobs: int) -> Iterator[list[object]]:
    for n in (20, 50, 111):
        runs = pd.DataFrame([held_out(table, n, draw, jobs) for draw in range(draws)])
        gains = runs["cv"] - runs["q"], runs["shared"] - runs["q"], runs["shared"] - runs["cv"]
        cells = [f"{gain.mean():.1f} ± {gain.sem():.1f}" for gain in gains]
        yield [n, *cells, f"{runs['lam'].median():.2g}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gdsc", help="a folder with the GDSC files; by default, download them")
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    table = pmsn.datasets.load_gdsc(arguments.gdsc)
    header = ["n", "own λ over Q", "shared λ over Q", "shared over own λ", "median shared λ"]
    print("Millinats a held-out value, with the standard error between draws.")
    print_table(header, rows(table, arguments.draws, arguments.jobs))


if __name__ == "__main__":
    main()
