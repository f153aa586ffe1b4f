import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import KFold, LeaveOneOut, ShuffleSplit, TimeSeriesSplit

import pmsn
from tests import oracle

Y = oracle.draw("3", 60, 0)


@pytest.mark.parametrize("penalty", oracle.PENALTIES)
@pytest.mark.parametrize(("family", "n"), [("3", 45), ("normal", 30), ("exponential", 260)])
def test_curve_against_a_loop_of_dense_searches(penalty, family, n):
    y = oracle.draw(family, n, 5)
    fit = pmsn.fit(y, penalty=penalty, folds=4, lams=[0.02, 0.1, 0.5, 2, 100], rule="1se")
    cv, losses = fit.cv, np.empty((n, 5))
    for label in range(4):
        out = cv.folds == label
        dense = oracle.DenseSearch(y[~out])
        for column, lam in enumerate(cv.lams):
            losses[out, column] = -oracle.logpdf(y[out], *dense.best(lam, penalty)[1])
    score = losses.sum(axis=0) / 4
    best = np.flatnonzero(score == score.min())[-1]
    se = (losses - losses[:, [best]]).std(axis=0, ddof=1) * np.sqrt(n) / 4
    np.testing.assert_allclose(cv.score, score, rtol=0, atol=1e-4)
    np.testing.assert_allclose(cv.se, se, rtol=0, atol=1e-4)
    assert cv.lam_min == cv.lams[best]
    assert fit.lam == cv.lam_1se == cv.lams[score <= score[best] + se].max()


@pytest.mark.parametrize(
    ("penalty", "first"), [("hyperbolic", 0.05), ("ridge", 0.4), ("log_cauchy", 0.875913)]
)
def test_default_grid_and_path(penalty, first):
    fit = pmsn.fit(Y, penalty=penalty)
    np.testing.assert_allclose(fit.cv.lams, np.geomspace(first, 60, 40))
    for row in fit.cv.path.itertuples():
        alone = pmsn.fit(Y, row.lam, penalty)
        for name in ("mu", "sigma", "theta", "alpha", "loglik", "penalized_loglik"):
            assert getattr(row, name) == pytest.approx(getattr(alone, name), abs=1e-7)


def test_a_flat_curve_goes_to_the_largest_lam():
    fit = pmsn.fit(Y, lams=[500, 100, 200, 100])
    assert fit.cv.lams.tolist() == [100, 200, 500]
    assert len(set(fit.cv.score)) == 1
    assert (fit.lam, fit.theta) == (500, 0)


@pytest.mark.filterwarnings("ignore:.*boundary")
def test_consistent_rule():
    outcomes = set()
    for seed in range(25):
        y = oracle.draw("3", 50, seed)
        fit = pmsn.fit(y, rule="consistent", lams=[0.02, 0.05])
        ratio = 2 * (pmsn.fit_mle(y).loglik - pmsn.fit(y, 1e6).loglik)
        outcomes.add(ratio < np.log(50))
        expected = 0 if ratio < np.log(50) else pmsn.fit(y, lams=[0.02, 0.05]).theta
        assert fit.theta == expected == pytest.approx(pmsn.fit(y, fit.lam).theta)
    assert outcomes == {True, False}


@given(st.integers(3, 80), st.integers(2, 100), st.integers(0, 2**40))
def test_random_folds_are_balanced_and_seeded(n, count, seed):
    y = oracle.draw("normal", n, 0)
    folds = pmsn.fit(y, folds=count, seed=seed, lams=[1]).cv.folds
    sizes = np.bincount(folds)
    assert len(sizes) == min(n, count) and np.ptp(sizes) <= 1
    assert np.array_equal(folds, pmsn.fit(y, folds=count, seed=seed, lams=[1]).cv.folds)


