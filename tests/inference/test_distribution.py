import pickle

import mpmath
import numpy as np
import pytest
from scipy import stats

import pmsn
from pmsn.inference.distribution import frozen

Y = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9, 1.2, 1.6, 2.3, 3.4, 6])


@pytest.mark.parametrize("sign", [1, -1])
def test_the_short_tail(sign):
    dist = pmsn.fit_q(sign * Y).dist
    point, log_mass = (dist.ppf, dist.logcdf) if sign > 0 else (dist.isf, dist.logsf)
    assert point(1e-20) == pytest.approx(sign * -4.28165, abs=1e-5)
    assert log_mass(sign * -20) == pytest.approx(-895.163, abs=1e-3)
    assert (dist.cdf if sign > 0 else dist.sf)(point(1e-200)) == pytest.approx(1e-200, 1e-9, 0)


@pytest.mark.filterwarnings("ignore:.*boundary")
@pytest.mark.parametrize("sign", [1, -1])
def test_the_boundary(sign):
    fit = pmsn.fit_mle(sign * Y)
    assert fit.dist.entropy() == pytest.approx(1.48972, abs=1e-5)
    tail = fit.dist.logsf if sign > 0 else fit.dist.logcdf
    assert tail(fit.xi + sign * 50 * fit.sigma) == pytest.approx(np.log(2) + stats.norm.logsf(50))
    assert fit.mode == sign * 0.1


@pytest.mark.parametrize("alpha", [0, 0.5, -4, 300, 1e7])
def test_entropy(alpha):
    def term(z):
        density = 2 * mpmath.npdf(z) * mpmath.ncdf(abs(alpha) * z)
        return -density * mpmath.log(density)

    turn = 12 / np.hypot(1, alpha)
    expected = mpmath.quad(term, [-turn, 0, turn, 12]) + np.log(3)
    assert frozen(1, 3, alpha).entropy() == pytest.approx(float(expected), rel=1e-9)


def test_it_is_still_scipys_frozen_distribution():
    ours, theirs = pickle.loads(pickle.dumps(frozen(1, 2, 3))), stats.skewnorm(3, loc=1, scale=2)
    assert type(ours) is type(theirs)
    assert (ours.dist.name, ours.args, ours.kwds) == (theirs.dist.name, theirs.args, theirs.kwds)
    x = np.array([[0, 0.2, 0.5], [1, np.nan, np.inf]])
    for name in ("pdf", "cdf", "sf", "logcdf", "logsf", "ppf", "isf"):
        np.testing.assert_allclose(getattr(ours, name)(x), getattr(theirs, name)(x), rtol=1e-9)
    np.testing.assert_allclose(ours.interval(0.9), theirs.interval(0.9))
    assert np.array_equal(ours.rvs(5, random_state=0), theirs.rvs(5, random_state=0))
