"""Student's law for compiled loops, as a function of k = 1/(degrees of freedom) from 0 to ½.

    t(u) = c(k)·exp((1 + k)·G),    G = −log(1 + k·u²)/(2k)

Its tail beyond a ≥ 0 is exp((1 − k)·G)·H/(a + 5), where H is so smooth in k and in
(a − 5)/(a + 5) that one small Chebyshev table gives it everywhere. For a given k the table
collapses to polynomials, which makes a row some hundred times cheaper than `maths.student_cdf`.
"""

import math
from typing import NamedTuple

import numba
import numpy as np
from numpy.polynomial import chebyshev

from pmsn.maths.loops import fast_log, jit

#: The a at the middle of the table. This one needs the lowest degree.
BEND = 5.0
# Terms along a, and along k. With these, log T is right to 1e-12 and its second derivative to 1e-6.
_A_TERMS, _K_TERMS = 26, 24
# The steps of the double exponential rule that fills the table, which is right to rounding.
_STEPS = np.arange(-4.2, 4.2, 1 / 24)
# Below this r, the remainder of log(1 − r) is a series. Above it the closed form loses 4 digits.
_SERIES_BELOW = 0.02
_REMAINDER_SERIES = 1 / np.arange(10.0, 2, -1)


def _scaled_tail(a: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Return the tail beyond a, over c(k)·exp((1 − k)·G), by quadrature."""
    nodes = np.exp(np.pi / 2 * np.sinh(_STEPS))
    weights = nodes * np.pi / 2 * np.cosh(_STEPS) * (_STEPS[1] - _STEPS[0])
    a = a[..., None]
    k = k[..., None]
    growth = 1 + k * a * a
    distance = nodes * growth / (1 + a)
    fall = (1 + k) / (2 * k) * np.log1p(k * distance * (2 * a + distance) / growth)
    return np.exp(-fall) @ weights / (1 + a[..., 0])


def _table() -> np.ndarray:
    """Return Chebyshev coefficients in k, by derivative in k and term.

    Along the last axis are the powers of H, from the highest down, and then log c.
    """
    along_a = chebyshev.chebpts1(_A_TERMS)
    along_k = chebyshev.chebpts1(_K_TERMS)
    a = BEND * (1 + along_a[:, None]) / (1 - along_a[:, None])
    k = (1 + along_k) / 4
    peak = 0.5 / _scaled_tail(np.zeros(1), k)
    in_a = chebyshev.chebfit(along_a, peak * (a + BEND) * _scaled_tail(a, k), _A_TERMS - 1)
    in_both = chebyshev.chebfit(along_k, np.vstack([in_a, np.log(peak)]).T, _K_TERMS - 1)
    table = np.zeros((3, _K_TERMS, _A_TERMS + 1))
    for order in range(3):
        derivative = chebyshev.chebder(in_both, order, scl=4)
        for term, row in enumerate(derivative):
            powers = chebyshev.cheb2poly(row[:-1])
            table[order, term, _A_TERMS - len(powers) : _A_TERMS] = powers[::-1]
            table[order, term, -1] = row[-1]
    return table


_TABLE = _table()


class Collapsed(NamedTuple):
    """One derivative by k of the table, at one k."""

    tail: np.ndarray  # H's powers, from the highest down
    log_peak: float  # log c


@jit
def collapse(k: float, order: int) -> Collapsed:
    """Return the derivative of that `order` by k, from 0 to 2, of H and of log c."""
    x = 4 * k - 1
    total = np.zeros(_A_TERMS + 1)
    current = 1.0
    previous = x
    for term in range(_K_TERMS):
        for at in range(_A_TERMS + 1):
            total[at] += current * _TABLE[order, term, at]
        following = 2 * x * current - previous
        previous = current
        current = following
    return Collapsed(total[:_A_TERMS], total[_A_TERMS])


@numba.njit(inline="always")
def scaled_tail(powers: np.ndarray, a: float) -> float:
    """Return H/(a + 5), or a derivative of it by k, given the `powers` from `collapse`."""
    inverse = 1 / (a + BEND)
    x = (a - BEND) * inverse
    # Odd and even powers are two chains, which the processor runs side by side.
    odd = powers[0]
    even = powers[1]
    for at in range(1, _A_TERMS // 2):
        odd = odd * (x * x) + powers[2 * at]
        even = even * (x * x) + powers[2 * at + 1]
    return (odd * x + even) * inverse


@numba.njit(inline="always")
def log_kernel(square: float, k: float) -> float:
    """Return G = −log(1 + k·`square`)/(2k), which is −`square`/2 at k = 0."""
    growth = 1 + k * square
    # The same rounding above and below cancels (Goldberg, 1991).
    ratio = fast_log(growth) / (growth - 1)
    return -0.5 * square * (ratio if growth > 1 else 1.0)


@numba.njit(inline="always")
def log_kernel_derivatives(log_g: float, damped: float, k: float) -> tuple[float, float]:
    """Return G's first two derivatives by k, given G and `damped` = square/(1 + k·square).

    With r = k·damped, log(1 + k·square) = r + r²/2 + r³·R. The derivatives are
    damped²·(¼ + r·R/2) and −damped³·R, with no division by k.
    """
    r = k * damped
    series = 0.0
    for coefficient in range(len(_REMAINDER_SERIES)):
        series = series * r + _REMAINDER_SERIES[coefficient]
    closed = (-2 * k * log_g - r - 0.5 * r * r) / (r * r * r)
    remainder = series if r < _SERIES_BELOW else closed
    return damped * damped * (0.25 + 0.5 * r * remainder), -damped * damped * damped * remainder


@numba.njit(inline="always")
def log_peak_below(kappa: float, log_peak: float, first: float, second: float) -> tuple[float, ...]:
    """Return log c(κ) and two derivatives by κ, given those by k at one more degree of freedom.

    That is k = κ/(1 + κ), and c(κ)·c(k) = 1/(2π·√(1 + κ)).
    """
    shrink = 1 / (1 + kappa)
    return (
        -math.log(2 * math.pi) - 0.5 * math.log1p(kappa) - log_peak,
        -0.5 * shrink - first * shrink**2,
        0.5 * shrink**2 - second * shrink**4 + 2 * first * shrink**3,
    )
