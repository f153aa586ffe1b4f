import copy

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

import pmsn
from pmsn.bayes.compat import with_target_accept
from pmsn.bayes.sampling import on_prior
from pmsn.sample.record import Sample
from tests.bayes.models import skewed

SHORT = {"draws": 300, "tune": 300, "chains": 2, "cores": 1, "progressbar": False, "random_seed": 0}
pytestmark = pytest.mark.filterwarnings("ignore:the chains disagree")


@pytest.mark.parametrize(
    ("y", "lam", "penalty", "set_by_prior"),
    [
        (skewed(50, 3), 50, "hyperbolic", True),
        (skewed(5000, 0), 5000, "hyperbolic", True),
        (skewed(100, 20), 1, "hyperbolic", True),
        (np.abs(skewed(40, 0)), 1e-3, "ridge", True),
        (skewed(50, 3), 0.1, "ridge", False),
        (skewed(50, 0), 0.06, "hyperbolic", False),
        (skewed(200, 4), 0.875913, "log_cauchy", False),
        (skewed(5000, 3), 1, "hyperbolic", False),
    ],
)
def test_a_prior_that_sets_the_posterior_is_told_from_one_that_does_not(
    y, lam, penalty, set_by_prior
):
    assert (on_prior(Sample(y), lam, penalty) is not None) == set_by_prior


@pytest.mark.parametrize(
    ("options", "rest"),
    [
        ({"target_accept": 0.9}, {}),
        ({"nuts": {"target_accept": 0.9, "max_treedepth": 8}}, {"nuts": {"max_treedepth": 8}}),
        ({"nuts_sampler_kwargs": {"target_accept": 0.9}}, {}),
        ({"nuts": {"target_accept": 0.9}, "target_accept": 0.9}, {}),
    ],
)
def test_the_acceptance_rate_may_be_given_in_any_place(options, rest):
    before = copy.deepcopy(options)
    assert with_target_accept(options, 0.95) == rest | {"target_accept": 0.9}
    assert options == before
    with pytest.raises(ValueError, match="given twice"):
        with_target_accept({"target_accept": 0.8, "nuts": {"target_accept": 0.9}}, 0.95)


@pytest.mark.slow
def test_the_default_fit_warns_that_it_samples_its_prior_and_takes_pymcs_options():
    fit, nuts = pmsn.fit(skewed(50, 3)), {"max_treedepth": 8}
    with (
        pytensor.config.change_flags(floatX="float32"),
        pytest.warns(UserWarning, match=r"not the data.*posterior\(\).*weak lam") as caught,
    ):
        idata = fit.sample(nuts=nuts, idata_kwargs={"log_prior": True}, **SHORT)
    assert {w.filename for w in caught if "not the data" in str(w.message)} == {__file__}
    assert nuts == {"max_treedepth": 8}
    excess = idata["log_prior"]["theta"] + fit.lam * idata["posterior"]["alpha"] ** 2
    assert float(excess.std()) < 1e-12


@pytest.mark.slow
def test_a_weighted_and_censored_regression_in_awkward_units():
    x, counts = 2e9 + np.arange(60) % 3, 1 + np.arange(60) % 2
    data = {"x": x, "y": np.minimum((x - 2e9 + 3 * skewed(60, 4)).round(), 6)}
    reg = pmsn.regress("y ~ x", data, 0.1, "ridge", weights=counts, resolution=1, censor_above=6)
    idata, direct = reg.sample(**SHORT), reg.posterior()
    for name in ("coef", "sigma", "theta"):
        ours, theirs = idata["posterior"][name], direct["posterior"][name]
        difference = ours.mean(["chain", "draw"]) - theirs.mean(["chain", "draw"])
        # About four Monte Carlo errors, at an effective size of 150.
        assert np.all(np.abs(difference) < theirs.std(["chain", "draw"]) / 3)
    assert idata["observed_data"]["y"].equals(direct["observed_data"]["y"])

    at = idata["posterior"].isel(chain=1, draw=7)
    mu = float(at["coef"].sel(term="Intercept")) + float(at["coef"].sel(term="x")) * x
    xi, omega, alpha = pmsn.params.to_direct(mu, float(at["sigma"]), float(at["theta"]))
    law, y = stats.skewnorm(alpha, xi, omega), data["y"]
    mass = law.sf(y - 0.5) - np.where(y < 6, law.sf(y + 0.5), 0)
    np.testing.assert_allclose(
        idata["log_likelihood"]["y"][1, 7], np.log(mass).repeat(counts), atol=1e-4
    )
    new = pm.sample_posterior_predictive(idata, reg.model(), random_seed=0, progressbar=False)
    assert float(new["posterior_predictive"]["y"].median()) == pytest.approx(np.median(y), abs=0.5)


@pytest.mark.slow
def test_nutpie():
    fit = pmsn.fit(skewed(100, 4), 0.1, "ridge")
    idata = fit.sample(nuts_sampler="nutpie", nuts_sampler_kwargs={"target_accept": 0.9}, **SHORT)
    assert set(idata["posterior"].data_vars) == {"mu", "eta", "theta", "sigma", "alpha"}
    assert idata["log_likelihood"]["y"].shape == (2, 300, 100)
    assert float(idata["posterior"]["mu"].mean()) == pytest.approx(fit.mu, abs=0.03)


@pytest.mark.slow
def test_pymc_samples_our_model_in_single_precision():
    y = skewed(100, 4)
    with pytensor.config.change_flags(floatX="float32"):
        idata = pm.sample(model=pmsn.build_model(y, 0.1), nuts_sampler="pymc", **SHORT)
    assert float(idata["posterior"]["mu"].mean()) == pytest.approx(y.mean(), abs=0.03)
