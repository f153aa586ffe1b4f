import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pmsn
from pmsn.diagnostics import residuals
from tests import oracle

Y = oracle.draw("3", 200, 0)
WRONG = {
    "t": (lambda rng: rng.standard_t(3, 500), ("heavy", "outlier", "reach")),
    "laplace": (lambda rng: rng.laplace(size=500), ("heavy", "outlier")),
    "humps": (lambda rng: rng.normal(size=500) + 4 * (rng.random(500) < 0.5), ("two humps",)),
}


def said(result):
    return " ".join(result.notes)


@pytest.mark.parametrize("family", WRONG)
def test_a_wrong_family_is_noted_and_named(family):
    draw, words = WRONG[family]
    notes = [said(pmsn.fit(draw(np.random.default_rng(seed)))) for seed in range(30)]
    assert sum(any(word in note for word in words) for note in notes) >= 27


@pytest.mark.slow
@pytest.mark.parametrize("n", [10, 50, 500])
@pytest.mark.parametrize("family", ["normal", "3", "50"])
def test_skew_normal_samples_are_rarely_noted(family, n):
    noted = [pmsn.fit(oracle.draw(family, n, seed)).notes for seed in range(300)]
    assert sum(map(bool, noted)) <= 6


def test_a_strong_penalty_is_not_blamed_on_the_family():
    fit = pmsn.fit(oracle.draw("10", 2000, 0), 1e6)
    assert fit.theta == 0 and fit.notes == ()


def test_notes_wait_until_they_are_asked_for(monkeypatch):
    calls = []
    monkeypatch.setattr("pmsn.diagnostics.notes.notes", lambda *given: calls.append(given) or ())
    fit = pmsn.fit(Y)
    assert repr(fit) and not calls
    assert fit.notes == fit.notes == () and len(calls) == 1


def test_the_search_is_noted():
    assert "bottom of its grid" in said(pmsn.fit(oracle.draw("10", 300, 0), lams=[1, 10, 100]))
    assert pmsn.fit(Y, lams=[1]).notes == ()
    fits = [pmsn.fit(oracle.draw("50", 90, seed), weights=np.full(90, 0.7)) for seed in range(8)]
    assert any("the lowest tried" in str(fit) for fit in fits)
    assert not any("grid" in said(fit) for fit in fits)
    with pytest.warns(UserWarning, match="did not converge"):
        assert "Raise max_iter" in said(pmsn.fit(Y, 0.1, method="em", max_iter=2))
    with pytest.warns(UserWarning, match="boundary"):
        assert "half-normal" in said(pmsn.fit_mle([0.1, 0.2, 0.4, 0.9, 6.0]))
    assert "No training set" in said(pmsn.fit([1, 1, 2, 2], folds=[0, 0, 1, 1]))


@pytest.mark.parametrize("step", [1, 0.1, 1 / 3, 1e-9])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_coarse_lattice_names_resolution(step, dtype):
    y = (step * (np.round(1.5 * Y / Y.std()) + 20.5)).astype(dtype)
    (note,) = pmsn.fit(y).notes
    assert float(note.split("resolution=")[1].rstrip(".")) == pytest.approx(step, rel=1e-4)


def test_counts_and_uneven_bins_name_resolution():
    assert "resolution=1." in said(pmsn.fit([9, 10, 11], weights=[20, 60, 20]))
    (note,) = pmsn.fit([1, 2, 3, 4, 5], weights=[70, 100, 100, 100, 70]).notes
    assert "resolution=1." in note
    assert "resolution" in said(pmsn.fit([1, 2.5, 4.7, 8, 15], weights=[20, 60, 50, 30, 10]))


@pytest.mark.parametrize("family", ["normal", "5", "1000"])
@pytest.mark.parametrize(("n", "digits"), [(100, 2), (3000, 2), (3000, 1)])
def test_fine_rounding_is_not_noted(family, n, digits):
    assert pmsn.fit(np.round(oracle.draw(family, n, 0), digits)).notes == ()


@pytest.mark.parametrize("digits", [1, 15])
def test_a_pile_names_its_limit_and_the_advice_clears_it(digits):
    y = np.round(oracle.draw("normal", 200, 1), digits).clip(-1, 0.5)
    below, above = pmsn.fit(y).notes
    assert "censor_below=-1.0" in below and "censor_above=0.5" in above
    assert pmsn.fit(y, censor_above=0.5).notes == (below,)
    assert pmsn.fit(y, censor_below=-1, censor_above=0.5).notes == ()


def test_three_bins_leave_the_shape_to_the_penalty():
    assert "three bins" in said(pmsn.fit([9, 10, 11], weights=[20, 60, 20], resolution=1))
    bins = pd.IntervalIndex.from_breaks([-np.inf, 0, 1, np.inf])
    assert "three bins" in said(pmsn.fit(bins, weights=[20, 60, 20]))
    assert pmsn.fit([9, 10, 11, 12], weights=[10, 40, 40, 10], resolution=1).notes == ()


