"""The paper's simulation studies."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pmsn import params
from pmsn.estimate.plain import MLE_SETTINGS, Q_SETTINGS
from pmsn.estimate.settings import Settings, check_settings
from pmsn.estimate.solve import fit_sample
from pmsn.likelihood.skew_normal import SkewNormalLaw
from pmsn.sample.checks import (
    FEWEST_VALUES,
    check_choice,
    check_count,
    check_number,
    check_sample,
    check_seed,
)
from pmsn.studies import parallel

_ESTIMATES = ["mu", "sigma", "alpha", "theta", "lam", "loglik", "converged", "boundary"]
_COLUMNS = ["alpha0", "n", "rep", "mu0", "sigma0", "estimator", *_ESTIMATES]


def simulate(
    alphas: ArrayLike,
    ns: ArrayLike,
    reps: int,
    *,
    setting: int = 1,
    estimators: Sequence[str] = ("cv", "q", "mle"),
    seed: int | None = 0,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit each estimator to `reps` skew normal samples for each shape and size.

    Parameters
    ----------
    alphas, ns : number or sequence
        The true shapes and the sample sizes.
    reps : int
    setting : {1, 2}
        1 fixes μ₀ = 0 and σ₀ = 1. 2 draws μ₀ ~ U(−2, 2) and σ₀ ~ U(0.5, 1.5) for each sample.
    estimators : sequence of "cv", "q" and "mle"
    seed : int or None
        A sample and its folds depend only on the seed, α, n and the replicate. So two calls that
        differ in `options` are paired, and the number of workers never matters.
    n_jobs, progress
        As in `pmsn.fit_columns`.
    **options
        Options of `pmsn.fit` for the estimator "cv", such as ``rule`` or ``penalty``.

    Returns
    -------
    DataFrame
        A row for each sample and estimator: alpha0, n, rep, mu0, sigma0, estimator, then the
        fit's mu, sigma, alpha, theta, lam, loglik, converged and boundary.

    Examples
    --------
    >>> import pmsn
    >>> pmsn.simulate([0, 3], [50], reps=5).shape
    (30, 14)
    """
    parallel.check_run_options(n_jobs, progress)
    shapes = [check_number("alpha", alpha) + 0.0 for alpha in np.ravel(alphas).tolist()]
    sizes = [check_count("n", n, FEWEST_VALUES) for n in np.ravel(ns).tolist()]
    reps = check_count("reps", reps, 1)
    seed = check_seed(seed)
    if setting not in (1, 2):
        raise ValueError(f"setting must be 1 (fixed mu and sigma) or 2 (drawn), not {setting!r}")
    known = {"cv": check_settings(**options), "q": Q_SETTINGS, "mle": MLE_SETTINGS}
    names = [check_choice("estimator", name, known) for name in np.ravel(estimators).tolist()]
    for what, given in (("alphas", shapes), ("ns", sizes), ("estimators", names)):
        if not given or len(set(given)) < len(given):
            raise ValueError(f"{what} must not be empty, or hold the same value twice")

    entropy = np.random.SeedSequence(seed).entropy
    job = functools.partial(_replicate, {name: known[name] for name in names}, setting, entropy)
    cells = itertools.product(shapes, sizes, range(reps))
    rows = parallel.run(job, cells, len(shapes) * len(sizes) * reps, n_jobs, progress)
    return pd.DataFrame(list(itertools.chain.from_iterable(rows)), columns=_COLUMNS)


def _replicate(
    estimators: dict[str, Settings], setting: int, entropy: Any, cell: tuple[float, int, int]
) -> list[list[Any]]:
    alpha, n, rep = cell
    # A replicate's stream depends only on its own cell, and not on which others are run.
    key = n, rep, int(np.float64(alpha).view(np.uint64))
    rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))
    theta = np.arcsinh(alpha)
    z = SkewNormalLaw(theta).draw(rng, n)
    fold_seed = int(rng.integers(2**63))
    mu = 0.0 if setting == 1 else rng.uniform(-2, 2)
    sigma = 1.0 if setting == 1 else rng.uniform(0.5, 1.5)
    sample = check_sample(params.to_direct(mu, sigma, theta).xi + sigma * z)
    rows = []
    for name, settings in estimators.items():
        fit = fit_sample(sample, dataclasses.replace(settings, seed=fold_seed))
        rows.append([*cell, mu, sigma, name, *(getattr(fit, field) for field in _ESTIMATES)])
    return rows
