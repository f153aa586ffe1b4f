import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from pmsn.maths.normalisers import log_normaliser
from pmsn.maths.penalties import PENALTIES, Q_SCALE
from tests.maths.exact import mp

EXACT = {
    "hyperbolic": lambda theta: mp.sinh(theta) ** 2,
    "ridge": lambda theta: mp.mpf(theta) ** 2,
    "log_cauchy": lambda theta: mp.log1p(Q_SCALE * mp.sinh(theta) ** 2),
}
INTEGRALS = {
    "hyperbolic": lambda lam: mp.exp(lam / 2) * mp.besselk(0, lam / 2),
    "ridge": lambda lam: mp.sqrt(mp.pi / lam),
    "log_cauchy": lambda lam: mp.beta(0.5, lam) * mp.hyp2f1(lam, 0.5, lam + 0.5, 1 - Q_SCALE),
}
THETAS = np.array([-35, -20, -3, -1e-9, 0, 0.4, 7, 19.999, 20, 20.001])


def compiled(penalty):
    theta = pt.dvector()
    value = penalty.value(theta, pt)
    slope = pt.grad(value.sum(), theta)
    return pytensor.function([theta], [value, slope, pt.grad(slope.sum(), theta)])


@pytest.mark.parametrize("name", PENALTIES)
def test_value_slope_and_curvature_match_mpmath_and_autodiff(name):
    penalty = PENALTIES[name]
    by_hand = penalty.value(THETAS), penalty.slope(THETAS), penalty.curvature(THETAS)
    for order, automatic in enumerate(compiled(penalty)(THETAS)):
        exact = [float(mp.diff(EXACT[name], theta, order)) for theta in THETAS]
        np.testing.assert_allclose(by_hand[order], exact, rtol=1e-13, atol=1e-25)
        np.testing.assert_allclose(automatic, by_hand[order], rtol=1e-13, atol=1e-14)


def test_log_cauchy_does_not_overflow():
    value, slope, _ = compiled(PENALTIES["log_cauchy"])([-1e4, 1e4])
    np.testing.assert_allclose(value, float(EXACT["log_cauchy"](1e4)), rtol=1e-14)
    np.testing.assert_allclose(slope, [-2, 2])


@pytest.mark.slow
@pytest.mark.parametrize("name", PENALTIES)
def test_normaliser_and_its_slope_match_the_closed_form(name):
    lams = [1e-40, 1e-16, 1e-9, 1e-4, 0.05, 1, 30, 1e3, 1e7]
    lam = pt.dvector()
    value = log_normaliser(lam, PENALTIES[name])
    value, slope = pytensor.function([lam], [value, lam * pt.grad(value.sum(), lam)])(lams)

    def exact(log_lam):
        return mp.log(INTEGRALS[name](mp.exp(log_lam)))

    for order, found in enumerate([value, slope]):
        expected = [float(mp.diff(exact, mp.log(lam), order)) for lam in lams]
        np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-11)
