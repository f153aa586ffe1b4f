"""Measure the claims of Zhang and Wang. Run as ``python -m benchmarks.claims``.

Each figure comes with its Monte Carlo standard error, from a bootstrap over the replicates.
"""

import argparse
import warnings
from collections.abc import Callable

import joblib
import numpy as np
import pandas as pd
from scipy import stats

import pmsn
from benchmarks.report import print_table

SIZES = 100, 1000, 10_000
Figure = Callable[[pd.DataFrame], float]


def _replicate(alpha: int, n: int, rep: int) -> dict[str, float]:
    rng = np.random.default_rng([alpha, n, rep])
    y = stats.skewnorm.rvs(alpha, size=n, random_state=rng)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        cv, mle = pmsn.fit(y, seed=rep), pmsn.fit_mle(y)
    row = {
        "alpha0": alpha,
        "theta0": np.arcsinh(alpha),
        "n": n,
        "lam": cv.lam,
        "cv": cv.theta,
        "q": pmsn.fit_q(y).theta,
        "mle": mle.theta,
        "moments": pmsn.params.moment_estimate(y).theta,
    }
    if alpha == 3:
        return row | {"fixed": pmsn.fit(y, 0.1).theta, "root": pmsn.fit(y, 0.1 * n**0.5).theta}
    if alpha == 1:
        return row
    # The paper's thresholds use the true μ = 0 and σ = 1.
    threshold = np.sum(1 - y**2) / np.pi
    by_fold = [np.sum(1 - y[cv.cv.folds != fold] ** 2) / np.pi for fold in range(10)]
    return row | {
        "consistent": pmsn.fit(y, seed=rep, rule="consistent").theta,
        "short_grid": pmsn.fit(y, seed=rep, lams=np.linspace(0, 0.005 * n, 41)[1:]).lam,
        "threshold": threshold,
        "at_threshold": pmsn.fit(y, max(threshold, 1e-3)).theta,
        "at_half": pmsn.fit(y, max(threshold / 2, 1e-3)).theta,
        "flat_past_lam_r": np.ptp(cv.cv.score[cv.cv.lams >= max(by_fold)]) == 0,
        "flat_at_top": np.ptp(cv.cv.score[-5:]) == 0,
    }


def rmse(name: str) -> Figure:
    """Of the finite estimates of θ."""
    return lambda t: np.sqrt(np.mean((t[name] - t.theta0)[np.isfinite(t[name])] ** 2))


def zero(name: str) -> Figure:
    return lambda t: np.mean(t[name] == 0)


def _bound(t: pd.DataFrame) -> float:
    return _UNIT_BOUND / t.n.iloc[0]


def efficiency(name: str) -> Figure:
    return lambda t: t[name].var() / _bound(t)


def bias(name: str) -> Figure:
    return lambda t: np.mean(t[name] - t.theta0) / _bound(t) ** 0.5


_UNIT_BOUND = np.linalg.inv(pmsn.params.information(1, np.arcsinh(3)))[2, 2]
FIGURES: list[tuple[int, str, Figure]] = [
    (0, "P(α̂ = 0), CV", zero("cv")),
    (0, 'P(α̂ = 0), CV with `"consistent"`', zero("consistent")),
    (0, "P(α̂ = 0), Q", zero("q")),
    (0, "RMSE of θ̂, CV", rmse("cv")),
    (0, "RMSE of θ̂, Q", rmse("q")),
    (0, "RMSE of θ̂, MLE", rmse("mle")),
    (0, "RMSE of θ̂, moments", rmse("moments")),
    (0, "mean λ_cv/n", lambda t: np.mean(t.lam / t.n)),
    (0, "sd of λ_cv/n", lambda t: np.std(t.lam / t.n)),
    (0, "mean 1000·λ_cv/n, grid ending at 0.005·n", lambda t: np.mean(1000 * t.short_grid / t.n)),
    (0, "P(θ̂ = 0 at λ = T), where T > 0", lambda t: np.mean(t.at_threshold[t.threshold > 0] == 0)),
    (0, "P(θ̂ = 0 at λ = T/2), where T > 0", lambda t: np.mean(t.at_half[t.threshold > 0] == 0)),
    (0, "P(θ̂ = 0 at λ = 0.001), where T ≤ 0", lambda t: np.mean(t.at_half[t.threshold <= 0] == 0)),
    (0, "P(CV curve flat past λ_r)", lambda t: t.flat_past_lam_r.mean()),
    (0, "P(CV curve flat over its last five λ)", lambda t: t.flat_at_top.mean()),
    (1, "P(α̂ = 0), CV", zero("cv")),
    (1, "P(α̂ = 0), Q", zero("q")),
    (1, "RMSE of θ̂, CV", rmse("cv")),
    (1, "RMSE of θ̂, Q", rmse("q")),
    (1, "RMSE of θ̂, MLE", rmse("mle")),
    (3, "P(MLE is infinite)", lambda t: np.mean(np.isinf(t.mle))),
    (3, "mean λ_cv/√n", lambda t: np.mean(t.lam / t.n**0.5)),
    (3, "var θ̂ ÷ bound, CV", efficiency("cv")),
    (3, "bias of θ̂ ÷ √bound, CV", bias("cv")),
    (3, "var θ̂ ÷ bound, λ = 0.1", efficiency("fixed")),
    (3, "bias of θ̂ ÷ √bound, λ = 0.1", bias("fixed")),
    (3, "bias of θ̂ ÷ √bound, λ = 0.1·√n", bias("root")),
    (3, "RMSE of θ̂, CV", rmse("cv")),
    (3, "RMSE of θ̂, Q", rmse("q")),
    (3, "RMSE of θ̂, MLE", rmse("mle")),
    (3, "RMSE of θ̂, moments", rmse("moments")),
    (3, "median gap between θ̂ of CV and of Q", lambda t: np.median(np.abs(t.cv - t.q))),
]


def with_error(figure: Figure, table: pd.DataFrame) -> str:
    resampled = [figure(table.sample(frac=1, replace=True, random_state=i)) for i in range(200)]
    return f"{figure(table):.3f} ± {np.std(resampled):.3f}"


def _em_run(rep: int) -> dict[str, float]:
    y = stats.skewnorm.rvs(3, size=100, random_state=rep)
    em, best = pmsn.fit(y, 0.1, method="em"), pmsn.fit(y, 0.1)
    gap = best.penalized_loglik - em.penalized_loglik
    return {"iterations": len(em.history) - 1, "gap": gap, "fell": np.diff(em.history).min() < 0}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    run, reps = joblib.Parallel(n_jobs=arguments.jobs), range(arguments.reps)
    tables = {
        (alpha, n): pd.DataFrame(run(joblib.delayed(_replicate)(alpha, n, rep) for rep in reps))
        for alpha in (0, 1, 3)
        for n in SIZES
    }
    rows = (
        [number, alpha, name, *(with_error(figure, tables[alpha, n]) for n in SIZES)]
        for number, (alpha, name, figure) in enumerate(FIGURES, 1)
    )
    print_table(["row", "α₀", "figure", *(f"n = {n:,}" for n in SIZES)], rows)
    em = pd.DataFrame(run(joblib.delayed(_em_run)(rep) for rep in reps[::5]))
    print(
        f"\nEM on {len(em)} samples (α₀ = 3, n = 100, λ = 0.1): the history fell in "
        f"{em.fell.sum()}; iterations had median {em.iterations.median():.0f} and maximum "
        f"{em.iterations.max()}; {(em.gap > 5e-3).sum()} ended over 0.005 below the global maximum."
    )


if __name__ == "__main__":
    main()
