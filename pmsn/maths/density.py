"""The skew normal's log-density."""

import math
from collections.abc import Sequence

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.maths.formula import Formula, Tensors, as_float64
from pmsn.maths.normal import log_ndtr_and_mills

# Here α is 1e43 and the law is the half-normal to rounding. Much further, powers of α overflow.
_LARGEST_THETA = 100.0
# Stands in for an infinite z: its square is still infinite, but 0·z is 0 and not NaN.
LARGEST_Z = pt.constant(1e200, dtype="float64")
# Below this the Mills ratio's slope is −1 to 1e-8, and its formula loses more than that.
_STRAIGHT_BELOW = -1e4


def to_alpha(theta: TensorVariable) -> TensorVariable:
    """Return sinh θ, kept finite: a weak log-Cauchy prior draws θ in the thousands."""
    return pt.sinh(pt.clip(as_float64(theta), -_LARGEST_THETA, _LARGEST_THETA))


def standardise(
    y: TensorVariable, mu: TensorVariable, sigma: TensorVariable, theta: TensorVariable
) -> TensorVariable:
    """Return z = (y − ξ)/σ, which is skew normal with location 0 and scale 1."""
    return (as_float64(y) - mu) / sigma + HALF_NORMAL_MEAN * pt.tanh(as_float64(theta))


def finite_part(y: TensorVariable) -> TensorVariable:
    """Return `y` with 0 for ±∞. The caller supplies the limit, whose gradient is then 0."""
    return pt.switch(pt.isinf(y), 0.0, y)


def standard_logpdf(z: TensorVariable, alpha: TensorVariable) -> TensorVariable:
    """Return log(2·φ(z)·Φ(αz))."""
    return math.log(HALF_NORMAL_MEAN) - 0.5 * z * z + log_ndtr_and_mills(alpha * z)[0]


class LogDensity(Formula):
    """`standard_logpdf`, and the inverse Mills ratio at αz that its gradient needs."""

    @staticmethod
    def values(*inputs: TensorVariable) -> Tensors:
        z, alpha = pt.clip(inputs[0], -LARGEST_Z, LARGEST_Z), inputs[1]
        return standard_logpdf(z, alpha), log_ndtr_and_mills(alpha * z)[1]

    @staticmethod
    def partials(inputs: Tensors, outputs: Tensors) -> Sequence[Tensors]:
        (z, alpha), mills = inputs, outputs[1]
        u = alpha * z
        bend = pt.switch(u < _STRAIGHT_BELOW, -1.0, -mills * (u + mills))
        return (alpha * mills - z, z * mills), (alpha * bend, z * bend)


def logpdf(
    y: TensorVariable, mu: TensorVariable, sigma: TensorVariable, theta: TensorVariable
) -> TensorVariable:
    """Return the log-density at `y`, for mean `mu`, scale `sigma` and shape sinh `theta`."""
    z = standardise(finite_part(y), mu, sigma, theta)
    value = LogDensity.apply(z, to_alpha(theta))[0] - pt.log(as_float64(sigma))
    return pt.switch(pt.isinf(y), -math.inf, value)
