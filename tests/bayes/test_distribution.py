import warnings

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis.extra.numpy import mutually_broadcastable_shapes
from pymc import testing
from pymc.logprob.utils import ParameterValueError
from pytensor.scalar import Composite
from pytensor.tensor.elemwise import Elemwise
from scipy import stats

from pmsn import SkewNormal
from pmsn.modelfit.functions import evaluated

DOMAINS = {"mu": testing.R, "sigma": testing.Rplus, "theta": testing.R}


def frozen(mu, sigma, theta):
    alpha = np.sinh(theta)
    return stats.skewnorm(alpha, mu - sigma * stats.skewnorm.mean(alpha), sigma)


def assert_drawn_from(draws, cdf):
    assert stats.kstest(np.ravel(draws), cdf).pvalue > 1e-3


def test_pymc_checks_of_logp():
    testing.check_logp(
        SkewNormal,
        testing.R,
        DOMAINS | {"sigma": testing.Rplusbig},
        lambda value, **params: frozen(**params).logpdf(value),
        n_samples=-1,
    )


@pytest.mark.slow
def test_pymc_checks_of_logcdf():
    # SciPy's cdf underflows further out.
    mild = testing.Domain([-np.inf, -1.0, -0.01, 0.0, 0.5, np.inf])
    testing.check_logcdf(
        SkewNormal,
        testing.R,
        {"mu": mild, "sigma": testing.Rplusbig, "theta": mild},
        lambda value, **params: frozen(**params).logcdf(value),
        n_samples=-1,
    )


@pytest.mark.slow
def test_pymc_checks_of_icdf():
    testing.check_icdf(SkewNormal, DOMAINS, lambda q, **params: frozen(**params).ppf(q))


@pytest.mark.parametrize(
    ("params", "expected"),
    [
        ({"mu": 1.5, "theta": 2}, 1.5),
        ({"mu": 1.5, "sigma": [1, 2]}, [1.5, 1.5]),
        ({"mu": [1, 2], "alpha": 3, "size": (3, 2)}, np.tile([1, 2], (3, 1))),
    ],
)
def test_the_support_point_is_the_mean(params, expected):
    with pm.Model() as model:
        SkewNormal("x", **params)
    testing.assert_support_point_is_expected(model, expected)


class TestShapesOfDraws(testing.BaseTestDistributionRandom):
    pymc_dist = SkewNormal
    pymc_dist_params = expected_rv_op_params = {"mu": 1.0, "sigma": 2.0, "theta": -0.5}  # noqa: RUF012
    checks_to_run = ("check_pymc_params_match_rv_op", "check_rv_size")


def test_draws_follow_the_cdf_and_broadcast_independently():
    thetas = [-4.0, 0.0, 1.0, 2000.0]
    draws = pm.draw(SkewNormal.dist(3, 2, thetas, size=(20_000, 4)), random_seed=0)
    for column, theta in zip(draws.T, thetas, strict=True):
        assert_drawn_from(column, frozen(3, 2, min(theta, 30)).cdf)
    implied = pm.draw(SkewNormal.dist(np.zeros(5000), 1, 3), random_seed=0)
    assert_drawn_from(implied, frozen(0, 1, 3).cdf)


@pytest.mark.slow
@settings(max_examples=20)
@given(mutually_broadcastable_shapes(num_shapes=4, max_dims=2, max_side=3))
def test_parameters_and_values_broadcast_as_those_of_a_normal(shapes):
    rng = np.random.default_rng(0)
    value, mu, sigma, theta = (rng.uniform(0.2, 0.8, shape) for shape in shapes.input_shapes)
    ours, normal = SkewNormal.dist(mu, sigma, theta), pm.Normal.dist(mu + 0 * theta, sigma)
    assert ours.type.shape == normal.type.shape
    law = frozen(mu, sigma, theta)
    for function, expected in [
        (pm.logp, law.logpdf),
        (pm.logcdf, law.logcdf),
        (pm.logccdf, law.logsf),
    ]:
        found = evaluated(function(ours, value))
        assert found.shape == evaluated(function(normal, value)).shape
        np.testing.assert_allclose(found, expected(value), rtol=1e-7)
    assert pm.icdf(ours, value).type.shape == pm.icdf(normal, value).type.shape


