"""The graphs for a design, for intervals and for any weights, each compiled once in a process.

A row's z is its `columns` times the point, plus √(2/π)·tanh θ, which makes the coefficients those
of the mean. The graphs for exact values and for intervals add into one symmetric matrix of sums
for each point: minus the Hessian in (point, θ), bordered by the gradient, with the value last.
"""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pmsn.maths.compiled import Kernel
from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.maths.density import LogDensity
from pmsn.maths.interval import inlined, standard_logprob
from pmsn.maths.loops import Loop, column_stack, dot, fill_log_ndtr, jit

# Rows in one pass, so that the scratch vectors stay in the first-level cache.
_ROWS = 512


def _shape_terms(alpha: Any) -> tuple[Any, Any, Any, Any]:
    """Return cosh θ, and the offset √(2/π)·tanh θ with its two derivatives."""
    square = 1 + alpha * alpha
    delta = alpha / pt.sqrt(square)
    drift = HALF_NORMAL_MEAN / square
    return pt.sqrt(square), HALF_NORMAL_MEAN * delta, drift, -2 * delta * drift


@jit
def _exact_sums(
    columns: np.ndarray,
    weights: np.ndarray,
    samples: np.ndarray,
    point: np.ndarray,
    shape: np.ndarray,
) -> np.ndarray:
    """Return the lower triangle of the sums for log φ(z) + log Φ(αz) + log b."""
    q, count = columns.shape
    sums = np.zeros((len(point), q + 2, q + 2))
    for start in range(0, count, _ROWS):
        size = min(_ROWS, count - start)
        block, ones = slice(start, start + size), np.ones(size)
        z, u, log_ndtr, mills = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
        first, second, mixed = np.empty(size), np.empty(size), np.empty(size)
        value, by_theta, by_theta_twice = np.empty(size), np.empty(size), np.empty(size)
        for k in range(len(point)):
            alpha, cosh, offset, drift, bend = shape[k]
            w, out, b = weights[samples[k], block], sums[k], point[k, q - 1]
            for at in range(size):
                z[at] = offset
            for j in range(q):
                column, coefficient = columns[j, block], point[k, j]
                for at in range(size):
                    z[at] += coefficient * column[at]
            for at in range(size):
                u[at] = alpha * z[at]
            fill_log_ndtr(u, log_ndtr, mills)
            for at in range(size):
                ratio, x = mills[at], z[at]
                sharpness, turn = ratio * (u[at] + ratio), cosh * x + alpha * drift  # ∂u/∂θ
                first[at] = w[at] * (alpha * ratio - x)
                second[at] = w[at] * (1 + alpha * alpha * sharpness)
                mixed[at] = w[at] * (drift + alpha * sharpness * turn - cosh * ratio)
                value[at] = log_ndtr[at] - 0.5 * x * x
                by_theta[at] = ratio * turn - x * drift
                by_theta_twice[at] = (
                    drift * drift
                    + x * bend
                    + sharpness * turn * turn
                    - ratio * (u[at] + 2 * cosh * drift + alpha * bend)
                )
            for j in range(q):
                column = columns[j, block]
                out[q, j] += dot(mixed, column)
                out[q + 1, j] += dot(first, column)
                for at in range(size):
                    z[at] = second[at] * column[at]
                for other in range(j + 1):
                    out[j, other] += dot(z, columns[other, block])
            n = dot(w, ones)
            out[q, q] += dot(w, by_theta_twice)
            out[q + 1, q] += dot(w, by_theta)
            out[q + 1, q + 1] += dot(w, value) + n * math.log(HALF_NORMAL_MEAN * b)
            out[q + 1, q - 1] += n / b
            out[q - 1, q - 1] += n / (b * b)
    return sums


def _exact_graph() -> tuple[list[Any], Any]:
    columns, weights, point = pt.dmatrices("columns", "weights", "point")
    samples, theta = pt.lvector("samples"), pt.dvector("theta")
    shape = column_stack(pt.sinh(theta), *_shape_terms(pt.sinh(theta)))
    sums = Loop(_exact_sums, 3)(columns, weights, samples, point, shape)
    return [columns, weights, samples, point, theta], sums


