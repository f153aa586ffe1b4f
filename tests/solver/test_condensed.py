"""Condensed training sets, against the full rows."""

import numpy as np
import pytest
from scipy import stats

from pmsn.estimate.settings import check_settings
from pmsn.estimate.solve import solve
from pmsn.sample.record import Sample
from pmsn.solver import condensed

ROWS = 30_000


def regression(alpha, spread=0.0, weights=None):
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(ROWS), rng.normal(size=ROWS), rng.random(ROWS) < 0.3])
    errors = stats.skewnorm.rvs(alpha, size=ROWS, random_state=rng) * np.exp(spread * design[:, 1])
    return Sample(design @ [1e3, 2, -1] + errors, weights, design=design, terms=("a", "b", "c"))


def both_ways(sample, monkeypatch, **options):
    """Return the fit, the fit on the full rows, and what each check of the first found."""
    settings = check_settings("cv", "hyperbolic", **options)
    verdicts = []
    is_accurate = condensed.CondensedBatch.is_accurate

    def recorded(*arguments):
        verdicts.append(is_accurate(*arguments))
        return verdicts[-1]

    monkeypatch.setattr(condensed.CondensedBatch, "is_accurate", recorded)
    fast = solve(sample, settings)
    monkeypatch.setattr(condensed, "condense", lambda batch: None)
    return fast, solve(sample, settings), verdicts


def test_sigma_points_keep_each_weighting_s_moments():
    rng = np.random.default_rng(0)
    columns = np.vstack([np.ones(50), rng.exponential(size=50), 3 + 1e-4 * rng.random(50)])
    weights = np.array([np.ones(50), rng.random(50), np.arange(50) == 7, np.zeros(50)])
    points, shares = condensed.sigma_points(columns, weights)
    assert points.shape == (4, 3, 6)
    # The first coordinate is constant, so these products hold the weight and the mean too.
    for rows, share, weight in zip(points, shares, weights, strict=True):
        np.testing.assert_allclose(rows * share @ rows.T, columns * weight @ columns.T, rtol=1e-9)


@pytest.mark.parametrize(
    ("alpha", "weights", "options"),
    [
        (0, None, {}),
        (-3, None, {"folds": 5, "repeats": 2}),
        (8, np.random.default_rng(1).uniform(0.5, 2, ROWS), {}),
    ],
)
def test_condensed_folds_give_the_same_fit(alpha, weights, options, monkeypatch):
    fast, full, verdicts = both_ways(regression(alpha, weights=weights), monkeypatch, **options)
    assert verdicts and all(verdicts)
    assert (fast.lam, fast.cv.lam_1se) == (full.lam, full.cv.lam_1se)
    assert fast.theta == pytest.approx(full.theta, abs=1e-9)
    np.testing.assert_allclose(fast.coef, full.coef, rtol=1e-10)
    # A training fit that is s standard errors off moves its fold's loss by about s/√(folds − 1).
    allowed = condensed._FIT_ERROR / np.sqrt(options.get("folds", 10) - 1)
    np.testing.assert_allclose(fast.cv.score, full.cv.score, rtol=0, atol=allowed)
    # Nearly all of that is common to every λ, and only the differences choose one.
    excess, expected = (fit.cv.score - fit.cv.score.min() for fit in (fast, full))
    np.testing.assert_allclose(excess, expected, rtol=1e-2, atol=1e-6)
    np.testing.assert_allclose(fast.cv.se, full.cv.se, rtol=1e-2, atol=1e-6)


@pytest.mark.parametrize(("alpha", "spread"), [(1e4, 0.0), (5, 0.4)])
def test_a_sharp_edge_or_unequal_spread_falls_back(alpha, spread, monkeypatch):
    fast, full, verdicts = both_ways(regression(alpha, spread), monkeypatch, folds=3)
    assert verdicts == [False]
    np.testing.assert_array_equal(fast.cv.score, full.cv.score)


def test_the_folds_are_checked_even_after_a_good_trial(monkeypatch):
    monkeypatch.setattr(condensed, "_TRIAL_MARGIN", np.inf)
    fast, full, verdicts = both_ways(regression(5, 0.4), monkeypatch, folds=3)
    assert verdicts == [True, False]
    np.testing.assert_array_equal(fast.cv.score, full.cv.score)


def test_a_tiny_training_set_is_not_condensed(monkeypatch):
    folds = (np.arange(ROWS) < 30).astype(int)
    fast, full, verdicts = both_ways(regression(3), monkeypatch, folds=folds)
    assert not verdicts
    np.testing.assert_array_equal(fast.cv.score, full.cv.score)
