import numpy as np
import pandas as pd
import pytest

import pmsn

Y = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9, 1.2, 1.6, 2.3, 3.4, 6])


def test_the_mode():
    assert pmsn.fit_q(Y).mode == pytest.approx(0.744922, abs=1e-6)
    assert pmsn.fit(Y, 100).mode == pytest.approx(Y.mean())


@pytest.mark.parametrize("lam", [0.1, 100])
def test_aic_and_bic_count_three_parameters(lam):
    fit = pmsn.fit(Y, lam, weights=np.full(12, 2))
    deviance = -4 * fit.dist.logpdf(Y).sum()
    assert (fit.aic, fit.bic) == pytest.approx((deviance + 6, deviance + 3 * np.log(24)))


def test_inexact_values_come_back_as_intervals():
    fit = pmsn.fit_q([1, 2, 3, 4, 9], weights=[1, 2, 1, 1, 1], resolution=1, censor_above=5)
    assert isinstance(fit.y, pd.arrays.IntervalArray)
    assert list(fit.y.left[:5]) == [0.5, 1.5, 1.5, 2.5, 3.5] and fit.y[-1].right == np.inf
    assert pmsn.fit_q(fit.y).loglik == pytest.approx(fit.loglik)
    assert "(n = 6, 5 in intervals, 1 censored above)" in str(fit)


def test_weights_that_are_not_whole_repeat_nothing():
    fit = pmsn.fit_q(Y, weights=np.full(12, 1.2))
    assert np.array_equal(fit.y, Y) and "n=14.4" in repr(fit) and "n = 14.4" in str(fit)


def test_the_posterior_and_the_predictive_ignore_the_fits_lam():
    free, rigid = pmsn.fit_q(Y), pmsn.fit(Y, 100)
    first, second = (fit.posterior(500, seed=1)["posterior"]["theta"] for fit in (free, rigid))
    assert first.size == 500 and np.array_equal(first, second)
    assert free.predictive().logpdf(1.0) == rigid.predictive().logpdf(1.0)
    strong = free.posterior(lam=100, penalty="hyperbolic")
    assert abs(free.compare_posterior(strong).loc["theta", "median"]) < 0.1
