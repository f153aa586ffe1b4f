"""The compiled Newton step for a design, for intervals and for any weights.

A row's error is its `columns` times the point (g, b). The rows' `Derivatives` add into the lower
triangle of the sums that `sweep` describes.
"""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pmsn.likelihood.law import BLOCK, empty_terms
from pmsn.likelihood.skew_normal_kernels import fill_terms
from pmsn.maths.compiled import Kernel
from pmsn.maths.loops import Loop, column_stack, dot, jit
from pmsn.solver.batch import LEAST_SHARE_OF_B
from pmsn.solver.sweep import BORDER, THETA, swept_of

#: Where g and b lie along either axis of the sums.
G, B = slice(None, -3), -3


@jit
def _exact_sums(
    columns: np.ndarray,
    weights: np.ndarray,
    samples: np.ndarray,
    points: np.ndarray,
    theta: np.ndarray,
) -> np.ndarray:
    """Return the sums of exact rows, each point under the `weights` of its one of `samples`."""
    width, count = columns.shape
    sums = np.zeros((len(points), width + 2, width + 2))
    for start in range(0, count, BLOCK):
        size = min(BLOCK, count - start)
        block = slice(start, start + size)
        ones = np.ones(size)
        error = np.empty(size)
        product = np.empty(size)
        terms = empty_terms(size)
        for k in range(len(points)):
            weight = weights[samples[k], block]
            out = sums[k]
            for at in range(size):
                error[at] = 0.0
            for j in range(width):
                column = columns[j, block]
                coordinate = points[k, j]
                for at in range(size):
                    error[at] += coordinate * column[at]
            fill_terms(error, weight, math.sinh(theta[k]), terms)

            for j in range(width):
                column = columns[j, block]
                out[THETA, j] += dot(terms.error_theta, column)
                out[BORDER, j] += dot(terms.by_error, column)
                for at in range(size):
                    product[at] = terms.error_error[at] * column[at]
                for other in range(j + 1):
                    out[j, other] += dot(product, columns[other, block])
            out[THETA, THETA] += dot(terms.theta_theta, ones)
            out[BORDER, THETA] += dot(terms.by_theta, ones)
            out[BORDER, BORDER] += dot(terms.value, ones)

            # Each row's log-likelihood has log b too.
            n = dot(weight, ones)
            b = points[k, width - 1]
            out[BORDER, BORDER] += n * math.log(b)
            out[BORDER, B] += n / b
            out[B, B] += n / (b * b)
    return sums


def _newton_graph() -> tuple[list[Any], Any]:
    """The scalars of a `Step`, and the swept sums. These were made at `sign`·`theta`."""
    sums = pt.dtensor3("sums")
    n, baseline, b, sign, theta = pt.dvectors("n", "baseline", "b", "sign", "theta")
    swept = swept_of(sums)
    value = sums[:, BORDER, BORDER] - baseline
    predicted_increase = -0.5 * swept[:, BORDER, BORDER]
    slope = sign * swept[:, THETA, BORDER]
    curvature = -swept[:, THETA, THETA]
    fall_in_b = -swept[:, B, BORDER] / b
    # The rows near the edge add up to a curvature of about n/α in αz. So this is the step in αz.
    step_at_edge = pt.sqrt(2 * pt.abs(predicted_increase) * pt.cosh(theta) / n)
    size = pt.maximum(step_at_edge, pt.abs(fall_in_b))
    length = 1 / pt.maximum(fall_in_b / (1 - LEAST_SHARE_OF_B), 1)
    scalars = column_stack(value, predicted_increase, slope, curvature, size, length)
    return [sums, n, baseline, b, sign, theta], [scalars, swept]


exact = Kernel.of_loop(
    Loop(_exact_sums, 3), pt.dmatrix, pt.dmatrix, pt.lvector, pt.dmatrix, pt.dvector
)
newton = Kernel(_newton_graph)
