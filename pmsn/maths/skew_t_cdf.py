"""The skew-t's log-cdf, with a small relative error in both tails.

As for the skew normal, all follows without cancellation from the short tail S. With h = |z| and
Student's T, the long tail is 2·P(T > h) − S, and what it leaves is P(|T| < h) + S.
"""

import math
from collections.abc import Sequence

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pmsn.maths.density import finite_part, to_alpha
from pmsn.maths.formula import Apply, Formula, Tensors, applied, as_float64
from pmsn.maths.mass import Mass, choose, log_cdf_from_tail
from pmsn.maths.skew_t_density import (
    logpdf_slopes,
    skewing_arguments,
    split_power_law,
    standardise,
)
from pmsn.maths.skew_t_tail import scaled_short_tail
from pmsn.maths.student_cdf import halves
from pmsn.maths.student_kernel import LogKernel, LogPeak, log_kernel


class LogCdf(Formula):
    """log F(z; α, κ); its derivatives by z, by α and by κ; and its second by κ."""

    @staticmethod
    def values(*inputs: TensorVariable) -> Tensors:
        z, alpha, kappa = inputs
        is_left = z <= 0
        is_short = pt.eq(is_left, alpha >= 0)
        growth = 1 + kappa * pt.sqr(z)
        student = halves(pt.abs(z), kappa)
        short = scaled_short_tail(pt.abs(z), pt.abs(alpha), kappa)

        # The long tail's scale is G(z²), and the short tail's is smaller by this damping.
        log_damping = log_kernel(pt.sqr(alpha * z) / growth, kappa)
        damping = pt.exp(log_damping)
        unscaled_short = short.scaled(pt.exp(student.log_g + log_damping))
        cdf = log_cdf_from_tail(
            is_left,
            log_scale=student.log_g + pt.switch(is_short, log_damping, 0.0),
            tail=choose(is_short, short, student.tail.scaled(2) - short.scaled(damping)),
            rest=choose(
                is_short, Mass(1.0) - unscaled_short, student.centre.scaled(2) + unscaled_short
            ),
        )

        # The derivatives of F by z and by α share the tail's scale, which cancels here unevaluated.
        u, next_kappa = skewing_arguments(z, alpha, kappa)
        skewing = halves(pt.abs(u), next_kappa)
        density = pt.switch(
            is_short,
            skewing.tail.value / pt.sqrt(growth + kappa * pt.sqr(alpha * z)),
            (0.5 + skewing.centre.value) / pt.sqrt(growth),
        )
        by_z = 2 * pt.exp(LogPeak.values(kappa)[0]) * density * cdf.scale_over_cdf
        by_angle = -pt.switch(is_short, 1.0, damping) * cdf.scale_over_cdf / math.pi
        return cdf.value, by_z, by_angle / (1 + pt.sqr(alpha)), cdf.by_kappa, cdf.by_kappa_twice

    @staticmethod
    def partials(inputs: Tensors, outputs: Tensors) -> Sequence[Tensors]:
        z, alpha, kappa = inputs
        _, by_z, by_alpha, by_kappa, by_kappa_twice = outputs
        # ∂F/∂z is the density, and ∂F/∂α is −G(z²(1 + α²)) / (π(1 + α²)).
        logpdf_by_z, logpdf_by_kappa = logpdf_slopes(z, alpha, kappa)
        stretch = 1 + pt.sqr(alpha)
        square = pt.sqr(z) * stretch
        growth = 1 + kappa * square
        by_z_twice = by_z * (logpdf_by_z - by_z)
        by_z_alpha = -by_alpha * (z * stretch / growth + by_z)
        by_z_kappa = by_z * (logpdf_by_kappa - by_kappa)
        by_alpha_twice = -by_alpha * (alpha * (pt.sqr(z) / growth + 2 / stretch) + by_alpha)
        by_alpha_kappa = by_alpha * (LogKernel.apply(square, kappa)[1] - by_kappa)
        return (
            (by_z, by_alpha, by_kappa),
            (by_z_twice, by_z_alpha, by_z_kappa),
            (by_z_alpha, by_alpha_twice, by_alpha_kappa),
            (by_z_kappa, by_alpha_kappa, by_kappa_twice),
        )


def standard_logcdf(
    z: TensorVariable, alpha: TensorVariable, kappa: TensorVariable, apply: Apply = applied
) -> TensorVariable:
    """Return log F(z) for location 0 and scale 1. `apply` evaluates a `Formula`."""
    z, fall = split_power_law(z, kappa)
    value = apply(LogCdf, z, alpha, kappa)[0]
    # Far to the right, log F is minus the tail.
    return pt.switch(z < 0, value - fall, value * pt.exp(-fall))


def logcdf(
    y: TensorVariable,
    mu: TensorVariable,
    sigma: TensorVariable,
    theta: TensorVariable,
    kappa: TensorVariable,
) -> TensorVariable:
    """Return log P(Y ≤ y), for mean `mu`, scale `sigma`, shape sinh `theta` and κ = 1/ν."""
    z = standardise(finite_part(y), mu, sigma, theta, kappa)
    value = standard_logcdf(z, to_alpha(theta), as_float64(kappa))
    return pt.switch(pt.isinf(y), pt.switch(y > 0, 0.0, -math.inf), value)


def logccdf(
    y: TensorVariable,
    mu: TensorVariable,
    sigma: TensorVariable,
    theta: TensorVariable,
    kappa: TensorVariable,
) -> TensorVariable:
    """Return log P(Y > y), which is the log-cdf of the mirror image."""
    return logcdf(-as_float64(y), -as_float64(mu), sigma, -as_float64(theta), kappa)