def test_inexact_data_are_checked_against_the_family():
    edges = np.arange(-6.0, 7)
    bins = pd.IntervalIndex.from_breaks(edges)
    assert pmsn.fit(bins, weights=1e6 * np.diff(stats.skewnorm.cdf(edges, 4, -2, 2))).notes == ()
    assert "heavy" in said(pmsn.fit(bins, weights=2000 * np.diff(stats.laplace.cdf(edges))))
    assert "humps" in said(pmsn.fit(oracle.draw("humps", 500, 0), censor_above=6))


@given(st.integers(0, 100), st.sampled_from(["3", "heavy", "rounded", "humps"]))
def test_counts_are_noted_as_repeats_are(seed, family):
    y, counts = oracle.draw(family, 60, seed), 1 + np.arange(60) % 3
    assert pmsn.fit_q(y, weights=counts).notes == pmsn.fit_q(np.repeat(y, counts)).notes


@pytest.mark.parametrize(("offset", "unit"), [(1e9, 1), (0, 1e-200), (0, 1e200)])
def test_units_change_no_note(offset, unit):
    for y in (Y, oracle.draw("humps", 300, 0), np.append(Y, 25), np.round(2 * Y)):
        moved, plain = (pmsn.fit_q(x).notes for x in (offset + unit * y, y))
        assert [note[:12] for note in moved] == [note[:12] for note in plain]


def test_a_regression_is_judged_by_its_residuals():
    rng = np.random.default_rng(0)
    group = np.arange(200) % 2

    def notes(errors, **options):
        return said(pmsn.regress("y ~ g", {"y": 50 * group + errors, "g": group}, **options))

    assert notes(Y) == ""
    assert "intercept" in said(pmsn.regress("y ~ 0 + x", {"y": [0, 1, 2, 3, 4], "x": range(-2, 3)}))
    assert "heavy" in notes(rng.standard_t(2, 200))
    assert "outlier (20)" in notes(np.append(20, Y[1:]))
    assert "resolution=1." in notes(np.round(2 * Y))
    assert notes(np.round(2 * Y), resolution=1) == ""


def test_a_weak_penalty_on_few_rows_is_noted():
    formula, noted = "y ~ " + " + ".join("abcdefghi"), []
    for x in np.random.default_rng(0).normal(size=(10, 40, 10)):
        data = pd.DataFrame(x, columns=list("yabcdefghi"))
        reg = pmsn.regress(formula, data, 0.875913, "log_cauchy")
        noted.append("lam='cv'" in said(reg))
        assert noted[-1] == (abs(reg.alpha) > 40 / 3)
    assert any(noted)


def test_intervals_are_spread_as_scipy_would_spread_them():
    low, high = np.array([0, 0.5, 1, -np.inf, 0.2, 2]), np.array([1, 0.5, np.inf, 0.3, 0.4, 2])
    weights = np.array([3, 1, 2.5, 2, 1, 1])
    fit = pmsn.fit_q(pd.IntervalIndex.from_arrays(low, high, "both"), weights=weights)
    cdf, cuts = stats.skewnorm(fit.alpha, fit.xi, fit.sigma).cdf, np.linspace(-1, 3, 14)[:, None]
    with np.errstate(divide="ignore"):
        shares = np.clip((cdf(cuts) - cdf(low)) / (cdf(high) - cdf(low)), 0, 1)
    errors = residuals.errors(fit._data, fit._solution)
    found = residuals.share_below(errors, fit._solution, cuts[:, 0] - fit.mu)
    np.testing.assert_allclose(found, shares @ weights / weights.sum(), atol=1e-15)
    medians = fit.mu + residuals.within(fit._data, fit._solution)
    np.testing.assert_allclose(cdf(medians), (cdf(low) + cdf(high)) / 2)


def test_positive_values_whose_fit_reaches_below_zero_are_noted():
    y = stats.gamma.ppf((np.arange(60) + 0.5) / 60, 2.5)
    fit = pmsn.fit(y, lam=1e6)
    share = stats.norm.cdf(0, y.mean(), y.std())
    assert f"{share:.0%} of its probability below 0" in said(fit) and "logarithm" in said(fit)
    data = {"y": y, "x": np.arange(60) % 2}
    assert "below 0" in said(pmsn.regress("y ~ x", data, lam=1e6))
    assert "below 0" in said(pmsn.fit(y, lam=1e6, censor_below=1))
    for quiet in (y + 3, y - 1, pd.Series(y, name="log_dose")):
        assert "below 0" not in said(pmsn.fit(quiet, lam=1e6))


def test_folds_that_follow_a_factor_of_the_formula_warn():
    data = pd.DataFrame({"y": Y, "x": np.arange(200) % 7, "g": np.resize(list("abc"), 200)})
    with pytest.warns(UserWarning, match="No held-out row could be predicted"):
        (note,) = pmsn.regress("y ~ x + g", data, folds="g").notes
    assert "Choose other folds" in note
    assert pmsn.regress("y ~ x", data, folds="g").notes == ()
