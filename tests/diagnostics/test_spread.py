"""The warning on unequal spread, and the notes on weights and on heavy tails."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pmsn
from pmsn.diagnostics import spread


def groups(ratio, alpha=4, size=100, seed=0):
    rng = np.random.default_rng(seed)
    group = np.repeat(["a", "b"], size)
    errors = stats.skewnorm.rvs(alpha, size=2 * size, random_state=rng) - stats.skewnorm.mean(alpha)
    y = np.where(group == "b", ratio, 1) * errors
    return pd.DataFrame({"g": group, "x": rng.random(2 * size), "y": y})


def warns(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pmsn.regress(*arguments, **options)
    return any("spread changes" in str(each.message) for each in caught)


def test_it_names_the_term_and_the_option_before_any_note_on_tails():
    data = groups(8, size=300)
    with pytest.warns(UserWarning, match=r"spread changes with 'g'\. .*scale='g'"):
        fit = pmsn.regress("y ~ x + g", data)
    assert "spread changes" in fit.notes[0] and "skew_t" in fit.notes[-1]
    assert pmsn.regress("y ~ x + g", data, scale="g").notes == ()


@pytest.mark.parametrize("scale", ["1", "~ 1", "x", True])
def test_a_chosen_scale_raises_no_warning(scale):
    assert not warns("y ~ g", groups(3), 1.0, scale=scale)


def notes_on_spread(*arguments, **options):
    return [note for note in pmsn.regress(*arguments, **options).notes if "The spread" in note]


@pytest.mark.parametrize("options", [{}, {"family": "skew_t"}, {"censor_above": 0.5}], ids=str)
def test_a_scale_that_bends_gets_a_note_which_a_spline_clears(options):
    data = groups(1, alpha=10, size=1000)
    data["y"] *= 0.1 + data["x"]
    (note,) = notes_on_spread("y ~ x", data, 0.1, scale=True, **options)
    assert "not log-linear" in note and "cr(x, df=4)" in note
    assert not notes_on_spread("y ~ x", data, 0.1, scale="cr(x, df=4)", **options)


def test_a_term_that_the_scale_leaves_out_gets_a_note_only_under_skew():
    data = groups(3)
    (note,) = notes_on_spread("y ~ x + g", data, 0.1, scale="x")
    assert "also changes with 'g'" in note
    assert not notes_on_spread("y ~ x + g", data, 1e9, scale="x")
    assert not notes_on_spread("y ~ x + g", data, 0.1, scale="1")


def test_a_true_scale_is_seldom_questioned():
    tables = (groups(2, seed=seed) for seed in range(40))
    tables = (data.assign(y=data["y"] * 5 ** data["x"]) for data in tables)
    alarms = sum(len(notes_on_spread("y ~ x + g", data, 0.1, scale=True)) for data in tables)
    assert stats.binomtest(alarms, 40, 0.05, "greater").pvalue > 0.01


def test_the_printed_form_says_what_skewed_slopes_rest_on():
    def says(lam, scale):
        return "assumption of one scale" in str(pmsn.regress("y ~ g", groups(1), lam, scale=scale))

    assert says(0.1, None) and says(0.1, "1") and not says(1e9, None) and not says(0.1, True)


def test_at_theta_zero_it_is_koenkers_test_on_the_residuals_freedom(monkeypatch):
    data = groups(1.3, alpha=0)
    design = np.column_stack([np.ones(len(data)), data.g == "b"])
    squares = (data.y - design @ np.linalg.lstsq(design, data.y)[0]) ** 2
    pvalue = stats.chi2.sf((len(data) - 2) * np.corrcoef(squares, design[:, 1])[0, 1] ** 2, 1)
    for factor in 0.999, 1.001:
        monkeypatch.setattr(spread, "_FALSE_ALARM", factor * pvalue)
        assert warns("y ~ g", data, 1e9) == (factor > 1)


@pytest.mark.parametrize(
    "options",
    [{}, {"family": "skew_t"}, {"resolution": 0.3}, {"censor_above": 1.0}],
    ids=["exact", "skew-t", "rounded", "censored"],
)
def test_level_and_power(options):
    def share(ratio, count):
        tables = (groups(ratio, seed=seed) for seed in range(count))
        return sum(warns("y ~ g", data, 0.1, **options) for data in tables)

    assert stats.binomtest(share(1, 40), 40, 0.06, "greater").pvalue > 0.01
    assert share(2, 5) == 5


@pytest.mark.parametrize("sizes", [[2] * 20, [1] * 40 + [20]], ids=["pairs", "single rows"])
def test_small_levels_raise_no_false_alarm(sizes):
    level = np.repeat(np.arange(len(sizes)), sizes).astype(str)
    samples = np.random.default_rng(0).normal(size=(20, len(level)))
    alarms = sum(warns("y ~ g", {"y": y, "g": level}, 10.0) for y in samples)
    assert stats.binomtest(alarms, 20, 0.06, "greater").pvalue > 0.01


def test_the_advice_allows_for_a_level_of_one_row():
    data = groups(4)
    data.loc[0, "g"] = "c"
    with pytest.warns(UserWarning, match="any level of one row, and refit with scale='g'"):
        pmsn.regress("y ~ g", data, 1.0)
    with pytest.warns(UserWarning, match="Refit with scale='g'"):
        pmsn.regress("y ~ g", data[1:], 1.0)


def test_a_fixed_nu_below_two_gets_the_note_on_the_mean():
    y = stats.t.rvs(1.5, size=100, random_state=0)
    assert "barely determined" in pmsn.fit(y, 1.0, family="skew_t", nu=1.5).notes[0]


def test_a_fit_on_the_boundary_is_checked_too():
    data = groups(3, alpha=1e6, size=60)
    data["y"] -= data.groupby("g")["y"].transform("min")
    with pytest.warns(UserWarning) as caught:
        assert pmsn.regress("y ~ g", data, 0).boundary
    assert any("spread changes" in str(each.message) for each in caught)


def test_weights_that_look_like_precisions_get_a_note():
    rng = np.random.default_rng(0)
    counts = rng.integers(1, 40, 150)
    x = rng.random(150)
    noise = rng.normal(size=150)

    def noted(y, weights):
        fit = pmsn.regress("y ~ x", {"x": x, "y": y}, 1.0, weights=weights, scale="1")
        return any("offset(-0.5 * log(w))" in note for note in fit.notes)

    means = x + noise / np.sqrt(counts)
    assert noted(means, counts) and noted(means, counts / counts.mean())
    assert noted(x + noise, counts + 0.5)
    assert not noted(x + noise, counts) and not noted(x + noise, counts / counts.mean())


def test_heavy_tails_are_sent_to_the_skew_t_which_clears_them():
    y = stats.t.rvs(3, size=500, random_state=0)
    assert "family='skew_t'" in pmsn.fit(y).notes[0]
    assert pmsn.fit(y, family="skew_t").notes == ()


def test_the_skew_t_is_judged_too():
    humps = np.random.default_rng(0).normal(size=600) + 5 * (np.arange(600) % 2)
    assert "humps" in pmsn.fit(humps, family="skew_t").notes[0]
    fit = pmsn.fit(stats.lognorm.rvs(1.5, size=300, random_state=0), family="skew_t")
    assert fit.nu < 2 and "median, or fit the logarithm" in fit.notes[0]