@pytest.mark.slow
def test_quantiles_of_a_parameter_of_length_one():
    p = np.array([0.1, 0.5, 0.9])
    found = pm.icdf(SkewNormal.dist([0.1], [1.2], [1.0]), p).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(found, frozen(0.1, 1.2, 1.0).ppf(p), rtol=1e-9)


@pytest.mark.slow
def test_whole_numbers_are_computed_in_float64():
    dist, reference = SkewNormal.dist(1, 3, alpha=2), frozen(1, 3, np.arcsinh(2))
    found = pytensor.function([], [pm.logp(dist, 2), pm.logccdf(dist, 2), pm.icdf(dist, 0.25)])()
    expected = [reference.logpdf(2), reference.logsf(2), reference.ppf(0.25)]
    np.testing.assert_allclose(found, expected, rtol=1e-11)


def test_bad_parameters_are_refused():
    with pytest.raises(ValueError, match="theta or alpha, not both"):
        SkewNormal.dist(theta=1, alpha=1)
    with pytest.raises(ParameterValueError, match="sigma > 0"):
        pm.logccdf(SkewNormal.dist(sigma=-1), 0.0).eval()


@pytest.mark.slow
def test_censored_logp_and_gradient_with_infinite_and_far_bounds():
    y = np.array([-1.0, 0.2, 0.7, 1.5, 30.0, -6.0])
    lower = np.array([-1, -1, -np.inf, -1, -1, -6])
    upper = np.array([1.5, np.inf, 1.5, 1.5, 30, np.inf])
    params = pt.dvector()
    censored = pm.Censored.dist(SkewNormal.dist(params[0], params[1], params[2]), lower, upper)
    logp = pm.logp(censored, y)
    function = pytensor.function([params], [logp, pt.grad(logp.sum(), params)])
    point, reference = np.array([0.1, 1.2, 1.0]), frozen(0.1, 1.2, 1.0)
    expected = [reference.logcdf(-1), *reference.logpdf([0.2, 0.7]), reference.logsf(1.5)]
    np.testing.assert_allclose(function(point)[0][:4], expected, rtol=1e-9)
    for point[2] in (0.0, 1.0, -7.0):
        steps = 1e-5 * np.eye(3)
        slopes = [np.sum(function(point + h)[0] - function(point - h)[0]) / 2e-5 for h in steps]
        np.testing.assert_allclose(function(point)[1], slopes, rtol=1e-6, atol=1e-6)


@pytest.mark.slow
def test_truncated_logp_and_draws():
    reference = frozen(0, 1, 1.5)
    mass = reference.cdf(2) - reference.cdf(-0.5)
    dist = pm.Truncated.dist(SkewNormal.dist(0, 1, 1.5), -0.5, 2, size=5000)
    assert pm.logp(dist, 0.3).eval().flat[0] == pytest.approx(np.log(reference.pdf(0.3) / mass))
    draws = pm.draw(dist, random_seed=0)
    assert_drawn_from(draws, lambda x: (reference.cdf(x) - reference.cdf(-0.5)) / mass)


@pytest.mark.slow
def test_mixture_logp_and_draws():
    left, right = frozen(-2, 1, 2), frozen(2, 1, -1)
    dist = pm.Mixture.dist([0.3, 0.7], SkewNormal.dist([-2, 2], 1, [2, -1]), size=5000)
    expected = np.log(0.3 * left.pdf(0.1) + 0.7 * right.pdf(0.1))
    assert pm.logp(dist, np.full(5000, 0.1)).eval()[0] == pytest.approx(expected)
    assert_drawn_from(
        pm.draw(dist, random_seed=0), lambda x: 0.3 * left.cdf(x) + 0.7 * right.cdf(x)
    )


