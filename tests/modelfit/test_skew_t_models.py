"""`find_map` and `cross_validate` on models with a `SkewT`."""

import numpy as np
import pymc as pm
import pytest
from scipy import optimize, stats

import pmsn
from tests.bayes.skew_t_law import Law

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error:find_map did not converge")]

LAM = 0.2
LIGHT = stats.beta(2, 4).ppf(np.arange(0.5, 60) / 60)


def heavy():
    rng = np.random.default_rng(0)
    return stats.skewnorm(3).rvs(60, rng) / np.sqrt(rng.chisquare(3, 60) / 3)


def model(y, nu=None, upper=None):
    with pm.Model() as built:
        params = [pm.Flat("mu"), pm.HalfFlat("sigma"), pmsn.PenaltyPrior("theta", lam=LAM)]
        nu = nu or pm.Deterministic("nu", 1 / pm.Uniform("kappa"))
        if upper is None:
            pmsn.SkewT("y", nu, *params, observed=y)
        else:
            pm.Censored("y", pmsn.SkewT.dist(nu, *params), None, upper, observed=y)
    return built


def normal_model(y):
    with pm.Model() as built:
        params = [pm.Flat("mu"), pm.HalfFlat("sigma"), pmsn.PenaltyPrior("theta", lam=LAM)]
        pmsn.SkewNormal("y", *params, observed=y)
    return built


@pytest.mark.parametrize("upper", [None, 2.5])
def test_the_mode_is_that_of_an_independent_search(upper):
    y = np.minimum(heavy(), upper or np.inf)
    censored = y == upper

    def loss(x):
        law = Law(1 / x[0], *x[1:])
        beyond = censored.sum() * np.log(law.sf(upper)) if upper else 0
        return LAM * np.sinh(x[3]) ** 2 - law.logpdf(y[~censored]).sum() - beyond

    bounds = [(1e-3, 0.99), (-5, 5), (0.1, 5), (-4, 4)]
    settings = {"method": "Nelder-Mead", "bounds": bounds, "tol": 1e-5}
    searches = [optimize.minimize(loss, [0.3, 1, 1, theta], **settings) for theta in (-1, 1)]
    expected = min(searches, key=lambda search: search.fun)
    best = pmsn.find_map(model(y, upper=upper))
    found = [best.point[name] for name in ("kappa", "mu", "sigma", "theta")]
    np.testing.assert_allclose(found, expected.x, atol=2e-3)
    assert "With a skew-t the search cannot promise" in best.notes[0]


def test_light_tails_give_the_skew_normal_and_no_interval_for_kappa():
    found = pmsn.find_map(model(LIGHT)).summary()
    expected = pmsn.find_map(normal_model(LIGHT)).summary()
    assert found.loc["kappa", "estimate"] < 1e-6
    assert found.loc[["kappa", "nu"], ["se", "lower", "upper"]].isna().all(axis=None)
    shared = found.loc[expected.index]
    np.testing.assert_allclose(shared[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-4)
    # The intervals allow for one more parameter.
    np.testing.assert_allclose(shared, expected, rtol=0.1, atol=0.01)


def test_cross_validation_at_infinite_nu_is_the_skew_normals():
    found = pmsn.cross_validate(model(LIGHT, np.inf))
    expected = pmsn.cross_validate(normal_model(LIGHT))
    assert found.lam == pytest.approx(expected.lam, rel=1e-5)
    assert found.point["theta"] == pytest.approx(expected.point["theta"], abs=1e-5)
