"""The derivatives that are written by hand, against PyTensor's own gradient of the density."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

from pmsn.likelihood.law import Derivatives, ExactTerms, empty_terms
from pmsn.likelihood.skew_normal import SkewNormalLaw
from pmsn.likelihood.skew_normal_kernels import fill_terms
from pmsn.likelihood.skew_t import SkewTLaw
from pmsn.maths import density, interval, skew_t_density, skew_t_interval

ERROR, B, THETA, KAPPA = pt.dvectors("error", "b", "theta", "kappa")


def automatic(value, at):
    """Return the `Derivatives` of an elementwise graph, at a value of each of its variables."""
    by_error, by_b, by_theta = pytensor.grad(value.sum(), [ERROR, B, THETA])
    pairs = [
        (by_error, ERROR),
        (by_error, B),
        (by_b, B),
        (by_error, THETA),
        (by_b, THETA),
        (by_theta, THETA),
    ]
    second = [-pytensor.grad(f.sum(), x, disconnected_inputs="ignore") for f, x in pairs]
    outputs = [value, by_error, by_b, by_theta, *second]
    with np.errstate(all="ignore"):
        return Derivatives(*pytensor.function([ERROR, B, THETA], outputs, mode="FAST_COMPILE")(*at))


@pytest.fixture(scope="module")
def places():
    rng = np.random.default_rng(0)
    return rng.uniform(-3, 3, 60), rng.uniform(0.3, 3, 60), np.resize([-3, -0.4, 0, 1, 2.5], 60)


def test_exact_rows(places):
    error, b, theta = places
    z = density.standardise(ERROR, 0.0, 1.0, THETA)
    expected = automatic(density.standard_logpdf(z, pt.sinh(THETA)) + pt.log(B), places)
    found = SkewNormalLaw(theta).exact_derivatives(error, b)
    np.testing.assert_allclose(found[:10], expected[:10], rtol=1e-8, atol=1e-10)


def test_the_solvers_loop_gives_the_same_terms_times_the_weights(places):
    error, weights, _ = places
    terms = empty_terms(len(error))
    fill_terms(error, weights, np.sinh(1.3), terms)
    expected = SkewNormalLaw(1.3).exact_derivatives(error, 1.0)
    for name in ExactTerms._fields:
        np.testing.assert_allclose(
            getattr(terms, name), weights * getattr(expected, name), rtol=1e-12, atol=1e-13
        )


def test_intervals(places):
    error, b, theta = places
    below = np.resize([-0.2, -np.inf, 0.0], 60)
    above = np.resize([0.3, 0.1, np.inf], 60)
    low, high = (
        pt.switch(np.isinf(offset), offset, ERROR + B * np.where(np.isinf(offset), 0, offset))
        for offset in (below, above)
    )
    expected = automatic(interval.logprob(low, high, 0.0, 1.0, THETA), places)
    found = SkewNormalLaw(theta).interval_derivatives(error, b, below, above)
    np.testing.assert_allclose(found[:10], expected[:10], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("theta", [-2.0, 0.0, 0.7])
def test_the_law_is_scipys(theta):
    law = SkewNormalLaw(theta)
    peer = stats.skewnorm(np.sinh(theta))
    z = np.linspace(-1.5, 0.5, 9)
    np.testing.assert_allclose(law.logpdf(z), peer.logpdf(z), rtol=1e-12)
    np.testing.assert_allclose(law.rough_cdf(z), peer.cdf(z), atol=1e-12)
    moments = law.mean(), law.sd() ** 2, law.skewness()
    np.testing.assert_allclose(moments, peer.stats("mvs"), atol=1e-12)
    draws = law.draw(np.random.default_rng(0), 5_000)
    assert stats.kstest(draws, peer.cdf).pvalue > 1e-3


def with_tails(value, at):
    """Return the `Derivatives` of a graph that has κ too.

    The second ones are differences of PyTensor's gradient, one-sided since κ may be 0.
    """
    variables = {"error": ERROR, "b": B, "theta": THETA, "kappa": KAPPA}
    inputs = list(variables.values())
    outputs = [value, *pytensor.grad(value.sum(), inputs)]
    function = pytensor.function(inputs, outputs, mode="FAST_COMPILE")
    with np.errstate(all="ignore"):
        here = np.array(function(*at))
        fields = {"value": here[0]}
        for index, name in enumerate(variables):
            step = 1e-6 * np.eye(4)[index, :, None]
            near, far = (np.array(function(*(at + count * step))) for count in (1, 2))
            second = (3 * here - 4 * near + far) / 2e-6
            fields[f"by_{name}"] = here[1 + index]
            fields |= {f"{other}_{name}": second[1 + k] for k, other in enumerate(variables)}
    return Derivatives(*(fields[name] for name in Derivatives._fields))


def assert_same(found, expected):
    for name in Derivatives._fields:
        is_first = name == "value" or name.startswith("by_")
        tolerance = 1e-7 if is_first else 3e-5
        np.testing.assert_allclose(
            getattr(found, name), getattr(expected, name), tolerance, tolerance, err_msg=name
        )


@pytest.fixture(scope="module")
def tailed_places(places):
    return np.array([*places, np.resize([0, 1e-5, 0.02, 0.2, 0.5, 0.9, 0], 60)])


@pytest.mark.slow
def test_exact_rows_of_the_skew_t(tailed_places):
    error, b, theta, kappa = tailed_places
    value = skew_t_density.logpdf(ERROR, 0.0, 1.0, THETA, KAPPA) + pt.log(B)
    found = SkewTLaw(theta, kappa).exact_derivatives(error, b)
    assert_same(found, with_tails(value, tailed_places))


@pytest.mark.slow
def test_intervals_of_the_skew_t(tailed_places):
    error, b, theta, kappa = tailed_places
    below = np.resize([-0.2, -np.inf, 0.0, -1e-4], 60)
    above = np.resize([0.3, 0.1, np.inf, 2e-4], 60)
    low, high = (
        pt.switch(np.isinf(offset), offset, ERROR + B * np.where(np.isinf(offset), 0, offset))
        for offset in (below, above)
    )
    value = skew_t_interval.logprob(low, high, 0.0, 1.0, THETA, KAPPA)
    found = SkewTLaw(theta, kappa).interval_derivatives(error, b, below, above)
    assert_same(found, with_tails(value, tailed_places))


@pytest.mark.parametrize("distance", [1, 1e12])
def test_a_narrow_interval_of_the_skew_t_is_its_density_times_its_width(tailed_places, distance):
    error, b, theta, kappa = tailed_places[:, tailed_places[3] > 0.01]
    law = SkewTLaw(theta, kappa)
    found = law.interval_derivatives(distance * error, b, -5e-10, 5e-10)
    expected = law.exact_derivatives(distance * error, b)
    expected = expected._replace(value=expected.value + np.log(1e-9))
    for name in Derivatives._fields:
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), 1e-7, 1e-7)


def test_without_tails_the_skew_t_is_the_skew_normal(places):
    error, b, theta = places
    below = np.resize([-0.2, -np.inf, 0.0], 60)
    above = np.resize([0.3, 0.1, np.inf], 60)
    found, expected = (
        law.exact_derivatives(error, b)[:10] + law.interval_derivatives(error, b, below, above)[:10]
        for law in (SkewTLaw(theta, 0.0), SkewNormalLaw(theta))
    )
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8)
