"""The skew-t's log-density and its derivatives, written by hand and compiled.

    log f(z) = log 2 + log c(κ) + (1 + κ)·G(z², κ) + L(u, k)

`student` defines c and G. L is Student's log-cdf with ν + 1 degrees of freedom, so
k = κ/(1 + κ), and u = α·z·√((1 + κ)·A), with A = 1/(1 + κz²).

Each derivative is first taken at a fixed z. Then `at_fixed_error` lets z = e + m follow the mean
of Z, which is m = tanh θ · 2c(κ)/(1 − κ).
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np
import pytensor.tensor as pt

from pmsn.likelihood.law import BLOCK, ExactTerms, Mean, TailTerms, empty_tail_terms, empty_terms
from pmsn.likelihood.student import (
    collapse,
    log_kernel,
    log_kernel_derivatives,
    log_peak_below,
    scaled_tail,
)
from pmsn.maths.compiled import Kernel
from pmsn.maths.loops import Loop, fast_exp, fast_log, jit

# A tail below exp of this is as good as zero. Stopping there keeps clear of slow subnormal numbers.
_LEAST_LOG_TAIL = -450.0
_EXACT_TERMS, _TAIL_TERMS = len(ExactTerms._fields), len(TailTerms._fields)


class Partials(NamedTuple):
    """A function of (z, θ, κ), with its gradient and its second derivatives."""

    value: Any
    z: Any
    theta: Any
    kappa: Any
    z_z: Any
    z_theta: Any
    z_kappa: Any
    theta_theta: Any
    theta_kappa: Any
    kappa_kappa: Any


@numba.extending.register_jitable(inline="always")
def at_fixed_error(f: Partials, mean: Mean) -> Partials:
    """Return the partials of f(e + m, θ, κ) by the error e, θ and κ. It serves arrays too."""
    z_theta = f.z_theta + f.z_z * mean.by_theta
    z_kappa = f.z_kappa + f.z_z * mean.by_kappa
    return Partials(
        f.value,
        f.z,
        f.theta + f.z * mean.by_theta,
        f.kappa + f.z * mean.by_kappa,
        f.z_z,
        z_theta,
        z_kappa,
        f.theta_theta + (f.z_theta + z_theta) * mean.by_theta + f.z * mean.theta_theta,
        f.theta_kappa
        + f.z_kappa * mean.by_theta
        + z_theta * mean.by_kappa
        + f.z * mean.theta_kappa,
        f.kappa_kappa + (f.z_kappa + z_kappa) * mean.by_kappa + f.z * mean.kappa_kappa,
    )


@jit
def _log_peak(kappa: float) -> tuple[float, ...]:
    k = kappa / (1 + kappa)
    return log_peak_below(
        kappa, collapse(k, 0).log_peak, collapse(k, 1).log_peak, collapse(k, 2).log_peak
    )


@numba.njit(inline="always")
def _mean(alpha: float, kappa: float, log_peak: tuple[float, ...]) -> Mean:
    value, first, second = log_peak
    sech_squared = 1 / (1 + alpha * alpha)
    tanh = alpha * math.sqrt(sech_squared)
    # The mean at α = ∞, and its derivatives by κ over itself
    largest = 2 * math.exp(value) / (1 - kappa)
    growth = first + 1 / (1 - kappa)
    acceleration = growth * growth + second + 1 / (1 - kappa) ** 2
    return Mean(
        tanh * largest,
        sech_squared * largest,
        tanh * largest * growth,
        -2 * tanh * sech_squared * largest,
        sech_squared * largest * growth,
        tanh * largest * acceleration,
    )


@jit
def _means(alpha: np.ndarray, kappa: np.ndarray) -> np.ndarray:
    """Return a row for each field of `Mean`."""
    table = np.empty((6, len(alpha)))
    for at in range(len(alpha)):
        mean = _mean(alpha[at], kappa[at], _log_peak(kappa[at]))
        for field in range(6):
            table[field, at] = mean[field]
    return table


@jit
def _run_end(alpha: np.ndarray, kappa: np.ndarray, start: int) -> int:
    """Return where the run of equal shapes that begins at `start` ends, within one block."""
    stop = start + 1
    last = min(start + BLOCK, len(alpha))
    while stop < last and alpha[stop] == alpha[start] and kappa[stop] == kappa[start]:
        stop += 1
    return stop


@jit
def _logpdf(z: np.ndarray, alpha: np.ndarray, kappa: np.ndarray) -> np.ndarray:
    result = np.empty(len(z))
    u = np.empty(BLOCK)
    log_g = np.empty(BLOCK)
    tail = np.empty(BLOCK)
    start = 0
    while start < len(z):
        stop = _run_end(alpha, kappa, start)
        part = z[start:stop]
        out = result[start:stop]
        shape = alpha[start]
        heaviness = kappa[start]
        k = heaviness / (1 + heaviness)
        powers, log_peak = collapse(k, 0)
        constant = math.log(2) + log_peak_below(heaviness, log_peak, 0.0, 0.0)[0]
        for at in range(len(part)):
            square = part[at] * part[at]
            u[at] = shape * part[at] * math.sqrt((1 + heaviness) / (1 + heaviness * square))
            out[at] = constant + (1 + heaviness) * log_kernel(square, heaviness)
        for at in range(len(part)):
            log_g[at] = (1 - k) * log_kernel(u[at] * u[at], k)
        for at in range(len(part)):
            tail[at] = scaled_tail(powers, abs(u[at]))
        for at in range(len(part)):
            above = 1 - tail[at] * fast_exp(max(log_g[at], _LEAST_LOG_TAIL))
            tail[at] = above if u[at] > 0 else tail[at]
        for at in range(len(part)):
            out[at] += fast_log(tail[at]) + (0.0 if u[at] > 0 else log_g[at])
        start = stop
    return result


class _LogCdf(NamedTuple):
    """L(u, k), and its derivatives."""

    value: np.ndarray
    u: np.ndarray
    k: np.ndarray
    u_k: np.ndarray
    k_k: np.ndarray


@jit
def _log_cdf(u: np.ndarray, k: float) -> _LogCdf:
    """Expand Student's log-cdf, from the log of its tail, M = (1 − k)·G + log(H/(|u| + 5)).

    For u ≤ 0, L is M. For u > 0, with the odds o = exp(M)/(1 − exp(M)):

        L = log(1 − exp M),    L_k = −o·M_k,    L_kk = −o·(M_kk + M_k²) − L_k²

    On both sides L_u = t(u)/T(u), and L_uk = L_u·(∂log t/∂k − L_k).
    """
    size = len(u)
    table = collapse(k, 0)
    table_k = collapse(k, 1)
    table_kk = collapse(k, 2)
    peak = math.exp(table.log_peak)
    log_g = np.empty(size)
    tail = np.empty(size)
    tail_k = np.empty(size)
    tail_kk = np.empty(size)
    odds = np.empty(size)
    out = _LogCdf(np.empty(size), np.empty(size), np.empty(size), np.empty(size), np.empty(size))
    value, by_u, by_k, u_k, k_k = out
    # Short loops, since each must have few arrays if it is to vectorise.
    for at in range(size):
        log_g[at] = log_kernel(u[at] * u[at], k)
    for at in range(size):
        tail[at] = scaled_tail(table.tail, abs(u[at]))
    for at in range(size):
        tail_k[at] = scaled_tail(table_k.tail, abs(u[at])) / tail[at]
    for at in range(size):
        tail_kk[at] = scaled_tail(table_kk.tail, abs(u[at])) / tail[at]
    for at in range(size):
        mass = tail[at] * fast_exp(max((1 - k) * log_g[at], _LEAST_LOG_TAIL))
        odds[at] = mass / (1 - mass)
        value[at] = 1 - mass if u[at] > 0 else tail[at]
    for at in range(size):
        value[at] = fast_log(value[at]) + (0.0 if u[at] > 0 else (1 - k) * log_g[at])
    for at in range(size):
        shrink = 1 / (1 + k * u[at] * u[at])
        g_k, g_kk = log_kernel_derivatives(log_g[at], u[at] * u[at] * shrink, k)
        m_k = (1 - k) * g_k - log_g[at] + tail_k[at]
        m_kk = (1 - k) * g_kk - 2 * g_k + tail_kk[at] - tail_k[at] * tail_k[at]
        # ∂log t/∂k − M_k, without the large terms that the two share
        excess = table_k.log_peak + 2 * log_g[at] + 2 * k * g_k - tail_k[at]
        is_right = u[at] > 0
        l_u = peak * shrink / tail[at] * (odds[at] if is_right else 1.0)
        l_k = -odds[at] * m_k if is_right else m_k
        by_u[at] = l_u
        by_k[at] = l_k
        u_k[at] = l_u * (excess + (m_k - l_k))
        k_k[at] = -odds[at] * (m_kk + m_k * m_k) - l_k * l_k if is_right else m_kk
    return out


@jit
def fill_terms(
    error: np.ndarray,
    weights: np.ndarray,
    alpha: float,
    kappa: float,
    out: ExactTerms,
    tails: TailTerms,
) -> None:
    """Write each row's log-density and derivatives, times its weight, into `out` and `tails`.

    With D = z²·A, r = √((1 + κ)·A) and h = ∂log u/∂κ = (1/(1 + κ) − D)/2, the argument u has

        u_z = α·r·A        u_zz = −3κ·z·A·u_z    u_zθ = r·A·cosh θ    u_zκ = u_z·(h − D)
        u_θ = z·r·cosh θ   u_θθ = u              u_θκ = u_θ·h
        u_κ = u·h          u_κκ = u·(h² + (D² − 1/(1 + κ)²)/2)

    and L_uu = −L_u·((1 + k)·u/(1 + k·u²) + L_u). The rest is the chain rule.
    """
    size = len(error)
    k = kappa / (1 + kappa)
    dk = 1 / (1 + kappa) ** 2
    d2k = -2 * dk / (1 + kappa)
    cosh = math.sqrt(1 + alpha * alpha)
    log_peak = _log_peak(kappa)
    mean = _mean(alpha, kappa, log_peak)
    peak, peak_kappa, peak_kappa_kappa = log_peak

    root = np.empty(size)
    argument = np.empty(size)
    log_g = np.empty(size)
    for at in range(size):
        z = error[at] + mean.value
        root[at] = math.sqrt((1 + kappa) / (1 + kappa * z * z))
        argument[at] = alpha * z * root[at]
        log_g[at] = log_kernel(z * z, kappa)
    cdf_value, cdf_u, cdf_k, cdf_u_k, cdf_k_k = _log_cdf(argument, k)

    value, by_error, by_theta, error_error, error_theta, theta_theta = out
    by_kappa, error_kappa, theta_kappa, kappa_kappa = tails
    for at in range(size):
        z = error[at] + mean.value
        u = argument[at]
        shrink = root[at] * root[at] * (1 - k)
        damped = z * z * shrink
        g_kappa, g_kappa_kappa = log_kernel_derivatives(log_g[at], damped, kappa)

        h = 0.5 * (1 - k - damped)
        u_z = alpha * root[at] * shrink
        u_theta = cosh * z * root[at]
        u_kappa = u * h
        l_u = cdf_u[at]
        l_uu = -l_u * ((1 + k) * u / (1 + k * u * u) + l_u)
        # The derivative of L_u by κ, through both u and k
        l_u_kappa = l_uu * u_kappa + cdf_u_k[at] * dk

        at_fixed_z = Partials(
            math.log(2) + peak + (1 + kappa) * log_g[at] + cdf_value[at],
            l_u * u_z - (1 + kappa) * z * shrink,
            l_u * u_theta,
            peak_kappa + log_g[at] + (1 + kappa) * g_kappa + l_u * u_kappa + cdf_k[at] * dk,
            (l_uu * u_z - 3 * kappa * z * shrink * l_u) * u_z
            - (1 + kappa) * shrink * (2 * shrink - 1),
            l_uu * u_z * u_theta + l_u * cosh * root[at] * shrink,
            (l_u_kappa + l_u * (h - damped)) * u_z + z * shrink * ((1 + kappa) * damped - 1),
            l_uu * u_theta * u_theta + l_u * u,
            (l_u_kappa + l_u * h) * u_theta,
            (peak_kappa_kappa + 2 * g_kappa + (1 + kappa) * g_kappa_kappa)
            + (l_u_kappa + cdf_u_k[at] * dk) * u_kappa
            + l_u * u * (h * h + 0.5 * (damped * damped - dk))
            + (cdf_k_k[at] * dk * dk + cdf_k[at] * d2k),
        )
        row = at_fixed_error(at_fixed_z, mean)
        weight = weights[at]
        value[at] = weight * row.value
        by_error[at] = weight * row.z
        by_theta[at] = weight * row.theta
        by_kappa[at] = weight * row.kappa
        error_error[at] = -weight * row.z_z
        error_theta[at] = -weight * row.z_theta
        error_kappa[at] = -weight * row.z_kappa
        theta_theta[at] = -weight * row.theta_theta
        theta_kappa[at] = -weight * row.theta_kappa
        kappa_kappa[at] = -weight * row.kappa_kappa


@jit
def _exact(error: np.ndarray, alpha: np.ndarray, kappa: np.ndarray) -> np.ndarray:
    """Return a row for each field of `ExactTerms`, and then of `TailTerms`."""
    table = np.empty((_EXACT_TERMS + _TAIL_TERMS, len(error)))
    ones = np.ones(BLOCK)
    terms = empty_terms(BLOCK)
    tails = empty_tail_terms(BLOCK)
    start = 0
    while start < len(error):
        stop = _run_end(alpha, kappa, start)
        fill_terms(error[start:stop], ones, alpha[start], kappa[start], terms, tails)
        for at in range(stop - start):
            for field in range(_EXACT_TERMS):
                table[field, start + at] = terms[field][at]
            for field in range(_TAIL_TERMS):
                table[_EXACT_TERMS + field, start + at] = tails[field][at]
        start = stop
    return table


logpdf = Kernel.of_loop(Loop(_logpdf, 1), pt.dvector, pt.dvector, pt.dvector)
exact = Kernel.of_loop(Loop(_exact, 2), pt.dvector, pt.dvector, pt.dvector)
means = Kernel.of_loop(Loop(_means, 2), pt.dvector, pt.dvector)
