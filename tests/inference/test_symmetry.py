import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pmsn
from pmsn.inference import symmetry
from pmsn.inference.ratios import simulate_ratios
from tests import oracle


@pytest.mark.filterwarnings("ignore:.*boundary")
@pytest.mark.parametrize("family", ["3", "normal", "exponential"])
def test_statistic_is_the_unpenalised_ratio_whatever_the_fit(family):
    y = oracle.draw(family, 20, 0)
    expected = 2 * (pmsn.fit_mle(y).loglik - stats.norm.logpdf(y, y.mean(), y.std()).sum())
    result = pmsn.fit(y).test_symmetry()
    assert result.statistic == pytest.approx(expected)
    assert result == pmsn.fit(y, 50).test_symmetry()


@pytest.mark.parametrize(("n", "reps"), [(20, 12_000), (200, 8000)])
def test_level(n, reps):
    pvalues = symmetry.pvalues(simulate_ratios(n, reps, seed=12345), n, seed=0)
    assert 0.04 <= np.mean(pvalues <= 0.05) <= 0.06


def test_seed_power_and_exact_symmetry():
    fit = pmsn.fit(oracle.draw("3", 20, 0))
    first, second = fit.test_symmetry(seed=1).pvalue, fit.test_symmetry(seed=2).pvalue
    assert first != second and first == pytest.approx(second, abs=0.03)
    assert pmsn.fit_q(oracle.draw("3", 50_000, 0)).test_symmetry().pvalue < 1e-6
    even = stats.norm.ppf(np.arange(0.5, 200) / 200)
    assert pmsn.fit_q(even).test_symmetry() == (0, 1)


def test_rounded_values_fitted_as_exact_warn_and_as_rounded_are_symmetric():
    y, counts = [9, 10, 11], [20, 60, 20]
    with pytest.warns(UserWarning, match="resolution=1") as caught:
        pmsn.fit(y, weights=counts).test_symmetry()
    assert caught[0].filename == __file__
    assert pmsn.fit(y, weights=counts, resolution=1).test_symmetry().pvalue > 0.1


def test_a_pile_at_a_limit_warns_and_fine_rounding_does_not(recwarn):
    y = oracle.draw("normal", 200, 0)
    pmsn.fit_q(np.round(y, 2)).test_symmetry()
    assert not recwarn
    with pytest.warns(UserWarning, match="censor_above"):
        pmsn.fit_q(np.minimum(y, 0.5)).test_symmetry()


def test_real_weights_count_as_their_sum():
    y = oracle.draw("3", 50, 0)
    whole, part = (pmsn.fit_q(y, weights=np.full(50, w)).test_symmetry() for w in (4, 4.01))
    assert part.statistic == pytest.approx(whole.statistic * 4.01 / 4)
    assert 0 < part.pvalue <= whole.pvalue


@pytest.mark.filterwarnings("ignore:.*boundary")
def test_inexact_data_keep_the_likelihood_ratio_in_any_spelling():
    y = np.round(3 * oracle.draw("1", 150, 1))
    options = {"resolution": 1, "censor_above": 5}
    table, result = pmsn.compare(y, **options), pmsn.fit_q(y, **options).test_symmetry()
    assert result.statistic == pytest.approx(
        2 * (table.loglik["mle"] - table.loglik["normal"]), abs=1e-5
    )
    values, counts = np.unique(y, return_counts=True)
    assert pmsn.fit(values, 9, weights=counts, **options).test_symmetry() == pytest.approx(result)


def test_a_vanishing_resolution_gives_the_exact_test():
    y = oracle.draw("3", 20, 0)
    exact, result = (pmsn.fit_q(y, resolution=h).test_symmetry() for h in (None, 1e-6))
    assert result.statistic == pytest.approx(exact.statistic, abs=1e-4)
    # The sequential p-value has a standard error of a fifth of itself.
    assert result.pvalue == pytest.approx(exact.pvalue, rel=0.6)


