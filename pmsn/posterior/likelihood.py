"""A sample's likelihood, row by row, at many points (g, b) at once."""

from typing import Any, NamedTuple

import numpy as np

from pmsn.likelihood.law import Law
from pmsn.solver.units import B

#: Values in one pass: enough to hide a call's cost, few enough to stay in cache.
CHUNK = 32_768


class Likelihood(NamedTuple):
    """Weighted rows, each of them exact or an interval.

    `matrix` holds (−x, y). An interval runs from y + `below` to y + `above`, and y is its point
    nearest the fitted mean, where it says most. Both are zero for an exact row.
    """

    matrix: np.ndarray
    weights: np.ndarray
    below: np.ndarray
    above: np.ndarray

    def take(self, index: Any) -> "Likelihood":
        return Likelihood(*(column[index] for column in self))

    def errors(self, points: np.ndarray) -> np.ndarray:
        """Return the rows' errors, with a row for each of `points`."""
        return points @ self.matrix.T

    def pointwise(self, points: np.ndarray, laws: Law) -> np.ndarray:
        """Return each row's log-density or log-probability, without its weight.

        There is a row for each of `points`, under its one of `laws`.
        """
        law = laws.take((slice(None), None))
        return law.loglik(self.errors(points), points[:, B, None], self.below, self.above)

    def loglik(self, points: np.ndarray, laws: Law) -> np.ndarray:
        """Return the log-likelihood at each point."""
        total = np.zeros(len(points))
        # Square tiles, since a product of matrices is quick only if both have some depth.
        width = min(len(self.weights), CHUNK // 32)
        depth = CHUNK // width
        for first in range(0, len(self.weights), width):
            rows = self.take(slice(first, first + width))
            for at in range(0, len(points), depth):
                part = slice(at, at + depth)
                total[part] += rows.pointwise(points[part], laws.take(part)) @ rows.weights
        return total
