"""Student's log-cdf as a function of κ = 1/ν, with derivatives by κ, from κ = 0 to 1.

The incomplete beta function underflows in the tail, and has no limit or usable derivative at κ = 0.
But in the variable τ with G(x²) = exp(−τ²/2), Student's law is nearly normal (Hill, 1970):

    t(x) dx = c·exp(−τ²/2)·√(κτ² / (1 − exp(−κτ²))) dτ

So a short Gaussian quadrature gives the centre for small τ, and the tail for large.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pmsn.maths.formula import Formula, Tensors
from pmsn.maths.mass import Mass, choose, log_cdf_from_tail
from pmsn.maths.student_kernel import LogKernel, LogPeak, exprel, kernel_derivatives, log_kernel

#: From this fall in log G on, a tail is integrated directly. Lower needs more Laguerre nodes;
#: higher loses more to cancellation before it (three digits here).
DIRECT_FROM = 4.5
# The fewest nodes that keep the tail within about 1e-12 on either side of that line.
_NODES = 18
# Past this u²/(1 + κu²), the kernel alone gives the log-cdf's second derivatives to 1e-8, and their
# exact formulas lose more than that.
_KERNEL_ALONE_FROM = 1e8


class Halves(NamedTuple):
    """The two parts of Student's law right of 0, split at some h."""

    log_g: TensorVariable
    #: P(0 < T < h).
    centre: Mass
    #: P(T > h), over G(h²).
    tail: Mass


def halves(h: TensorVariable, kappa: TensorVariable) -> Halves:
    """Split Student's law at `h` ≥ 0. Each part has a small relative error."""
    log_g = log_kernel(pt.sqr(h), kappa)
    is_far = log_g < -DIRECT_FROM
    log_peak, peak_first, peak_second = (part[..., None] for part in LogPeak.values(kappa))

    far_nodes, far_weights = np.polynomial.laguerre.laggauss(_NODES)
    near_nodes, near_weights = np.polynomial.legendre.leggauss(_NODES)
    fall, is_far_node, node_kappa = (part[..., None] for part in (-log_g, is_far, kappa))
    # τ²/2 at each node, and the node's weight for exp(−τ²/2) dτ.
    falls = pt.switch(is_far_node, fall + far_nodes, fall * ((near_nodes + 1) / 2) ** 2)
    weights = pt.switch(
        is_far_node,
        far_weights / pt.sqrt(2 * (fall + far_nodes)),
        near_weights * pt.sqrt(fall / 2) * pt.exp(-falls),
    )
    shrink = exprel(-2 * node_kappa * falls)
    first, second = kernel_derivatives(-falls, 2 * falls * shrink, node_kappa)
    integral = Mass.of(
        pt.exp(log_peak) * weights / pt.sqrt(shrink),
        peak_first - falls + (1 + node_kappa) * first,
        peak_second + 2 * first + (1 + node_kappa) * second,
    ).summed()

    centre = choose(is_far, Mass(0.5) - integral.scaled(pt.exp(log_g)), integral)
    near_tail = (Mass(0.5) - integral).scaled(pt.exp(pt.minimum(-log_g, DIRECT_FROM)))
    return Halves(log_g, centre, choose(is_far, integral, near_tail))


def log_density_by_kappa(x: TensorVariable, kappa: TensorVariable) -> TensorVariable:
    """Return the derivative of Student's log-density by κ."""
    log_g, by_kappa, _ = LogKernel.apply(pt.sqr(x), kappa)
    return LogPeak.apply(kappa)[1] + log_g + (1 + kappa) * by_kappa


class LogStudentCdf(Formula):
    """log T(u) from u and κ; its derivatives by u and by κ; and its second by κ."""

    @staticmethod
    def values(*inputs: TensorVariable) -> Tensors:
        u, kappa = inputs
        log_g, centre, tail = halves(pt.abs(u), kappa)
        cdf = log_cdf_from_tail(u <= 0, log_g, tail, Mass(0.5) + centre)
        density = pt.exp(LogPeak.values(kappa)[0]) / pt.sqrt(1 + kappa * pt.sqr(u))
        return cdf.value, density * cdf.scale_over_cdf, cdf.by_kappa, cdf.by_kappa_twice

    @staticmethod
    def partials(inputs: Tensors, outputs: Tensors) -> Sequence[Tensors]:
        u, kappa = inputs
        _, by_u, by_kappa, by_kappa_twice = outputs
        growth = 1 + kappa * pt.sqr(u)
        is_steep = (u < 0) & (pt.sqr(u) > _KERNEL_ALONE_FROM * growth)
        by_u_twice = pt.switch(
            is_steep, (growth - 2) / pt.sqr(growth), -by_u * ((1 + kappa) * u / growth + by_u)
        )
        mixed = pt.switch(
            is_steep, u * pt.sqr(u / growth), by_u * (log_density_by_kappa(u, kappa) - by_kappa)
        )
        return (by_u, by_kappa), (by_u_twice, mixed), (mixed, by_kappa_twice)
