"""p-values, contrasts and tests of terms: against R's lm, and against the intervals."""

import io
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pmsn
from pmsn.posterior import summaries
from tests import oracle

MODELS = {
    "one scale": {"scale": "1"},
    "scale": {"scale": "x + g"},
    "skew-t": {"scale": "1", "family": "skew_t"},
    "censored": {"scale": "x", "censor_above": 2.5},
}


def table(n=90, seed=0, family="3"):
    rng = np.random.default_rng([seed, n])
    data = pd.DataFrame({"x": rng.random(n), "g": rng.choice(list("abc"), n)})
    data["w"] = rng.uniform(0.2, 5, n)
    return data.assign(y=data.x + 0.4 * (data.g == "b") + oracle.draw(family, n, seed))


def from_r(rscript, data, code):
    script = f"d <- read.csv(file('stdin')); options(digits = 15); write.csv({code})"
    run = subprocess.run(
        [rscript, "-e", script], input=data.to_csv(), capture_output=True, text=True, check=True
    )
    return pd.read_csv(io.StringIO(run.stdout), index_col=0).to_numpy()


def assert_same_pvalues(found, expected, rtol):
    """Compare their normal scores, since a small p-value magnifies its statistic's error."""
    np.testing.assert_allclose(stats.norm.isf(found / 2), stats.norm.isf(expected / 2), rtol=rtol)


@pytest.fixture
def symmetric(monkeypatch):
    """Hold θ at 0 inside the inference."""
    monkeypatch.setattr(summaries, "_LAM", 1e12)
    return pmsn.regress("y ~ x * g", table(), 1e9, scale="1")


def test_at_theta_zero_the_tests_of_terms_are_lms(symmetric, rscript):
    # Each main effect is tested in the model without the interaction, on the full model's error.
    code = """rbind(
        anova(lm(y ~ g * x, d))["x", ], anova(lm(y ~ x * g, d))[c("g", "x:g"), ]
    )[, c(1, 4, 5)]"""
    found = symmetric.anova()
    assert list(found.index) == ["x", "g", "x:g"] and list(found) == ["df", "statistic", "pvalue"]
    expected = from_r(rscript, table(), code)
    np.testing.assert_allclose(found.iloc[:, :2], expected[:, :2], rtol=1e-5)
    assert_same_pvalues(found["pvalue"], expected[:, 2], 1e-5)


def test_at_theta_zero_pvalues_covariance_and_contrasts_are_lms(symmetric, rscript):
    data = table()
    expected = from_r(rscript, data, "cbind(coef(summary(m <- lm(y ~ x * g, d))), vcov(m))")
    assert_same_pvalues(symmetric.pvalues, expected[:, 3], 1e-5)
    np.testing.assert_allclose(symmetric.cov(), expected[:, 4:], rtol=1e-5)

    relevelled = "m <- lm(y ~ x * relevel(factor(g), 'c'), d)"
    expected = from_r(rscript, data, f"cbind(coef(summary({relevelled})), confint(m, level = 0.9))")
    found = symmetric.contrast("g[T.b] - g[T.c]", level=0.9).iloc[0]
    np.testing.assert_allclose(found[:4], expected[3, [0, 1, 4, 5]], rtol=1e-5)
    assert_same_pvalues(found["pvalue"], expected[3, 3], 1e-5)


def test_precision_weights_give_lms_weighted_coefficients(rscript):
    data = table()
    fit = pmsn.regress("y ~ x + g", data, 1e9, scale="offset(-0.5 * log(w))")
    expected = from_r(rscript, data, "c(coef(m <- lm(y ~ x + g, d, weights = w)), logLik(m))")
    np.testing.assert_allclose([*fit.coef, fit.loglik], expected[:, 0], rtol=1e-9)


@pytest.mark.parametrize("options", MODELS.values(), ids=MODELS)
def test_a_contrast_is_the_same_difference_after_releveling(options):
    data = table()
    found = pmsn.regress("y ~ x + g", data, 0.3, **options).contrast("g[T.b] - g[T.c]")
    other = pmsn.regress("y ~ x + C(g, Treatment('c'))", data, 0.3, **options)
    name = other.coef.index[-1]
    np.testing.assert_allclose(found.iloc[0, :4], other.summary().loc[name], rtol=1e-4)
    assert_same_pvalues(found["pvalue"], other.pvalues[name], 1e-4)


@pytest.mark.parametrize("options", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("formula", ["y ~ x + g", "I(y - 1.2) ~ 1"])
def test_pvalues_intervals_and_covariance_agree(formula, options):
    fit = pmsn.regress(formula, table(50, 1), **options)
    summary = fit.summary().loc[fit.coef.index]
    excludes_zero = (summary["lower"] > 0) | (summary["upper"] < 0)
    assert (fit.pvalues < 0.05).equals(excludes_zero.rename("pvalue"))
    np.testing.assert_allclose(np.diag(fit.cov()), summary["se"] ** 2, rtol=1e-10)
    # At either end of an interval, the test is on the edge.
    name, (_, _, lower, upper) = summary.index[-1], summary.iloc[-1]
    nulls = np.array([lower, upper])[:, None] + [-1e-6, 1e-6]
    found = fit.contrast([f"{name} + {10 - null:.12f} = 10" for null in nulls.ravel()])["pvalue"]
    assert list(found < 0.05) == [True, False, False, True]


def test_a_term_of_one_column_has_that_columns_pvalue():
    fit = pmsn.regress("y ~ x + g", table(), 0.3, scale=True)
    found = fit.anova()
    assert list(found.index) == ["x", "g", "log_sigma[x]", "log_sigma[g]"]
    assert list(found["df"]) == [1, 2, 1, 2] and found.loc["x", "pvalue"] == fit.pvalues["x"]
    assert f"{found.loc['log_sigma[x]', 'pvalue']:.3g}" in str(fit)


def test_the_scales_test_depends_on_neither_its_coding_nor_the_units():
    data = table()
    usual = pmsn.regress("y ~ x", data, 0.3, scale="g").anova()
    by_level = pmsn.regress("I(1000 * y) ~ x", data, 0.3, scale="0 + g").anova()
    pd.testing.assert_frame_equal(by_level, usual, rtol=1e-4)


def test_a_fit_saved_by_an_earlier_release_answers_too():
    fit = pmsn.load(Path(__file__).parents[1] / "reference/regression_v2.json")
    assert fit.anova()["df"].sum() == len(fit.coef) - 1
    assert fit.contrast({fit.coef.index[1]: 1})["pvalue"].iloc[0] == fit.pvalues.iloc[1]
    assert (fit.family, fit.nu, fit.scale) == ("skew_normal", np.inf, None)
    assert dict(fit.scale_coef) == {"Intercept": np.log(fit.sigma)}


@pytest.mark.slow
@pytest.mark.parametrize(("ratio", "scale"), [(1, "1"), (3, True)])
def test_a_true_null_is_rejected_at_the_level(ratio, scale):
    level = np.arange(60) % 4
    pvalues = []
    for seed in range(200):
        errors = stats.skewnorm.rvs(8, size=60, random_state=seed) - stats.skewnorm.mean(8)
        data = {"g": level, "y": ratio ** (level / 3) * errors}
        pvalues.append(pmsn.regress("y ~ C(g)", data, 0.1, scale=scale).anova()["pvalue"].iloc[0])
    assert stats.binomtest(int(np.sum(np.less(pvalues, 0.05))), 200, 0.05).pvalue > 0.001
