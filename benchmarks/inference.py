"""How often the intervals cover and the tests reject, by simulation.

Run as ``python -m benchmarks.inference [coverage] [symmetry] [clusters]``.
"""

import argparse
from collections.abc import Iterator

import joblib
import numpy as np
from scipy import stats

import pmsn
from benchmarks.report import print_table
from pmsn.inference import symmetry
from pmsn.solver.ratios import simulate_ratios

# Not a seed that made the stored cut-offs or the symmetry test's null law.
SEED = 2024


def _covered(alpha: float, n: int, rep: int) -> list[float]:
    rng = np.random.default_rng([SEED, alpha, n, rep])
    truth = np.array([stats.skewnorm.mean(alpha), 1, alpha])
    ends = pmsn.fit(stats.skewnorm.rvs(alpha, size=n, random_state=rng)).confint()
    return [*((ends["lower"] <= truth) & (truth <= ends["upper"])), *ends.loc["alpha"]]


def coverage(run: joblib.Parallel, reps: int = 1000) -> None:
    def rows() -> Iterator[list[object]]:
        cells = [(alpha, n) for alpha in (0, 1, 3, 10) for n in (50, 200, 1000)]
        for alpha, n in [*cells, (3, 15), (40, 50), (500, 50)]:
            table = np.array(run(joblib.delayed(_covered)(alpha, n, rep) for rep in range(reps)))
            lower, upper = np.median(table[:, 3:], axis=0)
            shares = [f"{share:.1%}" for share in table[:, :3].mean(axis=0)]
            yield [alpha, n, *shares, f"{lower:.3g} to {upper:.3g}"]

    print_table(["true α", "n", "μ", "σ", "α", "median ends for α"], rows())


def symmetry_level(run: joblib.Parallel, reps: int = 20_000) -> None:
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


def _cluster_rejections(spread: float, n_members: int, n_new: int, study: int) -> np.ndarray:
    """Cluster 90 drugs from three groups, and test 20 new ones from each against every cluster."""
    rng, thetas = np.random.default_rng([SEED, n_members, n_new, study]), (2.0, 0.0, -2.3)

    def drug(group: int, n: int) -> np.ndarray:
        alpha = np.sinh(rng.normal(thetas[group], spread))
        # The groups differ in mean too, so that cluster k is group k.
        return stats.skewnorm.rvs(alpha, loc=30 * group, size=n, random_state=rng)

    table = np.transpose([drug(index % 3, n_members) for index in range(90)])
    groups = pmsn.cluster(pmsn.fit_columns(table), k=3)
    pvalues = [[groups.test(drug(group, n_new))["pvalue"] for _ in range(20)] for group in range(3)]
    return np.mean(np.array(pvalues) <= 0.05, axis=1)


def cluster_level(run: joblib.Parallel, studies: int = 25) -> None:
    def rows() -> Iterator[list[object]]:
        for cell in [
            (0, 111, 111),
            (0.3, 111, 111),
            (0.3, 1000, 50),
            (0.3, 111, 1000),
            (0.3, 1000, 1000),
        ]:
            calls = (joblib.delayed(_cluster_rejections)(*cell, study) for study in range(studies))
            rates = np.mean(run(calls), axis=0)
            others = rates[~np.eye(3, dtype=bool)].mean()
            yield [*cell, *(f"{rate:.1%}" for rate in np.diag(rates)), f"{others:.0%}"]

    own = [f"own cluster, θ ≈ {theta}" for theta in ("2", "0", "−2.3")]
    print_table(["sd of θ in a group", "n, members", "n, new", *own, "other clusters"], rows())


def main() -> None:
    studies = {"coverage": coverage, "symmetry": symmetry_level, "clusters": cluster_level}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for name in arguments.studies:
        studies[name](joblib.Parallel(n_jobs=arguments.jobs))


if __name__ == "__main__":
    main()
