"""The skew normal's quantiles."""

import math
from collections.abc import Sequence
from typing import Any

import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pmsn.maths.cdf import LogCdf
from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.maths.density import LogDensity, to_alpha
from pmsn.maths.formula import Formula, Tensors, as_float64

# Four reach rounding error for p from 1e-300 and |α| up to 1e12; each costs one log-cdf.
NEWTON_STEPS = 5


def lower_bound(p: Any, alpha: Any, xp: Any = pt) -> Any:
    """Return a z just below the quantile, for p ≤ ½. `xp` is PyTensor's namespace, or NumPy's."""
    at_zero = xp.arctan2(1.0, alpha) / math.pi
    # Left of 0 the cdf falls at least as fast as a Gaussian; right of it the density is bounded.
    drop = xp.maximum(xp.log(at_zero) - xp.log(p), 0.0)
    left = -xp.sqrt(2 * drop / (1 + xp.maximum(alpha, 0.0) ** 2))
    return xp.where(p < at_zero, left, (p - at_zero) / HALF_NORMAL_MEAN)


def _newton_step(z: TensorVariable, log_p: TensorVariable, alpha: TensorVariable) -> TensorVariable:
    value, slope, _ = LogCdf.values(z, alpha)
    return z + (log_p - value) / slope


class Quantile(Formula):
    """The z with F(z; α) = p, for 0 < p < 1."""

    @staticmethod
    def values(*inputs: TensorVariable) -> Tensors:
        p, alpha = inputs
        side = pt.switch(p > 0.5, -1.0, 1.0)
        p, alpha = pt.minimum(p, 1 - p), side * alpha
        # log F is concave, so from below Newton's method climbs to the root and never overshoots.
        steps = pytensor.scan(
            _newton_step,
            outputs_info=[lower_bound(p, alpha)],
            non_sequences=[pt.log(p), alpha],
            n_steps=NEWTON_STEPS,
            return_updates=False,
        )
        return [side * steps[-1]]

    @staticmethod
    def partials(inputs: Tensors, outputs: Tensors) -> Sequence[Tensors]:
        alpha, z = inputs[1], outputs[0]
        log_density, mills = LogDensity.apply(z, alpha)
        return [(pt.exp(-log_density), mills / (1 + alpha * alpha))]


def quantile(
    p: TensorVariable, mu: TensorVariable, sigma: TensorVariable, theta: TensorVariable
) -> TensorVariable:
    """Return the y with P(Y ≤ y) = p, for mean `mu`, scale `sigma` and shape sinh `theta`."""
    inside = (p > 0) & (p < 1)
    z = Quantile.apply(pt.switch(inside, p, 0.5), to_alpha(theta))[0]
    y = mu + sigma * (z - HALF_NORMAL_MEAN * pt.tanh(as_float64(theta)))
    limit = pt.switch(pt.eq(p, 0), -math.inf, pt.switch(pt.eq(p, 1), math.inf, math.nan))
    return pt.switch(inside, y, limit)
