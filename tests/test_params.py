import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pmsn
from pmsn import params

locations = st.floats(-100, 100)
scales = st.floats(0.01, 100)
shapes = st.floats(-5, 5).filter(lambda theta: theta == 0 or abs(theta) > 1e-50)


@given(locations, scales, shapes)
def test_moments_are_scipys(mu, sigma, theta):
    xi, omega, alpha = params.to_direct(mu, sigma, theta)
    mean, variance, skewness = stats.skewnorm(alpha, xi, omega).stats("mvs")
    assert params.to_centred(mu, sigma, theta) == pytest.approx((mean, variance**0.5, skewness))


@given(locations, scales, shapes, st.floats(0.2, 1.5))
def test_round_trips(mu, sigma, theta, a):
    start = pytest.approx((mu, sigma, theta), rel=1e-8, abs=1e-12)
    assert params.from_direct(*params.to_direct(mu, sigma, theta, a), a) == start
    assert params.from_centred(*params.to_centred(mu, sigma, theta, a), a) == start


def test_a_rescales_theta_and_lists_broadcast():
    alpha = params.to_direct([0, 1], 1, [0.5, -1], a=2).alpha
    np.testing.assert_allclose(alpha, np.sinh([1, -2]))


def test_infinite_shape_is_the_half_normal():
    mean, variance, skewness = stats.halfnorm.stats(moments="mvs")
    centred = params.to_centred(*params.from_direct(0, 1, np.inf))
    assert centred == pytest.approx((mean, variance**0.5, skewness))
    assert pytest.approx(skewness) == params.MAX_SKEWNESS


def test_moment_estimate_matches_the_sample():
    y = np.array([1, 2, 2, 3, 5])
    centred = params.to_centred(*params.moment_estimate(y))
    assert centred == pytest.approx((y.mean(), y.std(), stats.skew(y)))


def test_moment_estimate_refuses_intervals():
    with pytest.raises(TypeError, match="real numbers"):
        params.moment_estimate(pd.IntervalIndex.from_breaks(range(6)))


def test_moment_estimate_clips_a_skewness_out_of_reach():
    estimate = params.moment_estimate([0, 0, 0, 0, 1, -50])
    assert params.to_centred(*estimate).skewness == pytest.approx(-0.99)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: params.to_direct(0, -1, 0), "sigma must be positive"),
        (lambda: params.from_direct(0, 1, 0, a=0), "a must be positive"),
        (lambda: params.from_centred(0, 1, 0.9953), "skewness"),
    ],
)
def test_bad_parameters(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize("alpha", [1.0, -4.0, 30.0])
def test_information_is_the_observed_information_of_an_ideal_sample(alpha):
    x = np.linspace(-16, 16, 64_001)
    fit = pmsn.fit_mle(x, weights=np.round(1e11 * stats.skewnorm.pdf(x, alpha, scale=2)))
    assert fit.converged
    expected = np.linalg.inv(fit.n * fit.cov())
    np.testing.assert_allclose(params.information(2, np.arcsinh(alpha)), expected, rtol=1e-4)


@given(locations, scales, st.floats(-8, 8))
def test_the_mode_is_where_the_slope_of_the_density_changes_sign(mu, sigma, theta):
    xi, omega, alpha = params.to_direct(mu, sigma, theta)
    z = (params.mode(mu, sigma, theta) - xi) / omega + np.array([-1e-9, 1e-9])
    slope = alpha * stats.norm.pdf(alpha * z) / stats.norm.cdf(alpha * z) - z
    assert slope[0] > 0 > slope[1]


def test_the_mode_broadcasts_and_has_its_limits():
    xi = np.sqrt(2 / np.pi)
    np.testing.assert_allclose(params.mode(0, 1, [-np.inf, 0, 200]), [xi, 0, -xi])


@given(locations, scales, st.floats(0.2, 2.5), st.sampled_from([-1, 1]), st.permutations(range(3)))
def test_quantiles_give_back_their_distribution(mu, sigma, size, sign, order):
    p = np.array([0.05, 0.4, 0.9])[order]
    xi, omega, alpha = params.to_direct(mu, sigma, sign * size)
    found = params.from_quantiles(p, xi + omega * stats.skewnorm.ppf(p, alpha))
    assert found == pytest.approx((mu, sigma, sign * size), rel=1e-6, abs=1e-7)


def test_symmetric_quantiles_give_exactly_the_normal():
    found = params.from_quantiles([0.025, 0.5, 0.975], [1, 2, 3])
    assert found.theta == 0 and found[:2] == pytest.approx((2, 1 / stats.norm.ppf(0.975)))


@pytest.mark.parametrize(
    ("p", "values", "cause"),
    [
        ([0.1, 0.5, 0.9], [1, 2, 9], "no skew normal has"),
        ([0.1, 0.5, 0.9], [1, 8, 9], "no skew normal has"),
        ([0.1, 0.5, 0.9], [1, 3, 2], "rise"),
        ([0.1, 0.5, 0.9], [1, 2, np.nan], "finite"),
        ([10, 50, 90], [1, 2, 3], "between 0 and 1"),
        ([0.1, 0.1, 0.9], [1, 2, 3], "differ"),
        ([0.1, 0.9], [1, 2], "three"),
    ],
)
def test_quantiles_that_no_skew_normal_has(p, values, cause):
    with pytest.raises(ValueError, match=cause):
        params.from_quantiles(p, values)
