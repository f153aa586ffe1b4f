"""Values of which only the side of a limit is known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import pmsn
from pmsn.sample.checks import check_sample

RNG = np.random.default_rng(0)
X = RNG.uniform(0, 1, 400)
Y = 5 + 2 * X + stats.skewnorm.rvs(4, size=400, random_state=RNG) - stats.skewnorm.mean(4)
LIMITS = np.resize([5.5, 6, 6.5], 400)


def sides(above, limits):
    low = np.where(above, limits, -np.inf)
    high = np.where(above, np.inf, limits)
    return pd.arrays.IntervalArray.from_arrays(low, high, closed="both")


def test_a_regression_is_that_of_survreg():
    reg = pmsn.regress("y ~ x", {"y": sides(Y > LIMITS, LIMITS), "x": X}, lam=1e9)
    np.testing.assert_allclose([*reg.coef, reg.sigma], [4.993, 1.976, 0.583], atol=5e-4)


def test_the_default_fit_covers_the_truth():
    reg = pmsn.regress("y ~ x", {"y": sides(Y > LIMITS, LIMITS), "x": X})
    lower, upper = reg.confint().loc["x"]
    assert reg.converged and 1.3 < lower < 2 < upper < 2.7 and "censored" in str(reg)


def test_two_limits_give_a_normal_through_two_quantiles():
    y = sides([False, True, False, True], [1, 1, 3, 3])
    fit = pmsn.fit(y, 1e9, weights=[20, 80, 70, 30])
    np.testing.assert_allclose(stats.norm.cdf([1, 3], fit.mu, fit.sigma), [0.2, 0.7], atol=1e-6)
    assert any("not identified" in note for note in fit.notes)


def test_a_plain_fit_is_the_maximum_that_scipy_finds():
    limits = np.resize(np.linspace(4.8, 7.5, 9), 400)
    side = np.where(limits < Y, -1, 1)

    def loss(point):
        mu, sigma, theta = point
        alpha = np.sinh(theta)
        xi = mu - sigma * stats.skewnorm.mean(alpha)
        return -stats.skewnorm.logcdf(side * (limits - xi) / sigma, side * alpha).sum()

    best = optimize.minimize(loss, [6, 1, 1], method="Nelder-Mead")
    fit = pmsn.fit_mle(sides(limits < Y, limits))
    assert fit.loglik == pytest.approx(-loss([fit.mu, fit.sigma, fit.theta]))
    assert fit.loglik >= -best.fun - 1e-6


@pytest.mark.parametrize(
    ("above", "limits", "text", "cause"),
    [
        (Y > 6, 6.0, "y ~ x", "all may equal 6"),
        (Y > 0, LIMITS, "y ~ x", "same side"),
        (Y < LIMITS, LIMITS, "y ~ x", "scale would be infinite"),
        (Y < LIMITS, LIMITS, "y ~ 1", "scale would be infinite"),
        (Y > LIMITS, LIMITS, "y ~ x + C(t)", "limits that are a combination"),
        (5 + 2 * X > LIMITS, LIMITS, "y ~ x", "one mean passes through every interval"),
        ((Y > LIMITS) | (X > 0.8), LIMITS, "y ~ I(x > 0.8)", r"no estimate for 'I\(x > 0.8\)'"),
    ],
)
def test_what_has_no_estimate_is_refused(above, limits, text, cause):
    with pytest.raises(ValueError, match=cause):
        pmsn.regress(text, {"y": sides(above, limits), "x": X, "t": LIMITS})


@pytest.mark.parametrize("spread", [0.1, 0.2, 0.3])
@pytest.mark.parametrize("way", [1, -1])
def test_limits_that_follow_a_covariate_are_judged_beside_it(spread, way):
    shifts = np.resize([-spread, spread], 400)
    above = 5 + X + shifts < Y + 6 * X - 3
    limits = 5 + X + way * shifts
    with pytest.raises(ValueError, match="scale would be infinite"):
        pmsn.fit(sides(above, limits))
    # The probit's last coefficient is 1/σ. Its sign turns with `way`, so each case is met.
    design = np.column_stack([np.ones(400), X, -limits]) * np.where(above, 1, -1)[:, None]
    probit = optimize.minimize(lambda b: -special.log_ndtr(design @ b).sum(), np.zeros(3)).x
    data = {"y": sides(above, limits), "x": X}
    if probit[2] < 0:
        with pytest.raises(ValueError, match="scale would be infinite"):
            pmsn.regress("y ~ x", data, lam=1e9)
    else:
        reg = pmsn.regress("y ~ x", data, lam=1e9)
        np.testing.assert_allclose([*reg.coef, reg.sigma], [*probit[:2], 1] / probit[2], rtol=1e-3)


@given(st.lists(st.integers(1, 6), min_size=6, max_size=6))
def test_one_mean_needs_the_limits_passed_to_be_lower_on_average(counts):
    limits = np.array([1, 2, 4])
    y = sides([True] * 3 + [False] * 3, np.tile(limits, 2))
    if limits @ counts[:3] * sum(counts[3:]) < limits @ counts[3:] * sum(counts[:3]):
        assert check_sample(y, counts).n == sum(counts)
    else:
        with pytest.raises(ValueError, match="scale would be infinite"):
            check_sample(y, counts)
