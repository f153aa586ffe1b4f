"""Ops for the inner loops that PyTensor's own do slowly, chiefly log Φ.

`normal.log_ndtr_and_mills` suits every backend, but calls the C library three times a point, so
it cannot vectorise. The same pair is made here of arithmetic alone, in about a tenth of the time.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from numpy.polynomial import chebyshev
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.tensor import TensorVariable
from scipy import special

from pmsn.maths.cache import advice_if_unwritable
from pmsn.maths.fingerprint import fingerprint

# This import creates the cache's folder.
with advice_if_unwritable():
    from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

#: Compiles a loop. Arithmetic keeps its order, or fresh and cached code would round differently.
jit = numba.njit(fastmath={"contract"}, error_model="numpy")

_PEAK = 1 / math.sqrt(2 * math.pi)
# The tail Φ(−x)·exp(x²/2), times x + _BEND, is a polynomial in (x − _BEND)/(x + _BEND) for all
# x ≥ 0. This bend needs the lowest degree, and this degree reaches rounding.
_BEND, _DEGREE = 5.0, 21
# Past this u, φ(u) is below 1e-195. Stopping there keeps clear of slow subnormal numbers.
_FLAT = 30.0
_LOG_2, _ROOT_HALF_BITS = math.log(2), np.float64(math.sqrt(0.5)).view(np.int64)
# Adding this leaves a small whole number in the low bits of a float.
_SHIFT = 1.5 * 2.0**52


def _scaled_tail(t: np.ndarray) -> np.ndarray:
    x = _BEND * (1 + t) / (1 - t)
    return (x + _BEND) * special.erfcx(x / math.sqrt(2)) / 2


# Coefficients from the highest power down: of that tail, of exp, and of atanh(w)/w in w².
_TAIL = chebyshev.cheb2poly(
    chebyshev.chebfit(chebyshev.chebpts1(400), _scaled_tail(chebyshev.chebpts1(400)), _DEGREE)
)[::-1].copy()
_EXP = 1 / special.factorial(np.arange(13, -1, -1))
_ATANH = 1 / np.arange(19.0, 0, -2)


@numba.njit(inline="always")
def _polynomial(coefficients: np.ndarray, x: float) -> float:
    # Odd and even powers are two chains, which the processor runs side by side.
    odd, even, square = coefficients[0], coefficients[1], x * x
    for at in range(1, len(coefficients) // 2):
        odd, even = odd * square + coefficients[2 * at], even * square + coefficients[2 * at + 1]
    return odd * x + even


@numba.njit(inline="always")
def fast_exp(x: float) -> float:
    """Return exp(x) for |x| < 700, as a power of two times a polynomial, which vectorises."""
    shifted = np.float64(x * (1 / _LOG_2) + _SHIFT)
    power = np.int64((shifted.view(np.int64) + 1023) << 52).view(np.float64)
    return power * _polynomial(_EXP, x - (shifted - _SHIFT) * _LOG_2)


@numba.njit(inline="always")
def fast_log(x: float) -> float:
    """Return log(x) for a positive, finite x, from its exponent and the series of atanh."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    near_one = np.int64(bits - (exponent << 52)).view(np.float64)
    w = (near_one - 1) / (near_one + 1)
    return np.int32(exponent) * _LOG_2 + 2 * w * _polynomial(_ATANH, w * w)


@numba.njit(fastmath={"contract", "reassoc"})
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """Return a sum of products. Only this may be reordered, which lets it vectorise."""
    total = 0.0
    for at in range(len(left)):
        total += left[at] * right[at]
    return total


@jit
def fill_log_ndtr(u: np.ndarray, log_ndtr: np.ndarray, mills: np.ndarray) -> None:
    """Write log Φ(u) and φ(u)/Φ(u) into the last two vectors. For u > 0 log Φ errs by 1e-16."""
    # Three short loops are faster than one long one, whose steps would wait on each other.
    for at in range(len(u)):
        x = min(abs(u[at]), 1e300)
        inverse = 1 / (x + _BEND)
        log_ndtr[at] = inverse * _polynomial(_TAIL, (x - _BEND) * inverse)
    for at in range(len(u)):
        x = min(max(u[at], 0.0), _FLAT)
        gaussian = fast_exp(-0.5 * x * x)
        # Φ(u) on the right; Φ(u)·exp(u²/2) on the left.
        mass = 1 - gaussian * log_ndtr[at] if u[at] > 0 else log_ndtr[at]
        log_ndtr[at] = mass
        mills[at] = _PEAK * gaussian / mass
    for at in range(len(u)):
        log_mass = fast_log(log_ndtr[at])
        log_ndtr[at] = log_mass if u[at] > 0 else log_mass - 0.5 * u[at] * u[at]


class Loop(Op):
    """The Op of a compiled `function`, which returns `count` new float arrays of `ndim` axes."""

    __props__ = ("function", "ndim", "count")

    def __init__(self, function: Callable[..., Any], ndim: int, count: int = 1) -> None:
        self.function, self.ndim, self.count = function, ndim, count

    def make_node(self, *inputs: TensorVariable) -> Apply:
        shape = (None,) * self.ndim
        return Apply(
            self, inputs, [pt.tensor(dtype="float64", shape=shape) for _ in range(self.count)]
        )

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        results = self.function(*inputs)
        for cell, result in zip(
            output_storage, results if self.count > 1 else [results], strict=True
        ):
            cell[0] = result


@register_funcify_and_cache_key(Loop)
def _funcify(op: Loop, **kwargs: Any) -> tuple[Callable[..., Any], str]:
    # The compiled code is kept on disk, so its key must change with its source.
    return op.function, fingerprint(op.function)


@jit
def _table(*vectors: np.ndarray) -> np.ndarray:
    table = np.empty((len(vectors[0]), len(vectors)))
    for column in range(len(vectors)):
        vector = vectors[column]
        for row in range(len(vector)):
            table[row, column] = vector[row]
    return table


#: ``pt.stack(vectors, axis=1)`` for new float vectors. It compiles in a tenth of the time.
column_stack = Loop(_table, 2)
