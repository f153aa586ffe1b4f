"""The graphs for exact values with one mean, each compiled once in a process.

Data, weights and parameters are all inputs, so the same graphs serve every fold, λ and sample.

The sample enters as s ≥ 0, its distance from one edge in standard deviations, and θ ≥ 0. A
point is (reach, b), with z = reach/cosh θ + b·s. `reach` tends to αz at the edge, so it stays
of order one as α → ∞.
"""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pmsn.maths.compiled import Kernel
from pmsn.maths.loops import Loop, column_stack, dot, fill_log_ndtr, jit

#: The columns of the Newton graph's table that follow those of a `Step`.
COVARIANCE, MILLS_SUMS = np.array([[10, 11], [11, 12]]), slice(13, 15)
# Vectors are padded to a multiple of this, since a loop's remainder is several times slower.
_LANES = 16


@jit
def _probit_sums(
    distances: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    level: np.ndarray,
    tilt: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Sum log Φ(level + tilt·s), and its first two derivatives times powers of s."""
    count = distances.shape[1]
    padded = -(-count // _LANES) * _LANES
    u, log_ndtr, mills = np.zeros(padded), np.empty(padded), np.empty(padded)
    first, second, third, ones = np.empty(count), np.empty(count), np.empty(count), np.ones(count)
    sums = np.empty((6, len(rows)))
    for k in range(len(rows)):
        s, w, a, b = distances[rows[k]], weights[rows[k]], level[k], tilt[k]
        for at in range(count):
            u[at] = a + b * s[at]
        fill_log_ndtr(u, log_ndtr, mills)
        for at in range(count):
            first[at] = w[at] * mills[at]
            second[at] = first[at] * (u[at] + mills[at])
            third[at] = second[at] * s[at]
        sums[0, k], sums[1, k], sums[2, k] = dot(w, log_ndtr), dot(w, mills), dot(s, first)
        sums[3, k], sums[4, k], sums[5, k] = dot(ones, second), dot(s, second), dot(s, third)
    return sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]


def _newton_graph() -> tuple[list[Any], Any]:
    s, w, point = pt.dmatrices("distances", "weights", "point")
    n, mean, theta = pt.dvectors("n", "mean", "theta")
    rows, reach, b = pt.lvector("rows"), point[:, 0], point[:, 1]
    alpha = pt.sinh(theta)
    cosh = pt.sqrt(1 + alpha * alpha)
    delta, a = alpha / cosh, reach / cosh
    total, r0, r1, h0, h1, h2 = Loop(_probit_sums, 1, 6)(s, w, rows, delta * reach, alpha * b)

    # The normal factor needs no sum, since s has a known mean and unit variance.
    z_mean = a + b * mean
    value = total + n * (pt.log(b) - 0.5 * (z_mean * z_mean + b * b - 1) + math.log(2))
    grad_reach = delta * r0 - n * z_mean / cosh
    grad_b = alpha * r1 + n * (1 / b - z_mean * mean - b)
    info_reach = delta * delta * h0 + n / (cosh * cosh)
    info_cross = delta * alpha * h1 + n * mean / cosh
    info_b = alpha * alpha * h2 + n * (1 / (b * b) + 1 + mean * mean)
    determinant = info_reach * info_b - info_cross * info_cross
    inverse = info_b / determinant, -info_cross / determinant, info_reach / determinant

    def solve(x: Any, y: Any) -> tuple[Any, Any]:
        return inverse[0] * x + inverse[1] * y, inverse[1] * x + inverse[2] * y

    # ∂u/∂θ = level + tilt·s, and ∂z/∂θ = −drift.
    level, tilt, drift = a / cosh, cosh * b, delta * a
    bend0, bend1 = level * h0 + tilt * h1, level * h1 + tilt * h2
    grad_theta = n * z_mean * drift + level * r0 + tilt * r1
    mixed_reach = (n * (drift + z_mean * delta) + r0 / cosh) / cosh - delta * bend0
    mixed_b = n * mean * drift + cosh * r1 - alpha * bend1
    hessian_theta = (
        alpha * b * r1
        - 2 * delta * level * r0
        - (level * bend0 + tilt * bend1)
        - n * (drift * drift + z_mean * (2 * delta * drift - a))
    )
    step, tangent = solve(grad_reach, grad_b), solve(mixed_reach, mixed_b)
    size = pt.abs(step[0]) / (2 + pt.abs(reach))
    outputs = (
        value,
        0.5 * (grad_reach * step[0] + grad_b * step[1]),
        grad_theta + mixed_reach * step[0] + mixed_b * step[1],
        hessian_theta + mixed_reach * tangent[0] + mixed_b * tangent[1],
        # Nodes that are too coarse can spoil the concavity.
        pt.switch((determinant > 0) & (info_b > 0), size, math.inf),
        # Inside the sample's edge the surface is nearly flat, and a full step flies far past it.
        1 / pt.maximum(size, 1),
        *step,
        *tangent,
        *inverse,
        r0,
        r1,
    )
    return [s, w, rows, n, mean, point, theta], column_stack(*outputs)


newton = Kernel(_newton_graph)
