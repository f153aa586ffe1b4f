import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import pmsn
from pmsn.inference import cutoffs
from pmsn.inference.ratios import simulate_ratios
from tests import oracle
from tests.posterior.grid import cdf

Q = 0.875913


def q_loglik(y, *point):
    """The Q-penalised log-likelihood of values, or of an IntervalIndex, at (μ, σ, θ)."""
    low, high = (y, y) if isinstance(y, np.ndarray) else (y.left.to_numpy(), y.right.to_numpy())
    exact = low == high
    chances = np.maximum(cdf(high[~exact], *point) - cdf(low[~exact], *point), 1e-300)
    loglik = oracle.logpdf(low[exact], *point).sum() + np.log(chances).sum()
    return loglik - Q * oracle.PENALTIES["log_cauchy"](point[2])


def recorded(y, kind):
    """`y` as it is, or as intervals."""
    limit = np.quantile(y, 0.7)
    ends = {
        "rounded": (np.floor(2 * y) / 2, np.floor(2 * y) / 2 + 0.5),
        "censored": (np.minimum(y, limit), np.where(y > limit, np.inf, y)),
    }
    return y if kind == "exact" else pd.IntervalIndex.from_arrays(*ends[kind], closed="both")


def room_at(y, name, value, cutoff):
    """How far inside the region the best point with `name` fixed at `value` is."""
    top = pmsn.fit_q(y).penalized_loglik

    def outside(theta):
        def loss(x):
            mu, sigma = (value, np.exp(x)) if name == "mu" else (x, value)
            return -q_loglik(y, mu, sigma, theta)

        best = optimize.minimize_scalar(loss, (0, 0.5), tol=1e-10).fun
        return 2 * (top + best) - cutoff(np.array([theta]))[0]

    grid = np.arange(-6, 6.01, 0.2)
    start = grid[np.argmin([outside(theta) for theta in grid])]
    return -optimize.minimize_scalar(outside, bounds=(start - 0.2, start + 0.2)).fun


@pytest.mark.parametrize(("family", "n"), [("3", 70), ("normal", 40), ("-10", 25), ("50", 400)])
def test_ends_are_where_the_profiles_cross_their_cutoffs(family, n):
    y = oracle.draw(family, n, 0)
    fit = pmsn.fit_q(y)
    table, (for_mu, for_sigma, for_theta) = fit.confint(), cutoffs.for_all(n, 0.95)
    for name, cutoff in (("mu", for_mu), ("sigma", for_sigma)):
        for end in table.loc[name]:
            assert room_at(y, name, end, cutoff) == pytest.approx(0, abs=1e-3)

    dense, ends = oracle.DenseSearch(y), np.arcsinh(table.loc["alpha"].to_numpy())

    def ratio(theta, loglik):
        return 2 * (fit.penalized_loglik - loglik + Q * oracle.PENALTIES["log_cauchy"](theta))

    finite = ends[np.isfinite(ends)]
    at_ends = np.array([dense.at(end, dense.points[round(10 * end)])[0] for end in finite])
    np.testing.assert_allclose(ratio(finite, at_ends), for_theta(finite), atol=1e-4)
    inside = dense.thetas[ratio(dense.thetas, dense.values) <= for_theta(dense.thetas)]
    assert ends[0] <= inside.min() and inside.max() <= ends[1]
    assert np.isinf(ends).tolist() == [inside.min() == -20, inside.max() == 20]


@pytest.mark.parametrize("kind", ["rounded", "censored"])
def test_ends_and_profile_of_inexact_values(kind):
    y = recorded(oracle.draw("1", 150, 0), kind)
    fit = pmsn.fit_q(y)
    kept = cutoffs.information_kept(fit._data)
    table, (for_mu, for_sigma, for_theta) = fit.confint(), cutoffs.for_all(150, 0.95, kept)
    for name, cutoff in (("mu", for_mu), ("sigma", for_sigma)):
        for end in table.loc[name]:
            assert room_at(y, name, end, cutoff) == pytest.approx(0, abs=1e-3)
    for row in fit.profile(np.arcsinh(table.loc["alpha"].to_numpy())).itertuples():
        best = optimize.minimize(
            lambda x, theta=row.theta: -q_loglik(y, x[0], np.exp(x[1]), theta), [0.5, 0]
        )
        assert (row.mu, np.log(row.sigma)) == pytest.approx(best.x, abs=1e-4)
        assert row.penalized_loglik == pytest.approx(-best.fun, abs=1e-6)
        ratio = 2 * (fit.penalized_loglik + best.fun)
        assert ratio == pytest.approx(for_theta(np.array([row.theta]))[0], abs=1e-4)


@pytest.mark.parametrize("n", [50, 5000])
def test_alpha_has_no_end_where_the_sample_may_be_half_normal(n):
    grid = (np.arange(n) + 0.5) / n
    half = stats.halfnorm.ppf(grid)
    lower, upper = pmsn.fit(half).confint().loc["alpha"]
    assert lower > 1 and upper == np.inf
    assert pmsn.fit(-half).confint().loc["alpha"].tolist() == pytest.approx([-upper, -lower])
    assert np.isfinite(pmsn.fit(stats.skewnorm.ppf(grid, 2)).confint()).all(axis=None)


