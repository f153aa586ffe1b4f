import warnings

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc import testing
from pymc.logprob.utils import ParameterValueError
from scipy import integrate, special, stats

from pmsn import SkewNormal, SkewT
from pmsn.bayes.skew_t import RecordedSkewT
from tests.bayes.skew_t_law import Law
from tests.bayes.test_distribution import assert_drawn_from

UNCOMPILED = pytensor.compile.mode.Mode("py", "fast_compile")

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def evaluated(graphs):
    return pytensor.function([], graphs, mode=UNCOMPILED)()


def differences(function, point, step=1e-5):
    steps = step * np.eye(len(point))
    return [np.sum(function(point + h) - function(point - h)) / (2 * step) for h in steps]


def test_parameters_and_values_broadcast():
    nu = np.array([[1.5], [7.0]])
    y = np.array([-3.0, 0.4, 12.0])
    dist = SkewT.dist(nu, [1], 2, alpha=-3)
    found = evaluated([function(dist, y) for function in (pm.logp, pm.logcdf, pm.logccdf)])
    for row, law in enumerate(Law(each, 1, 2, np.arcsinh(-3)) for each in nu.ravel()):
        expected = [law.logpdf(y), np.log(law.cdf(y)), np.log(law.sf(y))]
        np.testing.assert_allclose(np.array(found)[:, row], expected, rtol=1e-7)


@pytest.mark.slow
def test_quantiles_and_their_gradient():
    p = np.array([1e-4, 0.3, 0.9])
    params = pt.dvector()
    quantiles = pm.icdf(SkewT.dist(*(params[at] for at in range(4))), p)
    function = pytensor.function([params], [quantiles, pt.grad(quantiles.sum(), params)])
    point = np.array([3.5, 0.1, 1.2, 1.0])
    np.testing.assert_allclose(Law(*point).cdf(function(point)[0]), p, rtol=1e-7)
    np.testing.assert_allclose(
        function(point)[1], differences(lambda x: function(x)[0], point), 1e-5
    )


def test_it_tends_to_the_skew_normal_as_one_over_nu():
    y = np.array([-1.0, 0.5, 3.0])
    nu = np.array([[1e5], [1e7], [np.inf]])
    gaps = evaluated(pm.logp(SkewT.dist(nu, 0, 2, 1), y) - pm.logp(SkewNormal.dist(0, 2, 1), y))
    np.testing.assert_allclose(gaps[0], 100 * gaps[1], rtol=1e-3)
    np.testing.assert_allclose(gaps[2], 0, atol=1e-12)


@pytest.mark.slow
def test_the_gradient_by_kappa_is_smooth_down_to_zero():
    with pm.Model() as model:
        nu = pm.Deterministic("nu", 1 / pm.Flat("kappa"))
        SkewT("y", nu, 0, 2, 1, observed=[-1.0, 0.5, 3.0])
    logp = model.compile_logp(mode=UNCOMPILED)
    slope = (logp({"kappa": 1e-7}) - logp({"kappa": 0.0})) / 1e-7
    kappa = model.value_vars[0]
    gradient = pytensor.function([kappa], pt.grad(model.logp(), kappa), UNCOMPILED)
    np.testing.assert_allclose([gradient(at) for at in (0.0, 1e-300, 1e-12)], slope, rtol=1e-5)


def test_the_support_point_is_the_mean():
    with pm.Model() as model:
        SkewT("x", [2, np.inf], 1.5, alpha=3, size=(3, 2))
    testing.assert_support_point_is_expected(model, np.full((3, 2), 1.5), check_finite_logp=False)


class TestShapesOfDraws(testing.BaseTestDistributionRandom):
    pymc_dist = SkewT
    pymc_dist_params = expected_rv_op_params = {"nu": 4.0, "mu": 1.0, "sigma": 2.0, "theta": -0.5}  # noqa: RUF012
    checks_to_run = ("check_pymc_params_match_rv_op", "check_rv_size")


def test_draws_follow_the_cdf():
    dist = SkewT.dist([1.2, 5, np.inf], 3, 2, [-2, 0, 1], size=(20_000, 3))
    heavy, student, light = pm.draw(dist, random_seed=0).T
    assert_drawn_from(heavy[:500], Law(1.2, 3, 2, -2).cdf)
    assert_drawn_from(student, stats.t(5, 3, 2).cdf)
    alpha = np.sinh(1)
    assert_drawn_from(light, stats.skewnorm(alpha, 3 - 2 * stats.skewnorm.mean(alpha), 2).cdf)


def test_bad_parameters_are_refused():
    with pytest.raises(ValueError, match="theta or alpha, not both"):
        SkewT.dist(4, theta=1, alpha=1)
    for dist in (SkewT.dist(0.7), SkewT.dist(4, sigma=-1)):
        with pytest.raises(ParameterValueError, match="nu > 1, sigma > 0"):
            evaluated(pm.logp(dist, 0.0))
    with pytest.raises(ParameterValueError, match="nu > 1"):
        pm.draw(SkewT.dist(0.7, theta=1))


