"""A law on the line, tabulated from its log-density."""

from collections.abc import Callable

import numpy as np

# A part is halved while its share of the mass, times the change of the log-density across it,
# exceeds this. That leaves about 600 parts, and the cdf right to about this much.
_UNEVEN = 2e-5


class Table:
    """A law whose density is level within each of many short parts.

    `height` is the log-density but for a constant. `edges` span the mass, and need only be close
    enough to see each mode from afar: a mode of any width is then found by halving.
    """

    def __init__(self, height: Callable[[np.ndarray], np.ndarray], edges: np.ndarray) -> None:
        while True:
            middle, width = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
            at_edges = height(edges)
            heights = np.array([at_edges[:-1], height(middle), at_edges[1:]])
            heights -= heights.max()
            most = width * np.exp(heights.max(axis=0))
            split = most * np.minimum(np.ptp(heights, axis=0), 1) > _UNEVEN * most.sum()
            split &= (edges[:-1] < middle) & (middle < edges[1:])
            if not split.any():
                break
            edges = np.sort(np.append(edges, middle[split]))
        mass = width * (np.array([1, 4, 1]) @ np.exp(heights))
        mass /= mass.sum()
        self._edges, self._density, self._below = edges, mass / width, np.append(0, mass.cumsum())

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return np.interp(probability, self._below, self._edges)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        return np.log(self._density[np.searchsorted(self._edges[1:-1], x, side="right")])