@pytest.mark.parametrize("scale", [1, 1e9])
def test_a_skewed_histogram_is_found_out(scale):
    bins = pd.IntervalIndex.from_breaks([-1, 0, 1, 2, 3, 4])
    counts = scale * np.array([156, 1209, 544, 86, 5])
    assert pmsn.fit_q(bins, weights=counts).test_symmetry().pvalue < 0.001


def regression(n, family="normal", seed=0):
    rng = np.random.default_rng([seed, 1])
    data = pd.DataFrame({"x": rng.exponential(size=n), "g": np.resize(list("abcd"), n)})
    return data.assign(y=data.x + oracle.draw(family, n, seed))


def test_a_regression_against_a_loop_of_least_squares():
    data = regression(25, "3")
    design = np.column_stack([data.x, pd.get_dummies(data.g)]).astype(float)
    y = np.column_stack([data.y, np.random.default_rng(1).normal(size=(25, 40_000))])
    statistics = 25 * stats.skew(y - design @ np.linalg.lstsq(design, y)[0]) ** 2 / 6
    reg = pmsn.regress("y ~ x + g", data, 1.0)
    result = reg.test_symmetry()
    assert result.statistic == pytest.approx(statistics[0])
    # Its standard error is a tenth of itself.
    assert result.pvalue == pytest.approx(np.mean(statistics[1:] >= statistics[0]), rel=0.3)
    moved = data.assign(x=2e6 + data.x, y=1e-9 * data.y)[::-1]
    assert pmsn.regress("y ~ x + g", moved, 5.0).test_symmetry() == pytest.approx(result, 1e-5)
    rounded = pmsn.regress("y ~ x + g", data, 1.0, resolution=1e-6).test_symmetry()
    assert rounded.statistic == pytest.approx(result.statistic)


@pytest.mark.parametrize(
    ("times", "options"),
    [
        (1, {}),
        (40, {}),
        (1, {"censor_above": 2}),
        pytest.param(40, {"censor_above": 2}, marks=pytest.mark.slow),
    ],
)
def test_a_regressions_weights_are_repeats(options, times):
    data, counts = regression(60), times * (np.arange(60) % 3)
    weighted = pmsn.regress("y ~ x", data, 1.0, weights=counts, **options)
    repeated = pmsn.regress("y ~ x", data.loc[data.index.repeat(counts)], 1.0, **options)
    with warnings.catch_warnings(action="ignore"):  # Copies of a row are a pile.
        assert weighted.test_symmetry() == pytest.approx(repeated.test_symmetry())


def test_pairs_of_rows_have_symmetric_residuals_whatever_the_errors():
    data = regression(40, "exponential").assign(g=np.arange(40) // 2)
    assert pmsn.regress("y ~ C(g)", data, 1.0).test_symmetry().pvalue == 1


@pytest.mark.parametrize(("n", "options"), [(300, {}), (2500, {}), (300, {"censor_above": 3})])
def test_a_skewed_regression_is_found_out(n, options):
    reg = pmsn.regress("y ~ x + g", regression(n, "10"), 1.0, **options)
    assert reg.test_symmetry().pvalue < 0.001


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "n", "options"),
    [
        ("y ~ x*g", 30, {}),
        ("y ~ x + g", 2500, {}),
        ("y ~ x + g", 40, {"censor_above": 1.5}),
        ("I(floor(0.8*(y - x))) ~ 1", 100, {"resolution": 1}),
    ],
)
def test_pvalues_of_normal_errors_are_uniform(formula, n, options):
    regs = (pmsn.regress(formula, regression(n, seed=seed), 1e6, **options) for seed in range(120))
    pvalues = [reg.test_symmetry(seed).pvalue for seed, reg in enumerate(regs)]
    # Each share is binomial, and these bounds are 3 standard errors wide.
    for level in (0.05, 0.2, 0.4):
        share = np.mean(np.array(pvalues) <= level)
        assert abs(share - level) <= 3 * np.sqrt(level * (1 - level) / 120)
