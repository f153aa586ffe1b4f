"""How often a result has a note, and what the notes cost: python -m benchmarks.notes [REPS]."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import stats

import pmsn
from benchmarks.report import print_table

Draw = Callable[[np.random.Generator, int], np.ndarray]

SIZES = (10, 20, 50, 111, 500, 2000)
WRONG: dict[str, Draw] = {
    "t, 3 degrees of freedom": lambda rng, n: rng.standard_t(3, n),
    "Laplace": lambda rng, n: rng.laplace(size=n),
    "two humps, 4 sd apart": lambda rng, n: rng.normal(size=n) + 4 * (rng.random(n) < 0.5),
    "uniform": lambda rng, n: rng.random(n),
    "log-normal": lambda rng, n: rng.lognormal(size=n),
}


def skew_normal(alpha: float) -> Draw:
    return lambda rng, n: stats.skewnorm.rvs(alpha, size=n, random_state=rng)


def rounded(y: np.ndarray, steps: float) -> np.ndarray:
    """Round to `steps` steps a standard deviation, on a lattice that is shifted at random."""
    return np.round(steps * y / y.std() + 100 * y[0])


def regression(y: np.ndarray, columns: int) -> Any:
    x = np.random.default_rng(len(y)).normal(size=(columns - 1, len(y)))
    data = {f"x{i}": column for i, column in enumerate(x)}
    return pmsn.regress("y ~ " + " + ".join(data), data | {"y": y + x.sum(axis=0)})


RIGHT: dict[str, Callable[[np.ndarray], Any]] = {
    "rounded to sd/10, fitted as exact": lambda y: pmsn.fit(rounded(y, 10)),
    "rounded to sd/2, with resolution": lambda y: pmsn.fit(rounded(y, 2), resolution=1),
    "30% censored, with censor_above": lambda y: pmsn.fit(y, censor_above=np.quantile(y, 0.7)),
    "regression, 4 columns": lambda y: regression(y, 4),
    "regression, 10 columns": lambda y: regression(y, 10),
}


def share(event: Callable[[np.ndarray], Any], draw: Draw, n: int, reps: int) -> str:
    rng = np.random.default_rng(n)
    return f"{np.mean([bool(event(draw(rng, n))) for _ in range(reps)]):.1%}"


def noted(y: np.ndarray) -> tuple[str, ...]:
    # Centred, since the note on probability below 0 depends on the origin and not on the family.
    return pmsn.fit(y - y.mean()).notes


def costs(reps: int) -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    for alpha in (0, 3, 10):
        samples = [skew_normal(alpha)(rng, 111) for _ in range(reps)]
        start = time.process_time()
        fits = [pmsn.fit(y) for y in samples]
        middle = time.process_time()
        sum(len(fit.notes) for fit in fits)
        seconds = middle - start, time.process_time() - middle
        yield [alpha, *(f"{1000 * each / reps:.2f}" for each in seconds)]


def main(reps: int = 1000) -> None:
    warnings.filterwarnings("ignore", "The values lie on steps")
    print(f"{reps} samples a cell. Skew normal samples with any note:")
    print_table(
        ["α \\ n", *SIZES],
        (
            [alpha, *(share(noted, skew_normal(alpha), n, reps) for n in SIZES)]
            for alpha in (0, 1, 3, 10, 50, 500)
        ),
    )
    few = reps // 10
    print(f"\n{few} samples a cell. Other families with a note:")
    print_table(
        ["family \\ n", *SIZES[2:5]],
        ([name, *(share(noted, f, n, few) for n in SIZES[2:5])] for name, f in WRONG.items()),
    )
    print(f"\n{few} samples a cell. Other skew normal data with any note:")
    cells = [(alpha, n) for alpha in (0, 5) for n in (50, 200)]
    print_table(
        ["data", *(f"α = {alpha}, n = {n}" for alpha, n in cells)],
        (
            [name, *(share(lambda y, f=f: f(y).notes, skew_normal(a), n, few) for a, n in cells)]
            for name, f in RIGHT.items()
        ),
    )
    print(f"\n{reps} rounded normal samples of 50, fitted as exact:")
    events = (lambda y: pmsn.fit_q(y).test_symmetry().pvalue < 0.05), noted
    print_table(
        ["steps a sd", "5% test of symmetry rejects", "noted"],
        (
            [
                k,
                *(
                    share(f, lambda g, n, k=k: rounded(g.normal(size=n), k), 50, reps)
                    for f in events
                ),
            ]
            for k in (0.6, 1, 2, 3, 5, 10)
        ),
    )
    print("\nCPU milliseconds at n = 111:")
    print_table(["α", "fit", "notes"], costs(few))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
