"""What the wider models' results offer, and their saved form."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import pmsn

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.random(70), "g": np.resize(["a", "b"], 70), "z": RNG.normal(size=70)})
ERRORS = stats.skewnorm.rvs(3, size=70, random_state=RNG) / np.sqrt(RNG.chisquare(4, 70) / 4)
DATA["y"] = DATA.z + DATA.x + np.exp(DATA.x) * ERRORS
FITS = {
    "skew-t": lambda: pmsn.fit(ERRORS, family="skew_t"),
    "fixed nu": lambda: pmsn.fit(ERRORS, 1.0, family="skew_t", nu=np.inf),
    "offset": lambda: pmsn.regress("y ~ x + offset(z)", DATA, scale="1"),
    "all": lambda: pmsn.regress("y ~ x + offset(z)", DATA, scale="g + offset(x)", family="skew_t"),
}


def assert_same(fit, other):
    assert str(fit) == str(other) and repr(fit) == repr(other)
    assert (fit.family, fit.nu, fit.penalized_loglik) == (
        other.family,
        other.nu,
        other.penalized_loglik,
    )
    if isinstance(fit, pmsn.Regression):
        assert fit.scale == other.scale and fit.predict(DATA[:3]).equals(other.predict(DATA[:3]))


@pytest.mark.parametrize("make", FITS.values(), ids=FITS)
def test_saving_and_pickling(make, tmp_path):
    fit = make()
    fit.save(path := tmp_path / "fit.json")
    assert json.loads(path.read_text())["version"] == 3
    assert_same(fit, pmsn.load(path))
    assert_same(fit, pickle.loads(pickle.dumps(fit)))


def test_one_scale_by_choice_keeps_version_2_and_its_silence(tmp_path):
    data = DATA.assign(y=np.exp(3 * DATA.x) * DATA.z)
    pmsn.regress("y ~ x", data, scale="1").save(path := tmp_path / "fit.json")
    assert json.loads(path.read_text())["version"] == 2
    fit = pmsn.load(path)
    assert fit.scale == "1" and not any("spread" in note for note in fit.notes)


def test_the_stored_file_of_version_3_opens():
    stored = pmsn.load(Path(__file__).parents[1] / "reference/wide_v3.json")
    fresh = FITS["all"]()
    assert (stored.scale, stored.family) == ("g + offset(x)", "skew_t")
    pd.testing.assert_frame_equal(stored.predict(DATA[:3]), fresh.predict(DATA[:3]), rtol=1e-5)


@pytest.mark.parametrize("options", [{"scale": "1"}, {"scale": "x", "family": "skew_t"}])
def test_an_offset_is_taken_off_the_response(options):
    fit = pmsn.regress("y ~ x + offset(z)", DATA, 0.3, censor_above=4, **options)
    moved = pmsn.regress("I(y - z) ~ x", DATA, 0.3, censor_above=4 - DATA.z, **options)
    np.testing.assert_allclose([*fit.coef, fit.loglik], [*moved.coef, moved.loglik], rtol=1e-8)
    np.testing.assert_allclose(fit.fitted, moved.fitted + DATA.z, atol=1e-8)
    np.testing.assert_allclose(fit.residuals, moved.residuals, atol=1e-7)
    # The draws differ, since their axes follow the response.
    shifted = moved.predict().iloc[:, :6].add(DATA.z, axis=0)
    np.testing.assert_allclose(fit.predict().iloc[:, :6], shifted, atol=0.2 * fit.sigma)


def test_the_scale_of_each_row():
    fit = FITS["all"]()
    assert list(fit.summary().index)[2:] == ["log_sigma[g[T.b]]", "sigma", "alpha", "nu"]
    sigma = fit.predict(DATA)["sigma"]
    intercept, slope = fit.scale_coef
    np.testing.assert_allclose(np.log(sigma), intercept + slope * (DATA.g == "b") + DATA.x)
    assert stats.gmean(sigma) == pytest.approx(fit.sigma)
    np.testing.assert_allclose(fit.fitted + fit.residuals, DATA.y)
    assert fit.aic == pytest.approx(2 * 6 - 2 * fit.loglik)
    assert list(fit.cv.path)[1:5] == ["Intercept", "x", "log_sigma[g[T.b]]", "nu"]
    assert fit.profile([fit.theta])["penalized_loglik"][0] == pytest.approx(fit.penalized_loglik)


def test_rows_with_a_gap():
    fit = FITS["all"]()
    rows = DATA[:4].assign(g=["a", None, "b", "a"], z=[0, 1, 2, np.nan]).set_axis([7, 7, 3, 1])
    with pytest.raises(ValueError, match="nan_policy='propagate'"):
        fit.predict(rows)
    found = fit.predict(rows, nan_policy="propagate")
    assert found.index.equals(rows.index) and found.iloc[[1, 3]].isna().all(axis=None)
    assert found.iloc[[0, 2]].equals(fit.predict(rows.iloc[[0, 2]]))
    assert fit.predict(rows.iloc[[1]], nan_policy="propagate").isna().all(axis=None)


def test_the_fitted_skew_t_against_integration():
    fit = pmsn.fit(ERRORS, 0.1, family="skew_t", nu=9)
    law = fit.dist

    def mean_of(function):
        y = fit.xi + np.sinh(steps := np.linspace(-12, 12, 20_001))
        return integrate.trapezoid(function(y) * law.pdf(y) * np.cosh(steps), steps)

    central = [mean_of(lambda y, k=k: ((y - fit.mu) / fit.sd) ** k) for k in range(5)]
    np.testing.assert_allclose(central, [1, 0, 1, fit.skewness, 3 + law.stats("k")], atol=1e-8)
    assert law.logpdf(ERRORS).sum() == pytest.approx(fit.loglik)
    assert law.cdf(fit.median) == pytest.approx(0.5)
    assert law.pdf(fit.mode) > law.pdf(fit.mode + np.array([-1e-5, 1e-5])).max()
    assert stats.kstest(law.rvs(2000, random_state=0), law.cdf).pvalue > 1e-3
    assert fit.aic == pytest.approx(6 - 2 * fit.loglik) and list(fit.confint().loc["nu"]) == [9, 9]


def test_moments_that_do_not_exist():
    fit = pmsn.fit(ERRORS, 0.1, family="skew_t", nu=2)
    assert fit.sd == np.inf and np.isnan(fit.skewness) and "sd = inf" in str(fit)


def test_the_covariance_inverts_the_numerical_information():
    fit = pmsn.fit(ERRORS, 0.1, family="skew_t")
    law = fit.dist.dist

    def objective(mu, eta, theta, kappa):
        shape = np.sinh(theta), 1 / kappa
        xi = mu - np.exp(eta) * law.mean(*shape)
        return (
            law.logpdf(ERRORS, *shape, xi, np.exp(eta)).sum()
            - 0.1 * shape[0] ** 2
            + np.log1p(-kappa)
        )

    at = np.array([fit.mu, np.log(fit.sigma), fit.theta, 1 / fit.nu])
    steps = 1e-4 * np.eye(4)
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    hessian = [
        [sum(a * b * objective(*(at + a * i + b * j)) for a, b in signs) / 4e-8 for j in steps]
        for i in steps
    ]
    assert list(fit.cov()) == ["mu", "eta", "theta", "kappa"]
    np.testing.assert_allclose(np.linalg.inv(fit.cov()), -np.array(hessian), rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"censor_above": 3.0}], ids=["exact", "censored"])
def test_heavy_tails_are_not_taken_for_skew(options):
    def pvalue(y):
        return pmsn.fit(y, 0.1, family="skew_t", **options).test_symmetry().pvalue

    y = stats.t.rvs(2, size=40, random_state=0)
    assert pvalue(np.concatenate([y, -y])) > 0.2
    if not options:
        assert pvalue(np.append(np.abs(y), np.abs(y) + 0.01)) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("family", ["skew_normal", "skew_t"])
def test_the_level_of_the_test_of_symmetry(family):
    pvalues = []
    for seed in range(150):
        errors = stats.t.rvs(3 if family == "skew_t" else 1e9, size=70, random_state=seed)
        data = DATA.assign(y=DATA.x + 3**DATA.x * errors)
        fit = pmsn.regress("y ~ x", data, 1.0, scale=True, family=family)
        pvalues.append(fit.test_symmetry().pvalue)
    assert stats.kstest(pvalues, "uniform").pvalue > 1e-3


def test_a_constant_level_of_the_scale_is_refused_whatever_the_mean():
    data = DATA.assign(y=DATA.y.where(DATA.g == "a", 2.5))
    for formula in "y ~ g", "y ~ g + x":
        with pytest.raises(ValueError, match="spread cannot be estimated where g is 'b'"):
            pmsn.regress(formula, data, scale="g")
