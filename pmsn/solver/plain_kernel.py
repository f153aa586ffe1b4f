"""The compiled Newton step for exact values with one mean.

Data, weights and parameters are all inputs, so one graph serves every fold, λ and sample.

A value enters as s ≥ 0, its distance from the sample's edge in standard deviations, and θ ≥ 0.
A point is (reach, b), where b = sd/σ, and reach is cosh θ times the z of the edge. So

    z = reach/cosh θ + b·s,        u = αz = reach·tanh θ + b·sinh θ·s.

As α → ∞, reach tends to the u of the edge, and stays of order one. Less that of the normal fit,
the log-likelihood is

    ℓ = Σ w·log Φ(u) + n·(log 2b − (z̄² + b² − 1)/2),

since s has variance one. A bar marks a weighted mean. R(u) = φ(u)/Φ(u) is the inverse Mills ratio.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from pmsn.maths.compiled import Kernel
from pmsn.maths.loops import Loop, column_stack, dot, fill_log_ndtr, jit
from pmsn.solver.batch import Step

#: The number of coordinates in a point.
WIDTH = 2
#: A step in reach is large if it is this, plus |reach|. It is the range over which log Φ bends.
REACH_SCALE = 2
_STEP_COLUMNS = Step.SCALARS + 2 * WIDTH
#: The table's columns, past those of a `Step`, for the inverse of the point's information.
COVARIANCE = _STEP_COLUMNS + np.array([[0, 1], [1, 2]])
#: Its last two columns: Σ w·R and Σ w·R·s, which are all that EM's E-step needs.
MILLS_SUMS = slice(_STEP_COLUMNS + 3, _STEP_COLUMNS + 5)
# Vectors are padded to a multiple of this, since a loop's remainder is several times slower.
_LANES = 16


class _ProbitSums(NamedTuple):
    """Weighted sums of log Φ(u) and its derivatives, as in a probit regression on s."""

    value: Any  # Σ w·log Φ
    mills: Any  # Σ w·R, where R is the first derivative
    mills_s: Any  # Σ w·R·s
    information: Any  # Σ w·H, where H = R·(u + R) is minus the second derivative
    information_s: Any  # Σ w·H·s
    information_ss: Any  # Σ w·H·s²


@jit
def _probit_sums(
    distances: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    intercepts: np.ndarray,
    slopes: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Return the fields of `_ProbitSums` for each of `rows`, at u = intercept + slope·s."""
    count = distances.shape[1]
    padded = -(-count // _LANES) * _LANES
    u = np.zeros(padded)
    log_ndtr = np.empty(padded)
    mills = np.empty(padded)
    weighted_mills = np.empty(count)
    information = np.empty(count)
    information_s = np.empty(count)
    ones = np.ones(count)
    sums = np.empty((6, len(rows)))
    for k in range(len(rows)):
        s = distances[rows[k]]
        w = weights[rows[k]]
        intercept = intercepts[k]
        slope = slopes[k]
        for at in range(count):
            u[at] = intercept + slope * s[at]
        fill_log_ndtr(u, log_ndtr, mills)
        for at in range(count):
            weighted_mills[at] = w[at] * mills[at]
            information[at] = weighted_mills[at] * (u[at] + mills[at])
            information_s[at] = information[at] * s[at]
        sums[0, k] = dot(w, log_ndtr)
        sums[1, k] = dot(w, mills)
        sums[2, k] = dot(s, weighted_mills)
        sums[3, k] = dot(ones, information)
        sums[4, k] = dot(s, information)
        sums[5, k] = dot(s, information_s)
    return sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]


class _Pair(NamedTuple):
    """A vector in the coordinates of a point."""

    reach: Any
    b: Any


