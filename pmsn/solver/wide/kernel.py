"""The compiled sums of exact rows, for a mean and a log-scale that are both linear.

A row has t = residual + g·`columns`, η = h·`scale_columns` + `scale_offset`, b = exp(−η), and
the error e = b·t. With N for minus a second derivative, the chain rule gives

    ℓ_t = b·ℓ_e                 N_tt = b²·N_ee            N_tθ = b·N_eθ
    ℓ_η = −e·ℓ_e − 1            N_tη = b·(ℓ_e − e·N_ee)   N_ηθ = −e·N_eθ
                                N_ηη = e·(e·N_ee − ℓ_e)

and the same for κ as for θ.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt

from pmsn.likelihood import skew_normal_kernels
from pmsn.likelihood.law import BLOCK, ExactTerms, TailTerms, empty_tail_terms, empty_terms
from pmsn.maths.compiled import Kernel
from pmsn.maths.loops import Loop, dot, fast_exp, jit
from pmsn.solver.sweep import BORDER, THETA

#: A log-scale is held within this of zero, so that its exponential and squares stay finite.
LARGEST_LOG_SCALE = 200.0


@jit
def _combine(
    base: np.ndarray, columns: np.ndarray, start: int, coefficients: np.ndarray, out: np.ndarray
) -> None:
    """Write `base` + `coefficients` @ `columns` into `out`, for the rows from `start` on."""
    part = base[start : start + len(out)]
    for at in range(len(out)):
        out[at] = part[at]
    for j in range(len(coefficients)):
        column = columns[j, start : start + len(out)]
        coefficient = coefficients[j]
        for at in range(len(out)):
            out[at] += coefficient * column[at]


@jit
def _add_products(
    out: np.ndarray, first: int, vector: np.ndarray, columns: np.ndarray, start: int, count: int
) -> None:
    """Add to `out`, from `first` on, the products of `vector` with the first `count` columns."""
    for j in range(count):
        out[first + j] += dot(vector, columns[j, start : start + len(vector)])


@jit
def _multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> np.ndarray:
    for at in range(len(out)):
        out[at] = left[at] * right[at]
    return out


@jit
def _without_kappa(
    error: np.ndarray,
    weights: np.ndarray,
    alpha: float,
    kappa: float,
    out: ExactTerms,
    tails: TailTerms,
) -> None:
    skew_normal_kernels.fill_terms(error, weights, alpha, out)


def _sums_loop(fill_terms: Callable[..., None], has_kappa: bool) -> Callable[..., np.ndarray]:
    @jit
    def sums_of(
        columns: np.ndarray,
        scale_columns: np.ndarray,
        residuals: np.ndarray,
        scale_offset: np.ndarray,
        weights: np.ndarray,
        samples: np.ndarray,
        points: np.ndarray,
        theta: np.ndarray,
    ) -> np.ndarray:
        """Return the sums' lower triangles, at points (g, h) or (g, h, κ) with g for the mean.

        `weights` has a row for each sample. So has `residuals`, or else one row for all.
        """
        p, count = columns.shape
        q = len(scale_columns)
        at_kappa = p + q
        sums = np.zeros((len(points), points.shape[1] + 2, points.shape[1] + 2))
        for start in range(0, count, BLOCK):
            size = min(BLOCK, count - start)
            ones = np.ones(size)
            error = np.empty(size)
            minus_error = np.empty(size)
            eta = np.empty(size)
            b = np.empty(size)
            factor = np.empty(size)
            mixed = np.empty(size)
            product = np.empty(size)
            terms = empty_terms(size)
            tails = empty_tail_terms(size)
            value, by_error, by_theta, error_error, error_theta, theta_theta = terms
            for k in range(len(points)):
                weight = weights[samples[k], start : start + size]
                residual = residuals[samples[k] % len(residuals)]
                out = sums[k]
                _combine(residual, columns, start, points[k, :p], error)
                _combine(scale_offset, scale_columns, start, points[k, p : p + q], eta)
                for at in range(size):
                    eta[at] = min(max(eta[at], -LARGEST_LOG_SCALE), LARGEST_LOG_SCALE)
                    b[at] = fast_exp(-eta[at])
                for at in range(size):
                    # A row that is left out must not overflow, however far away it lies.
                    error[at] = error[at] * b[at] if weight[at] != 0 else 0.0
                    minus_error[at] = -error[at]
                kappa = points[k, at_kappa] if has_kappa else 0.0
                fill_terms(error, weight, math.sinh(theta[k]), kappa, terms, tails)

                # The value, and the gradient
                out[BORDER, BORDER] += dot(value, ones) - dot(weight, eta)
                _add_products(out[BORDER], 0, _multiply(b, by_error, product), columns, start, p)
                for at in range(size):
                    factor[at] = -error[at] * by_error[at] - weight[at]
                _add_products(out[BORDER], p, factor, scale_columns, start, q)
                out[BORDER, THETA] += dot(by_theta, ones)

                # The mean with itself
                for at in range(size):
                    factor[at] = b[at] * b[at] * error_error[at]
                for j in range(p):
                    _multiply(factor, columns[j, start : start + size], product)
                    _add_products(out[j], 0, product, columns, start, j + 1)

                # The scale with the mean, and with itself
                for at in range(size):
                    mixed[at] = by_error[at] - error[at] * error_error[at]
                _multiply(minus_error, mixed, factor)
                _multiply(b, mixed, eta)
                for j in range(q):
                    column = scale_columns[j, start : start + size]
                    _add_products(out[p + j], 0, _multiply(eta, column, product), columns, start, p)
                    _multiply(factor, column, product)
                    _add_products(out[p + j], p, product, scale_columns, start, j + 1)

                # θ, and then κ, with all before it
                _add_products(out[THETA], 0, _multiply(b, error_theta, product), columns, start, p)
                _multiply(minus_error, error_theta, product)
                _add_products(out[THETA], p, product, scale_columns, start, q)
                out[THETA, THETA] += dot(theta_theta, ones)
                if has_kappa:
                    _multiply(b, tails.error_kappa, product)
                    _add_products(out[at_kappa], 0, product, columns, start, p)
                    _multiply(minus_error, tails.error_kappa, product)
                    _add_products(out[at_kappa], p, product, scale_columns, start, q)
                    out[at_kappa, at_kappa] += dot(tails.kappa_kappa, ones)
                    out[THETA, at_kappa] += dot(tails.theta_kappa, ones)
                    out[BORDER, at_kappa] += dot(tails.by_kappa, ones)
        return sums

    return sums_of


@functools.cache
def exact_sums(has_kappa: bool) -> Kernel:
    """Return the kernel of the skew-t, or else of the skew normal."""
    fill_terms = _without_kappa
    if has_kappa:
        from pmsn.likelihood.skew_t_kernels import fill_terms  # type: ignore[assignment]

    types = pt.dmatrix, pt.dmatrix, pt.dmatrix, pt.dvector, pt.dmatrix, pt.lvector, pt.dmatrix
    return Kernel.of_loop(Loop(_sums_loop(fill_terms, has_kappa), 3), *types, pt.dvector)