@pytest.mark.slow
def test_censored_logp_and_gradient_with_infinite_and_far_bounds():
    y = np.array([-1.0, 0.2, 0.7, 1.5, 3e4, -6.0])
    lower = np.array([-1, -1, -np.inf, -1, -1, -6])
    upper = np.array([1.5, np.inf, 1.5, 1.5, 3e4, np.inf])
    params = pt.dvector()
    logp = pm.logp(pm.Censored.dist(SkewT.dist(*(params[at] for at in range(4))), lower, upper), y)
    function = pytensor.function([params], [logp, pt.grad(logp.sum(), params)], UNCOMPILED)
    point = np.array([3.5, 0.1, 1.2, 1.0])
    law = Law(*point)
    expected = [np.log(law.cdf(-1)), *law.logpdf(y[1:3]), np.log(law.sf(1.5))]
    np.testing.assert_allclose(function(point)[0][:4], expected, rtol=1e-8)
    for point[3] in (0.0, 1.0, -7.0):
        slopes = differences(lambda x: function(x)[0], point)
        np.testing.assert_allclose(function(point)[1], slopes, rtol=1e-6, atol=1e-6)


@pytest.mark.slow
def test_truncated_logp_and_draws():
    law = Law(3, 0, 1, 1.5)
    mass = law.cdf(2) - law.cdf(-0.5)
    dist = pm.Truncated.dist(SkewT.dist(3, 0, 1, 1.5), -0.5, 2, size=500)
    assert evaluated(pm.logp(dist, 0.3)).flat[0] == pytest.approx(law.logpdf(0.3) - np.log(mass))
    assert_drawn_from(pm.draw(dist, random_seed=0), lambda x: (law.cdf(x) - law.cdf(-0.5)) / mass)


@pytest.mark.slow
def test_mixture_logp_and_draws():
    left, right = Law(3, -2, 1, 2), Law(9, 2, 1, -1)
    dist = pm.Mixture.dist([0.3, 0.7], SkewT.dist([3, 9], [-2, 2], 1, [2, -1]), size=500)
    expected = special.logsumexp([left.logpdf(0.1), right.logpdf(0.1)], b=[0.3, 0.7])
    assert evaluated(pm.logp(dist, np.full(500, 0.1)))[0] == pytest.approx(expected)
    draws = pm.draw(dist, random_seed=0)
    assert_drawn_from(draws, lambda x: 0.3 * left.cdf(x) + 0.7 * right.cdf(x))


@pytest.mark.slow
def test_recorded_values_are_weighted_intervals():
    law = Law(3, 0.2, 1.5, 1.0)
    ends = np.array([[0.0, 1.0, -np.inf], [0.0, 2.0, -1.0]])
    dist = RecordedSkewT.dist(3, 0.2, 1.5, 1.0, *ends, [1, 2, 0.5])
    expected = [law.logpdf(0.3), 2 * np.log(law.cdf(2) - law.cdf(1)), np.log(law.cdf(-1)) / 2]
    np.testing.assert_allclose(evaluated(pm.logp(dist, [0.3, 1.5, -1])), expected, rtol=1e-8)


@pytest.mark.slow
def test_nuts_finds_the_posterior_of_kappa():
    y = np.array([-0.9, -0.6, -0.4, -0.1, 0.0, 0.3, 0.9, 6.0])
    with pm.Model():
        SkewT("y", 1 / pm.Uniform("kappa"), 0, 1, 1.0, observed=y)
        idata = pm.sample(2000, tune=500, chains=1, random_seed=0, progressbar=False)
    grid = np.linspace(1e-3, 1 - 1e-3, 400)
    weights = np.exp([Law(1 / kappa, 0, 1, 1.0).logpdf(y).sum() for kappa in grid])
    mean = integrate.trapezoid(grid * weights) / integrate.trapezoid(weights)
    # The posterior's sd is 0.12, so this is about four Monte Carlo errors.
    assert float(idata["posterior"]["kappa"].mean()) == pytest.approx(mean, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["NUMBA", "JAX"])
def test_other_backends_agree_without_falling_back_to_python(mode):
    y, params = pt.dvectors("y", "params")
    logp = pm.logp(SkewT.dist(*(params[at] for at in range(4))), y).sum()
    point, values = np.array([3.5, 0.1, 1.2, 1.0]), np.array([-1.0, 0.5])
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*object mode.*")
        found = pytensor.function([y, params], [logp, pt.grad(logp, params)], mode)(values, point)
    assert float(found[0]) == pytest.approx(Law(*point).logpdf(values).sum(), rel=1e-10)
    np.testing.assert_allclose(found[1], differences(lambda x: Law(*x).logpdf(values), point), 1e-6)
