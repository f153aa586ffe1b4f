"""The skew normal's log-probability of an interval, and its derivatives, written by hand.

P = F(upper end) − F(lower end), as in `maths.interval`. Each derivative of the cdf F is the density
f times something simple. With s = ∂log f/∂z, and R and m as in `skew_normal_kernels`:

    F_e = f             F_θ  = f·(m′ − R/cosh θ)
    F_ee = f·s          F_eθ = f·(z·R·cosh θ + m′·s)
    F_θθ = f·(α·R·(z² + 1/cosh²θ) + m′·(F_eθ/f + z·R·cosh θ) + m″)

A derivative by b is that by e, times the end's offset. Then for any variables i and j,
(log P)_i = P_i/P, and −(log P)_ij = (log P)_i·(log P)_j − P_ij/P.

These are loops, because as a graph they would take several times as long to compile.
"""

import math
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt

from pmsn.likelihood.law import WITHOUT_KAPPA
from pmsn.likelihood.skew_normal_kernels import LOG_PEAK, mean_at
from pmsn.maths.cdf import LogCdf
from pmsn.maths.compiled import Kernel
from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.maths.density import LARGEST_Z
from pmsn.maths.interval import NARROW, SATURATED
from pmsn.maths.loops import Loop, fill_log_ndtr, jit

_FIELDS = len(WITHOUT_KAPPA)
_LARGEST_Z = float(LARGEST_Z.data)


@numba.njit(inline="always")
def _end(centre: float, b: float, offset: float) -> float:
    """Return an end's z. An open end gets the `centre`, which is never used."""
    z = centre if math.isinf(offset) else centre + b * offset
    return min(max(z, -_LARGEST_Z), _LARGEST_Z)


@jit
def _in_nearer_tail(
    error: np.ndarray, b: np.ndarray, alpha: np.ndarray, below: np.ndarray, above: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return z and α, mirrored where the cdf would cancel: at the outer end, then at the inner."""
    size = len(error)
    z = np.empty(2 * size)
    shape = np.empty(2 * size)
    for at in range(size):
        mean = mean_at(alpha[at])
        low = _end(error[at] + mean, b[at], below[at])
        high = _end(error[at] + mean, b[at], above[at])
        is_upper = math.isinf(above[at]) or (math.isfinite(below[at]) and low + high > 2 * mean)
        z[2 * at] = -high if is_upper else low
        z[2 * at + 1] = -low if is_upper else high
        shape[2 * at] = shape[2 * at + 1] = -alpha[at] if is_upper else alpha[at]
    return z, shape


@numba.njit(inline="always")
def _narrow_logprob(z: float, alpha: float, log_ndtr: float, mills: float, width: float) -> float:
    """Return log P by its series in the `width`, about the middle `z`."""
    slope = width * (alpha * mills - z)
    bend = slope * slope - width * width * (1 + alpha * alpha * mills * (alpha * z + mills))
    return LOG_PEAK - 0.5 * z * z + log_ndtr + math.log(width) + math.log1p(bend / 24)


@jit
def _expand(
    error: np.ndarray,
    b: np.ndarray,
    alphas: np.ndarray,
    below: np.ndarray,
    above: np.ndarray,
    log_cdf: np.ndarray,
) -> np.ndarray:
    """Return a row for each field of `Derivatives`, given `log_cdf` at `_in_nearer_tail`."""
    size = len(error)
    # Each interval's lower end, upper end and middle
    places = np.empty(3 * size)
    argument = np.empty(3 * size)
    log_ndtr = np.empty(3 * size)
    mills = np.empty(3 * size)
    for at in range(size):
        centre = error[at] + mean_at(alphas[at])
        places[3 * at] = _end(centre, b[at], below[at])
        places[3 * at + 1] = _end(centre, b[at], above[at])
        places[3 * at + 2] = (places[3 * at] + places[3 * at + 1]) / 2
        for place in range(3 * at, 3 * at + 3):
            argument[place] = alphas[at] * places[place]
    fill_log_ndtr(argument, log_ndtr, mills)

    table = np.empty((_FIELDS, size))
    for at in range(size):
        alpha = alphas[at]
        middle = 3 * at + 2
        width = b[at] * (above[at] - below[at])
        is_turning = min(argument[3 * at], argument[3 * at + 1]) < SATURATED
        rate = 1 + abs(alpha * mills[middle] - places[middle]) + (abs(alpha) if is_turning else 0.0)
        value = log_cdf[2 * at + 1]
        if width * rate < NARROW:
            value = _narrow_logprob(places[middle], alpha, log_ndtr[middle], mills[middle], width)
        elif math.isfinite(width):
            # Where the logarithms are so large that rounding hides their gap, it cannot matter.
            gap = log_cdf[2 * at] - value
            value += math.log(-math.expm1(gap if gap < 0 else -1.0))

        cosh = math.sqrt(1 + alpha * alpha)
        dmean = HALF_NORMAL_MEAN / (cosh * cosh)
        d2mean = -2 * alpha / cosh * dmean
        # The derivatives of P, over P
        p_e = p_b = p_theta = p_ee = p_eb = p_bb = p_e_theta = p_b_theta = p_theta_theta = 0.0
        for end in range(2):
            offset = above[at] if end else below[at]
            if math.isinf(offset):
                continue
            z = places[3 * at + end]
            ratio = mills[3 * at + end]
            f = (2 * end - 1) * math.exp(LOG_PEAK - 0.5 * z * z + log_ndtr[3 * at + end] - value)
            score = alpha * ratio - z
            dpdf_dtheta = cosh * z * ratio + dmean * score
            p_e += f
            p_b += f * offset
            p_theta += f * (dmean - ratio / cosh)
            p_ee += f * score
            p_eb += f * score * offset
            p_bb += f * score * offset * offset
            p_e_theta += f * dpdf_dtheta
            p_b_theta += f * dpdf_dtheta * offset
            p_theta_theta += f * (
                alpha * ratio * (z * z + 1 / (cosh * cosh))
                + dmean * (dpdf_dtheta + cosh * z * ratio)
                + d2mean
            )
        row = (
            value,
            p_e,
            p_b,
            p_theta,
            p_e * p_e - p_ee,
            p_e * p_b - p_eb,
            p_b * p_b - p_bb,
            p_e * p_theta - p_e_theta,
            p_b * p_theta - p_b_theta,
            p_theta * p_theta - p_theta_theta,
        )
        for field in range(_FIELDS):
            table[field, at] = row[field]
    return table


def _graph() -> tuple[list[Any], Any]:
    inputs = pt.dvectors("error", "b", "alpha", "below", "above")
    log_cdf = LogCdf.values(*Loop(_in_nearer_tail, 1, 2)(*inputs))[0]
    return inputs, Loop(_expand, 2)(*inputs, log_cdf)


expand = Kernel(_graph)
