"""The skew normal's log-density."""

import math

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pmsn.maths.normal import log_ndtr_and_mills
from pmsn.params import HALF_NORMAL_MEAN


def standardise(
    y: TensorVariable, mu: TensorVariable, sigma: TensorVariable, theta: TensorVariable
) -> TensorVariable:
    """Return z = (y − ξ)/σ, which is skew normal with location 0 and scale 1."""
    return (y - mu) / sigma + HALF_NORMAL_MEAN * pt.tanh(theta)


def standard_logpdf(z: TensorVariable, alpha: TensorVariable) -> TensorVariable:
    """Return log(2·φ(z)·Φ(αz))."""
    return math.log(HALF_NORMAL_MEAN) - 0.5 * z * z + log_ndtr_and_mills(alpha * z)[0]


def logpdf(
    y: TensorVariable, mu: TensorVariable, sigma: TensorVariable, theta: TensorVariable
) -> TensorVariable:
    """Return the log-density at `y`, for mean `mu`, scale `sigma` and shape sinh `theta`."""
    return standard_logpdf(standardise(y, mu, sigma, theta), pt.sinh(theta)) - pt.log(sigma)
