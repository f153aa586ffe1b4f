"""The skew-t's short tail. With h = |z|, a = |α| and Student's kernel G, it is

    S(h, a) = (1/π) ∫ G(h²(1 + x²)) / (1 + x²) dx, over x > a.

The integrand has two scales, that of 1 + x² and that of G, which can be far apart. So the range is
split where log G has fallen by `DIRECT_FROM` from x = 0, and each part has a rule of its own.
"""

import math
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pmsn.maths.mass import Mass
from pmsn.maths.student_cdf import DIRECT_FROM
from pmsn.maths.student_kernel import kernel_derivatives, kernel_square, log_kernel

# The fewest nodes that keep S within about 1e-11, before the split and after it.
_LEGENDRE_NODES = 24
_LAGUERRE_NODES = 18
# Below this h·(1 + a), S is that of h = 0 to rounding. At 0 the split would be infinite.
_SMALLEST_REACH = pt.constant(1e-17, dtype="float64")


class _Start(NamedTuple):
    """The lower end of the range. From it, G falls by the factor G(`rate`·(x² − a²))."""

    a: TensorVariable
    kappa: TensorVariable
    square: TensorVariable
    log_g: TensorVariable
    rate: TensorVariable

    def for_nodes(self) -> "_Start":
        return _Start(*(part[..., None] for part in self))

    def mass(self, weights: TensorVariable, excess: TensorVariable, fall: TensorVariable) -> Mass:
        """Return the masses `weights`, at `excess` = rate·(x² − a²), where log G is `fall` less."""
        square = self.square + excess * (1 + self.kappa * self.square)
        damped = square / (1 + self.kappa * square)
        return Mass.of(weights, *kernel_derivatives(self.log_g - fall, damped, self.kappa))


def _before_split(start: _Start, split: TensorVariable) -> Mass:
    """Integrate from a up to the split, if it is further, by Gauss–Legendre in arcsinh x."""
    nodes, weights = np.polynomial.legendre.leggauss(_LEGENDRE_NODES)
    low = pt.minimum(start.a, split)
    half_range = ((pt.arcsinh(split) - pt.arcsinh(low)) / 2)[..., None]
    exponential = pt.exp(pt.arcsinh(low)[..., None] + half_range * (nodes + 1))
    x = (exponential - 1 / exponential) / 2
    weights = 2 * half_range * weights / (exponential + 1 / exponential)

    at_nodes = start.for_nodes()
    excess = at_nodes.rate * (pt.sqr(x) - pt.sqr(low)[..., None])
    fall = -log_kernel(excess, at_nodes.kappa)
    integral = at_nodes.mass(weights * pt.exp(-fall), excess, fall).summed()
    # A long range has too few nodes for 1/(1 + x²). But G is then flat where that matters, so the
    # rule's error on 1/(1 + x²), which is known, is put back at the start.
    missed = pt.arctan((split - low) / (1 + split * low)) - pt.sum(weights, axis=-1)
    return integral + start.mass(missed, 0.0, 0.0)


def _after_split(start: _Start, split: TensorVariable) -> Mass:
    """Integrate from the split or from a, whichever is further, by Gauss–Laguerre in log G."""
    nodes, weights = np.polynomial.laguerre.laggauss(_LAGUERRE_NODES)
    first_excess = start.rate * pt.maximum(pt.sqr(split) - pt.sqr(start.a), 0.0)
    first_fall = -log_kernel(first_excess, start.kappa)

    at_nodes = start.for_nodes()
    a, kappa, _, _, rate = at_nodes
    # Far out the integrand decays as exp(−(1 + κ)·fall), so that is the rule's weight.
    fall = first_fall[..., None] + nodes / (1 + kappa)
    excess = kernel_square(-fall, kappa)
    x_squared = pt.sqr(a) + excess / rate
    x_by_fall = (1 + kappa * excess) / (rate * pt.sqrt(x_squared))
    weights = weights / (1 + kappa) * pt.exp(nodes - fall) * x_by_fall / (1 + x_squared)
    return at_nodes.mass(weights, excess, fall).summed()


def scaled_short_tail(h: TensorVariable, a: TensorVariable, kappa: TensorVariable) -> Mass:
    """Return S(h, a), over G(h²(1 + a²))."""
    h_squared = pt.sqr(pt.maximum(h, _SMALLEST_REACH / (1 + a)))
    square = h_squared * (1 + pt.sqr(a))
    start = _Start(a, kappa, square, log_kernel(square, kappa), h_squared / (1 + kappa * square))
    split = pt.sqrt(kernel_square(-DIRECT_FROM / (1 + kappa), kappa) * (kappa + 1 / h_squared))
    return (_before_split(start, split) + _after_split(start, split)).scaled(1 / math.pi)
