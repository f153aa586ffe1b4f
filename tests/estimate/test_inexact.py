"""Rounded, binned, censored and weighted data, from the call to the fit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pmsn
from tests import oracle


def intervals(low, high):
    return pd.IntervalIndex.from_arrays(np.array(low, float), np.array(high, float), "both")


def assert_same(fit, other, tolerance=1e-7):
    assert fit.n == other.n
    for name in ("lam", "mu", "sigma", "theta", "loglik"):
        assert getattr(fit, name) == pytest.approx(getattr(other, name), tolerance, tolerance)
    if fit.cv is not None:
        np.testing.assert_allclose(fit.cv.score, other.cv.score, rtol=tolerance)


def test_reference_cases(cases):
    for case in cases["inexact"]:
        y = case["y"] if "y" in case else intervals(case["low"], case["high"])
        fit = pmsn.fit(y, case["lam"], case["penalty"], weights=case.get("weights"))
        expected = [*case["coef"], case["sigma"], case["theta"]]
        assert [fit.mu, fit.sigma, fit.theta] == pytest.approx(expected, abs=1e-5), case["why"]
        assert fit.penalized_loglik == pytest.approx(case["penalized_loglik"], abs=1e-6)
        assert fit.converged and (fit.theta == 0) == (case["theta"] == 0)


@pytest.mark.parametrize("lam", ["cv", 0.1])
@pytest.mark.parametrize("n", [150, 12_000])
def test_every_spelling_of_a_histogram_gives_one_fit(n, lam):
    y = np.round(3 * oracle.draw("3", n, 0))
    edges = np.array([-np.inf, *np.arange(-9.5, 6), np.inf])
    cut, counts = pd.cut(y, edges), np.histogram(y, edges)[0]
    low, high = np.where(y >= 6, 5.5, y - 0.5), np.where(y >= 6, np.inf, y + 0.5)
    expected = pmsn.fit(y, lam, resolution=1, censor_above=6)
    assert expected.converged and expected.theta > 0
    for data, options in [
        (cut, {}),
        (pd.Series(cut), {}),
        (intervals(low, high)[::-1], {}),
        (stats.CensoredData.interval_censored(low, high), {}),
        (pd.IntervalIndex.from_breaks(edges), {"weights": counts}),
        (np.arange(-10, 7), {"weights": counts / 1, "resolution": 1, "censor_above": 6}),
        (np.minimum(y, 6), {"resolution": np.ones(n), "censor_above": np.full(n, 6)}),
    ]:
        assert_same(pmsn.fit(data, lam, **options), expected)


def test_every_spelling_of_censoring_gives_one_fit_in_every_estimator():
    y = oracle.draw("3", 120, 1)
    low, high = np.where(y <= 0, -np.inf, np.minimum(y, 1.3)), np.maximum(y, 0)
    high[y >= 1.3] = np.inf
    limits = {"censor_below": 0, "censor_above": 1.3}
    spellings = intervals(low, high), stats.CensoredData.interval_censored(low, high)
    fits = [each(y, **limits) for each in (pmsn.fit, pmsn.fit_q, pmsn.fit_mle)]
    for data in spellings:
        for estimator, fit in zip((pmsn.fit, pmsn.fit_q, pmsn.fit_mle), fits, strict=True):
            assert_same(estimator(data), fit)
    assert isinstance(fits[0].y, pd.arrays.IntervalArray) and list(fits[0].y.left) == list(low)

    table = pmsn.compare(y, **limits)
    assert table["loglik"].iloc[:3].tolist() == [fit.loglik for fit in fits]
    normal, (mean, sd) = table.loc["normal"], stats.norm.fit(spellings[1])
    assert [normal.mu, normal.sd] == pytest.approx([mean, sd], abs=1e-4)
    assert (normal.alpha, normal.lam) == (0, np.inf)
    assert normal.loglik == pytest.approx(loglik(stats.norm(normal.mu, normal.sd), low, high))


def loglik(dist, low, high):
    exact, upper = low == high, low > dist.median()
    mass = np.where(upper, dist.sf(low) - dist.sf(high), dist.cdf(high) - dist.cdf(low))
    return dist.logpdf(low[exact]).sum() + np.log(mass[~exact]).sum()


@pytest.mark.parametrize("lam", ["cv", 0.05])
@pytest.mark.parametrize("resolution", [1e-6, 1e-12])
def test_a_vanishing_resolution_gives_the_exact_fit(resolution, lam):
    y = oracle.draw("3", 80, 2)
    exact, fit = pmsn.fit(y, lam), pmsn.fit(y, lam, resolution=resolution)
    for name in ("lam", "mu", "sigma", "theta"):
        assert getattr(fit, name) == pytest.approx(getattr(exact, name), abs=1e-6)
    assert fit.loglik == pytest.approx(exact.loglik + np.log(fit.y.length.to_numpy()).sum())


# From pmsn 0.1.0: mu, sigma, theta, lam, loglik and the sum of the CV scores.
RELEASED = [0.585348246, 1.054420001, 2.037170941, 0.02263739, -77.147210501, 99.345270144]


def test_whole_weights_give_what_the_first_release_gave():
    y, counts = oracle.draw("3", 40, 0), np.arange(40) % 5
    for weights in (counts, counts / 1):
        fit = pmsn.fit(y, weights=weights, lams=np.geomspace(0.01, 80, 12))
        found = [fit.mu, fit.sigma, fit.theta, fit.lam, fit.loglik, fit.cv.score.sum()]
        assert found == pytest.approx(RELEASED, rel=1e-6) and type(fit.n) is int


@pytest.mark.parametrize("options", [{}, {"censor_above": 1.5}])
def test_real_weights_scale_the_likelihood(options):
    y, counts = oracle.draw("3", 50, 3), np.arange(50) % 3 + 1
    whole = pmsn.fit(y, 0.2, weights=counts, **options)
    part = pmsn.fit(y, 0.2 * 0.37, weights=0.37 * counts, **options)
    assert part.n == pytest.approx(0.37 * whole.n)
    assert [part.mu, part.sigma, part.theta, part.loglik / 0.37] == pytest.approx(
        [whole.mu, whole.sigma, whole.theta, whole.loglik], abs=1e-6
    )


@pytest.mark.parametrize("options", [{}, {"resolution": 0.5}])
def test_a_curve_with_real_weights_against_a_loop_of_fits(options):
    y, weights = np.round(2 * oracle.draw("3", 60, 4)) / 2, np.linspace(0.2, 2.7, 60)
    labels, lams, half = np.arange(60) % 3, [0.05, 1, 50], options.get("resolution", 0) / 2
    expected = np.zeros(3)
    for fold, (at, lam) in ((k, each) for k in range(3) for each in enumerate(lams)):
        out = labels == fold
        dist = pmsn.fit(y[~out], lam, weights=weights[~out], **options).dist
        each = np.log(dist.cdf(y + half) - dist.cdf(y - half)) if half else dist.logpdf(y)
        expected[at] -= weights[out] @ each[out] / 3
    fit = pmsn.fit(y, folds=labels, lams=lams, weights=weights, **options)
    np.testing.assert_allclose(fit.cv.score, expected, atol=1e-4)
    shuffled = pmsn.fit(y[::-1], weights=weights[::-1], **options)
    assert_same(shuffled, pmsn.fit(y, weights=weights, **options))


@pytest.mark.filterwarnings("ignore:.*boundary", "ignore::RuntimeWarning:scipy")
@settings(max_examples=8)
@given(st.sampled_from(["normal", "3", "-10", "exponential"]), st.integers(0, 999))
def test_the_mle_is_never_below_scipys(family, seed):
    y = oracle.draw(family, 40, seed)
    limit = np.quantile(y, 0.8)
    low, high = np.minimum(y, limit), np.where(y >= limit, np.inf, y)
    data = stats.CensoredData.interval_censored(low, high)
    fit = pmsn.fit_mle(data)
    assert fit.loglik >= loglik(stats.skewnorm(*stats.skewnorm.fit(data)), low, high) - 1e-8
    assert fit.loglik == pytest.approx(loglik(fit.dist, low, high))


@pytest.mark.parametrize(("shift", "scale"), [(2.0**31, 1), (0, 1e-12), (0, 1e100)])
def test_units_change_nothing(shift, scale):
    y = np.round(4 * oracle.draw("3", 100, 5))
    fit = pmsn.fit(y, resolution=1, censor_above=7)
    moved = pmsn.fit(shift + scale * y, resolution=scale, censor_above=shift + 7 * scale)
    assert [moved.lam, moved.theta, moved.sigma / scale, moved.loglik] == pytest.approx(
        [fit.lam, fit.theta, fit.sigma, fit.loglik], rel=1e-6
    )


def test_far_narrow_and_exact_rows_are_ordinary_data():
    y = oracle.draw("3", 300, 6)
    low, high = np.r_[y, 0.5, 30, -np.inf], np.r_[y[:150], y[150:] + 0.3, 0.5 + 1e-12, 31, 0]
    fit = pmsn.fit(intervals(low, high))
    assert fit.converged and np.isfinite([fit.loglik, *fit.cv.score]).all()


def test_a_histogram_may_count_billions():
    edges = np.array([-np.inf, *np.linspace(-1, 3, 9), np.inf])
    counts = np.round(1e12 * np.diff(stats.skewnorm.cdf(edges, 3)))
    fit = pmsn.fit(pd.IntervalIndex.from_breaks(edges), weights=counts)
    assert fit.converged and (fit.xi, fit.sigma, fit.alpha) == pytest.approx((0, 1, 3), abs=1e-4)
