"""The posterior of some coefficients, as one multivariate Student's t."""

from typing import NamedTuple

import numpy as np
from scipy import special


class Coefficients(NamedTuple):
    """The t about `centre` with the scale matrix `root`ᵀ·`root`."""

    centre: np.ndarray
    root: np.ndarray
    freedom: float

    def combinations(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the centre and the scale of the combination in each row of `weights`."""
        # A row in units of 1e200 would overflow if it were squared.
        return weights @ self.centre, np.hypot.reduce(weights @ self.root.T, axis=1, initial=0)

    def reach(self, tail: float) -> float:
        """Return how many scales from its centre a combination's interval ends."""
        return -special.stdtrit(self.freedom, tail)

    def f_statistic(self, weights: np.ndarray) -> float:
        """Return Wald's statistic for all rows of `weights` being zero, over their number."""
        centre, scale = self.combinations(weights)
        root = np.linalg.qr((weights @ self.root.T / scale[:, None]).T, mode="r")
        scores = np.linalg.solve(np.transpose(root), centre / scale)
        return float(scores @ scores) / len(weights)