@pytest.mark.slow
def test_data_dims_and_predictive_sampling():
    with pm.Model(coords={"row": range(3)}) as model:
        x = pm.Data("x", [0.0, 10, 20], dims="row")
        latent = SkewNormal("latent", 0, 1, alpha=-3)
        SkewNormal("y", x + latent, 2, 1.0, observed=pm.Data("data", [0.0, 9, 22]), dims="row")
        prior = pm.sample_prior_predictive(2000, random_seed=0)
        assert_drawn_from(prior["prior"]["latent"], frozen(0, 1, np.arcsinh(-3)).cdf)
        logp = model.compile_logp(model["y"])
        pm.set_data({"x": [5.0, 6], "data": [5.0, 7]}, coords={"row": range(2)})
        assert logp({"latent": 0.0}) == pytest.approx(frozen(0, 2, 1).logpdf([0, 1]).sum())
        fixed = prior["prior"]["latent"].to_dataset()
        y = pm.sample_posterior_predictive(fixed, random_seed=1, progressbar=False)
    y = y["posterior_predictive"]["y"]
    assert y.dims == ("chain", "draw", "row")
    assert_drawn_from((y - fixed["latent"]).values - [5, 6], frozen(0, 2, 1).cdf)


@pytest.mark.slow
def test_nuts_samples_a_latent_variable_behind_a_censored_value():
    with pm.Model():
        x = SkewNormal("x", 0, 1, 1.5)
        pm.Censored("y", SkewNormal.dist(x, 1, -2.0), None, 3.0, observed=3.0)
        idata = pm.sample(2000, tune=500, chains=1, random_seed=0, progressbar=False)
    grid = np.linspace(0, 8, 400)
    weights = frozen(0, 1, 1.5).pdf(grid) * frozen(0, 1, -2).sf(3 - grid)
    mean = np.average(grid, weights=weights)
    # The posterior's sd is 0.35, so this is about four Monte Carlo errors.
    assert float(idata["posterior"]["x"].mean()) == pytest.approx(mean, abs=0.05)


def everything():
    y, params = pt.dvectors("y", "params")
    dist = SkewNormal.dist(params[0], params[1], params[2])
    logs = [pm.logp(dist, y).sum(), pm.logcdf(dist, y).sum()]
    return [y, params], [*logs, pt.grad(sum(logs), params), pm.icdf(dist, pt.sigmoid(y))]


def assert_computes_everything(function):
    y, reference = np.array([-1.0, 0.5]), frozen(0.1, 1.2, 1.0)
    logp, logcdf, gradient, quantiles = function(y, [0.1, 1.2, 1.0])
    expected = [reference.logpdf(y).sum(), reference.logcdf(y).sum()]
    np.testing.assert_allclose([logp, logcdf], expected, rtol=1e-10)
    np.testing.assert_allclose(reference.cdf(quantiles), 1 / (1 + np.exp(-y)), rtol=1e-10)
    moved = [frozen(0.1, 1.2, 1 + h) for h in (1e-5, -1e-5)]
    ahead, behind = (np.sum(dist.logpdf(y) + dist.logcdf(y)) for dist in moved)
    assert float(gradient[2]) == pytest.approx((ahead - behind) / 2e-5, rel=1e-6)


@pytest.mark.parametrize("mode", ["NUMBA", "JAX"])
@pytest.mark.slow
def test_other_backends_agree_without_falling_back_to_python(mode):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*object mode.*")
        assert_computes_everything(pytensor.function(*everything(), mode=mode))


@pytest.mark.skipif(not pytensor.config.cxx, reason="needs a C compiler")
@pytest.mark.slow
def test_every_operation_has_c_code():
    function = pytensor.function(*everything(), mode=pytensor.compile.mode.Mode("cvm", "fast_run"))
    assert_computes_everything(function)
    graphs = [function.maker.fgraph]
    for graph in graphs:
        for node in graph.apply_nodes:
            if type(node.op).__name__ == "Scan":
                graphs.append(node.op.fgraph)
            elif isinstance(node.op, Elemwise):
                scalar = node.op.scalar_op
                inner = scalar.fgraph.apply_nodes if isinstance(scalar, Composite) else [node]
                for step in inner:
                    op = getattr(step.op, "scalar_op", step.op)
                    assert op.supports_c_code(step.inputs, step.outputs), op
