import numpy as np
import pytest
from scipy import stats

from pmsn.maths import numeric


@pytest.mark.parametrize("name", ["logpdf", "logcdf", "logsf", "quantile"])
def test_reference_values(name, cases):
    for case in cases[name]:
        value = getattr(numeric, name)(case.get("z", case.get("p")), case["alpha"])
        assert value == pytest.approx(case["value"], rel=1e-10, abs=0)


def test_arrays_broadcast_across_chunks():
    z, alpha = np.linspace(-1, 1, 9001)[:, None], np.array([-2, 0, 1])
    np.testing.assert_allclose(numeric.logpdf(z, alpha), stats.skewnorm.logpdf(z, alpha))
    p = np.exp(numeric.logcdf(z, alpha))
    np.testing.assert_allclose(p, stats.skewnorm.cdf(z, alpha))
    np.testing.assert_allclose(numeric.quantile(p, alpha), z + 0 * alpha, atol=1e-12)
    assert numeric.logcdf([], 1).shape == (0,)


def test_limits():
    z = [-np.inf, np.inf, np.nan]
    np.testing.assert_array_equal(numeric.logpdf(z, 2), [-np.inf, -np.inf, np.nan])
    np.testing.assert_array_equal(numeric.logcdf(z, 2), [-np.inf, 0, np.nan])
    np.testing.assert_array_equal(numeric.logsf(z, 0), [0, -np.inf, np.nan])
    np.testing.assert_array_equal(numeric.quantile([0, 1, 2], 2), z)
    assert numeric.logcdf(0.3, np.inf) == pytest.approx(stats.halfnorm.logcdf(0.3))
    assert numeric.quantile(0.3, -np.inf) == pytest.approx(-stats.halfnorm.isf(0.3))
