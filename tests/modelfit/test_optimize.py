import itertools
import json
import subprocess
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import pmsn
from pmsn.maths.penalties import PENALTIES, Q_LAM
from tests.bayes.models import assert_same_fit, grouped, plain, regression, skewed

REFERENCE = Path(__file__).parents[1] / "reference"
REGRESSIONS = json.loads((REFERENCE / "regression.json").read_text())["cases"]

pytestmark = pytest.mark.filterwarnings("error:find_map did not converge")


def logpdf(y, mu, sigma, theta):
    z = (y - mu) / sigma + np.sqrt(2 / np.pi) * np.tanh(theta)
    return np.log(np.sqrt(2 / np.pi) / sigma) - z * z / 2 + special.log_ndtr(np.sinh(theta) * z)


def design(case):
    return np.c_[np.ones(len(case["y"])), np.transpose(case["x"])]


@pytest.mark.slow
def test_the_reference_fits(cases):
    for case in cases["fits"]:
        build = plain if case["lam"] else pmsn.build_model
        best = pmsn.find_map(build(case["y"], case["lam"], case["penalty"]))
        for name in ("mu", "sigma", "theta"):
            assert best.point[name] == pytest.approx(case[name], abs=1e-5), case["why"]
        assert (best.point["theta"] == 0) == (case["theta"] == 0)


@pytest.mark.slow
@settings(max_examples=10)
@given(
    st.integers(0, 1000),
    st.integers(5, 200),
    st.sampled_from([-20, -3, 0, 2, 5]),
    st.floats(-4, 0.5),
    st.sampled_from(list(PENALTIES)),
)
def test_the_plain_model_agrees_with_fit(seed, n, alpha, log_lam, penalty):
    y, lam = skewed(n, alpha, seed), 10**log_lam
    point = pmsn.find_map(plain(y, lam, penalty)).point
    assert_same_fit(point, pmsn.fit(y, lam, penalty), 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("offset", "unit"), [(1e6, 1e-4), (-1e9, 1), (0, 1e-12), (0, 1e12)])
def test_awkward_units(offset, unit):
    y = offset + unit * skewed(80, 5)
    assert_same_fit(pmsn.find_map(plain(y, 0.1)).point, pmsn.fit(y, 0.1), 1e-4)


def test_a_mode_beyond_a_deep_valley_is_found():
    y = skewed(5000, 30)
    point = pmsn.find_map(plain(y, 200, "log_cauchy")).point
    assert point["theta"] > 1
    assert_same_fit(point, pmsn.fit(y, 200, "log_cauchy"))


def test_mirror_modes_tie_to_the_positive():
    y = np.r_[np.zeros(10), np.ones(10)] + np.tile([-0.01, 0.01], 10)
    point = pmsn.find_map(plain(y, 1e-3)).point
    assert point["theta"] > 1
    assert_same_fit(point, pmsn.fit(y, 1e-3))


@pytest.mark.parametrize("case", REGRESSIONS)
def test_a_regression_matches_or_beats_sn(case):
    x, theta = design(case), np.arcsinh(case["alpha"])
    point = pmsn.find_map(regression(x, case["y"])).point
    sigma, penalty = np.exp(point["eta"]), PENALTIES["log_cauchy"].value
    loglik = logpdf(case["y"], x @ point["beta"], sigma, point["theta"]).sum()
    gain = loglik - Q_LAM * penalty(point["theta"]) - (case["loglik"] - Q_LAM * penalty(theta))
    assert gain > -1e-9
    if point["theta"] == 0:
        # sn stopped at a lower mode; the fit at zero is least squares.
        assert gain > 1e-3
        np.testing.assert_allclose(point["beta"], np.linalg.lstsq(x, case["y"])[0], rtol=1e-8)
    else:
        found = [*point["beta"][1:], sigma, point["theta"]]
        np.testing.assert_allclose(found, [*case["beta"][1:], case["omega"], theta], atol=1e-4)


@pytest.mark.slow
def test_the_stored_regressions_are_what_the_recipe_makes(rscript):
    run = subprocess.run([rscript, REFERENCE / "regression.R"], capture_output=True, check=True)
    for fresh, stored in zip(json.loads(run.stdout)["cases"], REGRESSIONS, strict=True):
        assert fresh["y"] == stored["y"]
        assert fresh["loglik"] == pytest.approx(stored["loglik"], abs=1e-3)


def test_badly_scaled_covariates_give_the_same_fit():
    x, y, units = design(REGRESSIONS[0]), REGRESSIONS[0]["y"], np.array([1, 1e6, 1e-6, 1])
    good = pmsn.find_map(regression(x, y)).point
    bad = pmsn.find_map(regression(x * units + [0, 0, 0, 1e7], y)).point
    np.testing.assert_allclose((bad["beta"] * units)[1:], good["beta"][1:], rtol=1e-6)
    assert bad["theta"] == pytest.approx(good["theta"], abs=1e-6)


def test_a_right_censored_sample_matches_scipy():
    y = np.minimum(skewed(300, 4), 1.2)
    with pm.Model():
        mu, eta, theta = pm.Flat("mu"), pm.Flat("eta"), pmsn.PenaltyPrior("theta", 1e-9)
        pm.Censored("y", pmsn.SkewNormal.dist(mu, pm.math.exp(eta), theta), None, 1.2, observed=y)
        point = pmsn.find_map().point

    def tight(function, start, args=(), disp=0):
        return optimize.fmin(function, start, args, xtol=1e-9, ftol=1e-12, disp=disp, maxfun=5000)

    sample = stats.CensoredData.right_censored(y, y == 1.2)
    xi, omega, alpha = pmsn.params.to_direct(point["mu"], np.exp(point["eta"]), point["theta"])
    expected = stats.skewnorm.fit(sample, 3, loc=0, scale=1, optimizer=tight)
    np.testing.assert_allclose([alpha, xi, omega], expected, atol=1e-5)


