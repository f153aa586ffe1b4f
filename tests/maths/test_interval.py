import itertools

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.maths.interval import logprob
from tests import oracle
from tests.maths import exact
from tests.maths.exact import mp


@pytest.fixture(scope="module")
def evaluate():
    low, high = pt.dvectors("low", "high")
    point = pt.dvector("point")
    value = logprob(low, high, point[0], point[1], point[2])
    function = pytensor.function([low, high, point], [value, pt.grad(value.sum(), point)])
    return lambda low, high, *point: function(*np.atleast_1d(low, high), point)


def exact_logprob(low, high, alpha):
    if high - low < 1e-3 / (1 + abs(low)) / (1 + alpha * alpha):
        peak = exact.pdf(low, alpha)
        return mp.log(peak * mp.quad(lambda z: exact.pdf(z, alpha) / peak, [low, high]))
    if low > 0:
        low, high, alpha = -high, -low, -alpha
    outer = 0 if high == np.inf else exact.logcdf(high, alpha)
    return outer if low == -np.inf else outer + mp.log(-mp.expm1(exact.logcdf(low, alpha) - outer))


@pytest.mark.parametrize("alpha", [0.0, 0.7, -4.0, 300.0])
def test_against_mpmath_far_into_both_tails(evaluate, alpha):
    theta = np.arcsinh(alpha)
    starts, widths = [-30, -4, -0.01, 0.002, 0.6, 5, 30], [1e-12, 1e-6, 0.002, 0.012, 1, np.inf]
    ends = [(z, z + width) for z, width in itertools.product(starts, widths)]
    low, high = np.array([*ends, *((-np.inf, z) for z in starts)]).T
    values = evaluate(low, high, HALF_NORMAL_MEAN * np.tanh(theta), 1.0, theta)[0]
    expected = [float(exact_logprob(*pair, alpha)) for pair in zip(low, high, strict=True)]
    np.testing.assert_allclose(values, expected, rtol=1e-11, atol=2e-10)


def test_equal_ends_give_the_density_and_the_whole_line_gives_one(evaluate):
    values = evaluate([0.3, -np.inf], [0.3, np.inf], 1.0, 2.0, 1.5)[0]
    np.testing.assert_allclose(values, [oracle.logpdf(0.3, 1.0, 2.0, 1.5), 0], rtol=1e-13)


@pytest.mark.parametrize(
    "ends", [(0.3, 0.3), (1, 1 + 1e-9), (-2, 0.5), (3, np.inf), (-np.inf, -9), (40, 41)]
)
def test_the_gradient_matches_differences(evaluate, ends):
    point, steps = np.array([0.2, 1.3, 1.1]), 1e-5 * np.eye(3)
    differences = [
        (evaluate(*ends, *point + step)[0] - evaluate(*ends, *point - step)[0])[0] / 2e-5
        for step in steps
    ]
    np.testing.assert_allclose(evaluate(*ends, *point)[1], differences, rtol=1e-6, atol=1e-7)
