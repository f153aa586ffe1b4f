"""What importance sampling needs of an approximation, and the way to equally weighted draws."""

from typing import NamedTuple, Protocol

import numpy as np

from pmsn.likelihood.parameters import Parameters


class Proposals(NamedTuple):
    """Draws from an approximation, and the log of each one's importance weight."""

    theta: np.ndarray
    points: np.ndarray
    log_weights: np.ndarray

    def joined(self, other: "Proposals") -> "Proposals":
        return Proposals(*map(np.concatenate, zip(self, other, strict=True)))

    def resample(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Choose each one as often as is its due, rounded up or down, at even steps along θ."""
        order = np.argsort(self.theta)
        due = np.cumsum(np.exp(self.log_weights[order] - self.log_weights.max()))
        return order[np.searchsorted(due, (np.arange(draws) + rng.random()) / draws * due[-1])]


class Proposer(Protocol):
    #: Of one proposal, in exact rows of the likelihood.
    cost: float

    def propose(self, count: int) -> Proposals:
        """Return at least `count` proposals."""

    def parameters(self, points: np.ndarray, theta: np.ndarray) -> Parameters:
        """Return what the points are in the data's units."""
