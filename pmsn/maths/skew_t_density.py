"""The log-density of Azzalini and Capitanio's skew-t, with κ = 1/ν from 0 up to 1.

    f(z) = 2·t(z; ν)·T(u; ν + 1),    u = α·z·√((1 + κ)/(1 + κz²))

At κ = 0 it is the skew normal.
"""

import math

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pmsn.maths.density import finite_part, to_alpha
from pmsn.maths.formula import Apply, Tensors, applied, as_float64
from pmsn.maths.student_cdf import LogStudentCdf, log_density_by_kappa
from pmsn.maths.student_kernel import LogKernel, LogPeak

# From this |z| on, the tails are powers of z to rounding, or else their logarithm is below −1e43.
# Much further, powers of αz overflow.
_POWER_LAW_FROM = pt.constant(1e30, dtype="float64")


def standard_mean(
    theta: TensorVariable, kappa: TensorVariable, apply: Apply = applied
) -> TensorVariable:
    """Return the mean for location 0 and scale 1: tanh θ · √(ν/π) · Γ((ν − 1)/2) / Γ(ν/2)."""
    kappa = as_float64(kappa)
    return pt.tanh(as_float64(theta)) * 2 * pt.exp(apply(LogPeak, kappa)[0]) / (1 - kappa)


def standardise(
    y: TensorVariable,
    mu: TensorVariable,
    sigma: TensorVariable,
    theta: TensorVariable,
    kappa: TensorVariable,
) -> TensorVariable:
    """Return z = (y − ξ)/σ, which is skew-t with location 0 and scale 1."""
    return (as_float64(y) - mu) / sigma + standard_mean(theta, kappa)


def split_power_law(z: TensorVariable, kappa: TensorVariable) -> Tensors:
    """Return `z` held where nothing overflows, and the fall in log G from there out to `z`."""
    is_beyond = pt.abs(z) > _POWER_LAW_FROM
    distance = pt.log(pt.switch(is_beyond, pt.abs(z) / _POWER_LAW_FROM, 1.0))
    fall = distance / pt.switch(is_beyond, kappa + _POWER_LAW_FROM**-2, 1.0)
    return pt.clip(z, -_POWER_LAW_FROM, _POWER_LAW_FROM), fall


def skewing_arguments(z: TensorVariable, alpha: TensorVariable, kappa: TensorVariable) -> Tensors:
    """Return u, and the κ of ν + 1 degrees of freedom."""
    return alpha * z * pt.sqrt((1 + kappa) / (1 + kappa * pt.sqr(z))), kappa / (1 + kappa)


def standard_logpdf(
    z: TensorVariable, alpha: TensorVariable, kappa: TensorVariable, apply: Apply = applied
) -> TensorVariable:
    """Return log f(z) for location 0 and scale 1. `apply` evaluates a `Formula`."""
    z, fall = split_power_law(z, kappa)
    log_g = apply(LogKernel, pt.sqr(z), kappa)[0] - fall
    skewing = apply(LogStudentCdf, *skewing_arguments(z, alpha, kappa))[0]
    return math.log(2) + apply(LogPeak, kappa)[0] + (1 + kappa) * log_g + skewing


def logpdf_slopes(z: TensorVariable, alpha: TensorVariable, kappa: TensorVariable) -> Tensors:
    """Return the derivatives of log f(z) by z and by κ, element by element."""
    u, next_kappa = skewing_arguments(z, alpha, kappa)
    _, skewing_by_u, skewing_by_kappa, _ = LogStudentCdf.apply(u, next_kappa)
    growth = 1 + kappa * pt.sqr(z)
    u_by_z = alpha * pt.sqrt((1 + kappa) / growth) / growth
    u_by_kappa = 0.5 * u * (1 / (1 + kappa) - pt.sqr(z) / growth)
    through_skewing = skewing_by_u * u_by_kappa + skewing_by_kappa / pt.sqr(1 + kappa)
    return (
        skewing_by_u * u_by_z - (1 + kappa) * z / growth,
        log_density_by_kappa(z, kappa) + through_skewing,
    )


def logpdf(
    y: TensorVariable,
    mu: TensorVariable,
    sigma: TensorVariable,
    theta: TensorVariable,
    kappa: TensorVariable,
) -> TensorVariable:
    """Return the log-density at `y`, for mean `mu`, scale `sigma`, shape sinh `theta` and κ."""
    z = standardise(finite_part(y), mu, sigma, theta, kappa)
    value = standard_logpdf(z, to_alpha(theta), as_float64(kappa)) - pt.log(as_float64(sigma))
    return pt.switch(pt.isinf(y), -math.inf, value)
