import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pmsn
from pmsn.posterior import summaries
from tests.posterior.grid import cdf


def table(n, alpha, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "g": np.array(list("abc"))[np.arange(n) % 3]})
    errors = stats.skewnorm.rvs(alpha, size=n, random_state=rng) - stats.skewnorm.mean(alpha)
    return data.assign(y=1 + 2 * data.x + (data.g == "b") + errors)


def design(data):
    return np.column_stack([np.ones(len(data)), data.x, data.g == "b", data.g == "c"])


@pytest.mark.parametrize("n", [8, 60])
def test_a_pinned_theta_gives_the_intervals_of_least_squares(n, monkeypatch):
    monkeypatch.setattr(summaries, "_LAM", 1e12)
    data = table(n, 0)
    fit, x, student = pmsn.regress("y ~ x + g", data, 1e6), design(data), stats.t(n - 4)
    coef, (squares,), *_ = np.linalg.lstsq(x, data.y)
    cov = squares / (n - 4) * np.linalg.inv(x.T @ x)
    found, reach = fit.summary(0.9), student.ppf(0.95)
    np.testing.assert_allclose(found["se"][:4], np.sqrt(np.diag(cov)), rtol=0.02)
    np.testing.assert_allclose(found["upper"][:4] - coef, reach * found["se"][:4], rtol=1e-4)
    sigma = np.sqrt(squares / stats.chi2.ppf([0.95, 0.05], n - 4))
    assert found.loc["sigma", "upper"] == pytest.approx(sigma[1], rel=0.02)
    assert found.loc["sigma", "lower"] == pytest.approx(min(sigma[0], fit.sigma), rel=0.02)

    new = data.assign(x=5 * data.x)
    found, x = fit.predict(new, 0.9), design(new)
    variance = np.einsum("ij,jk,ik->i", x, cov, x)
    np.testing.assert_allclose(found.mean_upper - x @ coef, reach * variance**0.5, rtol=0.02)
    spread = reach * np.sqrt(variance + squares / (n - 4))
    np.testing.assert_allclose([x @ coef - found.lower, found.upper - x @ coef], [spread] * 2, 0.02)


@pytest.mark.parametrize(
    ("n", "alpha", "options"),
    [(40, 0, {}), (200, 10, {}), (80, -4, {"resolution": 0.5}), (80, 3, {"censor_above": 3})],
)
def test_the_intervals_hold_their_share_of_the_posterior(n, alpha, options):
    data = table(n, alpha)
    fit = pmsn.regress("y ~ x + g", data, 0.3, "ridge", **options)
    draws = fit.posterior()["posterior"]
    coef, sigma, theta = (draws[x].values.reshape(4000, -1) for x in ("coef", "sigma", "theta"))
    found = fit.summary(0.9)
    inside = (found["lower"].to_numpy()[:4] < coef) & (coef < found["upper"].to_numpy()[:4])
    np.testing.assert_allclose(inside.mean(axis=0), 0.9, atol=0.025)
    np.testing.assert_allclose(found["se"][:4], coef.std(axis=0), rtol=0.08)
    assert np.mean(sigma > found.loc["sigma", "upper"]) == pytest.approx(0.05, abs=0.02)

    new = pd.DataFrame({"x": [0, 1, -8], "g": list("abc")})
    found, means = fit.predict(new, 0.9), coef @ design(new).T
    for end, expected in (("lower", 0.05), ("upper", 0.95)):
        below = cdf(found[end].to_numpy(), means, sigma, theta).mean(axis=0)
        np.testing.assert_allclose(below, expected, atol=0.015)
    np.testing.assert_allclose(cdf(found["median"], found["mean"], fit.sigma, fit.theta), 0.5)


@pytest.mark.filterwarnings("ignore:.*boundary", "error:.*converge")
@pytest.mark.parametrize("lam", [0, "cv", 1e6])
@pytest.mark.parametrize(("n", "alpha"), [(7, 2), (60, 0), (300, -500)])
def test_intervals_hold_the_estimate_and_nest(n, alpha, lam):
    fit = pmsn.regress("y ~ x + g", table(n, alpha), lam)
    narrow, wide = fit.summary(0.5), fit.summary(0.999)
    ordered = np.array([wide.lower, narrow.lower, narrow.estimate, narrow.upper, wide.upper])
    assert np.all(ordered[:-1] <= ordered[1:]) and np.all(narrow.lower < narrow.upper)
    assert np.all(np.isfinite(wide.se) & (wide.se > 0))
    found = fit.predict()
    assert np.all((found.mean_lower <= found["mean"]) & (found["mean"] <= found.mean_upper))
    assert np.all((found.lower < found["median"]) & (found["median"] < found.upper))


def test_a_symmetric_fit_has_open_intervals_that_hold_a_normals_sigma():
    data = table(200, 0)
    fit = pmsn.regress("y ~ x + g", data, 1e6)
    found = fit.summary()
    assert fit.alpha == 0 and -3 < found.loc["alpha", "lower"] < -0.5 < 0.5
    assert 0.5 < found.loc["alpha", "upper"] < 3
    normal = fit.sigma * np.sqrt(200 / stats.chi2.ppf(0.975, 196))
    assert found.loc["sigma", "lower"] == pytest.approx(normal, rel=1e-3)


