"""The skew-t's log-probability of an interval, with a small relative error however narrow."""

import math

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pmsn.maths.density import to_alpha
from pmsn.maths.formula import Apply, applied, as_float64
from pmsn.maths.interval import NARROW, difference_of_tails, in_units
from pmsn.maths.skew_t_cdf import standard_logcdf
from pmsn.maths.skew_t_density import split_power_law, standard_logpdf, standardise


def _rate_of_change(
    z: TensorVariable, alpha: TensorVariable, kappa: TensorVariable
) -> TensorVariable:
    """Return roughly one over the distance in which the density changes much, near `z`."""
    z = split_power_law(z, kappa)[0]
    stretch = pt.switch(alpha * z < 0, 1 + pt.sqr(alpha), 1.0)
    slope = pt.abs(z) * stretch / (1 + kappa * pt.sqr(z) * stretch)
    return slope + 1 / pt.sqrt(1 + kappa * pt.sqr(z)) + pt.abs(alpha) / (1 + pt.abs(alpha * z))


def standard_logprob(
    ends: TensorVariable,
    finite: TensorVariable,
    width: TensorVariable,
    alpha: TensorVariable,
    kappa: TensorVariable,
    apply: Apply = applied,
) -> TensorVariable:
    """Return log P(`ends[0]` ≤ Z ≤ `ends[1]`) for location 0 and scale 1, or log f if they meet.

    The arguments are those of `interval.standard_logprob`, and κ.
    """
    middle = (ends[0] + ends[1]) / 2
    narrow = finite[0] & finite[1] & (width * _rate_of_change(middle, alpha, kappa) < NARROW)
    # A narrow interval takes the two-point Gauss–Legendre rule.
    step = pt.switch(narrow, width, 0.0)
    offset = step / math.sqrt(12)
    heights = standard_logpdf(pt.stack([middle - offset, middle + offset]), alpha, kappa, apply)
    log_mean = (heights[0] + heights[1]) / 2 + pt.log(pt.cosh((heights[1] - heights[0]) / 2))
    by_density = log_mean + pt.log(pt.switch(step > 0, step, 1.0))

    def logcdf(z: TensorVariable, alpha: TensorVariable) -> TensorVariable:
        return standard_logcdf(z, alpha, kappa, apply)

    return pt.switch(narrow, by_density, difference_of_tails(logcdf, ends, finite, narrow, alpha))


def logprob(
    low: TensorVariable,
    high: TensorVariable,
    mu: TensorVariable,
    sigma: TensorVariable,
    theta: TensorVariable,
    kappa: TensorVariable,
) -> TensorVariable:
    """Return log P(`low` ≤ Y ≤ `high`), or the log-density where the two are equal.

    The law has mean `mu`, scale `sigma`, shape sinh `theta` and κ. Either end may be infinite.
    """
    alpha = to_alpha(theta)
    kappa = as_float64(kappa)
    return in_units(
        low,
        high,
        sigma,
        lambda y: standardise(y, mu, sigma, theta, kappa),
        lambda ends, finite, width: standard_logprob(ends, finite, width, alpha, kappa),
    )
