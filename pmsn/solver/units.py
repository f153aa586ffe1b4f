"""The coordinates in which a fit with one scale is concave.

A *point* is (g, b) = (β/σ, 1/σ) in standard units, as in Olsen (1978). At a fixed θ a row's error
is linear in it, so a log-concave density gives a concave log-likelihood.
"""

from typing import NamedTuple

import numpy as np

#: Where g and b lie along a point's last axis.
G, B = slice(None, -1), -1


class Units(NamedTuple):
    """At the point (g, b), β is `centre` + `basis` @ g/b and σ is `scale`/b."""

    centre: np.ndarray
    basis: np.ndarray
    scale: float

    def points(self, coef: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """Return the point for each row of `coef`, with its `sigma`."""
        shift = np.linalg.solve(self.basis, (coef - self.centre).T).T
        return np.column_stack([shift, np.ones(len(shift))]) * (self.scale / sigma)[:, None]

    def from_centre(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return β less `centre`, and σ, for each of `points`."""
        b = points[..., B]
        return (points[..., G] / b[..., None]) @ self.basis.T, self.scale / b

    def parameters(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return β and σ for each of `points`."""
        shift, sigma = self.from_centre(points)
        return self.centre + shift, sigma