def test_repeats_average_their_partitions():
    fit = pmsn.fit(Y, repeats=3)
    assert fit.cv.folds.shape == (3, 60) and len(np.unique(fit.cv.folds, axis=0)) == 3
    scores = [pmsn.fit(Y, folds=row).cv.score for row in fit.cv.folds]
    np.testing.assert_allclose(fit.cv.score, np.mean(scores, axis=0), atol=1e-6)
    np.testing.assert_array_equal(pmsn.fit(Y, folds=fit.cv.folds).cv.score, fit.cv.score)


def test_labels_of_any_kind_and_splitters():
    labels = np.repeat([0, 1, 2], 20)
    expected = pmsn.fit(Y, folds=labels).cv.score
    for folds in (KFold(3), [f"site {x}" for x in labels], 10 * labels - 5, labels / 2):
        np.testing.assert_array_equal(pmsn.fit(Y, folds=folds).cv.score, expected)
    np.testing.assert_allclose(
        pmsn.fit(Y, folds=LeaveOneOut()).cv.score, pmsn.fit(Y, folds=99).cv.score
    )


def test_labels_follow_their_rows_past_missing_values():
    labels, y = np.arange(60) % 3, Y.copy()
    y[7] = np.nan
    fit = pmsn.fit(y, folds=labels, nan_policy="omit")
    assert np.array_equal(fit.cv.folds, np.delete(labels, 7))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"folds": 1}, "at least 2"),
        ({"folds": 2.5}, "whole number"),
        ({"folds": "ten"}, "whole number"),
        ({"folds": [0, 1]}, "label for each of the 60"),
        ({"folds": [3] * 60}, "2 different"),
        ({"folds": [np.nan, 1, 2] * 20}, "missing"),
        ({"folds": [None, 1, 2] * 20}, "missing"),
        ({"folds": ShuffleSplit(random_state=0)}, "partition"),
        ({"folds": TimeSeriesSplit()}, "partition"),
        ({"folds": KFold(3), "repeats": 2}, "repeats"),
    ],
)
def test_bad_folds(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        pmsn.fit(Y, **options)


def test_a_constant_training_set_drops_its_fold():
    y = np.array([1.0, 1, 1, 1, 1, 4])
    fit = pmsn.fit(y, lams=[0.1, 6])
    expected = [-pmsn.fit(y[1:], lam).dist.logpdf(1) for lam in fit.cv.lams]
    np.testing.assert_allclose(fit.cv.score, expected, atol=1e-5)


def test_with_no_fold_left_the_largest_lam_is_taken():
    fit = pmsn.fit([1, 1, 2, 2], folds=[0, 0, 1, 1], rule="1se")
    assert fit.lam == 4 and np.isnan(fit.cv.score).all()
    assert "No training set could be fitted" in str(fit)


@pytest.mark.parametrize("penalty", ["hyperbolic", "ridge"])
@pytest.mark.parametrize("n", [111, 400, 3000])
def test_under_strong_skew_the_grid_starts_at_the_q_fit(penalty, n):
    y = np.abs(oracle.draw("normal", n, 0))
    fit, q = pmsn.fit(y, penalty=penalty), pmsn.fit_q(y)
    assert fit.converged and q.alpha > 15
    assert fit.cv.path["theta"][0] == pytest.approx(q.theta, rel=1e-6)
    if penalty == "hyperbolic":
        assert fit.cv.lams[0] == pytest.approx(0.875913 * 0.85625 / (1 + 0.85625 * q.alpha**2))
    # The trace that finds the grid must serve it as one made for it does.
    given = pmsn.fit(y, penalty=penalty, lams=fit.cv.lams)
    np.testing.assert_allclose(fit.cv.score, given.cv.score, rtol=1e-5)


def test_a_regression_starts_p_squared_times_higher():
    x = np.linspace(0, 1, 300)
    data = {"x": x, "y": x + np.abs(oracle.draw("normal", 300, 0))}
    alpha = pmsn.regress("y ~ x", data, 0.875913, "log_cauchy").alpha
    first = pmsn.regress("y ~ x", data).cv.lams[0]
    assert first == pytest.approx(4 * 0.875913 * 0.85625 / (1 + 0.85625 * alpha**2))
    assert first < 3 / 300
