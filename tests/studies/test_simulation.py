import numpy as np
import pandas as pd
import pytest

import pmsn


@pytest.mark.parametrize("setting", [1, 2])
def test_large_samples_recover_the_truth(setting):
    table = pmsn.simulate([-2, 5], 20_000, 4, setting=setting)
    assert len(table) == 24 and table["converged"].all()
    np.testing.assert_allclose(table["mu"], table["mu0"], atol=0.03)
    np.testing.assert_allclose(table["sigma"], table["sigma0"], rtol=0.04)
    np.testing.assert_allclose(table["alpha"], table["alpha0"], rtol=0.15)
    assert table["mu0"].nunique() == (1 if setting == 1 else 8)
    assert table["mu0"].between(-2, 2).all() and table["sigma0"].between(0.5, 1.5).all()


def test_the_estimators_share_each_sample():
    loglik = pmsn.simulate(3, 20, 40).pivot(index="rep", columns="estimator", values="loglik")
    assert (loglik["mle"] >= loglik[["cv", "q"]].max(axis=1) - 1e-9).all()


def test_a_cell_depends_on_the_seed_alone():
    whole, cell = pmsn.simulate([0, 3], [20, 30], 4, n_jobs=2), pmsn.simulate(3, 30, 2)
    part = whole.query("alpha0 == 3 and n == 30 and rep < 2").reset_index(drop=True)
    pd.testing.assert_frame_equal(part, cell, check_exact=True)
    assert not np.isin(pmsn.simulate(3, 30, 2, seed=1)["mu"], cell["mu"]).any()


def test_options_reach_cv():
    plain, strict = (
        pmsn.simulate(2, 60, 20, estimators="cv", rule=rule) for rule in ("min", "1se")
    )
    assert (strict["lam"] >= plain["lam"]).all() and (strict["lam"] > plain["lam"]).any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"alphas": []}, "empty"),
        ({"alphas": [1, 1]}, "twice"),
        ({"alphas": np.inf}, "finite"),
        ({"ns": 2}, "at least 3"),
        ({"reps": 0}, "reps"),
        ({"setting": 3}, "setting"),
        ({"estimators": ["bayes"]}, "unknown estimator"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        pmsn.simulate(**{"alphas": 1, "ns": 10, "reps": 1} | options)
