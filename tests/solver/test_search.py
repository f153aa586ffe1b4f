"""The solver finds the global maximum."""

import warnings

import numpy as np
import pytest
from scipy import stats

import pmsn
from tests import oracle
from tests.marks import slow


def assert_global(y, lams):
    dense = oracle.DenseSearch(y)
    for penalty in oracle.PENALTIES:
        for lam in lams:
            fit = pmsn.fit(y, lam, penalty)
            assert fit.converged
            assert fit.penalized_loglik == pytest.approx(dense.best(lam, penalty)[0], abs=1e-6)
            at_fit = oracle.logpdf(y, fit.mu, fit.sigma, fit.theta).sum()
            assert fit.loglik == pytest.approx(at_fit, abs=1e-6)


@pytest.mark.parametrize("n", [5, 20, 111, 300, *slow(9, 50, 1000)])
@pytest.mark.parametrize("family", oracle.FAMILIES)
def test_matches_a_dense_search(family, n):
    for seed in range(n, n + 3):
        between = np.exp(np.random.default_rng(seed).uniform(np.log(1e-3), np.log(n), 2))
        assert_global(oracle.draw(family, n, seed), [1e-4, *between, n])


@pytest.mark.parametrize("outlier", [-8, 40, -1e4])
def test_with_an_outlier_even_where_the_mode_is_near_zero(outlier):
    y = np.append(oracle.draw("3", 400, 0), outlier)
    assert_global(y, [1e-4, 1, 30, 80, 100, 120])


def test_a_mode_very_close_to_zero():
    y = stats.beta.ppf(np.arange(0.5, 1000) / 1000, 8, 8) - 0.5
    y += 0.02 * y**2
    assert 0 < pmsn.fit(y, 1e-4).theta < 0.25
    assert_global(y, [1e-4])


def test_tied_signs_go_to_the_positive_one():
    half = stats.t.ppf(np.linspace(0.52, 0.999, 300), 2)
    for y in ([-1.0, -1, -1, 1, 1, 1], np.r_[-half, half]):
        fit, mirrored = pmsn.fit(y, 1e-3), pmsn.fit(-np.array(y), 1e-3)
        assert fit.theta == mirrored.theta > 0


@pytest.mark.parametrize("family", oracle.FAMILIES)
def test_mle_is_the_best_of_the_finite_modes_and_the_limits(family):
    for n in (6, 40, 400):
        y = oracle.draw(family, n, 1)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            fit = pmsn.fit_mle(y)
        limit = max(
            stats.halfnorm.logpdf(x, scale=np.sqrt(np.mean(x**2))).sum()
            for x in (y - y.min(), y.max() - y)
        )
        finite = oracle.DenseSearch(y).best(1e-9, "ridge")[0]
        assert fit.loglik == pytest.approx(max(limit, finite), abs=1e-6)
        assert fit.boundary == (limit > finite)


def test_a_mode_beyond_the_reach_of_floats_is_reported():
    with pytest.warns(UserWarning, match="did not converge"):
        fit = pmsn.fit(oracle.draw("exponential", 20, 0), 1e-40, "ridge")
    assert not fit.converged
    assert "did not converge" in str(fit) and "converged=False" in repr(fit)


@pytest.mark.parametrize("family", oracle.FAMILIES)
def test_counts_of_any_size_converge(family):
    for n, most in ((150, 9), (2000, 7)):
        y = oracle.draw(family, n, 0)
        counts = np.round(10 ** np.random.default_rng(0).uniform(0, most, n))
        for lam in (0.1, 1, 1e300):
            fit = pmsn.fit(y, lam, "log_cauchy", weights=counts)
            assert fit.converged
            assert fit.loglik == pytest.approx(counts @ fit.dist.logpdf(y), rel=1e-11)
