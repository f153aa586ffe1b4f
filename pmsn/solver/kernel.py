"""The two PyTensor graphs that touch the data, each compiled once in a process.

Data, weights and parameters are all inputs, so the same graphs serve every fold, λ and sample.

The sample enters as s ≥ 0, its distance from one edge in standard deviations, and θ ≥ 0. A
point is (reach, b, θ), with z = reach/cosh θ + b·s. For a fixed θ the log-likelihood is strictly
concave in (reach, b). `reach` tends to αz at the edge, so it stays of order one as α → ∞.
"""

import math
from typing import Any, NamedTuple

import pytensor.tensor as pt

from pmsn.maths.compiled import Kernel
from pmsn.maths.density import standard_logpdf
from pmsn.maths.normal import log_ndtr_and_mills


class Step(NamedTuple):
    """What one pass over the data tells about each point."""

    value: Any  # the log-likelihood, less that of the normal fit
    rise: Any  # what a Newton step in (reach, b) promises to add
    reach_step: Any
    b_step: Any
    slope: Any  # p′(θ) and p″(θ), of the profile
    curvature: Any
    reach_tangent: Any  # how the maximum in (reach, b) moves with θ
    b_tangent: Any
    reach_variance: Any  # the inverse of minus the Hessian in (reach, b)
    covariance: Any
    b_variance: Any
    mills_sum: Any  # Σ φ/Φ and Σ s·φ/Φ, which are EM's E-step
    mills_moment: Any


def _newton_graph() -> tuple[list[Any], Any]:
    s, w = pt.dmatrices("distances", "weights")
    n, mean, reach, b, theta = pt.dvectors("n", "mean", "reach", "b", "theta")
    alpha, cosh = pt.sinh(theta), pt.cosh(theta)
    delta, a = alpha / cosh, reach / cosh

    u = (delta * reach)[:, None] + (alpha * b)[:, None] * s
    log_ndtr, mills = log_ndtr_and_mills(u)
    first = w * mills
    second = first * (u + mills)
    total, r0, r1, h0, h1, h2 = (
        term.sum(axis=1)
        for term in (w * log_ndtr, first, first * s, second, second * s, second * s * s)
    )

    # The normal factor needs no sum, since s has a known mean and unit variance.
    z_mean = a + b * mean
    value = total + n * (pt.log(b) - 0.5 * (z_mean * z_mean + b * b - 1) + math.log(2))
    grad_reach = delta * r0 - n * z_mean / cosh
    grad_b = alpha * r1 + n * (1 / b - z_mean * mean - b)
    info_reach = delta * delta * h0 + n / (cosh * cosh)
    info_cross = delta * alpha * h1 + n * mean / cosh
    info_b = alpha * alpha * h2 + n * (1 / (b * b) + 1 + mean * mean)
    determinant = info_reach * info_b - info_cross * info_cross
    inverse = info_b / determinant, -info_cross / determinant, info_reach / determinant

    def solve(x: Any, y: Any) -> tuple[Any, Any]:
        return inverse[0] * x + inverse[1] * y, inverse[1] * x + inverse[2] * y

    # ∂u/∂θ = level + tilt·s, and ∂z/∂θ = −drift.
    level, tilt, drift = a / cosh, cosh * b, delta * a
    bend0, bend1 = level * h0 + tilt * h1, level * h1 + tilt * h2
    grad_theta = n * z_mean * drift + level * r0 + tilt * r1
    mixed_reach = (n * (drift + z_mean * delta) + r0 / cosh) / cosh - delta * bend0
    mixed_b = n * mean * drift + cosh * r1 - alpha * bend1
    hessian_theta = (
        alpha * b * r1
        - 2 * delta * level * r0
        - (level * bend0 + tilt * bend1)
        - n * (drift * drift + z_mean * (2 * delta * drift - a))
    )
    step, tangent = solve(grad_reach, grad_b), solve(mixed_reach, mixed_b)
    outputs = (
        value,
        0.5 * (grad_reach * step[0] + grad_b * step[1]),
        *step,
        grad_theta + mixed_reach * step[0] + mixed_b * step[1],
        hessian_theta + mixed_reach * tangent[0] + mixed_b * tangent[1],
        *tangent,
        *inverse,
        r0,
        r1,
    )
    return [s, w, n, mean, reach, b, theta], list(outputs)


def _logpdf_graph() -> tuple[list[Any], Any]:
    z, alpha = pt.dmatrices("z", "alpha")
    return [z, alpha], standard_logpdf(z, alpha)


newton = Kernel(_newton_graph)
logpdf = Kernel(_logpdf_graph)
