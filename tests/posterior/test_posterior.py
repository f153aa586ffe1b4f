import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pmsn
from pmsn.posterior import arviz_data, standard
from pmsn.posterior import draws as posterior
from pmsn.sample.record import Sample
from tests import oracle
from tests.posterior.grid import Grid

SKEWED = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9, 1.2, 1.6, 2.3, 3.4, 6.0])


def values(idata, name):
    draws = idata["posterior"][name].values
    return draws.reshape(-1, *draws.shape[2:])


def line(n=30, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 5, n)
    return pd.DataFrame({"x": x, "y": 1 + x / 2 + stats.skewnorm.rvs(4, size=n, random_state=rng)})


def distance(one, other):
    """The largest gap between two samples' cdfs."""
    return stats.ks_2samp(one, other, method="asymp").statistic


@pytest.mark.parametrize("index", range(3))
def test_reference_cases(cases, index):
    case = cases["posterior"][index]
    fit = pmsn.regress("y ~ x", {k: case[k] for k in "xy"}) if "x" in case else pmsn.fit(case["y"])
    idata = fit.posterior(20_000, lam=case["lam"], penalty=case["penalty"])
    last = values(idata, "coef")[:, -1] if "x" in case else values(idata, "mu")
    theta = values(idata, "theta")
    # The references are good to about 0.05, and the draws to 0.015.
    for name, draws in [("last_coef", last), ("sigma", values(idata, "sigma")), ("theta", theta)]:
        np.testing.assert_allclose(np.quantile(draws, case["levels"]), case[name], atol=0.07)
    assert np.mean(theta > 1) == pytest.approx(case["theta_above_1"], abs=0.015)


ONES, INF = np.ones(12), np.inf
SMALL = {
    "plain": (SKEWED, SKEWED, ONES, 0.1, "ridge"),
    "hyperbolic": (-SKEWED + 3, -SKEWED + 3, ONES, 0.02, "hyperbolic"),
    "log_cauchy": (SKEWED, SKEWED, ONES, 0.6, "log_cauchy"),
    "counts": (SKEWED[::2], SKEWED[::2], [3, 1, 4, 2, 1, 2], 0.1, "ridge"),
    "fractions": (SKEWED, SKEWED, np.linspace(0.05, 2, 12), 0.1, "ridge"),
    "bins": ([-INF, 0, 1, 2, 3], [0, 1, 2, 3, INF], [1, 7, 4, 2, 2], 0.1, "ridge"),
    "censored": (np.minimum(SKEWED, 3), np.where(SKEWED > 3, INF, SKEWED), ONES, 0.2, "ridge"),
}


@pytest.mark.parametrize("name", SMALL)
def test_against_plain_quadrature(name):
    low, high, weights, lam, penalty = SMALL[name]
    axes = np.linspace(-2.5, 6, 91), np.geomspace(0.4, 12, 48), np.linspace(-9, 9, 73)
    grid = Grid(low, high, weights, lam, penalty, axes)
    fit = pmsn.fit_q(pd.IntervalIndex.from_arrays(low, high, closed="both"), weights=weights)
    idata = fit.posterior(20_000, lam=lam, penalty=penalty)
    for variable in ("mu", "sigma", "theta"):
        points, expected = grid.marginal(variable)
        found = np.searchsorted(np.sort(values(idata, variable)), points) / 20_000
        # Kolmogorov's 99.9% point for 16,000 independent draws.
        np.testing.assert_allclose(found, expected, atol=0.0155)
    new = fit.predictive(lam=lam, penalty=penalty)
    for y in (-1, 0.5, 3, 6):
        assert new.cdf(y) == pytest.approx(grid.predictive_cdf(y), abs=0.006)


def test_a_prior_that_pins_theta_gives_the_normal_posterior():
    data = line(8)
    design = np.column_stack([np.ones(8), data.x])
    coef, (squares,), *_ = np.linalg.lstsq(design, data.y)
    error = np.sqrt(squares / 6 * np.linalg.inv(design.T @ design)[1, 1])
    idata = pmsn.regress("y ~ x", data, 1.0).posterior(10_000, lam=1e14)
    for draws, law in [
        (values(idata, "coef")[:, 1], stats.t(6, coef[1], error)),
        (squares / values(idata, "sigma") ** 2, stats.chi2(6)),
        (values(idata, "theta"), stats.norm(0, 2e14**-0.5)),
    ]:
        assert stats.kstest(draws, law.cdf).statistic < 0.022


def test_a_weak_prior_is_followed_far_past_the_knots():
    idata = pmsn.fit_q(oracle.draw("50", 200, 0)).posterior(lam=1e-4, penalty="log_cauchy")
    # On the plateau the posterior is the prior, whose tail is exp(−2λθ).
    assert stats.kstest(values(idata, "theta"), stats.expon(0, 5000).cdf).statistic < 0.03
    assert np.isfinite(idata["log_likelihood"]["y"]).all()