def test_separate_groups_get_their_own_fits():
    samples = [skewed(60, 6, 1), stats.norm.ppf(np.linspace(0.02, 0.98, 40)), skewed(80, -5, 2)]
    point = pmsn.find_map(grouped(samples, 0.1, scales=3)).point
    assert np.sign(point["theta"]).tolist() == [1, 0, -1]
    for sample, mu, eta, theta in zip(samples, *point.values(), strict=True):
        assert_same_fit({"mu": mu, "sigma": np.exp(eta), "theta": theta}, pmsn.fit(sample, 0.1))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_groups_that_share_a_scale_match_a_climb_from_every_pattern_of_signs(seed):
    samples = [skewed(25, alpha, 3 * seed + i) for i, alpha in enumerate([4, 0, -3])]
    y, group = np.concatenate(samples), np.repeat(range(3), 25)

    def loss(x):
        fit = logpdf(y, x[:3][group], np.exp(x[3]), x[4:][group]).sum()
        return 0.1 * np.sum(np.sinh(x[4:]) ** 2) - fit

    starts = [[*np.mean(samples, 1), 0, *at] for at in itertools.product([-1.5, 0, 1.5], repeat=3)]
    with np.errstate(all="ignore"):
        lowest = np.nanmin([optimize.minimize(loss, start).fun for start in starts])
    point = pmsn.find_map(grouped(samples, 0.1, scales=1)).point
    assert loss(np.concatenate(list(point.values()))) == pytest.approx(lowest, abs=1e-6)


def test_a_transform_adds_no_jacobian_and_the_model_is_unchanged():
    y = skewed(50, 5)
    with pm.Model() as model:
        theta = pmsn.PenaltyPrior("theta", 0.1)
        pmsn.SkewNormal("y", pm.Flat("mu"), pm.HalfFlat("sigma"), theta, observed=y)
    before = dict(model.named_vars), model.initial_point(), model.str_repr()
    best, fit = pmsn.find_map(model), pmsn.fit(y, 0.1)
    assert_same_fit(best.point, fit)
    assert best.point["sigma_log__"] == pytest.approx(np.log(fit.sigma))
    normaliser = np.log(special.k0e(0.05))
    assert best.logp == pytest.approx(fit.penalized_loglik - normaliser, abs=1e-9)
    assert (model.named_vars, model.initial_point(), model.str_repr()) == before


def test_lam_with_a_prior_is_maximised_too():
    y = skewed(150, 5)
    with pm.Model():
        theta = pmsn.PenaltyPrior("theta", pm.Gamma("lam", 2, 1), "ridge")
        pmsn.SkewNormal("y", pm.Flat("mu"), pm.HalfFlat("sigma"), theta, observed=y)
        with pytest.warns(UserWarning, match="'lam' scales 'theta'"):
            point = pmsn.find_map().point
    assert point["lam"] == pytest.approx(1.5 / (1 + point["theta"] ** 2))
    assert_same_fit(point, pmsn.fit(y, point["lam"], "ridge"))


@pytest.mark.slow
def test_a_density_without_second_derivatives_is_differenced():
    with pm.Model():
        nu, theta = pm.Gamma("nu", 20, 4), pmsn.PenaltyPrior("theta", 1.0, "ridge")
        pm.Censored("y", pm.Gamma.dist(nu, pm.math.exp(theta)), None, 4.0, observed=[2, 3, 4.0])
        point = pmsn.find_map().point

    def loss(x):
        law = stats.gamma(x[0], scale=np.exp(-x[1]))
        prior = stats.gamma.logpdf(x[0], 20, scale=0.25) - x[1] ** 2
        return -(prior + law.logpdf([2, 3]).sum() + law.logsf(4))

    expected = optimize.minimize(loss, [5, 0], tol=1e-9).x
    np.testing.assert_allclose([point["nu"], point["theta"]], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda y: pmsn.build_model(np.exp(3 * y), 0), "all the way to α = ±∞"),
        (lambda y: regression(np.ones((30, 4)), y), "collinear"),
        (lambda y: plain(np.ones(30)), "did not converge"),
    ],
)
def test_a_model_without_one_maximum_says_so(build, cause):
    with pytest.warns(UserWarning, match=cause):
        assert not pmsn.find_map(build(skewed(30, 3))).converged


def test_models_that_cannot_be_searched_are_refused():
    with pytest.raises(TypeError, match="pass a model"):
        pmsn.find_map()
    with pytest.raises(TypeError, match=r"use pmsn\.fit"):
        pmsn.find_map([1.0, 2, 3])
    with pytest.raises(ValueError, match="not finite at its initial point"):
        pmsn.find_map(plain([1.0, 2, np.inf]))
    with pm.Model():
        pm.Normal("x")
        with pytest.raises(ValueError, match="no PenaltyPrior"):
            pmsn.find_map()
        pmsn.PenaltyPrior("theta", transform=pm.distributions.transforms.log)
        with pytest.raises(ValueError, match="'theta' has a transform"):
            pmsn.find_map()
        pm.Bernoulli("coin", 0.5)
        with pytest.raises(ValueError, match=r"discrete free variables \(coin\)"):
            pmsn.find_map()
