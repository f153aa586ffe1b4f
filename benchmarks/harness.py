"""What the simulations of intervals and of the posterior share."""

import argparse
from collections.abc import Callable

import joblib
import numpy as np
import pandas as pd
from scipy import stats

# Not a seed that made the stored cut-offs.
SEED = 2024


def regression_data(
    rng: np.random.Generator, n: int, p: int, alpha: float
) -> tuple[str, pd.DataFrame]:
    """Return a formula and its data: normal covariates, every coefficient 0, and σ = 1."""
    names = [f"x{column}" for column in range(1, p)]
    data = pd.DataFrame(rng.normal(size=(n, p - 1)), columns=names)
    errors = stats.skewnorm.rvs(alpha, size=n, random_state=rng) - stats.skewnorm.mean(alpha)
    return "y ~ " + " + ".join(names), data.assign(y=errors)


def main(description: str, studies: dict[str, Callable[[joblib.Parallel], None]]) -> None:
    """Run the studies that the command line names, or all of them."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for name in arguments.studies:
        studies[name](joblib.Parallel(n_jobs=arguments.jobs))
