"""The standard skew-t's functions on arrays, from the same graphs that the models use.

Each takes location 0, scale 1, the shape α and κ = 1/ν, and broadcasts. α may be infinite. A κ
that is not from 0 to 1 gives NaN.
"""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pmsn.maths import skew_t_cdf, skew_t_density, skew_t_quantile
from pmsn.maths.formula import inlined
from pmsn.maths.numeric import elementwise, finite_alpha, with_quantile_limits

# Newton's method doubles the digits, so a relative step below this leaves only rounding.
_SETTLED = 1e-7


_mean = elementwise(partial(skew_t_density.standard_mean, apply=inlined), 2)
_logpdf = elementwise(partial(skew_t_density.standard_logpdf, apply=inlined), 3)
_logcdf = elementwise(partial(skew_t_cdf.standard_logcdf, apply=inlined), 3)
_held = elementwise(lambda *inputs: skew_t_quantile.split_power_law(*inputs)[0], 3)
_first_score = elementwise(skew_t_quantile.first_score, 2)
_newton_step = elementwise(skew_t_quantile.newton_step, 4)
_from_score = elementwise(lambda *inputs: skew_t_quantile.from_score(*inputs)[0], 3)


def _valid(kappa: ArrayLike) -> np.ndarray:
    kappa = np.asarray(kappa, float)
    return np.where((kappa >= 0) & (kappa <= 1), kappa, np.nan)


def standard_mean(theta: ArrayLike, kappa: ArrayLike) -> Any:
    """Return the mean at α = sinh `theta`, for κ below 1."""
    return _mean(theta, _valid(kappa))[()]


def logpdf(z: ArrayLike, alpha: ArrayLike, kappa: ArrayLike) -> Any:
    """Return the log-density at `z`."""
    return _logpdf(z, finite_alpha(alpha), _valid(kappa))[()]


def logcdf(z: ArrayLike, alpha: ArrayLike, kappa: ArrayLike) -> Any:
    """Return log P(Z ≤ z), with a small relative error in both tails."""
    return _logcdf(z, finite_alpha(alpha), _valid(kappa))[()]


def logsf(z: ArrayLike, alpha: ArrayLike, kappa: ArrayLike) -> Any:
    """Return log P(Z > z), which is the log-cdf of the mirror image."""
    return logcdf(np.negative(z), np.negative(alpha), kappa)


def _lower_quantile(p: np.ndarray, alpha: np.ndarray, kappa: np.ndarray) -> np.ndarray:
    """Return the quantiles of a vector of p ≤ ½. Unlike the graph, it stops each when settled."""
    held = _held(p, alpha, kappa)
    score = _first_score(held, alpha)
    moving = np.arange(len(p))
    for _ in range(skew_t_quantile.NEWTON_STEPS):
        before = score[moving]
        score[moving] = _newton_step(before, np.log(held[moving]), alpha[moving], kappa[moving])
        moving = moving[np.abs(score[moving] - before) > _SETTLED * np.abs(before)]
    with np.errstate(over="ignore"):
        return _from_score(score, alpha, kappa) * np.exp(kappa * (np.log(held) - np.log(p)))


def quantile(p: ArrayLike, alpha: ArrayLike, kappa: ArrayLike) -> Any:
    """Return the z with P(Z ≤ z) = p: ∓∞ at 0 and 1, and NaN beyond."""

    def inside(p: np.ndarray) -> np.ndarray:
        side = np.where(p > 0.5, -1.0, 1.0)
        lower = np.broadcast_arrays(np.minimum(p, 1 - p), side * finite_alpha(alpha), _valid(kappa))
        return side * _lower_quantile(*map(np.ravel, lower)).reshape(lower[0].shape)

    return with_quantile_limits(inside, p)