@pytest.mark.filterwarnings("ignore:.*boundary", "error:.*converge")
@pytest.mark.parametrize("family", oracle.FAMILIES)
def test_intervals_hold_the_estimate_and_nest(family):
    for n in (3, 8, 60, 3000):
        y = oracle.draw(family, n, 0)
        for fit in (pmsn.fit(y), pmsn.fit_mle(y)):
            narrow, wide = fit.summary(0.5), fit.summary(0.999)
            for columns in zip(
                wide.lower, narrow.lower, narrow.estimate, narrow.upper, wide.upper, strict=True
            ):
                assert sorted(columns) == list(columns)


def test_a_large_lam_does_not_collapse_the_interval():
    y = oracle.draw("normal", 100, 0)
    fit = pmsn.fit(y, 1e6)
    lower, upper = fit.confint().loc["alpha"]
    assert fit.alpha == 0 and lower < -0.5 and upper > 0.5


def test_a_large_sample_gives_the_wald_interval():
    fit = pmsn.fit_q(oracle.draw("3", 300_000, 0))
    errors = np.sqrt(np.diag(fit.cov())) * [1, fit.sigma, np.cosh(fit.theta)]
    widths = fit.confint().diff(axis=1)["upper"]
    np.testing.assert_allclose(widths, 2 * 1.96 * errors, rtol=0.05)


@pytest.mark.parametrize(
    ("n", "alpha"), [(12, 5), (50, 0), (50, 3), (150, 1), (70, 25), (50, 500), (30, 1e9)]
)
def test_stored_cutoffs_cover_on_fresh_samples(n, alpha):
    theta = np.arcsinh(alpha)
    ratios = simulate_ratios(n, 2000, seed=12345, theta=theta, lam=Q)
    for level in (0.9, 0.95):
        covered = np.mean(ratios <= cutoffs.for_theta(n, level)(np.array([theta])))
        # Three standard errors of this simulation and the stored one together.
        assert covered == pytest.approx(
            level, abs=3 * np.sqrt(level * (1 - level) * (1 / 2000 + 1 / 5000))
        )


def test_profile_against_a_dense_search():
    y = oracle.draw("humps", 300, 0)
    fit, dense = pmsn.fit(y, 0.5, "ridge"), oracle.DenseSearch(y)
    table = fit.profile(dense.thetas)
    np.testing.assert_allclose(table["loglik"], dense.values, rtol=0, atol=1e-6)
    table = fit.profile()
    best = table.loc[table["penalized_loglik"].idxmax()]
    assert (best.mu, best.sigma, best.theta) == pytest.approx((fit.mu, fit.sigma, fit.theta))
    assert table["theta"].is_monotonic_increasing and 0 in table["theta"].to_numpy()


@pytest.mark.parametrize(
    ("family", "kind"), [("3", "exact"), ("-10", "exact"), ("3", "rounded"), ("50", "censored")]
)
def test_cov_is_the_inverse_of_a_numerical_hessian(family, kind):
    y = recorded(5 + 3 * oracle.draw(family, 120, 0), kind)
    fit = pmsn.fit_q(y)
    point, steps = np.array([fit.mu, np.log(fit.sigma), fit.theta]), 1e-4 * np.eye(3)

    def at(offset):
        mu, eta, theta = point + offset
        return q_loglik(y, mu, np.exp(eta), theta)

    hessian = [[at(i + j) - at(i - j) - at(j - i) + at(-i - j) for i in steps] for j in steps]
    np.testing.assert_allclose(fit.cov(), np.linalg.inv(-np.array(hessian) / 4e-8), rtol=1e-4)


@pytest.mark.filterwarnings("ignore:.*boundary")
def test_refusals():
    y = stats.expon.ppf(np.linspace(0.05, 0.95, 12))
    with pytest.raises(ValueError, match="singular"):
        pmsn.fit(y, 100).cov()
    with pytest.raises(ValueError, match="boundary"):
        pmsn.fit_mle(y).cov()
    assert pmsn.fit_mle(y).confint().loc["alpha", "upper"] == np.inf
    with pytest.raises(ValueError, match="between 0 and 1"):
        pmsn.fit_q(y).confint(95)
    with pytest.raises(ValueError, match="theta"):
        pmsn.fit_q(y).profile([np.nan])


@pytest.mark.parametrize(("step", "limit"), [(0.01, np.inf), (1.0, np.inf), (0.01, 0.52)])
def test_the_information_that_intervals_keep_is_the_variance_of_their_score(step, limit):
    edges = np.arange(-6, 6.001, step)
    edges = np.r_[-np.inf, edges[edges < limit], np.inf]
    mass, z = np.diff(stats.norm.cdf(edges)), np.nan_to_num(edges, posinf=0, neginf=0)
    scores = np.diff(stats.norm.pdf(edges) * np.array([z**0, z, z * z - 1])) / mass
    expected = 1 / np.linalg.inv(scores * mass @ scores.T)[2, 2] / 6
    bins = pd.IntervalIndex.from_breaks(edges)
    fit = pmsn.fit(bins, lam=1e6, weights=1000 * mass)
    assert cutoffs.information_kept(fit._data) == pytest.approx(expected, abs=1e-3)


def test_the_intervals_of_censored_values_do_not_depend_on_lam():
    y = oracle.draw("3", 60, 0)
    fits = [pmsn.fit(y, lam, censor_above=np.quantile(y, 0.6)) for lam in (0.3, 1e6)]
    weak, strong = (fit.summary() for fit in fits)
    for end in ("lower", "upper"):
        free = (weak[end] != weak["estimate"]) & (strong[end] != strong["estimate"])
        assert free.sum() >= 2 and weak[end][free].equals(strong[end][free])
