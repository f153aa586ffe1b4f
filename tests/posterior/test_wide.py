"""The wider models' posterior, against plain quadrature of SciPy's densities."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pmsn
from pmsn.posterior.proposals import Proposals
from pmsn.posterior.wide import sampler, summary
from pmsn.posterior.wide.sampler import WideSampler

RNG = np.random.default_rng(0)
Y = stats.skewnorm.rvs(2, size=25, random_state=RNG) / np.sqrt(RNG.chisquare(5, 25) / 5)
X = np.resize([0.0, 1.0], 25)


def middles(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def assert_same_law(draws, nodes, masses):
    """Compare the cdfs at the cells' edges. 0.02 is about three times the noise's sd."""
    edges = nodes + (nodes[1] - nodes[0]) / 2
    seen = np.mean(np.ravel(draws)[:, None] <= edges, axis=0)
    np.testing.assert_allclose(seen, np.cumsum(masses) / masses.sum(), atol=0.02)


def marginal(log_posterior, axis):
    others = tuple(set(range(log_posterior.ndim)) - {axis})
    return np.exp(special.logsumexp(log_posterior, axis=others) - log_posterior.max())


def test_the_skew_t():
    xi, eta, theta, kappa = grids = np.ix_(
        middles(-1.5, 2.5, 60), middles(-1.7, 1.2, 20), middles(-6, 8, 28), middles(0, 1, 20)
    )
    total = np.log1p(-kappa) - 0.1 * theta**2
    for y in Y:
        z = (y - xi) / np.exp(eta)
        u = np.sinh(theta) * z * np.sqrt((1 + kappa) / (1 + kappa * z * z))
        with np.errstate(divide="ignore"):
            total = total + stats.t.logpdf(z, 1 / kappa) - eta
            total = total + np.log(special.stdtr(1 / kappa + 1, u))
    found = pmsn.fit(Y, 1.0, family="skew_t").posterior(8000)["posterior"]
    for axis, name in (1, "eta"), (2, "theta"), (3, "kappa"):
        assert_same_law(found[name].values, grids[axis].ravel(), marginal(total, axis))


def test_a_scale_that_follows_a_covariate():
    mu, eta, slope, theta = grids = np.ix_(
        middles(-0.5, 2.2, 54), middles(-1, 1.4, 48), middles(-1.2, 1.2, 36), middles(-7, 8, 30)
    )
    total = -10 * X.var() * slope**2 - 0.1 * theta**2
    for y, x in zip(Y, X - X.mean(), strict=True):
        z = (y - mu) / np.exp(eta + slope * x) + np.sqrt(2 / np.pi) * np.tanh(theta)
        total = total - z * z / 2 + special.log_ndtr(np.sinh(theta) * z) - eta - slope * x
    found = pmsn.regress("y ~ 1", {"y": Y, "x": X}, 1.0, scale="x").posterior(8000)["posterior"]
    draws = found["coef"], found["eta"], found["scale_coef"].sel(scale_term="x"), found["theta"]
    for axis, values in enumerate(draws):
        assert_same_law(values.values, grids[axis].ravel(), marginal(total, axis))


def table(n):
    rng = np.random.default_rng(n)
    x = rng.random(n)
    errors = stats.skewnorm.rvs(3, size=n, random_state=rng) / np.sqrt(rng.chisquare(6, n) / 6)
    return pd.DataFrame({"x": x, "y": x + np.exp(x) * errors})


def test_the_pointwise_log_likelihood_is_the_density():
    data = table(40)
    idata = pmsn.regress("y ~ offset(x)", data, 1.0, scale="x", family="skew_t").posterior(4)
    draw = idata["posterior"].isel(chain=1, draw=0)
    nu = 1 / draw["kappa"].item()
    alpha = draw["alpha"].item()
    sigma = np.exp(np.polyval(draw["scale_coef"].values[::-1], data.x))
    mean = np.tanh(np.arcsinh(alpha)) * np.sqrt(nu / np.pi) / special.poch((nu - 1) / 2, 0.5)
    z = (data.y - data.x - draw["coef"].item()) / sigma + mean
    skewing = stats.t.cdf(alpha * z * np.sqrt((nu + 1) / (nu + z * z)), nu + 1)
    expected = np.log(2 * stats.t.pdf(z, nu) * skewing / sigma)
    np.testing.assert_allclose(idata["log_likelihood"]["y"][1, 0], expected, rtol=1e-9)


def test_intervals_do_not_depend_on_the_rows_order_or_the_units():
    data = table(80)
    usual = pmsn.regress("y ~ x", data, 0.2, scale=True, family="skew_t").summary()
    moved = pmsn.regress("I(y * 1e-30) ~ x", data[::-1], 0.2, scale=True, family="skew_t").summary()
    moved.loc[["Intercept", "x", "sigma"]] *= 1e30
    pd.testing.assert_frame_equal(moved, usual, rtol=1e-4)


def test_a_large_sample_needs_no_weights(monkeypatch):
    def summarised():
        return pmsn.regress("y ~ x", table(8000), 0.2, scale=True, family="skew_t").summary()

    quick = summarised()
    monkeypatch.setattr(sampler, "_COSTLY", np.inf)
    slow = summarised()
    assert not quick.equals(slow)
    np.testing.assert_allclose(quick["se"], slow["se"], rtol=0.06)
    assert ((quick - slow)[["lower", "upper"]].abs().max(axis=1) < 0.25 * slow["se"]).all()


def test_too_few_effective_draws_are_told(monkeypatch):
    monkeypatch.setattr(summary, "_TOO_FEW", 10**6)
    with pytest.warns(UserWarning, match="worth only about") as caught:
        pmsn.regress("y ~ x", table(40), 1.0, scale=True).summary()
    assert caught[0].filename == __file__


@pytest.mark.parametrize("family", ["skew_normal", "skew_t"])
@pytest.mark.parametrize("scale", ["1", "x"])
def test_the_predictive_of_each_row(family, scale):
    fit = pmsn.regress("y ~ x + offset(3 * x)", table(300), 0.2, scale=scale, family=family)
    rows = {"x": [0.1, 0.5, 0.9]}
    new = fit.predictive(rows)
    # By another route: quadrature, or a table of each cdf.
    ends = fit.predict(rows, level=0.8)[["lower", "upper"]].to_numpy().T
    np.testing.assert_allclose(new.cdf(ends), [[0.1] * 3, [0.9] * 3], atol=0.01)
    levels = np.array([[1e-9], [0.3], [0.99]])
    np.testing.assert_allclose(new.cdf(new.ppf(levels)), np.tile(levels, 3), rtol=1e-8)
    np.testing.assert_allclose(new.sf(new.isf(levels)), np.tile(levels, 3), rtol=1e-8)
    assert new.pdf(1.0)[1] == pytest.approx(fit.predictive({"x": 0.5}).pdf(1.0)[0], rel=1e-12)
    draws = new.rvs((200, 3), random_state=0)
    assert stats.kstest(new.cdf(draws).ravel(), "uniform").pvalue > 1e-3
    with pytest.raises(ValueError, match="does not broadcast against the 3 rows"):
        new.ppf([0.1, 0.9])


def test_the_predictive_agrees_with_predict_where_the_prior_on_the_scale_matters():
    level = np.repeat(["a", "b"], 15)
    y = np.random.default_rng(0).normal(size=30) * np.where(level == "a", 1, 30)
    fit = pmsn.regress("y ~ g", {"y": y, "g": level}, 1.0, scale=True)
    rows = {"g": ["a", "b"]}
    ends = fit.predict(rows, level=0.8)[["lower", "upper"]].to_numpy().T
    np.testing.assert_allclose(fit.predictive(rows).cdf(ends), [[0.1] * 2, [0.9] * 2], atol=0.015)


@pytest.mark.filterwarnings("ignore:these .* draws are worth")
def test_a_tiny_sample_does_not_take_millions_of_proposals(monkeypatch):
    propose = WideSampler.propose
    counts = []

    def counted(sampler, count):
        counts.append(count)
        assert sum(counts) < 500_000
        # Weights as uneven as these never reach the effective size that is asked for.
        proposals = propose(sampler, 1)
        theta, points = (np.repeat(field, count, axis=0) for field in proposals[:2])
        return Proposals(theta, points, -np.arange(count, dtype=float))

    monkeypatch.setattr(WideSampler, "propose", counted)
    pmsn.regress("y ~ x", table(8), 1.0, scale=True).predictive()
    assert len(counts) > 3


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("x", [-1e5, 1e5])
def test_a_row_whose_scale_overflows_is_refused(x):
    fit = pmsn.regress("y ~ x", table(60), 1.0, scale=True)
    with pytest.raises(ValueError, match="so far outside"):
        fit.predict({"x": x})
    with pytest.raises(ValueError, match="so far outside"):
        fit.predictive({"x": x}).ppf(0.9)


def test_a_skewness_that_does_not_exist_has_no_interval():
    y = stats.lognorm.rvs(1.5, size=200, random_state=0)
    fit = pmsn.fit(y, 0.1, family="skew_t")
    assert fit.summary().loc["skewness"].isna().all() and "skewness" in str(fit)
