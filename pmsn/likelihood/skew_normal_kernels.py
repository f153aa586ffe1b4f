"""The skew normal's log-likelihood and its derivatives, written by hand and compiled.

With α = sinh θ, a row's standard value is z = e + m, where m = √(2/π)·tanh θ is the mean of Z.
Derivatives by θ hold the error e fixed, so they include those of m:

    m′ = √(2/π) / cosh²θ,    m″ = −2·tanh θ·m′.

R(u) = φ(u)/Φ(u) is the inverse Mills ratio, and R′(u) = −R·(u + R).
"""

import math
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt

from pmsn.likelihood.law import BLOCK, ExactTerms
from pmsn.maths.compiled import Kernel
from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.maths.loops import Loop, fill_log_ndtr, jit

LOG_PEAK = math.log(HALF_NORMAL_MEAN)
_EXACT_TERMS = len(ExactTerms._fields)


@jit
def _logpdf(z: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Return log f = log √(2/π) − z²/2 + log Φ(αz)."""
    result = np.empty(len(z))
    u = np.empty(BLOCK)
    mills = np.empty(BLOCK)
    for start in range(0, len(z), BLOCK):
        size = min(BLOCK, len(z) - start)
        part = z[start : start + size]
        shape = alpha[start : start + size]
        out = result[start : start + size]
        for at in range(size):
            u[at] = shape[at] * part[at]
        fill_log_ndtr(u[:size], out, mills)
        for at in range(size):
            out[at] += LOG_PEAK - 0.5 * part[at] * part[at]
    return result


@numba.njit(inline="always")
def _terms(z: float, alpha: float, log_ndtr: float, mills: float) -> tuple[Any, ...]:
    """Return one row's `ExactTerms`, given log Φ(u) and R(u) at u = αz.

    With u_θ = z·cosh θ + α·m′:

        ∂/∂e       = α·R − z
        ∂/∂θ       = R·u_θ − z·m′
        −∂²/∂e²    = 1 − α²·R′
        −∂²/∂e∂θ   = m′ − α·R′·u_θ − R·cosh θ
        −∂²/∂θ²    = m′² + z·m″ − R′·u_θ² − R·(u + 2·cosh θ·m′ + α·m″)
    """
    cosh = math.sqrt(1 + alpha * alpha)
    dmean = HALF_NORMAL_MEAN / (cosh * cosh)
    d2mean = -2 * alpha / cosh * dmean
    dmills = -mills * (alpha * z + mills)
    du_dtheta = cosh * z + alpha * dmean
    d2u_dtheta2 = alpha * z + 2 * cosh * dmean + alpha * d2mean
    return (
        LOG_PEAK - 0.5 * z * z + log_ndtr,
        alpha * mills - z,
        mills * du_dtheta - z * dmean,
        1 - alpha * alpha * dmills,
        dmean - alpha * dmills * du_dtheta - cosh * mills,
        dmean * dmean + z * d2mean - dmills * du_dtheta * du_dtheta - mills * d2u_dtheta2,
    )


@numba.njit(inline="always")
def mean_at(alpha: float) -> float:
    return HALF_NORMAL_MEAN * alpha / math.sqrt(1 + alpha * alpha)


@jit
def fill_terms(error: np.ndarray, weights: np.ndarray, alpha: float, out: ExactTerms) -> None:
    """Write each row's log-density and derivatives, times its weight, into `out`."""
    value, by_error, by_theta, error_error, error_theta, theta_theta = out
    mean = mean_at(alpha)
    # Three of the outputs serve as scratch first.
    argument = theta_theta[: len(error)]
    log_ndtr = error_theta
    mills = error_error
    for at in range(len(error)):
        argument[at] = alpha * (error[at] + mean)
    fill_log_ndtr(argument, log_ndtr, mills)
    for at in range(len(error)):
        row = ExactTerms(*_terms(error[at] + mean, alpha, log_ndtr[at], mills[at]))
        weight = weights[at]
        value[at] = weight * row.value
        by_error[at] = weight * row.by_error
        by_theta[at] = weight * row.by_theta
        error_error[at] = weight * row.error_error
        error_theta[at] = weight * row.error_theta
        theta_theta[at] = weight * row.theta_theta


@jit
def _exact(error: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Return a row for each field of `ExactTerms`, for errors that each have their own α."""
    table = np.empty((_EXACT_TERMS, len(error)))
    z = np.empty(len(error))
    argument = np.empty(len(error))
    log_ndtr = np.empty(len(error))
    mills = np.empty(len(error))
    for at in range(len(error)):
        z[at] = error[at] + mean_at(alpha[at])
        argument[at] = alpha[at] * z[at]
    fill_log_ndtr(argument, log_ndtr, mills)
    for at in range(len(error)):
        row = _terms(z[at], alpha[at], log_ndtr[at], mills[at])
        for field in range(_EXACT_TERMS):
            table[field, at] = row[field]
    return table


logpdf = Kernel.of_loop(Loop(_logpdf, 1), pt.dvector, pt.dvector)
exact = Kernel.of_loop(Loop(_exact, 2), pt.dvector, pt.dvector)
