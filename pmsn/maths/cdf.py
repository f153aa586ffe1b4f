"""The skew normal's log-cdf, with a small relative error in both tails.

The textbook Φ(z) − 2T(z, α) cancels in the short tail. With h = |z| and a = |α|, that tail is

    S(h, a) = (1/π) ∫ exp(−h²(1 + x²)/2) / (1 + x²) dx, over x > a,

and the rest follows from it without cancellation: the long tail is 2Φ(−h) − S, and what the
long tail leaves is erf(h/√2) + S. Gaussian factors stay outside, as logarithms.
"""

import math
from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.maths.density import LARGEST_Z, LogDensity, finite_part, standardise, to_alpha
from pmsn.maths.formula import Formula, Tensors
from pmsn.maths.normal import log_ndtr_and_mills

# From this a·h on, S is integrated directly. Lower needs more Laguerre nodes; higher loses
# more to cancellation below it (three digits here).
_DIRECT_FROM = 3.0
# The fewest nodes that keep S within about 1e-12 on either side of that line.
_LEGENDRE_NODES, _LAGUERRE_NODES = 13, 18


def _scaled_normal_tail(h: TensorVariable) -> TensorVariable:
    """Return Φ(−h)·exp(h²/2)."""
    return 0.5 * HALF_NORMAL_MEAN / log_ndtr_and_mills(-h)[1]


def _scaled_short_tail(h: TensorVariable, a: TensorVariable) -> TensorVariable:
    """Return S(h, a)·exp(h²(1 + a²)/2)."""
    u = a * h
    nodes, weights = np.polynomial.laguerre.laggauss(_LAGUERRE_NODES)
    squares = (u * u)[..., None] + 2 * nodes
    direct = h * pt.sum(weights / (((h * h)[..., None] + squares) * pt.sqrt(squares)), axis=-1)

    # Owen's T by quadrature. For a > 1, S(h, a) + S(ah, 1/a) = 2Φ(−h)Φ(−ah) shortens its range.
    steep = a > 1
    reach = pt.switch(steep, 1 / pt.maximum(a, 1.0), a)
    decay = 0.5 * pt.minimum(pt.minimum(h, u), _DIRECT_FROM) ** 2
    nodes, weights = np.polynomial.legendre.leggauss(_LEGENDRE_NODES)
    squares = (0.5 * (nodes + 1)) ** 2
    heights = pt.exp(-decay[..., None] * squares) / (1 + (reach * reach)[..., None] * squares)
    owen = reach * pt.sum(weights / (2 * math.pi) * heights, axis=-1)
    difference = pt.switch(
        steep,
        owen - _scaled_normal_tail(u) * pt.erf(math.sqrt(0.5) * h),
        _scaled_normal_tail(h) - owen,
    )
    return pt.switch(u >= _DIRECT_FROM, direct / math.pi, pt.exp(decay) * difference)


class LogCdf(Formula):
    """log F(z; α) for location 0 and scale 1, and its derivatives by z and by α."""

    @staticmethod
    def values(*inputs: TensorVariable) -> Tensors:
        z, alpha = inputs
        h, a = pt.minimum(pt.abs(z), LARGEST_Z), pt.abs(alpha)
        u = a * h
        left = z <= 0
        short = pt.eq(left, alpha >= 0)
        scaled, damping = _scaled_short_tail(h, a), pt.exp(-0.5 * u * u)

        # The tail beyond z, away from 0, is mass·exp(exponent); `rest` is one minus that.
        exponent = -0.5 * (h * h + pt.switch(short, u * u, 0.0))
        gaussian = pt.exp(exponent)
        mass = pt.switch(short, scaled, 2 * _scaled_normal_tail(h) - scaled * damping)
        tail = mass * gaussian
        rest = pt.switch(short, 1 - tail, pt.erf(math.sqrt(0.5) * h) + scaled * damping * gaussian)
        value = pt.switch(
            left,
            pt.switch(tail > 0.5, pt.log1p(-pt.minimum(rest, 0.5)), exponent + pt.log(mass)),
            pt.switch(tail > 0.5, pt.log(rest), pt.log1p(-pt.minimum(tail, 0.5))),
        )

        # Both derivatives of F share its Gaussian factor, which cancels here unevaluated.
        ratio = pt.switch(left, 1.0, gaussian) / pt.switch(left, mass, rest)
        skewing = pt.switch(short, _scaled_normal_tail(u), 1 - _scaled_normal_tail(u) * damping)
        by_alpha = -ratio * pt.switch(short, 1.0, damping) / (math.pi * (1 + a * a))
        return value, HALF_NORMAL_MEAN * skewing * ratio, by_alpha

    @staticmethod
    def partials(inputs: Tensors, outputs: Tensors) -> Sequence[Tensors]:
        (z, alpha), (_, by_z, by_alpha) = inputs, outputs
        mills = LogDensity.apply(z, alpha)[1]
        mixed = by_z * (z * mills - by_alpha)
        return (
            (by_z, by_alpha),
            (by_z * (alpha * mills - z - by_z), mixed),
            (mixed, -by_alpha * (alpha * (z * z + 2 / (1 + alpha * alpha)) + by_alpha)),
        )


def logcdf(
    y: TensorVariable, mu: TensorVariable, sigma: TensorVariable, theta: TensorVariable
) -> TensorVariable:
    """Return log P(Y ≤ y), for mean `mu`, scale `sigma` and shape sinh `theta`."""
    value = LogCdf.apply(standardise(finite_part(y), mu, sigma, theta), to_alpha(theta))[0]
    return pt.switch(pt.isinf(y), pt.switch(y > 0, 0.0, -math.inf), value)


def logccdf(
    y: TensorVariable, mu: TensorVariable, sigma: TensorVariable, theta: TensorVariable
) -> TensorVariable:
    """Return log P(Y > y), which is the log-cdf of the mirror image."""
    value = LogCdf.apply(-standardise(finite_part(y), mu, sigma, theta), -to_alpha(theta))[0]
    return pt.switch(pt.isinf(y), pt.switch(y > 0, -math.inf, 0.0), value)
