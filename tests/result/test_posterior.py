import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import integrate, special, stats

import pmsn
from pmsn.maths.penalties import PENALTIES
from pmsn.result import posterior

# These fits have a strong prior on purpose, and warn of it.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:the prior, and not the data")]

QUIET = {"cores": 1, "progressbar": False, "random_seed": 0}
SKEWED = stats.skewnorm.rvs(4, size=100, random_state=0)
SYMMETRIC = stats.norm.ppf((np.arange(60) + 0.5) / 60)


def integrated_cdf(fit):
    """Return a grid of θ and its posterior cdf, with μ and η summed out on a grid."""
    y = (fit.y - fit.y.mean()) / fit.y.std()
    thetas, steps = np.linspace(-5, 5, 201), np.linspace(-6, 6, 41) / np.sqrt(len(y))
    log_mass = []
    for theta in thetas:
        shift = np.sqrt(2 / np.pi) * np.tanh(theta)
        eta = (steps - np.log1p(-(shift**2)) / 2)[:, None, None]
        z = (y - steps[:, None]) / np.exp(eta) + shift
        loglik = np.sum(special.log_ndtr(np.sinh(theta) * z) - z * z / 2 - eta, axis=-1)
        log_mass.append(special.logsumexp(loglik) - fit.lam * PENALTIES[fit.penalty].value(theta))
    cdf = integrate.cumulative_trapezoid(special.softmax(log_mass), initial=0)
    return thetas, cdf / cdf[-1]


@pytest.fixture(scope="module")
def skewed():
    fit = pmsn.fit(SKEWED, 0.1)
    return fit, fit.sample(draws=1500, **QUIET)


@pytest.fixture(scope="module")
def symmetric():
    # In awkward units, which must not matter.
    fit = pmsn.fit(1e6 + 1e-4 * SYMMETRIC, 0.5)
    return fit, fit.sample(draws=1500, **QUIET)


@pytest.mark.parametrize("name", ["skewed", "symmetric"])
def test_the_posterior_of_theta_matches_numerical_integration(name, request):
    fit, idata = request.getfixturevalue(name)
    for variable in ("mu", "sigma", "theta"):
        assert az.rhat(idata["posterior"][variable].values) <= 1.01
    theta, (grid, cdf) = idata["posterior"]["theta"].values, integrated_cdf(fit)
    for p in (0.05, 0.25, 0.5, 0.75, 0.95):
        below = (theta < np.interp(p, cdf, grid)).astype(float)
        assert abs(below.mean() - p) < 4 * np.sqrt(p * (1 - p) / az.ess(below, method="mean"))


def test_the_result_is_in_the_units_of_the_data(symmetric):
    fit, idata = symmetric
    assert set(idata["posterior"].data_vars) == {"mu", "eta", "theta", "sigma", "alpha"}
    at = {name: float(value[1, 7]) for name, value in idata["posterior"].data_vars.items()}
    xi, omega, alpha = pmsn.params.to_direct(at["mu"], at["sigma"], at["theta"])
    expected = stats.skewnorm.logpdf(fit.y, alpha, xi, omega)
    np.testing.assert_allclose(idata["log_likelihood"]["y"][1, 7], expected, atol=1e-4)
    np.testing.assert_array_equal(idata["observed_data"]["y"], fit.y)
    assert float(idata["posterior"]["mu"].std()) == pytest.approx(1e-4 / np.sqrt(60), rel=0.1)


def test_arviz_and_predictive_checks_work(skewed):
    fit, idata = skewed
    rigid = pmsn.fit(SKEWED, 100.0).sample(draws=1000, **QUIET)
    assert az.compare({"rigid": rigid, "skewed": idata}).index[0] == "skewed"
    assert az.loo(idata, pointwise=True).pareto_k.shape == (100,)
    assert float(az.summary(idata).loc["mu", "mean"]) == pytest.approx(fit.mu, abs=0.03)
    assert az.plot_trace(idata, var_names=["theta"]) is not None
    thinned = idata.isel(draw=slice(50))
    checks = pm.sample_posterior_predictive(thinned, fit.model(), random_seed=0, progressbar=False)
    replicated = checks["posterior_predictive"]["y"].values
    assert stats.ks_2samp(replicated.ravel(), SKEWED).pvalue > 0.05


def test_chains_start_on_both_modes_and_a_split_is_reported():
    # So large a λ digs a valley between the modes, over 20 deep, that no chain crosses.
    fit = pmsn.fit(stats.skewnorm.rvs(30, size=5000, random_state=0), 200.0, "log_cauchy")
    assert fit.theta > 1
    with pytest.warns(UserWarning, match="the chains disagree on θ"):
        idata = fit.sample(draws=100, tune=100, chains=2, **QUIET)
    np.testing.assert_allclose(idata["posterior"]["theta"].mean("draw"), [fit.theta, 0], atol=0.2)


def test_a_lower_mode_away_from_zero_gets_a_chain(cases):
    case = cases["fits"][-2]
    fit = pmsn.fit_q(case["y"])
    first, second, *_ = posterior.starts(fit._data, fit._solution)
    assert first.theta == 0
    assert second.theta > 1


def test_the_table_and_the_plot_show_the_same_numbers(skewed):
    fit, idata = skewed
    table, alpha = fit.compare_posterior(idata, level=0.9), idata["posterior"]["alpha"].values
    assert table.index.tolist() == ["mu", "sigma", "theta", "alpha"]
    assert table.loc["alpha"].to_dict() == pytest.approx(
        {"map": fit.alpha, "mean": alpha.mean(), "median": np.median(alpha)}
        | {"lower": np.percentile(alpha, 5), "upper": np.percentile(alpha, 95)}
    )
    for ax, row in zip(fit.plot_posterior(idata, level=0.9).axes, table.values, strict=True):
        *marks, interval = (np.asarray(line.get_xdata()) for line in ax.lines)
        assert [mark[0] for mark in marks] + list(interval) == list(row)


def test_the_model_has_the_fit_as_its_map():
    fit = pmsn.fit([0.1, 0.3, 0.6, 1.2, 3.0], 0.05, weights=[5, 4, 3, 2, 1])
    assert pmsn.find_map(fit.model()).point["theta"] == pytest.approx(fit.theta, abs=1e-7)


def test_what_cannot_be_done_is_refused_with_the_reason(skewed):
    fit, idata = skewed
    with pytest.raises(ValueError, match="improper"):
        pmsn.fit_mle(SKEWED).sample()
    with pytest.warns(match="boundary"):
        limit = pmsn.fit_mle([0.1, 0.2, 0.4, 0.9, 6.0])
    with pytest.raises(ValueError, match="MAP of no model"):
        limit.model()
    with pytest.raises(ValueError, match="must hold posterior draws"):
        fit.compare_posterior({})
    with pytest.raises(ValueError, match="level"):
        fit.plot_posterior(idata, level=95)
    with pytest.raises(ValueError, match="not 'sigma'"):
        fit.sample(initvals={"sigma": 1})
    with pytest.raises(TypeError, match="does not take step"):
        fit.sample(step=None)
