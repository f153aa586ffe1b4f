"""What differs among the searches of one model: the observations' weights, and the penalty."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pmsn.maths.normalisers import log_normaliser
from pmsn.maths.penalties import Penalty
from pmsn.modelfit.functions import evaluated
from pmsn.modelfit.graphs import builds_graphs

# Where a penalty's derivative overflows, it has long been level: it is taken here instead.
_FURTHEST = 150.0


class LinearPenalty(NamedTuple):
    """The penalty Σ lam·pen(matrix @ x). It is kept out of the graph, so λ costs no compilation.

    Each method takes a row of `x` for each point.
    """

    matrix: sparse.csr_array
    penalty: Penalty
    lam: np.ndarray

    def thetas(self, x: np.ndarray) -> np.ndarray:
        return (self.matrix @ x.T).T

    def terms(self, x: np.ndarray) -> np.ndarray:
        return self.lam * self.penalty.value(self.thetas(x))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return (self.lam * _without_overflow(self.penalty.slope, self.thetas(x))) @ self.matrix

    def hessian_products(self, x: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Return the Hessian at each point, times each of that point's `directions`."""
        curvature = self.lam * _without_overflow(self.penalty.curvature, self.thetas(x))
        moves = self.thetas(directions.reshape(-1, x.shape[1])).reshape(*directions.shape[:2], -1)
        products = (moves * curvature[:, None]).reshape(-1, len(self.lam)) @ self.matrix
        return products.reshape(directions.shape)

    @builds_graphs
    def log_normaliser(self, factor: float) -> float:
        """Return the log of the prior's normalising constant, when `factor` multiplies its λ."""
        return float(evaluated(log_normaliser(factor * self.lam, self.penalty)).sum())


def _without_overflow(derivative: Callable[[Any], Any], theta: np.ndarray) -> np.ndarray:
    found = derivative(theta)
    return np.where(np.isnan(found), derivative(np.clip(theta, -_FURTHEST, _FURTHEST)), found)


class Problems(NamedTuple):
    """A batch of problems. The i-th has weights `weights[fold[i]]`, and `lam[i]` × `penalties`."""

    penalties: Sequence[LinearPenalty]
    weights: np.ndarray
    fold: np.ndarray
    lam: np.ndarray

    def take(self, rows: Any) -> "Problems":
        return self._replace(fold=self.fold[rows], lam=self.lam[rows])
