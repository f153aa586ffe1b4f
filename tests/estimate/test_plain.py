"""What `fit` and its kin promise about their input."""

import dataclasses
import datetime
import pickle
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pmsn
from tests import oracle

Y = oracle.draw("3", 60, 0)
samples = st.builds(
    oracle.draw, st.sampled_from(oracle.FAMILIES), st.integers(5, 400), st.integers(0, 999)
)


@given(samples, st.floats(-100, 100), st.floats(0.01, 100))
def test_shift_and_scale(y, shift, scale):
    fit, moved = pmsn.fit(y), pmsn.fit(shift + scale * y)
    assert moved.lam == fit.lam
    assert (moved.theta, moved.sigma / scale) == pytest.approx((fit.theta, fit.sigma), abs=1e-6)
    assert (moved.mu - shift) / scale == pytest.approx(fit.mu, abs=1e-6)


@given(samples)
def test_reflection(y):
    y = y + np.random.default_rng(0).normal(0, 1e-3, len(y))  # so that the signs cannot tie
    fit = pmsn.fit(y)
    mirrored = pmsn.fit(-y, folds=fit.cv.folds)
    assert (mirrored.lam, -mirrored.theta, -mirrored.mu) == pytest.approx(
        (fit.lam, fit.theta, fit.mu)
    )


@given(samples, st.integers(0, 99))
def test_row_order_changes_nothing(y, seed):
    fit, shuffled = pmsn.fit(y), pmsn.fit(np.random.default_rng(seed).permutation(y))
    assert (fit.mu, fit.sigma, fit.theta) == (shuffled.mu, shuffled.sigma, shuffled.theta)
    assert np.array_equal(fit.cv.score, shuffled.cv.score)


@pytest.mark.parametrize("n", [60, 900])
@pytest.mark.parametrize(
    ("shift", "scale"), [(1e9, 1), (0, 1e-12), (0, 1e150), (0, 1e-300), (0, 1e300)]
)
def test_extreme_units(n, shift, scale):
    y = np.round(oracle.draw("3", n, 0) * 2**20) / 2**20  # exact, even after the offset
    fit, moved = pmsn.fit(y), pmsn.fit(shift + scale * y)
    assert moved.theta == pytest.approx(fit.theta, abs=1e-8)
    assert moved.loglik == pytest.approx(fit.loglik - n * np.log(scale))
    expected = fit.confint().mul([scale, scale, 1], axis=0).add([shift, 0, 0], axis=0)
    np.testing.assert_allclose(moved.confint(), expected, rtol=1e-6)
    assert "nan" not in str(moved)


@pytest.mark.parametrize("n", [20, 900])
@pytest.mark.parametrize("outlier", [1e3, -1e12, 1e100, 1e250])
def test_a_far_outlier_gets_a_fit(n, outlier):
    y = np.append(oracle.draw("normal", n, 0), outlier)
    fit = pmsn.fit(y, rule="1se")
    assert fit.converged
    assert fit.loglik == pytest.approx(fit.dist.logpdf(y).sum())
    assert "outlier" in str(fit)


