"""The highest mode of models with covariates in θ, many groups, and priors of other kinds."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import optimize, stats

import pmsn
from benchmarks import modes
from pmsn.modelfit.objective import Objective
from pmsn.modelfit.shapes import Shapes
from tests.bayes.models import assert_same_fit, grouped, plain, skewed

pytestmark = pytest.mark.filterwarnings("error:find_map did not converge")


def law(mu, sigma, alpha):
    return stats.skewnorm(alpha, mu - sigma * stats.skewnorm.mean(alpha), sigma)


def nelder_mead(loss, start):
    options = {"xatol": 1e-8, "fatol": 1e-11, "maxfev": 5000}
    return optimize.minimize(loss, start, method="Nelder-Mead", options=options).x


def test_the_higher_mode_is_found_along_a_covariate_that_is_not_centred():
    best = pmsn.find_map(modes.model(*modes.draw(13)))
    np.testing.assert_allclose(best.point["t"], [-4.472, 0.0912], rtol=1e-3)
    assert "cannot promise the global mode" in best.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "covariate"), list(enumerate(modes.COVARIATES)))
def test_no_shift_or_scale_of_a_covariate_hides_a_mode(seed, covariate):
    assert modes.shortfall(seed, covariate) < 1e-6


def test_forty_groups_get_their_own_fits():
    samples = [10 * i + skewed(30 + i, [-6, 0, 2, 20][i % 4], i) for i in range(40)]
    best = pmsn.find_map(grouped(samples, 0.1, scales=40))
    assert set(np.sign(best.point["theta"])) == {-1, 0, 1}
    for sample, mu, eta, theta in zip(samples, *best.point.values(), strict=True):
        assert_same_fit({"mu": mu, "sigma": np.exp(eta), "theta": theta}, pmsn.fit(sample, 0.1))


def test_groups_coded_by_dummy_variables_are_still_separate():
    samples, dummies = [skewed(40, 6, 1), skewed(40, -6, 2)], np.repeat(np.eye(2), 40, axis=0)
    with pm.Model() as model:
        mu, eta = pm.Flat("mu", shape=2), pm.Flat("eta", shape=2)
        theta = dummies @ pmsn.PenaltyPrior("theta", 0.1, shape=2)
        sigma = pm.math.exp(dummies @ eta)
        pmsn.SkewNormal("y", dummies @ mu, sigma, theta, observed=np.concatenate(samples))
    assert Shapes(Objective(model)).blocks.owner.tolist() == [0, 1] * 3
    expected = [pmsn.fit(sample, 0.1).theta for sample in samples]
    np.testing.assert_allclose(pmsn.find_map(model).point["theta"], expected, atol=1e-6)


def test_a_potential_that_links_groups_keeps_them_together():
    with grouped([skewed(20, 3, 1), skewed(20, 3, 2), skewed(20, 3, 3)], 0.1, 3) as model:
        pm.Potential("tie", -((model["mu"][0] - model["mu"][2]) ** 2))
    assert Shapes(Objective(model)).blocks.owner.tolist() == [0, 1, 0] * 3


def test_the_hessian_of_groups_that_share_a_scale_is_whole_from_three_products():
    objective = Objective(grouped([skewed(10, 3, i) for i in range(5)], 0.1, scales=1))
    blocks, problem = Shapes(objective).blocks, objective.problems(objective.penalties)
    x = np.random.default_rng(0).normal(size=(1, 11))
    found = blocks.curvature(problem, x, np.ones_like(x, bool))[0, 0]
    ahead, behind = (
        blocks.evaluate(problem.take(np.zeros(11, int)), x + h * np.eye(11)).gradient
        for h in (1e-6, -1e-6)
    )
    np.testing.assert_allclose(found, (behind - ahead) / 2e-6, rtol=1e-6, atol=1e-5)


def test_each_of_many_groups_that_share_a_scale_is_at_its_own_best_given_that_scale():
    samples = [skewed(40, [-5, 0, 5][i % 3], i) for i in range(15)]
    point = pmsn.find_map(grouped(samples, 0.1, scales=1)).point
    sigma = np.exp(point["eta"][0])
    for y, mu, theta in zip(samples, point["mu"], point["theta"], strict=True):
        means, alphas = y.mean() + np.linspace(-0.3, 0.3, 31), np.sinh(np.linspace(-3, 3, 31))
        grid = law(means[:, None, None], sigma, alphas[:, None]).logpdf(y).sum(axis=-1)
        ours = law(mu, sigma, np.sinh(theta)).logpdf(y).sum() - 0.1 * np.sinh(theta) ** 2
        assert ours >= (grid - 0.1 * alphas**2).max() - 1e-9


@pytest.mark.parametrize(
    ("prior", "logpdf", "sign"),
    [
        (lambda: pm.Normal("alpha", 0, 5), stats.norm(0, 5).logpdf, -1),
        (lambda: pm.HalfNormal("alpha", 5), stats.halfnorm(0, 5).logpdf, 1),
        (lambda: pm.Uniform("alpha", -20, 20), lambda alpha: 0, -1),
    ],
)
def test_alpha_with_an_ordinary_prior_is_searched_too(prior, logpdf, sign):
    y = sign * skewed(120, 5)
    with pm.Model():
        pmsn.SkewNormal("y", pm.Flat("mu"), pm.HalfFlat("sigma"), alpha=prior(), observed=y)
        point = pmsn.find_map().point
    expected = nelder_mead(
        lambda x: -law(*x).logpdf(y).sum() - logpdf(x[2]), [y.mean(), 1, 4 * sign]
    )
    np.testing.assert_allclose([point[x] for x in ("mu", "sigma", "alpha")], expected, rtol=1e-5)


def test_pymcs_own_skew_normal_is_searched_too():
    y = skewed(120, 5)
    with pm.Model():
        xi, omega, alpha = pm.Flat("xi"), pm.HalfFlat("omega"), pm.Normal("alpha", 0, 5)
        pm.SkewNormal("y", mu=xi, sigma=omega, alpha=alpha, observed=y)
        point = pmsn.find_map().point
    expected = nelder_mead(lambda x: x[0] ** 2 / 50 - stats.skewnorm.logpdf(y, *x).sum(), [4, 0, 1])
    np.testing.assert_allclose([point[x] for x in ("alpha", "xi", "omega")], expected, rtol=1e-5)


@pytest.mark.slow
def test_a_flat_theta_is_found_inside_a_truncation():
    y = skewed(150, 5)
    y = y[y < 2]
    with pm.Model():
        latent = pmsn.SkewNormal.dist(pm.Flat("mu"), pm.HalfFlat("sigma"), pm.Flat("theta"))
        pm.Truncated("y", latent, upper=2.0, observed=y)
        point = pmsn.find_map().point
    expected = nelder_mead(lambda x: np.sum(law(*x).logcdf(2) - law(*x).logpdf(y)), [0.8, 1, 5])
    found = point["mu"], point["sigma"], np.sinh(point["theta"])
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("flags", [{"floatX": "float32"}, {"mode": "JAX"}], ids=str)
def test_pytensors_settings_do_not_change_the_answer(flags):
    y = skewed(60, 5).astype("float32").astype(float)
    with pytensor.config.change_flags(**flags):
        model = pmsn.build_model(y, 0.125)
        best, tuned = pmsn.find_map(model), pmsn.cross_validate(model, folds=3, lams=[0.1, 1])
    assert_same_fit(best.point, pmsn.fit(y, 0.125))
    assert_same_fit(tuned.point, pmsn.fit(y, folds=3, lams=[0.1, 1]))


@pytest.mark.slow
@pytest.mark.parametrize("search", [pmsn.find_map, pmsn.cross_validate])
def test_a_bar_is_shown_only_on_request(search, capsys):
    search(plain(skewed(10, 3)))
    assert capsys.readouterr().err == ""
    search(plain(skewed(10, 3)), progress=True)
    assert "100%" in capsys.readouterr().err
    with pytest.raises(TypeError, match="progress must be"):
        search(plain(skewed(10, 3)), progress="yes")
