"""A law on the line, tabulated from its log-density."""

from collections.abc import Callable

import numpy as np

# A bin is halved while its share of the mass, times the change of the log-density across it,
# exceeds this. That leaves about 600 bins, and the cdf right to about this much.
_UNEVEN = 2e-5
# Simpson's rule, for a bin's left end, middle and right end.
_SIMPSON = np.array([1, 4, 1])


class Table:
    """A law whose density is a histogram of many narrow bins.

    `log_density` may be off by a constant. `edges` span the mass, and need only be close enough
    to see each mode from afar: a mode of any width is then found by halving.
    """

    def __init__(self, log_density: Callable[[np.ndarray], np.ndarray], edges: np.ndarray) -> None:
        while True:
            middle = (edges[:-1] + edges[1:]) / 2
            width = np.diff(edges)
            at_edges = log_density(edges)
            heights = np.array([at_edges[:-1], log_density(middle), at_edges[1:]])
            heights -= heights.max()
            mass_bound = width * np.exp(heights.max(axis=0))
            change = np.minimum(np.ptp(heights, axis=0), 1)
            split = mass_bound * change > _UNEVEN * mass_bound.sum()
            # No float lies between two neighbouring ones.
            split &= (edges[:-1] < middle) & (middle < edges[1:])
            if not split.any():
                break
            edges = np.sort(np.append(edges, middle[split]))
        mass = width * (_SIMPSON @ np.exp(heights))
        mass /= mass.sum()
        self._edges = edges
        self._density = mass / width
        self._cdf = np.append(0, mass.cumsum())

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return np.interp(probability, self._cdf, self._edges)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Return the log of the histogram's own density, which is that of `quantile`'s draws."""
        return np.log(self._density[np.searchsorted(self._edges[1:-1], x, side="right")])
