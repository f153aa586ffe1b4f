import itertools
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import pmsn
from tests import oracle

SAMPLES = [("normal", 3), ("3", 30), ("-10", 111), ("50", 2000)]


@pytest.fixture(scope="module", params=SAMPLES, ids=str)
def new(request):
    return pmsn.fit_q(oracle.draw(*request.param, 0)).predictive()


def test_the_density_integrates_to_the_cdf_and_to_one(new):
    cuts = new.ppf([1e-10, 1e-6, 1e-4, 1e-3, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999, 0.9999, 1 - 1e-10])
    parts = [integrate.fixed_quad(new.pdf, *ends, n=300)[0] for ends in itertools.pairwise(cuts)]
    assert sum(parts) == pytest.approx(1, abs=1e-6)
    np.testing.assert_allclose(np.cumsum(parts), new.cdf(cuts[1:]), atol=1e-6)


def test_quantiles_invert_both_tails(new):
    p = np.array([[1e-300, 1e-20, 1e-3], [0.3, 0.5, 0.99]])
    np.testing.assert_allclose(new.cdf(new.ppf(p)), p, rtol=1e-8)
    np.testing.assert_allclose(new.sf(new.isf(p)), p, rtol=1e-8)
    np.testing.assert_allclose(new.cdf(new.interval(0.8)), [0.1, 0.9], rtol=1e-9)
    assert new.cdf(0.3) + new.sf(0.3) == pytest.approx(1, abs=1e-12)


def test_draws_follow_the_cdf(new):
    p = np.linspace(0.05, 0.95, 19)
    draws = new.rvs(40_000, random_state=0)
    np.testing.assert_allclose(np.mean(draws[:, None] <= new.ppf(p), axis=0), p, atol=0.01)
    assert abs(draws.mean() - new.mean()) < 4 * new.std() / 200


def test_a_pinned_theta_gives_students_t():
    y = oracle.draw("normal", 10, 0)
    expected = stats.t(9, y.mean(), y.std(ddof=1) * 1.1**0.5)
    new, p = pmsn.fit(y).predictive(lam=1e12), np.array([0.01, 0.2, 0.5, 0.95])
    np.testing.assert_allclose(new.cdf(expected.ppf(p)), p, atol=0.008)
    assert new.std() == pytest.approx(expected.std(), rel=0.03)


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_it_behaves_as_scipy_does(unit):
    new = pmsn.fit(unit * oracle.draw("3", 30, 0)).predictive(lam=0.01, penalty="log_cauchy")
    ends = [-np.inf, np.inf, np.nan]
    np.testing.assert_array_equal(new.cdf(ends) > 0.5, [False, True, False])
    np.testing.assert_allclose(new.cdf(ends), [0, 1, np.nan], atol=1e-14)
    np.testing.assert_array_equal(new.pdf(ends), [0, 0, np.nan])
    np.testing.assert_array_equal(new.ppf([0, 1, -0.1, 2, np.nan]), [*ends, np.nan, np.nan])
    assert new.pdf(1e308) == 0 and new.pdf([]).shape == new.ppf([]).shape == (0,)
    assert all(isinstance(x, float) for x in (new.pdf(unit), new.ppf(0.2), new.rvs(), new.std()))
    assert 0.3 < new.std() / unit < 1 and "95%" in repr(new)
    assert new.rvs((2, 3), np.random.RandomState(0)).shape == (2, 3)
    assert pickle.loads(pickle.dumps(new)).rvs(random_state=1) == new.rvs(random_state=1)
    with pytest.raises(ValueError, match="between 0 and 1"):
        new.interval(95)
