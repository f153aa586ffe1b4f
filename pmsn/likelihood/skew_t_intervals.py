"""The skew-t's log-probability of an interval, and its derivatives.

P = F(upper end) − F(lower end). Only the cdf F itself and its derivatives by κ need quadrature.
With f for the density, x = z²·cosh²θ, and log G = −log(1 + κx)/(2κ), the others are

    F_z = f                     F_θ  = −G/(π·cosh θ)
    F_zv = f·∂log f/∂v          F_θθ = −F_θ·tanh θ·(1 + x/(1 + κx))
                                F_θκ = F_θ·∂log G/∂κ

for v any of z, θ and κ. Then (log P)_i = P_i/P, and −(log P)_ij = (log P)_i·(log P)_j − P_ij/P.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from pmsn.likelihood.law import INTERVALS_IN_A_CALL, Derivatives, Law, flat
from pmsn.likelihood.skew_t_kernels import Partials, at_fixed_error
from pmsn.maths.compiled import Kernel
from pmsn.maths.loops import column_stack
from pmsn.maths.skew_t_cdf import LogCdf
from pmsn.maths.student_kernel import LogKernel

# About the median, over tanh θ. Above it the upper tail is used, which keeps its digits there.
_MEDIAN = 0.7
# An interval with less than this share of its tail takes the density's two-point Gauss rule.
_NARROW = 1e-3
# A z past this is as good as infinite, and the powers of αz are still finite.
_LARGEST_Z = 1e30


class _Tail(NamedTuple):
    """log F and log G at some z, and their derivatives by κ."""

    log_cdf: np.ndarray
    by_kappa: np.ndarray
    kappa_kappa: np.ndarray
    log_g: np.ndarray
    log_g_by_kappa: np.ndarray


def _tail_graph() -> tuple[list[Any], Any]:
    z, alpha, kappa = inputs = pt.dvectors("z", "alpha", "kappa")
    log_cdf, _, _, by_kappa, kappa_kappa = LogCdf.values(z, alpha, kappa)
    log_g, log_g_by_kappa, _ = LogKernel.values(z * z * (1 + alpha * alpha), kappa)
    return inputs, column_stack(log_cdf, by_kappa, kappa_kappa, log_g, log_g_by_kappa)


_tail_kernel = Kernel(_tail_graph)


def _tail(z: np.ndarray, alpha: np.ndarray, kappa: ArrayLike, finite: np.ndarray) -> _Tail:
    """Return the `_Tail` where `finite` holds, and zeros elsewhere."""
    vectors = flat(z.shape, z, alpha, kappa)
    table = np.zeros((z.size, len(_Tail._fields)))
    wanted = np.flatnonzero(finite)
    for start in range(0, len(wanted), INTERVALS_IN_A_CALL):
        part = wanted[start : start + INTERVALS_IN_A_CALL]
        table[part] = _tail_kernel(*(vector[part] for vector in vectors))
    return _Tail(*table.T.reshape(len(_Tail._fields), *z.shape))


def _by_density(law: Law, error: np.ndarray, b: ArrayLike, offsets: np.ndarray) -> Derivatives:
    """Expand narrow intervals by the two-point Gauss rule, in which nothing cancels."""
    width = offsets[1] - offsets[0]
    nodes = offsets.mean(axis=0) + np.multiply.outer([-1, 1], width / math.sqrt(12))
    at = law.exact_derivatives(error + np.multiply(b, nodes), b)
    at = at._replace(
        by_b=at.by_b + at.by_error * nodes,
        error_b=at.error_error * nodes,
        b_b=at.b_b + at.error_error * nodes * nodes,
        b_theta=at.error_theta * nodes,
        b_kappa=at.error_kappa * nodes,
    )
    total = np.logaddexp(*at.value)
    shares = np.exp(at.value - total)
    fields = {"value": total + np.log(width / 2)}
    for name in Derivatives._fields[1:]:
        fields[name] = (shares * getattr(at, name)).sum(axis=0)
        if not name.startswith("by_"):
            # Less the covariance of the two gradients between the nodes
            first, second = (np.subtract(*getattr(at, f"by_{by}")) for by in name.split("_"))
            fields[name] -= shares[0] * shares[1] * first * second
    return Derivatives(**fields)


@np.errstate(all="ignore")
def expand(
    law: Law, kappa: Any, error: np.ndarray, b: ArrayLike, below: ArrayLike, above: ArrayLike
) -> Derivatives:
    """See `Law.interval_derivatives`. The two ends lie along a new first axis."""
    offsets = np.stack([np.broadcast_to(offset, error.shape) for offset in (below, above)])
    finite = np.isfinite(offsets)
    offsets = np.where(finite, offsets, 0.0)
    mean = law.mean_derivatives()
    z = np.clip(error + mean.value + np.multiply(b, offsets), -_LARGEST_Z, _LARGEST_Z)
    tanh = np.tanh(law.theta)
    cosh = np.hypot(1, law.alpha)

    # In the upper tail F − 1 stands for F. It is minus the cdf of the mirror image.
    is_upper = finite[0] & (z[0] > _MEDIAN * tanh)
    side = np.where(is_upper, -1.0, 1.0)
    tail = _tail(side * z, side * law.alpha, kappa, finite)
    inner = np.where(is_upper, tail.log_cdf[0], tail.log_cdf[1])
    outer_ends = np.where(finite, tail.log_cdf, -np.inf)
    share = -np.expm1(np.where(is_upper, outer_ends[1], outer_ends[0]) - inner)
    value = inner + np.log(share)

    # The partials of F at each end, over P
    log_f = law.exact_derivatives(z - mean.value, 1.0)
    cdf = side * np.exp(tail.log_cdf - value)
    density = np.exp(log_f.value - value)
    by_theta = -np.exp(tail.log_g - value) / (math.pi * cosh)
    stretched = (z * cosh) ** 2
    at_fixed_z = Partials(
        value=cdf,
        z=density,
        theta=by_theta,
        kappa=cdf * tail.by_kappa,
        z_z=density * log_f.by_error,
        z_theta=density * (log_f.by_theta - log_f.by_error * mean.by_theta),
        z_kappa=density * (log_f.by_kappa - log_f.by_error * mean.by_kappa),
        theta_theta=-by_theta * tanh * (1 + stretched / (1 + kappa * stretched)),
        theta_kappa=by_theta * tail.log_g_by_kappa,
        kappa_kappa=cdf * (tail.kappa_kappa + tail.by_kappa**2),
    )
    end = at_fixed_error(at_fixed_z, mean)

    def across(at_ends: np.ndarray) -> np.ndarray:
        lower, upper = np.where(finite, at_ends, 0.0)
        return upper - lower

    # A derivative by b is that by the error, times the end's offset.
    by_error = across(end.z)
    by_b = across(end.z * offsets)
    by_theta = across(end.theta)
    by_kappa = across(end.kappa)
    wide = Derivatives(
        value=value,
        by_error=by_error,
        by_b=by_b,
        by_theta=by_theta,
        error_error=by_error * by_error - across(end.z_z),
        error_b=by_error * by_b - across(end.z_z * offsets),
        b_b=by_b * by_b - across(end.z_z * offsets * offsets),
        error_theta=by_error * by_theta - across(end.z_theta),
        b_theta=by_b * by_theta - across(end.z_theta * offsets),
        theta_theta=by_theta * by_theta - across(end.theta_theta),
        by_kappa=by_kappa,
        error_kappa=by_error * by_kappa - across(end.z_kappa),
        b_kappa=by_b * by_kappa - across(end.z_kappa * offsets),
        theta_kappa=by_theta * by_kappa - across(end.theta_kappa),
        kappa_kappa=by_kappa * by_kappa - across(end.kappa_kappa),
    )
    if not (narrow := finite.all(axis=0) & (share < _NARROW)).any():
        return wide
    return Derivatives(*np.where(narrow, _by_density(law, error, b, offsets), wide))