@pytest.mark.parametrize(
    ("n", "p", "reps"),
    [
        (15, 1, 150),
        *(pytest.param(*x, marks=pytest.mark.slow) for x in [(6, 1, 400), (20, 4, 400)]),
    ],
)
def test_simulation_based_calibration(n, p, reps):
    # Flat priors cannot be drawn from, but they are invariant, so any fixed β and σ will do.
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(n), rng.normal(size=(n, p - 1))]) if p > 1 else None
    ranks = []
    for rep in range(reps):
        theta = rng.normal(0, 0.2**-0.5)
        law = stats.skewnorm(np.sinh(theta))
        y = law.rvs(n, random_state=rng) - law.mean()
        found = posterior.draw(Sample(y, design=design), 200, 0.1, "ridge", rep).parameters
        ranks.append(np.sum([found.theta < theta, found.sigma < 1, found.coef[:, -1] < 0], axis=1))
    for column in (np.transpose(ranks) + rng.random((3, reps))) / 201:
        assert stats.kstest(column, "uniform").pvalue > 0.001


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the prior, and not the data")
@pytest.mark.parametrize("kind", ["plain", "regression"])
def test_against_a_long_nuts_run(kind):
    if kind == "plain":
        fit = pmsn.fit(oracle.draw("3", 111, 1), 0.3, "ridge")
    else:
        fit = pmsn.regress("y ~ x", line(40), 0.3, "ridge")
    nuts = fit.sample(draws=3000, tune=700, chains=2, cores=1, random_seed=0, progressbar=False)
    ours = fit.posterior(20_000, lam=0.3)
    for group in ("posterior", "log_likelihood", "observed_data"):
        assert {k: v.dims for k, v in ours[group].data_vars.items()} == {
            k: v.dims for k, v in nuts[group].data_vars.items()
        }
    np.testing.assert_array_equal(ours["observed_data"]["y"], nuts["observed_data"]["y"])
    ess = az.ess(nuts)
    for name in nuts["posterior"].data_vars:
        theirs, mine = (values(x, name).reshape(len(values(x, "eta")), -1) for x in (nuts, ours))
        limit = 1.95 * np.sqrt(1 / float(ess[name].min()) + 1 / 16_000)
        assert max(map(distance, theirs.T, mine.T)) < limit


def test_the_seed_alone_decides_the_draws():
    first = pmsn.fit(SKEWED).posterior(500, seed=3)
    for fit in (pmsn.fit(SKEWED), pmsn.fit(SKEWED, 50.0, "log_cauchy")):
        np.testing.assert_array_equal(values(fit.posterior(500, seed=3), "mu"), values(first, "mu"))
    for seed in (4, None):
        assert not np.isin(values(fit.posterior(500, seed=seed), "mu"), values(first, "mu")).any()


@settings(max_examples=10)
@given(st.sampled_from(oracle.FAMILIES), st.integers(3, 400), st.integers(-150, 150))
def test_units_and_order_change_nothing(family, n, power):
    y, unit = oracle.draw(family, n, 0), 10.0**power
    one, other = (pmsn.fit_q(x).posterior(400) for x in (y, unit * (y[::-1] + 1000)))
    assert one["posterior"].attrs["ess"] >= 320
    assert distance(values(one, "theta"), values(other, "theta")) < 0.03
    assert distance(values(one, "mu"), values(other, "mu") / unit - 1000) < 0.14


@pytest.mark.parametrize(("family", "limit"), [("normal", None), ("50", None), ("3", 1.0)])
def test_compression_leaves_the_draws_as_they_were(family, limit, monkeypatch):
    fit = pmsn.fit_q(oracle.draw(family, 3000, 0), censor_above=limit)
    quick = posterior.draw(fit._data, 1000, 0.1, "ridge", 0).parameters
    monkeypatch.setattr(standard, "PLAIN_UP_TO", 10**9)
    slow = posterior.draw(fit._data, 1000, 0.1, "ridge", 0).parameters
    assert distance(quick.theta, slow.theta) < 0.01
    assert distance(quick.sigma, slow.sigma) < 0.01


def test_huge_counts_give_the_normal_limit():
    fit = pmsn.fit_q(np.arange(7.0), weights=np.array([1, 5, 9, 7, 4, 2, 1]) * 10**8)
    idata = fit.posterior()
    draws = np.array([values(idata, name) for name in ("mu", "eta", "theta")])
    errors = np.sqrt(np.diag(fit.cov()))
    np.testing.assert_allclose(draws.std(axis=1), errors, rtol=0.05)
    assert np.all(np.abs(draws.mean(axis=1) - [fit.mu, np.log(fit.sigma), fit.theta]) < errors / 10)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("count", [40, 10**5])
def test_many_ties_at_the_edge_give_the_half_normal_limit(count):
    y, weights = np.arange(5.0), count * np.array([8, 7, 4, 2, 1])
    found = posterior.draw(
        pmsn.fit_q(y, weights=weights)._data, 2000, 1e-3, "log_cauchy", 0
    ).parameters
    # There the location falls short of the edge by an exponential, whose rate is Σy/σ².
    short = found.sigma * np.sqrt(2 / np.pi) * np.tanh(found.theta) - found.coef[:, 0]
    assert stats.kstest(short * (weights @ y) / found.sigma**2, "expon").statistic < 0.05


