import itertools
import json
from pathlib import Path

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

from pmsn.maths import numeric, skew_t_cdf, skew_t_density, skew_t_interval, skew_t_numeric
from tests.maths import exact_skew_t as exact

CASES = json.loads((Path(__file__).parents[1] / "reference" / "skew_t_standard.json").read_text())
KAPPAS = np.array([0, 1e-300, 1e-12, 1e-4, 0.03, 0.3, 0.95, 1])


def uncompiled(inputs, outputs):
    """Numba would take a minute over a graph of derivatives. Unused branches may overflow."""
    mode = pytensor.compile.mode.Mode("py", "fast_compile")
    return np.errstate(all="ignore")(pytensor.function(inputs, outputs, mode))


def both_signs(*values):
    return np.unique([values, np.negative(values)])


def grid(*axes):
    return np.array(list(itertools.product(*axes))).T


@pytest.mark.parametrize("name", ["logpdf", "logcdf", "logsf"])
def test_the_reference_cases(name):
    for case in CASES:
        found = getattr(skew_t_numeric, name)(case["z"], case["alpha"], 1 / case["nu"])
        assert found == pytest.approx(case[name], rel=1e-10, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("nu", [1.05, 2.5, 12, 1e3, 1e8])
@pytest.mark.parametrize("name", ["logpdf", "logcdf"])
def test_against_mpmath_far_into_both_tails(name, nu):
    z, alpha = grid(both_signs(0, 2e-3, 0.8, 3.2, 30, 1e6), both_signs(0, 0.9, 1000))
    expected = [float(getattr(exact, name)(*point, nu)) for point in zip(z, alpha, strict=True)]
    found = getattr(skew_t_numeric, name)(z, alpha, 1 / nu)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-300)


@pytest.mark.parametrize("name", ["logpdf", "logcdf"])
def test_it_holds_the_skew_normal_and_students_law(name):
    z, alpha = grid(both_signs(0, 0.01, 1, 4, 30), both_signs(0, 0.5, 5, 1000))
    ours = getattr(skew_t_numeric, name)
    for kappa in (0, 1e-300, 1e-22):
        np.testing.assert_allclose(ours(z, alpha, kappa), getattr(numeric, name)(z, alpha), 1e-9)
    for nu in (1, 3.5, 200):
        np.testing.assert_allclose(ours(z, 0, 1 / nu), getattr(stats.t, name)(z, nu), 1e-10)


@pytest.mark.parametrize(("alpha", "kappa"), [(3, 0.3), (-0.5, 0.05)])
def test_the_mean_is_that_of_the_density(alpha, kappa):
    def moment(z):
        return z * np.exp(skew_t_numeric.logpdf(z, alpha, kappa))

    expected = integrate.quad(moment, -np.inf, 0)[0] + integrate.quad(moment, 0, np.inf)[0]
    assert skew_t_numeric.standard_mean(np.arcsinh(alpha), kappa) == pytest.approx(expected, 1e-8)


def test_quantiles_invert_the_cdf():
    chances = [1e-250, 1e-30, 1e-6, 3e-4, 0.02, 0.3, 0.5, 0.8, 1 - 1e-12]
    p, alpha, kappa = grid(chances, both_signs(0, 0.5, 5, 1000), KAPPAS)
    z = skew_t_numeric.quantile(p, alpha, kappa)
    np.testing.assert_allclose(skew_t_numeric.logcdf(z, alpha, kappa), np.log(p), rtol=1e-9)


def test_limits_and_bad_arguments():
    ends = [-np.inf, np.inf]
    for kappa in KAPPAS:
        np.testing.assert_array_equal(skew_t_numeric.logpdf(ends, 2, kappa), -np.inf)
        np.testing.assert_array_equal(skew_t_numeric.logcdf(ends, 2, kappa), [-np.inf, 0])
    np.testing.assert_array_equal(skew_t_numeric.quantile([0, 1, 2], 2, 0.2), [*ends, np.nan])
    assert np.isnan(skew_t_numeric.logcdf([np.nan, 0, 0], 1, [0.2, -0.1, 1.1])).all()
    half_t = skew_t_numeric.logcdf(1.5, np.inf, 0.25)
    assert half_t == pytest.approx(np.log(2 * stats.t.cdf(1.5, 4) - 1), rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("function", [skew_t_density.standard_logpdf, skew_t_cdf.standard_logcdf])
def test_two_orders_of_derivatives_match_differences_down_to_the_skew_normal(function):
    inputs = pt.dvectors("z", "alpha", "kappa")
    value = function(*inputs)
    gradient = pt.grad(value.sum(), inputs)
    hessian = [entry for slope in gradient for entry in pt.grad(slope.sum(), inputs)]
    kernel = uncompiled(inputs, [value, *gradient, *hessian])
    points = grid(both_signs(0, 0.3, 2, 6), both_signs(0, 0.7, 4), [0, 1e-9, 0.01, 0.3, 0.95])
    found = np.array(kernel(*points))
    for axis, step in enumerate([1e-5, 1e-5, 1e-7]):
        # One-sided, since κ cannot be negative.
        shift = step * np.eye(3)[:, [axis]]
        near, far = (np.array(kernel(*points + k * shift)) for k in (1, 2))
        slopes = (4 * near - far - 3 * found)[:4] / (2 * step)
        np.testing.assert_allclose(found[1 + axis], slopes[0], rtol=1e-5, atol=1e-5)
        np.testing.assert_allclose(found[4 + axis :: 3], slopes[1:], rtol=1e-4, atol=1e-4)
    extremes = grid(both_signs(0, 1e-200, 1, 1e6), both_signs(0, 1e3, 1e12), KAPPAS)
    assert np.isfinite(kernel(*extremes)).all()


@pytest.fixture(scope="module")
def interval():
    low, high, point = pt.dvectors("low", "high", "point")
    value = skew_t_interval.logprob(low, high, *(point[at] for at in range(4)))
    kernel = uncompiled([low, high, point], [value, pt.grad(value.sum(), point)])
    return lambda *arrays: kernel(*(np.array(array, float, ndmin=1) for array in arrays))


@pytest.mark.slow
@pytest.mark.parametrize(("alpha", "kappa"), [(0, 0.9), (-4, 0.2), (300, 0.01), (0.7, 0)])
def test_an_interval_has_the_integral_of_the_density(interval, alpha, kappa):
    low, width = grid([-30, -4, -0.01, 0.002, 0.6, 30], [1e-12, 1e-6, 0.002, 0.012, 0.3])
    high = low + width
    theta = np.arcsinh(alpha)
    found = interval(low, high, [skew_t_numeric.standard_mean(theta, kappa), 1, theta, kappa])[0]
    nodes, weights = np.polynomial.legendre.leggauss(400)
    half = (high - low)[:, None] / 2
    heights = skew_t_numeric.logpdf(low[:, None] + half * (nodes + 1), alpha, kappa)
    expected = np.logaddexp.reduce(heights + np.log(half * weights), axis=1)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "ends", [(0.3, 0.3), (1, 1 + 1e-9), (-2, 0.5), (3, np.inf), (-np.inf, -9), (40, 41)]
)
def test_the_gradient_of_an_interval_matches_differences(interval, ends):
    point = np.array([0.2, 1.3, 1.1, 0.2])
    differences = [
        (interval(*ends, point + step)[0] - interval(*ends, point - step)[0])[0] / 2e-5
        for step in 1e-5 * np.eye(4)
    ]
    np.testing.assert_allclose(interval(*ends, point)[1], differences, rtol=1e-6, atol=1e-7)
