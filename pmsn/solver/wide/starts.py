"""Fits that outliers cannot pull, from which the search is started."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pmsn.sample.record import Sample
from pmsn.solver.rows import Rows
from pmsn.solver.units import B, G

# Each start takes this many concentration steps. Nearly all of the gain comes in the first few.
_CONCENTRATIONS = 5
# Holds a coefficient that the chosen rows leave free at zero.
_RIDGE = 1e-9
# More rows than this are thinned evenly. They would not improve a start.
_MOST_ROWS = 20_000
# Two fits are one if they differ by less than this many times the spread of their rows.
_ALIKE = 2.0
# A residual below this share of the size of the fit is rounding.
_ROUNDING = 1e-12


class Recorded(NamedTuple):
    """The response in the order of `Rows`, but in its own units.

    Residuals from least squares will not do, since a wild value rounds the others away.
    """

    values: np.ndarray
    widths: np.ndarray

    @classmethod
    def of(cls, sample: Sample, data: Rows) -> "Recorded":
        places = slice(None) if data.places is None else data.places
        values, widths = np.zeros((2, len(data.weights)))
        values[places] = sample.values
        if sample.low is not None and sample.high is not None:
            widths[places] = sample.high - sample.low
        return cls(values, widths)


class Robust(NamedTuple):
    """A fit in the data's units."""

    coef: np.ndarray
    sigma: float


class _Trimmed(NamedTuple):
    g: np.ndarray
    distance: np.ndarray  # of each row from the fit
    spread: float  # the largest among the rows that are kept


def weighted_quantile(values: np.ndarray, weights: np.ndarray, share: float) -> float:
    """Return the least of `values` that has more than `share` of the weight at or below it."""
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return float(values[order[min(below.searchsorted(share * below[-1], "right"), len(order) - 1)]])


def least_trimmed_squares(data: Rows, recorded: Recorded, share: float) -> list[Robust]:
    """Fit the `share` of the rows that fits best, by concentration (Rousseeuw and Van Driessen).

    It starts three times: from the rows nearest least squares, from those nearest the response's
    median, and from those nearest the centre of the design, which leaves out high leverage.
    Return the fits that differ, the best first.
    """
    # Censored values tie at their limit, which would pass for a perfect fit.
    rows = np.flatnonzero(recorded.widths < np.inf)
    if len(rows) < 2 * len(data.columns):
        rows = np.arange(len(data.weights))
    rows = rows[:: -(-len(rows) // max(_MOST_ROWS, 50 * len(data.columns)))]
    design = data.columns[G][:, rows]
    weights = data.weights[rows]
    # An interval is never fitted more closely than its own width allows.
    floor = np.nan_to_num(recorded.widths[rows] / 4, posinf=0.0)
    median = weighted_quantile(recorded.values[rows], weights, 0.5)
    constant = data.constant()
    response = recorded.values[rows] - (0.0 if constant is None else median)

    distances = [np.abs(data.columns[B, rows]), np.abs(recorded.values[rows] - median)]
    if len(design) > 1:
        centred = design - np.median(design, axis=1, keepdims=True)
        distances.append(np.square(centred).sum(axis=0))

    def concentrate(distance: np.ndarray) -> _Trimmed:
        for _ in range(_CONCENTRATIONS):
            core = distance <= weighted_quantile(distance, weights, share)
            weighted = design * (weights * core / weights.sum())
            gram = weighted @ design.T
            ridged = gram + _RIDGE * np.eye(len(design))
            g = -np.linalg.solve(ridged, weighted @ response)
            # A second pass undoes the ridge, wherever the rows fix the coefficients.
            g -= np.linalg.solve(ridged, weighted @ response + gram @ g)
            distance = np.maximum(np.abs(response + g @ design), floor)
        return _Trimmed(g, distance, weighted_quantile(distance, weights, share))

    def in_units(g: np.ndarray, distance: np.ndarray, spread: float) -> Robust:
        rounding = _ROUNDING * np.abs(g).max()
        if spread <= rounding:
            # Most values tie, so only the others can show a scale.
            others = distance[distance > rounding]
            spread = np.median(others) if len(others) else data.units.scale
        if constant is not None:
            g = g + median * constant
        coef = (data.units.basis / data.units.scale) @ g
        return Robust(coef, float(spread / special.ndtri((1 + share) / 2)))

    kept: list[_Trimmed] = []
    for fit in sorted(map(concentrate, distances), key=lambda fit: fit.spread):
        if all(np.abs(fit.g - other.g).max() > _ALIKE * other.spread for other in kept):
            kept.append(fit)
    return [in_units(*fit) for fit in kept]