def test_a_fold_is_not_blurred_by_the_outlier_that_it_leaves_out():
    y, labels = np.append(Y, 1e15), np.arange(61) % 2
    expected = sum(
        -pmsn.fit(y[labels != k], 0.1).dist.logpdf(y[labels == k]).sum() / 2 for k in (0, 1)
    )
    assert pmsn.fit(y, folds=labels, lams=[0.1]).cv.score[0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "y",
    [
        [1, 2, 4, 9, 3],
        (1.0, 2, 4, 9, 3),
        np.array([1, 2, 4, 9, 3], np.uint8),
        np.array([1, 2, 4, 9, 3], np.float32),
        [Decimal(1), 2, None, 4, 9, 3],
        np.ma.masked_greater([1, 2, 99, 4, 9, 3], 50),
        np.ma.masked_invalid([1, 2, np.inf, 4, 9, 3]),
        pd.Series([1, 2, None, 4, 9, 3], dtype="Int64", index=list("abcdef")),
        pd.Series([1, 2, pd.NA, 4, 9, 3], dtype=object),
        pl.Series("x", [1, 2, None, 4, 9, 3]),
    ],
)
def test_containers(y):
    fit = pmsn.fit(y, nan_policy="omit")
    assert fit.y.tolist() == [1, 2, 4, 9, 3]
    assert fit.loglik == pmsn.fit(np.array([1.0, 2, 4, 9, 3])).loglik


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        ([], "empty"),
        ([1, 2], "at least 3"),
        ([2.5] * 9, "constant"),
        ([1, 2, np.nan, 4], "NaN.*position 2"),
        (np.ma.masked_equal([1, 2, 3, 4], 3), "missing"),
        ([1, 2, -np.inf, 4], "infinite"),
        (["1", "2", "3"], "text"),
        ("123", "text"),
        (pd.Series([1, 2, ">10"]), "text.*>10"),
        (pl.Series(["1", "2", "3"]), "text"),
        (pd.date_range("2020", periods=4), "dates"),
        (pd.Series(pd.date_range("2020", periods=4, tz="UTC")), "dates"),
        ([datetime.date(2020, 1, day) for day in (1, 2, 3)], "dates"),
        ([1j, 2, 3], "complex"),
        ([True, False, True], "true/false"),
        (np.ones((5, 2)), "table.*fit_columns"),
        (pd.DataFrame({"a": [1, 2, 3]}), "table"),
        ([[1, 2], [3]], "one-dimensional"),
        (3.0, "single value"),
        ({1, 2, 3}, "set"),
        ([-1e308, 0, 1e308], "rescale"),
    ],
)
def test_bad_samples(y, cause):
    for estimator in (pmsn.fit, pmsn.fit_q, pmsn.fit_mle, pmsn.compare):
        with pytest.raises((ValueError, TypeError), match=cause):
            estimator(y)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"lam": -1}, "negative"),
        ({"lam": np.nan}, "finite"),
        ({"lam": "best"}, "'cv' or a number"),
        ({"lam": None}, "number"),
        ({"penalty": "lasso"}, "unknown penalty.*ridge"),
        ({"rule": "max"}, "unknown rule"),
        ({"method": "bfgs"}, "unknown method"),
        ({"nan_policy": "drop"}, "unknown nan_policy"),
        ({"lams": [0, 1]}, "positive"),
        ({"lams": []}, "empty"),
        ({"lams": [1], "lam": 1}, "fixed lam"),
        ({"repeats": 0}, "repeats"),
        ({"seed": -1}, "seed"),
        ({"weights": [1, 2]}, "length"),
        ({"weights": [-1, 1] * 30}, "negative"),
        ({"weights": [0] * 60}, "all zero"),
        ({"weights": [1 / 60] * 60}, "at least 3.*sum of its weights"),
        ({"weights": [np.nan] * 60}, "missing"),
        ({"weights": [9] + [0] * 59}, "constant"),
        ({"weights": [10**9] * 60}, "fixed lam"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        pmsn.fit(Y, **options)


@given(samples, st.sampled_from(["cv", 0.3]), st.integers(0, 99))
def test_weights_are_repeats(y, lam, seed):
    counts = np.random.default_rng(seed).integers(0, 4, len(y))
    counts[[y.argmin(), y.argmax()]] = 2
    fit, repeated = pmsn.fit(y, lam, weights=counts), pmsn.fit(np.repeat(y, counts), lam)
    assert (fit.n, fit.lam) == (repeated.n, repeated.lam)
    assert (fit.mu, fit.theta, fit.loglik) == pytest.approx(
        (repeated.mu, repeated.theta, repeated.loglik), abs=1e-6
    )
    assert np.array_equal(fit.y, repeated.y)
    assert lam != "cv" or np.array_equal(fit.cv.folds, repeated.cv.folds)


def test_huge_counts_at_a_fixed_lam():
    x = np.linspace(-3, 7, 2001)
    fit = pmsn.fit_q(x, weights=np.round(1e10 * stats.skewnorm.pdf(x, 2)))
    assert fit.converged
    assert (fit.xi, fit.sigma, fit.alpha) == pytest.approx((0, 1, 2), abs=1e-5)


def test_a_fit_is_immutable_picklable_and_apart_from_its_input():
    y, labels = Y.copy(), np.arange(60) % 3
    original = pmsn.fit(y, folds=labels)
    assert np.array_equal(y, Y)
    y[:], labels[:] = 0, 0
    for fit in (original, pickle.loads(pickle.dumps(original))):
        assert np.array_equal(fit.y, Y) and fit.cv.folds.max() == 2
        with pytest.raises(dataclasses.FrozenInstanceError):
            fit.mu = 0
        for array in (fit.y, fit.cv.score, fit.cv.folds):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 0
        path = fit.cv.path
        path.loc[0, "mu"] = 99
        assert fit.cv.path.loc[0, "mu"] != 99


def test_other_parameters_describe_the_same_distribution():
    fit = pmsn.fit(Y)
    mean, variance, skewness = fit.dist.stats("mvs")
    assert (fit.mu, fit.sd**2, fit.skewness) == pytest.approx((mean, variance, skewness))
    assert fit.delta == pytest.approx(fit.alpha / np.hypot(1, fit.alpha))


def test_compare():
    table = pmsn.compare(Y, rule="1se")
    fits = [pmsn.fit(Y, rule="1se"), pmsn.fit_q(Y), pmsn.fit_mle(Y), pmsn.fit(Y, 1e9)]
    for name in ("mu", "sigma", "alpha", "xi", "sd", "loglik"):
        np.testing.assert_allclose(table[name], [getattr(fit, name) for fit in fits])


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import pmsn", "pymc pytensor numpy"),
        ("import pmsn; pmsn.fit([1, 2, 4])", "pymc pandas matplotlib sklearn joblib"),
    ],
)
def test_imports_only_what_is_used(code, absent):
    listing = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    loaded = subprocess.run(listing, capture_output=True, text=True, check=True).stdout.split()
    assert not set(absent.split()) & set(loaded)
