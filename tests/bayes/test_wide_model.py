"""The models of fits with offsets, a scale formula or heavy tails, and NUTS on them."""

import functools
import math

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

import pmsn
from pmsn.bayes.coordinates import Coordinates
from pmsn.likelihood.priors import priors_at
from pmsn.result import posterior
from pmsn.solver import problem
from tests.bayes.models import skewed

pytestmark = pytest.mark.filterwarnings("ignore:the spread")

RNG = np.random.default_rng(0)
X = RNG.normal(size=60)
Z = RNG.uniform(0.5, 2, 60)
HEAVY = skewed(60, 4) / np.sqrt(RNG.chisquare(3, 60) / 3)
LIGHT = stats.beta.ppf((np.arange(60) + 0.5) / 60, 2, 5)
DATA = {
    "x": X,
    "z": Z,
    "g": np.array(list("abc") * 20),
    "y": 5 + X + Z + np.exp(0.4 * X) * skewed(60, 4),
    "t": 5 + X + Z + np.exp(0.4 * X) * HEAVY,
}
COUNTS = 1 + np.arange(60) % 3
BOTH = {"scale": "x + offset(log(z))", "family": "skew_t"}

FITS = {
    "offset": lambda: pmsn.regress("y ~ x + offset(z)", DATA, 0.1),
    "scale": lambda: pmsn.regress("y ~ x", DATA, 0.1, scale="x + g", weights=COUNTS),
    "scale by level": lambda: pmsn.regress("y ~ 0 + z", DATA, 0.1, scale="0 + g", weights=Z),
    "scale offset": lambda: pmsn.regress("y ~ 1", DATA, 0.1, scale="offset(log(z))", weights=Z),
    "skew-t": lambda: pmsn.fit(HEAVY, 0.1, family="skew_t"),
    "light tails": lambda: pmsn.fit(LIGHT, 0.1, family="skew_t"),
    "fixed nu": lambda: pmsn.fit(HEAVY, 0.1, family="skew_t", nu=4.1, weights=Z),
    "infinite nu": lambda: pmsn.fit(LIGHT, 0.1, family="skew_t", nu=math.inf),
    "no priors": lambda: pmsn.regress("t ~ x + z", DATA, 0, **BOTH),
    "everything": lambda: pmsn.regress(
        "t ~ x + offset(z)", DATA, 0.1, **BOTH, weights=Z, resolution=0.2, censor_above=9
    ),
}
# A skew-t's graph takes some seconds to build.
QUICK = ["offset", "scale", "scale by level", "scale offset"]
EVERY = [pytest.param(name, marks=[] if name in QUICK else [pytest.mark.slow]) for name in FITS]
PENALISED = [case for case in EVERY if case.values != ("no priors",)]


def uncompiled():
    return pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")


@functools.cache
def fitted(name):
    return FITS[name]()


def stated(fit, parameters):
    """Return `parameters` by the names of the model's variables."""
    mean = {"coef": parameters.coef} if fit._data.terms else {"mu": parameters.coef[0]}
    rest = {"eta": np.log(parameters.sigma), "theta": parameters.theta}
    return mean | rest | {"scale_coef": parameters.scale_coef, "kappa": parameters.kappa}


def point_of(model, values):
    """Return the `values` of the free variables as the model's functions take them."""
    point = {}
    for rv in model.free_RVs:
        value = np.asarray(values[rv.name], float)
        if transform := model.rvs_to_transforms[rv]:
            value = transform.forward(pytensor.tensor.constant(value), *rv.owner.inputs).eval()
        point[model.rvs_to_values[rv].name] = value
    return point


@pytest.mark.parametrize("name", EVERY)
def test_the_model_has_the_fits_objective_and_is_level_at_the_fit(name):
    fit = fitted(name)
    model = fit.model()
    thetas = np.array([-0.5, 0.0, 1.0])
    others = problem.profile(fit._data, thetas, priors_at(fit.lam)).parameters
    with uncompiled():
        logp = model.compile_logp(jacobian=False)
        best = point_of(model, stated(fit, fit._solution.parameters))
        falls = [logp(point_of(model, stated(fit, others.take(i)))) - logp(best) for i in range(3)]
        gradient = model.compile_dlogp(jacobian=False)(best)
    expected = fit.profile(thetas)["penalized_loglik"] - fit.penalized_loglik
    np.testing.assert_allclose(falls, expected, atol=1e-7)
    np.testing.assert_allclose(gradient, 0, atol=1e-5)


@pytest.mark.parametrize("name", PENALISED)
def test_the_model_gives_the_posteriors_variables_and_log_likelihood(name):
    fit = fitted(name)
    model = fit.model()
    idata = fit.posterior(4)
    assert set(idata["posterior"].data_vars) == set(model.named_vars) - {"y"}
    with uncompiled():
        again = pm.compute_log_likelihood(
            idata, model=model, extend_inferencedata=False, progressbar=False
        )
        at = {name: value.values[0, 0] for name, value in idata["posterior"].data_vars.items()}
        sigma = model["sigma"].eval(
            {rv: at[rv.name] for rv in model.free_RVs}, on_unused_input="ignore"
        )
    np.testing.assert_allclose(again["y"], idata["log_likelihood"]["y"], atol=1e-8)
    assert sigma == pytest.approx(at["sigma"], rel=1e-12)


