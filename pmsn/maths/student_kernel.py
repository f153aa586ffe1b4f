"""The two factors of Student's density, as functions of κ = 1/ν that are smooth down to κ = 0.

    t(x) = c(κ)·G(x²)^(1 + κ),    G(s) = (1 + κs)^(−1/(2κ))

At κ = 0 the kernel G is exp(−s/2), and the peak c is 1/√(2π).
"""

import math
from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pmsn.maths.formula import Formula, Tensors

# Below this r, the remainder of log(1 − r) is a series, which errs by 3e-14 with this many terms.
# Above it the closed form loses four digits, and only the second derivative feels them.
_SERIES_BELOW = 0.02
_SERIES_TERMS = 8

# log c is an asymptotic series in 1/ν; these are its coefficients. The recurrence of the gamma
# function first raises ν by _RAISE, which leaves an error of 2e-14 at ν = 1.
_PEAK_SERIES = np.polynomial.Polynomial(
    [-math.log(2 * math.pi) / 2, -1 / 4, 0, 1 / 24, 0, -1 / 20, 0, 17 / 112, 0, -31 / 36]
)
_RAISE = 20


def _polynomial(coefficients: np.ndarray, x: TensorVariable) -> TensorVariable:
    """Evaluate by Horner's rule. The constant term comes first."""
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient if coefficient else total * x
    return total


def exprel(x: TensorVariable) -> TensorVariable:
    """Return (eˣ − 1)/x, which is 1 at 0."""
    is_zero = pt.eq(x, 0)
    return pt.switch(is_zero, 1.0, pt.expm1(x) / pt.switch(is_zero, 1.0, x))


def log_kernel(square: TensorVariable, kappa: TensorVariable) -> TensorVariable:
    """Return log G(`square`)."""
    x = kappa * square
    is_zero = pt.eq(x, 0)
    return -0.5 * square * pt.switch(is_zero, 1.0, pt.log1p(x) / pt.switch(is_zero, 1.0, x))


def kernel_square(log_g: TensorVariable, kappa: TensorVariable) -> TensorVariable:
    """Return the s with log G(s) = `log_g`."""
    return -2 * log_g * exprel(-2 * kappa * log_g)


def kernel_derivatives(
    log_g: TensorVariable, damped: TensorVariable, kappa: TensorVariable
) -> Tensors:
    """Return the first two derivatives of log G(s) by κ, given log G and `damped` = s/(1 + κs).

    With r = κ·damped, log(1 + κs) = r + r²/2 + r³·R. Both derivatives follow from the remainder R
    with no division by κ.
    """
    r = kappa * damped
    is_small = r < _SERIES_BELOW
    large = pt.maximum(r, _SERIES_BELOW)
    remainder = pt.switch(
        is_small,
        _polynomial(1 / np.arange(3.0, 3 + _SERIES_TERMS), r),
        (-2 * kappa * log_g - large - 0.5 * pt.sqr(large)) / (large * pt.sqr(large)),
    )
    return pt.sqr(damped) * (0.25 + 0.5 * r * remainder), -damped * pt.sqr(damped) * remainder


class LogKernel(Formula):
    """log G(s) from s and κ, and its first two derivatives by κ."""

    @staticmethod
    def values(*inputs: TensorVariable) -> Tensors:
        square, kappa = inputs
        log_g = log_kernel(square, kappa)
        return log_g, *kernel_derivatives(log_g, square / (1 + kappa * square), kappa)

    @staticmethod
    def partials(inputs: Tensors, outputs: Tensors) -> Sequence[Tensors]:
        square, kappa = inputs
        _, by_kappa, by_kappa_twice = outputs
        growth = 1 + kappa * square
        return (-0.5 / growth, by_kappa), (0.5 * square / pt.sqr(growth), by_kappa_twice)


class LogPeak(Formula):
    """log c(κ) = log(Γ((ν + 1)/2) / (Γ(ν/2)·√(νπ))), and its first two derivatives.

    A difference of log-gammas would lose its digits as ν grows, and its derivatives sooner.
    """

    @staticmethod
    def values(*inputs: TensorVariable) -> Tensors:
        (kappa,) = inputs
        # Each step from ν + j − 1 to ν + j + 1 adds log(1 − k²)/2, with k = 1/(ν + j).
        steps = np.arange(1.0, _RAISE, 2)
        shrink = 1 / (1 + kappa[..., None] * steps)
        k = kappa[..., None] * shrink
        factor = 1 - pt.sqr(k)
        first = -k * pt.sqr(shrink) / factor
        second = -pt.sqr(pt.sqr(shrink) / factor) * (2 - factor) - 2 * steps * shrink * first

        last_shrink = 1 / (1 + kappa * _RAISE)
        series, slope, bend = (
            _polynomial(_PEAK_SERIES.deriv(order).coef, kappa * last_shrink) for order in range(3)
        )
        return (
            series + 0.5 * pt.log(pt.prod(factor, axis=-1)),
            slope * pt.sqr(last_shrink) + pt.sum(first, axis=-1),
            (bend * last_shrink - 2 * _RAISE * slope) * last_shrink**3 + pt.sum(second, axis=-1),
        )

    @staticmethod
    def partials(inputs: Tensors, outputs: Tensors) -> Sequence[Tensors]:
        return [outputs[1]], [outputs[2]]
