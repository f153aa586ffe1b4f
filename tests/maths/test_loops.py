import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pmsn.maths import loops
from tests.maths.exact import mp


def pair(u):
    log_ndtr, mills = np.empty((2, len(u)))
    loops.fill_log_ndtr(u, log_ndtr, mills)
    return log_ndtr, mills


def assert_exact(u):
    log_ndtr, mills = pair(u)
    expected = [float(mp.log(mp.ncdf(x))) for x in u]
    np.testing.assert_allclose(log_ndtr, expected, rtol=2e-15, atol=1e-15)
    # The square of u is rounded before its exponential is taken.
    expected = np.array([float(mp.npdf(x) / mp.ncdf(x)) for x in u])
    assert np.all(np.abs(mills / expected - 1) < 2e-14 * (1 + np.maximum(u, 0) ** 2))


def test_against_mpmath():
    assert_exact(np.r_[np.linspace(-40, 29, 277), -np.geomspace(40, 1e6, 20), 1e-300, -1e-300])


@given(st.lists(st.floats(-1e3, 29), min_size=1, max_size=40))
def test_at_any_place_in_a_vector(values):
    assert_exact(np.array(values))


def test_the_limits_and_nan():
    log_ndtr, mills = pair(np.array([np.inf, 1e200, -1e200, -np.inf, np.nan]))
    np.testing.assert_array_equal(log_ndtr, [0, 0, -np.inf, -np.inf, np.nan])
    np.testing.assert_allclose(mills[:3], [0, 0, 1e200], atol=1e-190)
