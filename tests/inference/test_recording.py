import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pmsn.inference.recording import Recorder
from pmsn.likelihood import hermite
from pmsn.sample.checks import check_sample

EDGES = [-np.inf, -1.5, -0.2, 0, 0.9, 1.3, np.inf]


@pytest.mark.parametrize(
    "observe",
    [
        lambda y: check_sample(np.round(y / 0.7) * 0.7, resolution=0.7),
        lambda y: check_sample(y, censor_below=-1, censor_above=0.4),
        lambda y: check_sample(np.round(y, 1), resolution=0.1, censor_above=0.8),
        lambda y: check_sample(pd.cut(y, EDGES)),
    ],
)
def test_new_values_are_recorded_as_the_old_were(observe):
    rng = np.random.default_rng(0)
    old, new = observe(rng.normal(size=200)), 2 * rng.normal(size=200)
    expected = observe(new)
    found = Recorder(old.low, old.high, rng)(new)
    np.testing.assert_allclose(found, [expected.low, expected.high], atol=1e-12)


def test_limits_that_vary_by_row_keep_their_law():
    rng = np.random.default_rng(0)
    limits = rng.choice([-0.5, 0.5, np.inf], 20_000)
    old = check_sample(rng.normal(size=20_000), censor_above=limits)
    low, high = Recorder(old.low, old.high, rng)(np.full(20_000, 9.0))
    assert np.array_equal(low[np.isinf(old.high)], limits[np.isinf(old.high)])
    # A share of this many rows has a standard error of about 0.005.
    assert [np.mean(low == x) for x in (-0.5, 0.5, 9)] == pytest.approx([1 / 3] * 3, abs=0.02)
    assert np.array_equal(np.isinf(high), low < 9)


@pytest.mark.parametrize(
    ("low", "high"), [(-1, 0.5), (2, np.inf), (-np.inf, -1), (30, 31), (0.7, 0.7005), (-9, -8.9)]
)
def test_hermite_means_are_those_of_a_truncated_normal(low, high):
    z = np.linspace(max(low, -12), min(high, max(low + 1, 12)), 400_001)
    z = (z[1:] + z[:-1]) / 2
    expected = np.average([z, z**2 - 1, z**3 - 3 * z], axis=1, weights=stats.norm.pdf(z))
    found = hermite.interval_means(np.array([low], float), np.array([high], float))[:, 0]
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)
