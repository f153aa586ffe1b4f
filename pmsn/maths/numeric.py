"""The standard skew normal's functions on arrays, from the same graphs that the models use.

Each takes location 0, scale 1 and the shape α, and broadcasts. α may be infinite.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from pmsn.maths.cdf import LogCdf
from pmsn.maths.compiled import Kernel
from pmsn.maths.density import LogDensity
from pmsn.maths.quantile import Quantile

# Stands in for an infinite α: the law is the half-normal to rounding, and α⁴ is still finite.
_LARGEST_ALPHA = 1e43
# Points in one call. The cdf keeps some tens of quadrature nodes for each.
_CHUNK = 8_192


def _elementwise(formula: Callable[..., Any]) -> Callable[[ArrayLike, ArrayLike], np.ndarray]:
    """Return the first output of `formula` as a function of two arrays."""

    def graph() -> tuple[list[Any], Any]:
        inputs = pt.dvectors("x", "alpha")
        return inputs, formula(*inputs)[0]

    kernel = Kernel(graph)

    def function(x: ArrayLike, alpha: ArrayLike) -> np.ndarray:
        alpha = np.clip(np.asarray(alpha, float), -_LARGEST_ALPHA, _LARGEST_ALPHA)
        x, alpha = np.broadcast_arrays(np.asarray(x, float), alpha)
        result = np.empty(x.size)
        for at in range(0, x.size, _CHUNK):
            part = slice(at, at + _CHUNK)
            result[part] = kernel(x.flat[part], alpha.flat[part])
        return np.where(np.isnan(x + alpha), np.nan, result.reshape(x.shape))

    return function


_logpdf, _logcdf, _quantile = (_elementwise(x.values) for x in (LogDensity, LogCdf, Quantile))


def logpdf(z: ArrayLike, alpha: ArrayLike) -> Any:
    """Return the log-density at `z`."""
    return _logpdf(z, alpha)[()]


def logcdf(z: ArrayLike, alpha: ArrayLike) -> Any:
    """Return log P(Z ≤ z), with a small relative error in both tails."""
    limit = np.where(np.greater(z, 0), 0.0, -np.inf)
    return np.where(np.isinf(z), limit, _logcdf(z, alpha))[()]


def logsf(z: ArrayLike, alpha: ArrayLike) -> Any:
    """Return log P(Z > z), which is the log-cdf of the mirror image."""
    return logcdf(np.negative(z), np.negative(alpha))


def quantile(p: ArrayLike, alpha: ArrayLike) -> Any:
    """Return the z with P(Z ≤ z) = p: ∓∞ at 0 and 1, and NaN beyond."""
    p = np.asarray(p, float)
    inside = (p > 0) & (p < 1)
    limit = np.select([p == 0, p == 1], [-np.inf, np.inf], np.nan)
    return np.where(inside, _quantile(np.where(inside, p, 0.5), alpha), limit)[()]