def test_alpha_has_no_end_where_the_errors_may_be_half_normal():
    lower, upper = pmsn.regress("y ~ x + g", table(150, 1e4)).confint().loc["alpha"]
    assert lower > 1 and upper == np.inf


def test_an_intercept_alone_has_the_intervals_of_a_plain_sample():
    data = table(40, 3)
    fit, plain = pmsn.regress("y ~ 1", data), pmsn.fit(data.y)
    np.testing.assert_array_equal(fit.confint(0.9), plain.confint(0.9))
    np.testing.assert_array_equal(fit.profile(), plain.profile())
    row = fit.predict().iloc[0]
    assert [row.mean_lower, row.mean_upper] == plain.confint().loc["mu"].tolist()
    ends = plain.predictive().cdf([row.lower, row.upper])
    np.testing.assert_allclose(ends, [0.025, 0.975], atol=0.004)


def test_order_units_and_other_rows_change_nothing():
    data = table(60, 4)
    moved = data.assign(x=2e9 + 1e3 * data.x, y=1e-12 * data.y)[::-1]
    one, other = (pmsn.regress("y ~ x + g", each, 1.0) for each in (data, moved))
    units = np.array([1e-15, 1e-12, 1e-12, 1e-12, 1])[:, None]
    np.testing.assert_allclose(other.summary()[1:] / units, one.summary()[1:], rtol=1e-5)
    np.testing.assert_allclose(other.predict()[::-1] / 1e-12, one.predict(), atol=1e-5)
    np.testing.assert_allclose(one.predict(data[5:6]), one.predict()[5:6], rtol=1e-12)
    assert one.predict(data[:0]).shape == (0, 6)


@pytest.mark.parametrize("options", [{}, {"resolution": 1}])
def test_a_level_with_one_row_is_known_as_well_as_one_error(options):
    data = table(300, 8)
    data.loc[0, "g"] = "z"
    fit = pmsn.regress("y ~ x + g", data, 1.0, **options)
    draws = fit.posterior(1000)["posterior"]
    variance = np.mean(draws["sigma"].values ** 2 * stats.skewnorm.var(draws["alpha"]))
    expected = np.sqrt(variance + len(options) / 12)
    assert fit.summary().loc["g[T.z]", "se"] == pytest.approx(expected, rel=0.05)


def test_without_an_intercept_the_mean_at_zero_is_certain():
    fit = pmsn.regress("y ~ 0 + x", table(300, 5).assign(y=lambda t: t.y - 1 - (t.g == "b")), 0.1)
    row = fit.predict({"x": [0.0]}).iloc[0]
    assert row.mean_lower == row["mean"] == row.mean_upper == 0
    ends = cdf(np.array([row.lower, row.upper]), 0, fit.sigma, fit.theta)
    np.testing.assert_allclose(ends, [0.025, 0.975], atol=0.008)


def test_too_few_uncensored_rows_leave_the_intervals_open():
    data = {"y": [1, 2, 3, 4, 5, 6, 7, 2.5], "x": [1, 3, 2, 5, 4, 7, 3, 6]}
    fit = pmsn.regress("y ~ x", data, 1.0, censor_above=4, censor_below=2)
    with pytest.warns(UserWarning, match="no ends.*not censored"):
        assert np.isinf(fit.summary()[["se", "upper"]]).all(axis=None) and "inf" in str(fit)
        np.testing.assert_array_equal(fit.predict()["mean"], fit.fitted)
        assert np.isinf(fit.predict()["lower"]).all() and len(fit.profile()) > 100


def test_rows_that_are_nearly_all_censored_have_the_intervals_of_a_probit_model(monkeypatch):
    monkeypatch.setattr(summaries, "_LAM", 1e12)
    data, limit = table(600, 0), np.random.default_rng(1).normal(1, 2, 600)
    above = (data.y > limit).to_numpy()
    ends = np.where(above, limit, -np.inf), np.where(above, np.inf, limit)
    ends[0][0] = ends[1][0] = data.y[0]
    fit = pmsn.regress("y ~ x", data.assign(y=pd.arrays.IntervalArray.from_arrays(*ends)), 1e6)
    z = (fit.fitted.to_numpy() - limit) / fit.sigma
    slopes = np.column_stack([np.ones(600), data.x, -z]) / fit.sigma
    information = (
        slopes.T * stats.norm.pdf(z) ** 2 / stats.norm.cdf(z) / stats.norm.sf(z)
    ) @ slopes
    errors = np.sqrt(np.diag(np.linalg.inv(information)))
    np.testing.assert_allclose(fit.summary()["se"][:3], errors, rtol=0.1)
    with pytest.raises(ValueError, match="improper"):
        fit.posterior()


def test_the_profile_has_a_column_for_each_term_and_peaks_at_the_fit():
    fit = pmsn.regress("y ~ sigma + g", table(80, 4).rename(columns={"x": "sigma"}), 0.2)
    found = fit.profile()
    assert list(found) == ["theta", "alpha", *fit.coef.index, "sigma", "loglik", "penalized_loglik"]
    best = found.iloc[found["penalized_loglik"].argmax()]
    expected = [fit.theta, fit.alpha, *fit.coef, fit.sigma, fit.loglik, fit.penalized_loglik]
    np.testing.assert_allclose(best, expected, rtol=1e-6)
