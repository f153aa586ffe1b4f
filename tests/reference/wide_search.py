"""Seeded designs for the wider models, and the recipe of wide_search.csv.

    python -m tests.reference.wide_search > tests/reference/wide_search.csv

It takes about a minute, and needs R with sn.
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tests.solver.wide_oracle import Objective

DESIGNS = 100
STARTS = 24


class Design(NamedTuple):
    table: pd.DataFrame  # y, and then the covariates
    scale_columns: list[str]
    family: str
    lam: float

    @property
    def formula(self):
        return "y ~ " + " + ".join(["1", *self.table.columns[1:]])

    @property
    def options(self):
        scale = " + ".join(["1", *self.scale_columns])
        return {"lam": self.lam, "scale": scale, "family": self.family}

    def objective(self):
        ones = np.ones(len(self.table))
        return Objective(
            self.table["y"].to_numpy(),
            np.column_stack([ones, self.table.iloc[:, 1:]]),
            np.column_stack([ones, self.table[self.scale_columns]]),
            self.lam,
            kappas=(0, 0.999 if self.family == "skew_t" else 0),
        )


def design(family, seed):
    """Return a design. Two in five have outliers, at high leverage where there is a covariate."""
    rng = np.random.default_rng([family == "skew_t", seed])
    n = rng.choice([20, 30, 50, 100, 200])
    p = rng.integers(family != "skew_t", 4)
    x = np.column_stack([rng.normal(size=n), np.arange(n) % 2, rng.exponential(size=n)])[:, :p]
    q = rng.integers(1, p + 1) if p and (family != "skew_t" or seed % 4 == 0) else 0
    theta = np.arcsinh(rng.choice([0, 1, -2, 4, -8, 30]))
    errors = np.tanh(theta) * np.abs(rng.normal(size=n)) + rng.normal(size=n) / np.cosh(theta)
    nu = rng.choice([1.5, 2.5, 4, 8, 1e9] if family == "skew_t" else [4, 1e9, 1e9])
    errors /= np.sqrt(rng.chisquare(nu, n) / nu)
    y = x @ rng.normal(size=p) + np.exp(x[:, :q] @ rng.normal(0, 0.4, q)) * errors
    if seed % 5 < 2:
        outliers = slice(rng.integers(1, n // 7 + 1))
        count = len(y[outliers])
        x[outliers, :1] = rng.uniform(4, 10) + rng.normal(0, 0.5, (count, min(p, 1)))
        y[outliers] = rng.choice([-1, 1]) * rng.uniform(5, 30) + rng.normal(size=count)
    names = [f"x{column}" for column in range(p)]
    table = pd.DataFrame(np.column_stack([y, x]).round(6), columns=["y", *names])
    return Design(table, names[:q], family, float(rng.choice([0.003, 0.03, 0.1, 1])))


def by_selm(designs, rscript="Rscript"):
    """Return the log-likelihood and ν of R's skew-t fit to each design, with one scale."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{index}.csv" for index in range(len(designs))]
        for path, one in zip(paths, designs, strict=True):
            one.table.to_csv(path, index=False)
        command = [rscript, Path(__file__).with_name("selm_st.R"), *paths]
        printed = subprocess.run(command, capture_output=True, check=True, text=True).stdout
    return np.array(printed.split(), float).reshape(-1, 2)


def main():
    tables = []
    for family in ("skew_t", "skew_normal"):
        designs = [design(family, seed) for seed in range(DESIGNS)]
        table = pd.DataFrame({"family": family, "seed": range(DESIGNS)})
        table["sum_of_y"] = [one.table["y"].sum() for one in designs]
        if family == "skew_t":
            table[["selm_loglik", "selm_nu"]] = by_selm(designs)
        table["search"] = [one.objective().best(STARTS)[0] for one in designs]
        tables.append(table)
    pd.concat(tables).to_csv(sys.stdout, index=False, float_format="%.6f")


if __name__ == "__main__":
    main()
