import itertools

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pmsn.maths.cdf import LogCdf, logccdf, logcdf
from pmsn.maths.quantile import Quantile, quantile
from tests.maths import exact
from tests.maths.exact import mp


def both_signs(*values):
    return sorted({sign * value for value in values for sign in (1, -1)})


def vectors(*values):
    return np.array(np.broadcast_arrays(*np.atleast_1d(*values)), float)


# With points on each side of the lines a·h = 3 and a = 1, where the method changes.
ZS = both_signs(0.0, 1e-5, 0.00299, 0.00301, 0.4, 2.97, 3.02, 9.0, 36.0, 40.0)
ALPHAS = both_signs(0.0, 1e-3, 0.08, 0.999, 1.001, 7.4, 1000.0)


@pytest.fixture(scope="module")
def standard():
    z, alpha = pt.dvectors("z", "alpha")
    value = LogCdf.apply(z, alpha)[0]
    first = pt.grad(value.sum(), [z, alpha])
    second = [*pt.grad(first[0].sum(), [z, alpha]), *pt.grad(first[1].sum(), [z, alpha])]
    function = pytensor.function([z, alpha], [value, *first, *second])
    return lambda *point: np.array(function(*vectors(*point)))


@pytest.fixture(scope="module")
def tails():
    """Both log-tails at (y, μ, σ, θ), then the gradient of each."""
    inputs = pt.dscalars("y", "mu", "sigma", "theta")
    values = [logcdf(*inputs), logccdf(*inputs)]
    gradients = [pt.stack(pt.grad(value, inputs)) for value in values]
    return pytensor.function(inputs, values + gradients)


@pytest.fixture(scope="module")
def standard_quantile():
    p, alpha = pt.dvectors("p", "alpha")
    z = Quantile.apply(p, alpha)[0]
    function = pytensor.function([p, alpha], [z, *pt.grad(z.sum(), [p, alpha])])
    return lambda *point: np.array(function(*vectors(*point)))


@pytest.mark.parametrize("alpha", ALPHAS)
def test_logcdf_and_its_gradient_match_mpmath_in_both_tails(standard, alpha):
    expected = []
    for z in ZS:
        value, steepness = exact.logcdf(z, alpha), 1 + mp.mpf(alpha) ** 2
        by_alpha = -mp.exp(-(mp.mpf(z) ** 2) * steepness / 2) / (mp.pi * steepness)
        expected.append([value, exact.pdf(z, alpha) / mp.exp(value), by_alpha / mp.exp(value)])
    found = standard(ZS, alpha)[:3].T
    np.testing.assert_allclose(found, np.array(expected, float), rtol=1e-10, atol=1e-305)


def test_both_tails_match_the_reference_cases(cases, tails):
    for side, name in enumerate(["logcdf", "logsf"]):
        for case in cases[name]:
            mean, theta = stats.skewnorm.mean(case["alpha"]), np.arcsinh(case["alpha"])
            found = tails(case["z"], mean, 1, theta)[side]
            assert found == pytest.approx(case["value"], rel=1e-10, abs=0)


@given(st.floats(-40, 40))
def test_closed_forms_at_alpha_0_and_1(standard, z):
    normal = stats.norm.logcdf(z)
    np.testing.assert_allclose(standard(z, [0, 1])[0], [normal, 2 * normal], 1e-10, atol=1e-300)


@given(st.floats(-6, 6), st.floats(-8, 8))
def test_derivatives_match_differences(standard, z, alpha):
    step = 1e-5
    by_z = (standard(z + step, alpha) - standard(z - step, alpha))[:3, 0] / (2 * step)
    by_alpha = (standard(z, alpha + step) - standard(z, alpha - step))[:3, 0] / (2 * step)
    found = standard(z, alpha)[:, 0]
    np.testing.assert_allclose(found[[1, 3, 5]], by_z, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(found[[2, 4, 6]], by_alpha, rtol=1e-5, atol=1e-6)


@given(st.floats(-5, 5), st.floats(-3, 3), st.floats(0.1, 10), st.floats(-7, 7))
def test_the_tails_add_up_to_one(tails, y, mu, sigma, theta):
    assert np.logaddexp(*tails(y, mu, sigma, theta)[:2]) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("y", [-2.0, 0.0, 1.0])
def test_the_gradient_at_theta_0_is_the_normals(tails, y):
    # With the mean held, the law does not move to first order in θ.
    hazard = stats.norm.pdf(y) / stats.norm.cdf(y)
    expected = [hazard, -hazard, -y * hazard, 0]
    np.testing.assert_allclose(tails(y, 0, 1, 0)[2], expected, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("theta", [-np.inf, -3, 0, 3, 1e3])
def test_infinite_values_give_the_limits(tails, theta):
    for y, limits in [(-np.inf, [-np.inf, 0]), (np.inf, [0, -np.inf])]:
        found = tails(y, 0, 1, theta)
        assert found[:2] == limits
        assert not np.any(found[2:])
        assert tails(np.sign(y) * 1e300, 0, 1e-100, theta)[:2] == limits
        assert np.isfinite(tails(np.sign(y) * 1e12, 0, 1, theta)[2:]).all()


@pytest.mark.parametrize("alpha", both_signs(0.0, 0.5, 4.0, 1000.0))
def test_quantiles_match_mpmath(standard_quantile, alpha):
    ps = [1e-300, 1e-40, 1e-5, 4e-4, 0.02, 0.45, 0.9, 1 - 1e-4, 1 - 1e-12]
    for p, z in zip(ps, standard_quantile(ps, alpha)[0], strict=True):
        error = (mp.exp(exact.logcdf(z, alpha)) - p) / exact.pdf(z, alpha)
        assert abs(error) < 1e-10 * abs(z)


def test_quantiles_match_the_reference_cases(cases, standard_quantile):
    for case in cases["quantile"]:
        found = standard_quantile(case["p"], case["alpha"])[0, 0]
        assert found == pytest.approx(case["value"], rel=1e-10)


def test_the_quantile_inverts_the_cdf_everywhere(standard, standard_quantile):
    ps = np.r_[np.geomspace(1e-300, 1e-10, 60), np.geomspace(1e-10, 0.5, 200)]
    alphas = both_signs(0.0, *np.geomspace(1e-3, 1e12, 60))
    p, alpha = np.transpose(list(itertools.product(ps, alphas)))
    z, by_p, by_alpha = standard_quantile(p, alpha)
    value, slope, shape_slope = standard(z, alpha)[:3]
    np.testing.assert_allclose(value, np.log(p), rtol=1e-11)
    np.testing.assert_allclose(by_p * p * slope, 1, rtol=1e-9)
    np.testing.assert_allclose(by_alpha, -shape_slope / slope, rtol=1e-9, atol=1e-150)


def test_quantiles_at_and_beyond_the_ends():
    found = quantile(pt.constant([0, 1, -0.1, 1.1, np.nan]), 0.0, 1.0, 2.0).eval()
    np.testing.assert_equal(found, [-np.inf, np.inf, np.nan, np.nan, np.nan])
