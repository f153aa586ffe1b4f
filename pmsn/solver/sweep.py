"""From a log-likelihood's derivatives to its Newton step and its profile.

The derivatives at a point are held in one symmetric matrix of *sums*: minus the Hessian in the
point and θ, bordered by the gradient, with the value in the corner.
"""

import numpy as np
import pytensor.tensor as pt

from pmsn.maths.compiled import Kernel
from pmsn.maths.loops import Loop, jit

#: Where things lie along either axis of the sums. The corner (BORDER, BORDER) is the value.
POINT, THETA, BORDER = slice(None, -2), -2, -1


@jit
def _sweep(sums: np.ndarray) -> np.ndarray:
    """Eliminate the point by the sweep operator (Goodnight, 1979), given lower triangles.

    With H for the point's block, that block becomes −H⁻¹. The columns of θ and of the border
    become H⁻¹ times themselves, and the four corner cells their Schur complement, from a value
    of zero. An H that is not positive definite gives NaN.
    """
    swept = sums.copy()
    size = sums.shape[1]
    for matrix in swept:
        matrix[BORDER, BORDER] = 0
        for j in range(size):
            for other in range(j):
                matrix[other, j] = matrix[j, other]
        for j in range(size - 2):
            inverse = 1 / matrix[j, j] if matrix[j, j] > 0 else np.nan
            pivot = matrix[j]
            for other in range(size):
                if other != j:
                    row = matrix[other]
                    factor = row[j] * inverse
                    for at in range(size):
                        row[at] -= factor * pivot[at]
                    row[j] = factor
            for at in range(size):
                pivot[at] *= inverse
            pivot[j] = -inverse
    return swept


#: `_sweep` as an Op, and compiled by itself.
swept_of = Loop(_sweep, 3)
sweep = Kernel.of_loop(swept_of, pt.dtensor3)
