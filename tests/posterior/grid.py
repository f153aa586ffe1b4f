"""The posterior of a small sample on a plain grid. It shares no code with pmsn."""

import numpy as np
from scipy import special

from tests import oracle


def cdf(y, mu, sigma, theta):
    z = np.clip((y - mu) / sigma + np.tanh(theta) * np.sqrt(2 / np.pi), -40, 40)
    return special.ndtr(z) - 2 * special.owens_t(z, np.sinh(theta))


class Grid:
    """The mass at each node of (μ, σ, θ), given three axes that are even in μ, log σ and θ."""

    def __init__(self, low, high, weights, lam, penalty, axes):
        self.axes = dict(zip(("mu", "sigma", "theta"), axes, strict=True))
        self.nodes = np.meshgrid(*axes, indexing="ij", sparse=True)
        height = -lam * oracle.PENALTIES[penalty](self.nodes[2])
        for one, other, weight in zip(low, high, weights, strict=True):
            if one == other:
                term = oracle.logpdf(one, *self.nodes)
            else:
                term = np.log(np.maximum(cdf(other, *self.nodes) - cdf(one, *self.nodes), 1e-300))
            height = height + weight * term
        self.mass = special.softmax(height)

    def marginal(self, name):
        """Return the points between the nodes, and the cdf there."""
        axis = self.axes[name]
        others = tuple(at for at, other in enumerate(self.axes) if other != name)
        between = np.sqrt(axis[1:] * axis[:-1]) if name == "sigma" else (axis[1:] + axis[:-1]) / 2
        return between, self.mass.sum(axis=others).cumsum()[:-1]

    def predictive_cdf(self, y):
        return np.sum(self.mass * cdf(y, *self.nodes))