def _newton_graph() -> tuple[list[Any], Any]:
    """A row for each point: the columns of a `Step`, then `COVARIANCE` and `MILLS_SUMS`.

    For any two of reach, b and θ, with subscripts for derivatives, the chain rule gives

        ℓ_i  = Σ w·(R·u_i − z·z_i)                          + n/b   if i is b,
        ℓ_ij = Σ w·(R·u_ij − H·u_i·u_j − z_i·z_j − z·z_ij)  − n/b²  if both are b.

    With c = cosh θ, δ = tanh θ, and a = reach/c for the z of the edge, the inner derivatives are

        by   reach   b     θ              reach, θ   b, θ   θ, θ
        u    δ       α·s   a/c + c·b·s    1/c²       c·s    α·b·s − 2·δ·a/c
        z    1/c     s     −δ·a           −δ/c       0      (2·δ² − 1)·a

    Let I be minus the Hessian in the point x. The Newton step is I⁻¹·ℓ_x, and the best point
    moves with θ along the tangent I⁻¹·ℓ_xθ. The profile then has

        p′ = ℓ_θ + ℓ_xθ·step,        p″ = ℓ_θθ + ℓ_xθ·tangent.
    """
    distances, weights, point = pt.dmatrices("distances", "weights", "point")
    n, s_mean, theta = pt.dvectors("n", "mean", "theta")
    rows = pt.lvector("rows")
    reach = point[:, 0]
    b = point[:, 1]
    alpha = pt.sinh(theta)
    cosh = pt.sqrt(1 + alpha * alpha)
    delta = alpha / cosh
    z_edge = reach / cosh
    z_mean = z_edge + b * s_mean
    loop = Loop(_probit_sums, 1, len(_ProbitSums._fields))
    sums = _ProbitSums(*loop(distances, weights, rows, delta * reach, alpha * b))
    value = sums.value + n * (pt.log(b) - 0.5 * (z_mean * z_mean + b * b - 1) + math.log(2))

    gradient = _Pair(
        reach=delta * sums.mills - n * z_mean / cosh,
        b=alpha * sums.mills_s + n * (1 / b - z_mean * s_mean - b),
    )
    information_reach = delta * delta * sums.information + n / (cosh * cosh)
    information_cross = delta * alpha * sums.information_s + n * s_mean / cosh
    information_b = alpha * alpha * sums.information_ss + n * (1 / (b * b) + 1 + s_mean * s_mean)
    determinant = information_reach * information_b - information_cross * information_cross
    variance_reach = information_b / determinant
    covariance = -information_cross / determinant
    variance_b = information_reach / determinant

    def solve(vector: _Pair) -> _Pair:
        return _Pair(
            reach=variance_reach * vector.reach + covariance * vector.b,
            b=covariance * vector.reach + variance_b * vector.b,
        )

    # u_θ = du_intercept + du_slope·s
    du_intercept = z_edge / cosh
    du_slope = cosh * b
    minus_dz = delta * z_edge
    # Σ w·H·u_θ and Σ w·H·u_θ·s
    information_du = du_intercept * sums.information + du_slope * sums.information_s
    information_du_s = du_intercept * sums.information_s + du_slope * sums.information_ss
    by_theta = n * z_mean * minus_dz + du_intercept * sums.mills + du_slope * sums.mills_s
    mixed = _Pair(
        reach=(n * (minus_dz + z_mean * delta) + sums.mills / cosh) / cosh - delta * information_du,
        b=n * s_mean * minus_dz + cosh * sums.mills_s - alpha * information_du_s,
    )
    by_theta_twice = (
        alpha * b * sums.mills_s
        - 2 * delta * du_intercept * sums.mills
        - (du_intercept * information_du + du_slope * information_du_s)
        - n * (minus_dz * minus_dz + z_mean * (2 * delta * minus_dz - z_edge))
    )

    step = solve(gradient)
    tangent = solve(mixed)
    predicted_increase = 0.5 * (gradient.reach * step.reach + gradient.b * step.b)
    slope = by_theta + mixed.reach * step.reach + mixed.b * step.b
    curvature = by_theta_twice + mixed.reach * tangent.reach + mixed.b * tangent.b
    size = pt.abs(step.reach) / (REACH_SCALE + pt.abs(reach))
    # Nodes may have negative weights, so coarse ones can spoil the concavity.
    is_concave = (determinant > 0) & (information_b > 0)
    # Inside the sample's edge the surface is nearly flat, and a full step flies far past it.
    length = 1 / pt.maximum(size, 1)
    table = column_stack(
        value,
        predicted_increase,
        slope,
        curvature,
        pt.switch(is_concave, size, math.inf),
        length,
        *step,
        *tangent,
        variance_reach,
        covariance,
        variance_b,
        sums.mills,
        sums.mills_s,
    )
    return [distances, weights, rows, n, s_mean, point, theta], table


newton = Kernel(_newton_graph)