@pytest.mark.parametrize("name", PENALISED)
def test_the_samplers_coordinates_keep_each_start_and_the_density(name):
    fit = fitted(name)
    coordinates = Coordinates(fit._data, fit._solution.parameters)
    model = fit.model()
    moved = coordinates.model(fit.lam, fit.penalty)
    draws = fit.posterior(3)["posterior"]
    given = [{name: draws[name].values[0, i] for name in coordinates.settable} for i in range(3)]
    starts = coordinates.starts([fit._solution.parameters], given, 3)
    with uncompiled():
        outputs = moved.replace_rvs_by_values([moved[name] for name in coordinates.settable])
        evaluate = moved.compile_fn([moved.logp(jacobian=False), *outputs], inputs=moved.value_vars)
        logp = model.compile_logp(jacobian=False)
        for values, start in zip(given, starts, strict=True):
            density, *found = evaluate(point_of(moved, start))
            np.testing.assert_allclose(np.hstack(found), np.hstack(list(values.values())), 1e-9)
            assert density == pytest.approx(logp(point_of(model, values)), abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_find_map_gives_the_fit_and_its_intervals(name):
    fit = fitted(name)
    model = fit.model()
    best = pmsn.find_map(model)
    assert best.converged
    assert best.loglik == pytest.approx(fit.loglik, abs=1e-6)
    for variable, value in stated(fit, fit._solution.parameters).items():
        if variable in model.named_vars:
            np.testing.assert_allclose(best.point[variable], value, rtol=1e-5, atol=1e-7)
    ours = best.summary()[["lower", "upper"]]
    theirs = fit.summary()[["lower", "upper"]]
    np.testing.assert_allclose(ours.loc[["sigma", "alpha"]], theirs.loc[["sigma", "alpha"]], 1e-5)
    np.testing.assert_allclose(ours.iloc[0], theirs.iloc[0], 1e-5)
    if "kappa" in model.named_vars:
        np.testing.assert_allclose(ours.loc["kappa"][::-1], 1 / theirs.loc["nu"], 1e-5)
    if "log_sigma[x]" in theirs.index:
        np.testing.assert_allclose(ours.loc["scale_coef[1]"], theirs.loc["log_sigma[x]"], 1e-5)


def test_a_chain_starts_inside_the_bound_and_bad_starts_are_refused():
    light = fitted("light tails")
    modes = posterior.starts(light._data, light._solution)
    assert light.nu == math.inf
    assert 0 < Coordinates(light._data, modes[0]).starts(modes, None, 1)[0]["kappa"] < 0.1
    for name, initvals, message in [
        ("skew-t", {"kappa": 1}, r"must be in \[0, 1\)"),
        ("fixed nu", {"kappa": 0.1}, "'eta' and 'theta', not 'kappa'"),
        ("scale", {"scale_coef": [0.0]}, "1 value.* of scale_coef, not 4"),
        ("scale", {"scale_coef": np.zeros(4), "eta": 1.0}, "has eta = 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            fitted(name).sample(initvals=initvals)


def test_build_model_takes_the_family():
    def names(**options):
        return [rv.name for rv in pmsn.build_model(HEAVY, **options).free_RVs]

    assert names(family="skew_t") == ["mu", "eta", "theta", "kappa"]
    assert names(family="skew_t", nu=4) == ["mu", "eta", "theta"]
    with pytest.raises(ValueError, match="needs family='skew_t'"):
        names(nu=4)


def test_the_table_and_the_plot_show_an_estimated_kappa():
    fit = fitted("skew-t")
    fixed = fitted("fixed nu")
    idata = fit.posterior(200)
    row = fit.compare_posterior(idata).loc["kappa"]
    assert row["map"] == pytest.approx(1 / fit.nu)
    assert row["mean"] == pytest.approx(float(idata["posterior"]["kappa"].mean()))
    assert fit.plot_posterior(idata).axes[-1].lines[0].get_xdata()[0] == row["map"]
    assert "kappa" not in fixed.compare_posterior(idata).index
    with pytest.raises(ValueError, match="alpha and kappa"):
        fit.compare_posterior(fixed.posterior(4))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["scale", "skew-t"])
def test_importance_draws_agree_with_nuts(name):
    fit = fitted(name)
    nuts = fit.sample(draws=1000, tune=400, chains=2, cores=1, progressbar=False, random_seed=0)
    direct = fit.posterior(20_000, lam=fit.lam, penalty=fit.penalty)["posterior"]
    assert set(nuts["posterior"].data_vars) == set(direct.data_vars)
    for variable, theirs in direct.data_vars.items():
        ours = nuts["posterior"][variable]
        assert ours.dims == theirs.dims
        for index in np.ndindex(theirs.shape[2:]):
            for p in (0.05, 0.5, 0.95):
                below = 1.0 * (ours.values[..., *index] < np.quantile(theirs[..., *index], p))
                variance = p * (1 - p) * (1 / az.ess(below, method="mean") + 1 / direct.ess)
                assert abs(below.mean() - p) < 4 * np.sqrt(variance), (variable, index, p)