def _interval_graph() -> tuple[list[Any], Any]:
    """Each interval's log-probability, with its derivatives by z, b and θ, once and twice.

    `z` belongs to a place in the interval, and its ends lie `offsets` times b from there.
    """
    z, b, alpha = pt.dvectors("z", "b", "alpha")
    offsets = pt.dmatrix("offsets")
    finite = ~pt.isinf(offsets)
    reach = pt.switch(finite, offsets, 0.0)
    ends = z + b * reach
    value = standard_logprob(ends, finite, b * (reach[1] - reach[0]), alpha, inlined)

    # Every derivative of F is the density times something simple.
    log_density, mills = LogDensity.values(ends, alpha[None])
    share = pt.switch(finite, pt.exp(log_density - value), 0.0) * np.array([[-1.0], [1.0]])
    cosh, _, drift, bend = _shape_terms(alpha)
    slope = alpha * mills - ends
    # ∂F/∂θ is f·pace. `sway` is ∂log f/∂θ, and `hurry` is ∂²F/∂θ² over f.
    pace, sway = drift - mills / cosh, cosh * ends * mills + drift * slope
    hurry = (
        alpha * mills * (ends * ends + 1 / (cosh * cosh))
        + drift * (sway + cosh * ends * mills)
        + bend
    )
    by_z, by_b, by_theta, *second = (
        (terms := share * factor)[0] + terms[1]
        for factor in (
            *(1.0, reach, pace),
            *(slope, slope * reach, slope * reach * reach, sway, sway * reach, hurry),
        )
    )
    pairs = by_z * by_z, by_z * by_b, by_b * by_b, by_z * by_theta, by_b * by_theta, by_theta**2
    curvatures = [pair - term for pair, term in zip(pairs, second, strict=True)]
    return [z, b, alpha, offsets], column_stack(value, by_z, by_b, by_theta, *curvatures)


@jit
def _sweep(sums: np.ndarray) -> np.ndarray:
    """Eliminate the point, given lower triangles. Its block becomes minus the inverse."""
    swept, size = sums.copy(), sums.shape[1]
    for matrix in swept:
        matrix[-1, -1] = 0
        for j in range(size):
            for other in range(j):
                matrix[other, j] = matrix[j, other]
        for j in range(size - 2):
            # A matrix that is not positive definite gives NaN.
            inverse = 1 / matrix[j, j] if matrix[j, j] > 0 else np.nan
            pivot = matrix[j]
            for other in range(size):
                if other != j:
                    row, factor = matrix[other], matrix[other, j] * inverse
                    for at in range(size):
                        row[at] -= factor * pivot[at]
                    row[j] = factor
            for at in range(size):
                pivot[at] *= inverse
            pivot[j] = -inverse
    return swept


def _newton_graph() -> tuple[list[Any], Any]:
    """The first six columns of a `Step`, and the swept sums. These were made at `sign`·`theta`."""
    sums = pt.dtensor3("sums")
    n, normal, b, sign, theta = pt.dvectors("n", "normal", "b", "sign", "theta")
    swept = Loop(_sweep, 3)(sums)
    rise, shrink = -0.5 * swept[:, -1, -1], -swept[:, -3, -1] / b
    # The values that bind add up to a curvature of about n/α in αz. So this is the step in αz.
    size = pt.sqrt(2 * pt.abs(rise) * pt.cosh(theta) / n)
    scalars = (
        sums[:, -1, -1] - normal,
        rise,
        sign * swept[:, -2, -1],
        -swept[:, -2, -2],
        pt.maximum(size, pt.abs(shrink)),
        1 / pt.maximum(shrink / 0.9, 1),
    )
    return [sums, n, normal, b, sign, theta], [column_stack(*scalars), swept]


exact = Kernel(_exact_graph)
interval = Kernel(_interval_graph)
newton = Kernel(_newton_graph)
