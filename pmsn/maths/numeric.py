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
from pmsn.maths.quantile import NEWTON_STEPS, lower_bound

# Stands in for an infinite α: the law is the half-normal to rounding, and α⁴ is still finite.
_LARGEST_ALPHA = 1e43
# Points in one call. The cdf keeps some tens of quadrature nodes for each.
_CHUNK = 8_192


def elementwise(
    expression: Callable[..., Any], count: int, outputs: int = 1
) -> Callable[..., np.ndarray]:
    """Return an `expression` in `count` tensors as a function of arrays, which keeps their NaNs.

    If it has several `outputs`, they lie along a new first axis.
    """

    def graph() -> tuple[list[Any], Any]:
        inputs = [pt.dvector() for _ in range(count)]
        return inputs, expression(*inputs)

    kernel = Kernel(graph)

    def function(*arguments: ArrayLike) -> np.ndarray:
        arrays = np.broadcast_arrays(*(np.asarray(argument, float) for argument in arguments))
        result = np.empty((outputs, arrays[0].size))
        for at in range(0, arrays[0].size, _CHUNK):
            part = slice(at, at + _CHUNK)
            result[:, part] = kernel(*(array.flat[part] for array in arrays))
        result = np.where(
            np.isnan(arrays).any(axis=0), np.nan, result.reshape(outputs, *arrays[0].shape)
        )
        return result if outputs > 1 else result[0, ...]

    return function


def finite_alpha(alpha: ArrayLike) -> np.ndarray:
    return np.clip(np.asarray(alpha, float), -_LARGEST_ALPHA, _LARGEST_ALPHA)


def with_quantile_limits(inside: Callable[[np.ndarray], np.ndarray], p: ArrayLike) -> Any:
    """Return ``inside(p)`` for p between 0 and 1, ∓∞ at those two, and NaN beyond."""
    p = np.asarray(p, float)
    is_inside = (p > 0) & (p < 1)
    limit = np.select([p == 0, p == 1], [-np.inf, np.inf], np.nan)
    return np.where(is_inside, inside(np.where(is_inside, p, 0.5)), limit)[()]


_logpdf = elementwise(lambda z, alpha: LogDensity.values(z, alpha)[0], 2)
_logcdf_and_slope = elementwise(lambda z, alpha: LogCdf.values(z, alpha)[:2], 2, outputs=2)


def logpdf(z: ArrayLike, alpha: ArrayLike) -> Any:
    """Return the log-density at `z`."""
    return _logpdf(z, finite_alpha(alpha))[()]


def logcdf(z: ArrayLike, alpha: ArrayLike) -> Any:
    """Return log P(Z ≤ z), with a small relative error in both tails."""
    limit = np.where(np.greater(z, 0), 0.0, -np.inf)
    return np.where(np.isinf(z), limit, _logcdf_and_slope(z, finite_alpha(alpha))[0])[()]


def logsf(z: ArrayLike, alpha: ArrayLike) -> Any:
    """Return log P(Z > z), which is the log-cdf of the mirror image."""
    return logcdf(np.negative(z), np.negative(alpha))


def _quantile(p: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Take the steps of `maths.quantile`, whose own graph would take 15 s to compile."""
    side = np.where(p > 0.5, -1.0, 1.0)
    p = np.minimum(p, 1 - p)
    alpha = side * alpha
    z = lower_bound(p, alpha, np)
    for _ in range(NEWTON_STEPS):
        log_cdf, slope = _logcdf_and_slope(z, alpha)
        z = z + (np.log(p) - log_cdf) / slope
    return side * z


def quantile(p: ArrayLike, alpha: ArrayLike) -> Any:
    """Return the z with P(Z ≤ z) = p: ∓∞ at 0 and 1, and NaN beyond."""
    return with_quantile_limits(lambda inside: _quantile(inside, finite_alpha(alpha)), p)
