"""A fit that outliers cannot pull, from which heavy tails are started."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pmsn.solver.rows import Rows
from pmsn.solver.units import B, G

# Each start takes this many concentration steps. Nearly all of the gain comes in the first few.
_CONCENTRATIONS = 5
# Holds a coefficient that the chosen rows leave free at its least squares value.
_RIDGE = 1e-9
# More rows than this are thinned evenly. They would not improve a start.
_MOST_ROWS = 20_000


class Robust(NamedTuple):
    """A fit in the units of `Rows`."""

    g: np.ndarray
    sigma: float


def weighted_quantile(values: np.ndarray, weights: np.ndarray, share: float) -> float:
    """Return the least of `values` that has more than `share` of the weight at or below it."""
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return float(values[order[min(below.searchsorted(share * below[-1], "right"), len(order) - 1)]])


def least_trimmed_squares(data: Rows, share: float = 0.5) -> Robust:
    """Fit the `share` of the rows that fits best, by concentration (Rousseeuw and Van Driessen).

    It starts three times: from the rows nearest least squares, from those nearest the response's
    median, and from those nearest the centre of the design, which leaves out high leverage.
    """
    stride = -(-len(data.weights) // max(_MOST_ROWS, 50 * len(data.columns)))
    design = data.columns[G, ::stride]
    residual = data.columns[B, ::stride]
    weights = data.weights[::stride]
    # An interval is never fitted more closely than its own width allows.
    width = np.append(np.zeros(data.exact), data.offsets[1] - data.offsets[0])[::stride]
    floor = np.where(np.isfinite(width), width / 4, 0.0)

    response = residual - np.linalg.solve(data.units.basis, data.units.centre) @ design
    centred = design - np.median(design, axis=1, keepdims=True)
    distances = [np.abs(residual)]
    if len(design) > 1:
        distances.append(np.square(centred).sum(axis=0))
    distances.append(np.abs(response - weighted_quantile(response, weights, 0.5)))

    fits = []
    for distance in distances:
        for _ in range(_CONCENTRATIONS):
            core = distance <= weighted_quantile(distance, weights, share)
            weighted = design * (weights * core / weights.sum())
            gram = weighted @ design.T
            ridged = gram + _RIDGE * np.eye(len(design))
            g = -np.linalg.solve(ridged, weighted @ residual)
            # A second pass undoes the ridge, wherever the rows fix the coefficients.
            g -= np.linalg.solve(ridged, weighted @ residual + gram @ g)
            distance = np.maximum(np.abs(residual + g @ design), floor)
        spread = weighted_quantile(distance, weights, share) / special.ndtri((1 + share) / 2)
        fits.append(Robust(g, spread))
    return min(fits, key=lambda fit: fit.sigma)
