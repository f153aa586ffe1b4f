"""The skew-t's quantiles, by Newton's method on the log-cdf.

In a heavy tail log F is convex in z, and Newton's method would crawl. So left of 0 it moves the
normal score τ, with G(z²·stretch²) = exp(−τ²/2), in which log F is nearly a parabola.
"""

import math
from collections.abc import Sequence

import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.maths.density import to_alpha
from pmsn.maths.formula import Formula, Tensors, as_float64
from pmsn.maths.skew_t_cdf import LogCdf
from pmsn.maths.skew_t_density import standard_mean
from pmsn.maths.student_kernel import exprel

#: One more than reaches the log-cdf's own error, for any p, α and κ; each costs one log-cdf.
NEWTON_STEPS = 5
# Once κ·log(F(0)/p) passes this, the quantile is a power of p to rounding, and soon its square
# would overflow. No positive float is so small a p if κ is below the second number.
_POWER_LAW_FROM = 50.0
_LEAST_POWER_LAW_KAPPA = 0.05


def _cdf_at_zero(alpha: TensorVariable) -> TensorVariable:
    return pt.arctan2(1.0, alpha) / math.pi


def split_power_law(p: TensorVariable, alpha: TensorVariable, kappa: TensorVariable) -> Tensors:
    """Return `p` held where nothing overflows, and the ratio of its quantile to the held one's."""
    fall = _POWER_LAW_FROM / pt.maximum(kappa, _LEAST_POWER_LAW_KAPPA)
    held = pt.maximum(p, _cdf_at_zero(alpha) * pt.exp(-fall))
    return held, pt.exp(kappa * (pt.log(held) - pt.log(p)))


def first_score(p: TensorVariable, alpha: TensorVariable) -> TensorVariable:
    """Return a score just below the quantile's, for p ≤ ½."""
    at_zero = _cdf_at_zero(alpha)
    # Left of 0 the cdf falls at least as fast as G; right of it the density is bounded.
    fall = pt.maximum(pt.log(at_zero) - pt.log(p), 0.0)
    right = (p - at_zero) / HALF_NORMAL_MEAN * _stretch(alpha)
    return pt.switch(p < at_zero, -pt.sqrt(2 * fall), right)


def _stretch(alpha: TensorVariable) -> TensorVariable:
    return pt.sqrt(1 + pt.sqr(pt.maximum(alpha, 0.0)))


def from_score(score: TensorVariable, alpha: TensorVariable, kappa: TensorVariable) -> Tensors:
    """Return z, and its derivative by the score. Right of 0 they are in proportion."""
    exponent = kappa * pt.sqr(pt.minimum(score, 0.0))
    root = pt.sqrt(exprel(exponent))
    return score * root / _stretch(alpha), pt.exp(exponent) / (root * _stretch(alpha))


def newton_step(
    score: TensorVariable, log_p: TensorVariable, alpha: TensorVariable, kappa: TensorVariable
) -> TensorVariable:
    """Return the next score."""
    z, z_by_score = from_score(score, alpha, kappa)
    value, by_z, *_ = LogCdf.values(z, alpha, kappa)
    return score + (log_p - value) / (by_z * z_by_score)


class Quantile(Formula):
    """The z with F(z; α, κ) = p, for 0 < p < 1."""

    @staticmethod
    def values(*inputs: TensorVariable) -> Tensors:
        p, alpha, kappa = inputs
        side = pt.switch(p > 0.5, -1.0, 1.0)
        p = pt.minimum(p, 1 - p)
        alpha = side * alpha
        # The scores have their full shape from the start, as a scan requires.
        start = first_score(p, alpha) + pt.zeros_like(kappa)
        scores = pytensor.scan(
            newton_step,
            outputs_info=[start],
            non_sequences=[pt.log(p), alpha, kappa],
            n_steps=NEWTON_STEPS,
            return_updates=False,
        )
        return [side * from_score(scores[-1], alpha, kappa)[0]]

    @staticmethod
    def partials(inputs: Tensors, outputs: Tensors) -> Sequence[Tensors]:
        p, alpha, kappa = inputs
        _, by_z, by_alpha, by_kappa, _ = LogCdf.apply(outputs[0], alpha, kappa)
        return [(1 / (p * by_z), -by_alpha / by_z, -by_kappa / by_z)]


def quantile(
    p: TensorVariable,
    mu: TensorVariable,
    sigma: TensorVariable,
    theta: TensorVariable,
    kappa: TensorVariable,
) -> TensorVariable:
    """Return the y with P(Y ≤ y) = p, for mean `mu`, scale `sigma`, shape sinh `theta` and κ."""
    is_inside = (p > 0) & (p < 1)
    alpha = to_alpha(theta)
    kappa = as_float64(kappa)
    held, ratio = split_power_law(as_float64(pt.switch(is_inside, p, 0.5)), alpha, kappa)
    z = ratio * Quantile.apply(held, alpha, kappa)[0]
    limit = pt.switch(pt.eq(p, 0), -math.inf, pt.switch(pt.eq(p, 1), math.inf, math.nan))
    return pt.switch(is_inside, mu + sigma * (z - standard_mean(theta, kappa)), limit)
