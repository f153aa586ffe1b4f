import itertools

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pmsn.maths.density import logpdf, standard_logpdf
from pmsn.maths.normal import log_ndtr_and_mills
from tests.maths.exact import log_ndtr, mp, pdf

ZS = [-40, -10, -1.2, -0.6, -1e-3, 0, 0.3, 6, 40]
ALPHAS = [-1000, -50, -1, 0, 1e-8, 3, 25, 50, 1000]


def exact_logpdf(y, mu, sigma, theta):
    z = (y - mu) / sigma + mp.sqrt(2 / mp.pi) * mp.tanh(theta)
    return mp.log(pdf(z, mp.sinh(theta)) / sigma)


@pytest.fixture(scope="module")
def density():
    """The log-density, its four first derivatives, and those of the one by θ."""
    inputs = pt.dvectors("y", "mu", "sigma", "theta")
    value = logpdf(*inputs)
    first = pytensor.grad(value.sum(), inputs)
    function = pytensor.function(inputs, [value, *first, *pytensor.grad(first[3].sum(), inputs)])
    return lambda *point: np.ravel(function(*np.array(point, float)[:, None]))


def test_normal_log_cdf_and_mills_ratio_match_mpmath():
    points = np.array([-1e8, -4e4, -100, -30.000001, -30, -29.999999, -8, -1, 0, 0.5, 8, 29, 31])
    u = pt.dvector()
    value, mills = log_ndtr_and_mills(u)
    value, mills, slope = pytensor.function([u], [value, mills, pt.grad(value.sum(), u)])(points)
    ratio = [float(mp.npdf(x) / mp.ncdf(x)) for x in points]
    np.testing.assert_allclose(value, [float(log_ndtr(x)) for x in points], rtol=1e-14, atol=2e-16)
    np.testing.assert_allclose(mills, ratio, rtol=1e-12, atol=1e-190)
    np.testing.assert_allclose(slope, ratio, rtol=1e-12, atol=1e-190)


def test_standard_logpdf_and_its_gradient_match_mpmath_in_the_tails():
    points = list(itertools.product(ZS, ALPHAS))
    z, alpha = pt.dvectors("z", "alpha")
    value = standard_logpdf(z, alpha)
    found = pytensor.function([z, alpha], [value, *pt.grad(value.sum(), [z, alpha])])
    for column, order in zip(found(*np.transpose(points)), [(0, 0), (1, 0), (0, 1)], strict=True):
        exact = [float(mp.diff(lambda *at: mp.log(pdf(*at)), point, order)) for point in points]
        np.testing.assert_allclose(column, exact, rtol=1e-11, atol=1e-25)


def test_logpdf_matches_the_reference_cases(cases, density):
    for case in cases["logpdf"]:
        mean, theta = stats.skewnorm.mean(case["alpha"]), np.arcsinh(case["alpha"])
        assert density(case["z"], mean, 1, theta)[0] == pytest.approx(case["value"], rel=1e-13)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_first_and_second_derivatives_match_mpmath(density, alpha):
    units = np.eye(4, dtype=int)
    for z in ZS:
        point = (1 + 2 * (z - stats.skewnorm.mean(alpha)), 1.0, 2.0, np.arcsinh(alpha))
        exact = [
            float(mp.diff(exact_logpdf, point, tuple(order.tolist())))
            for order in [0 * units[0], *units, *(units + units[3])]
        ]
        found = density(*point)
        np.testing.assert_allclose(found[:5], exact[:5], rtol=1e-10, atol=1e-12)
        np.testing.assert_allclose(found[5:], exact[5:], rtol=1e-7, atol=1e-12)


@given(st.floats(-5, 5), st.floats(-3, 3), st.floats(0.1, 10), st.floats(-3, 3))
def test_logpdf_matches_scipy(density, y, mu, sigma, theta):
    alpha = np.sinh(theta)
    expected = stats.skewnorm.logpdf(y, alpha, mu - sigma * stats.skewnorm.mean(alpha), sigma)
    assert density(y, mu, sigma, theta)[0] == pytest.approx(expected, rel=1e-11, abs=1e-12)


@pytest.mark.parametrize("y", [-np.inf, np.inf])
@pytest.mark.parametrize("theta", [-2, 0, 2])
def test_an_infinite_value_has_no_density_and_no_gradient(density, y, theta):
    assert density(y, 0, 1, theta)[:5].tolist() == [-np.inf, 0, 0, 0, 0]


@pytest.mark.parametrize("theta", [1e3, np.inf])
def test_a_huge_theta_gives_the_half_normal(density, theta):
    found = density(0.5, stats.halfnorm.mean(), 1, theta)
    assert found[0] == pytest.approx(stats.halfnorm.logpdf(0.5))
    assert np.isfinite(found).all()
