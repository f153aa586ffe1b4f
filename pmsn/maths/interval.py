"""The log-probability of an interval, with a small relative error however narrow or far out."""

import math
from collections.abc import Callable

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pmsn.maths.cdf import LogCdf
from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.maths.density import LogDensity, finite_part, standardise, to_alpha
from pmsn.maths.formula import Apply, applied, as_float64

# An interval is narrow if the log-density changes by less than about this across it. The series
# then errs by 5e-12, and just above it the difference of two cdfs loses two digits.
NARROW = 0.01
# From this αz on Φ(αz) is one to rounding, so α no longer sets the scale of the density.
SATURATED = 9.0


def standard_logprob(
    ends: TensorVariable,
    finite: TensorVariable,
    width: TensorVariable,
    alpha: TensorVariable,
    apply: Apply = applied,
) -> TensorVariable:
    """Return log P(`ends[0]` ≤ Z ≤ `ends[1]`) for location 0 and scale 1, or log f if they meet.

    An end that is not `finite` is open, and holds any finite number. `width` is given because
    the ends may have lost it to rounding. `apply` evaluates a `Formula`.
    """
    bounded, middle = finite[0] & finite[1], (ends[0] + ends[1]) / 2
    log_density, mills = apply(LogDensity, middle, alpha)
    slope = alpha * mills - middle
    turning = pt.minimum(alpha * ends[0], alpha * ends[1]) < SATURATED
    scale = 1 + pt.abs(slope) + pt.switch(turning, pt.abs(alpha), 0.0)
    narrow = bounded & (width * scale < NARROW)
    # Each branch gets arguments that are safe for it, or its unused gradient would be NaN.
    step = pt.switch(narrow, width, 0.0)
    bend = (step * slope) ** 2 - step**2 - (step * alpha) ** 2 * mills * (alpha * middle + mills)
    by_density = log_density + pt.log(pt.switch(step > 0, step, 1.0)) + pt.log1p(bend / 24)

    def logcdf(z: TensorVariable, alpha: TensorVariable) -> TensorVariable:
        return apply(LogCdf, z, alpha)[0]

    return pt.switch(narrow, by_density, difference_of_tails(logcdf, ends, finite, narrow, alpha))


def difference_of_tails(
    logcdf: Callable[[TensorVariable, TensorVariable], TensorVariable],
    ends: TensorVariable,
    finite: TensorVariable,
    narrow: TensorVariable,
    alpha: TensorVariable,
) -> TensorVariable:
    """Return the log-probability of intervals that are not `narrow`, from ``logcdf(z, alpha)``."""
    bounded = finite[0] & finite[1]
    # The difference is taken in the nearer tail, where it does not cancel.
    upper = (ends[0] + ends[1]) / 2 > HALF_NORMAL_MEAN * alpha / pt.sqrt(1 + alpha * alpha)
    mirror = pt.switch(bounded, upper, finite[0])
    side = pt.switch(mirror, -1.0, 1.0)
    tails = logcdf(side * ends, side * alpha)
    outer = pt.switch(mirror, tails[0], tails[1])
    inner = pt.switch(mirror, tails[1], tails[0])
    wide = bounded & ~narrow
    # Where the logarithms are so large that rounding hides their difference, it cannot matter.
    remainder = pt.log(-pt.expm1(pt.switch(wide & (inner < outer), inner - outer, -1.0)))
    return outer + pt.switch(wide, remainder, 0.0)


def in_units(
    low: TensorVariable,
    high: TensorVariable,
    sigma: TensorVariable,
    to_z: Callable[[TensorVariable], TensorVariable],
    standard: Callable[[TensorVariable, TensorVariable, TensorVariable], TensorVariable],
) -> TensorVariable:
    """Return an interval's log-probability, from ``standard(ends, finite, width)`` in z."""
    low, high, sigma = map(as_float64, (low, high, sigma))
    z_low, z_high, low, high = pt.broadcast_arrays(
        to_z(finite_part(low)), to_z(finite_part(high)), low, high
    )
    finite = ~pt.isinf(pt.stack([low, high]))
    width = finite_part(high - low) / sigma
    ends = pt.stack([pt.switch(finite[0], z_low, z_high), pt.switch(finite[1], z_high, z_low)])
    value = standard(ends, finite, width) - pt.switch(pt.eq(low, high), pt.log(sigma), 0.0)
    return pt.switch(pt.eq(low, -math.inf) & pt.eq(high, math.inf), 0.0, value)


def logprob(
    low: TensorVariable,
    high: TensorVariable,
    mu: TensorVariable,
    sigma: TensorVariable,
    theta: TensorVariable,
) -> TensorVariable:
    """Return log P(`low` ≤ Y ≤ `high`), or the log-density where the two are equal.

    The law has mean `mu`, scale `sigma` and shape sinh `theta`. Either end may be infinite.
    """
    return in_units(
        low,
        high,
        sigma,
        lambda y: standardise(y, mu, sigma, theta),
        lambda ends, finite, width: standard_logprob(ends, finite, width, to_alpha(theta)),
    )