FITS = {
    "plain": lambda: pmsn.fit(SKEWED),
    "counts": lambda: pmsn.fit(SKEWED, weights=np.arange(12) % 3),
    "fractions": lambda: pmsn.fit_q(SKEWED, weights=np.linspace(0.5, 2, 12)),
    "rounded": lambda: pmsn.fit_q(np.round(3 * SKEWED), resolution=1, censor_above=10),
    "regression": lambda: pmsn.regress("y ~ x", line()),
    "intercept": lambda: pmsn.regress("y ~ 1", line()),
}


@pytest.mark.parametrize(
    "name",
    [x if x in ("plain", "regression") else pytest.param(x, marks=pytest.mark.slow) for x in FITS],
)
@pytest.mark.filterwarnings("ignore:.*Pareto")
def test_arviz_and_pymc_take_the_result(name):
    fit = FITS[name]()
    idata, model = fit.posterior(400), fit.model()
    table = az.summary(idata)
    assert {"eta", "theta", "sigma", "alpha"} < set(table.index)
    assert ("coef[Intercept]" if name in ("regression", "intercept") else "mu") in table.index
    assert table["r_hat"].astype(float).max() < 1.05
    assert np.isfinite(az.loo(idata).se)
    az.plot_pair(idata, var_names=["sigma", "theta"])

    ours = idata["log_likelihood"]["y"]
    bare = fit.posterior(400)
    theirs = pm.compute_log_likelihood(
        bare, model=model, extend_inferencedata=False, progressbar=False
    )
    np.testing.assert_allclose(ours, theirs["y"], rtol=1e-8, atol=1e-8)
    new = pm.sample_posterior_predictive(idata, model, random_seed=0, progressbar=False)
    assert new["posterior_predictive"]["y"].shape == ours.shape
    np.testing.assert_array_equal(new["observed_data"]["y"], idata["observed_data"]["y"])


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("draws", [1, 6, 1001])
def test_any_number_of_draws(draws):
    assert pmsn.fit(SKEWED).posterior(draws)["posterior"]["theta"].size == draws


def test_a_huge_log_likelihood_is_left_out_with_advice(monkeypatch):
    monkeypatch.setattr(arviz_data, "MOST_POINTWISE", 12 * 100)
    fit = pmsn.fit(SKEWED)
    assert "log_likelihood" in fit.posterior(100)
    idata = fit.posterior(104)
    assert "log_likelihood" not in idata
    assert "compute_log_likelihood" in idata["posterior"].attrs["log_likelihood"]


def test_a_hard_posterior_draws_more_and_then_warns(monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(100, 7)), columns=list("abcdefg"))
    fit = pmsn.regress("y ~ a+b+c+d+e+f+g", data.assign(y=np.abs(rng.normal(size=100))), 1.0)
    assert fit.posterior(1000)["posterior"].attrs["ess"] >= 800
    monkeypatch.setattr(posterior, "_MOST_TERMS", 0)
    with pytest.warns(UserWarning, match="worth only about .* use sample") as caught:
        idata = fit.posterior(1000, lam=0.001)
    assert caught[0].filename == __file__
    counts = np.unique(values(idata, "theta"), return_counts=True)[1]
    assert idata["posterior"].attrs["ess"] == pytest.approx(1000**2 / np.sum(counts**2))


@pytest.mark.parametrize(
    "start", ["Dabrafenib ~ BRAF_mut +", "`Nutlin-3a (-)` ~ TP53_mut +", "Paclitaxel ~"]
)
@pytest.mark.slow
def test_gdsc_regressions_have_enough_draws(gdsc_folder, start):
    folder = gdsc_folder
    data = pmsn.datasets.load_gdsc(folder).join(pmsn.datasets.load_gdsc_features(folder))
    fit = pmsn.regress(f"{start} TISSUE_FACTOR", data, 1.0, nan_policy="omit")
    idata = fit.posterior(1000)
    assert idata["posterior"].attrs["ess"] >= 800
    # The quadrature behind `summary` has no importance weights, so this checks it too.
    errors = fit.summary()["se"].to_numpy()[:-2]
    np.testing.assert_allclose(values(idata, "coef").std(axis=0), errors, rtol=0.15)


def test_refusals():
    fit = pmsn.fit(SKEWED)
    for method in (fit.posterior, fit.predictive):
        for options, match in [
            ({"lam": 0}, "improper"),
            ({"lam": -1}, "lam"),
            ({"lam": "cv"}, "lam"),
            ({"penalty": "lasso"}, "penalty"),
            ({"seed": -1}, "seed"),
        ]:
            with pytest.raises((ValueError, TypeError), match=match):
                method(**options)
    for draws in (0, 2.5, 10**9):
        with pytest.raises((ValueError, TypeError), match="draws"):
            fit.posterior(draws)
    low, high = [-INF, -INF, 0.5, 1, 2, 0], [-1, 1.5, 0.5, INF, INF, INF]
    with pytest.raises(ValueError, match=r"improper.*not censored"):
        pmsn.fit_q(pd.IntervalIndex.from_arrays(low, high, closed="both")).posterior()
