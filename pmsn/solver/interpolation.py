"""From the profile at a few knots of θ to the profile on a fine grid, by Hermite interpolation."""

import functools
import math
from typing import NamedTuple

import numpy as np

from pmsn.maths.constants import HALF_NORMAL_MEAN

# Fine points in a cell: enough that one Newton step usually finishes a mode.
_PER_CELL = 16
# The fine grid's first point. A mode nearer zero rises above it by less than rounding.
_NEAREST_ZERO = 5e-4
# The same for a profile that has a slope at zero, with the points that lead up from there.
_NEAREST_ZERO_ON_A_SLOPE, _POINTS_ON_A_SLOPE = 1e-13, 24

# Near zero p(θ)/n = Σ κⱼ·mean(Heⱼ)/j!, the Edgeworth series. These are κⱼ/j! for the half-normal.
_EDGEWORTH = (
    (4 - math.pi) / 2 * HALF_NORMAL_MEAN**3 / 6,
    2 * (math.pi - 3) * HALF_NORMAL_MEAN**4 / 24,
    (24 - 10 * math.pi + 0.75 * math.pi**2) * HALF_NORMAL_MEAN**5 / 120,
)


class Grid(NamedTuple):
    """The fine grid, and the matrices that take a row of numbers at the knots to it.

    `to_value` and `to_slope` take the terms of a `Series`, then p, p′ and p″ at each knot.
    `to_point` takes a value and its derivative at zero, then at each knot.
    """

    theta: np.ndarray
    knot_before: np.ndarray  # for each θ, the index of its cell's left end, where 0 is θ = 0
    to_value: np.ndarray
    to_slope: np.ndarray
    to_point: np.ndarray


class _Interpolant(NamedTuple):
    """The matrices from some derivatives at each knot to the values and slopes on a fine grid."""

    to_value: np.ndarray
    to_slope: np.ndarray


def _cells(knots: np.ndarray, fine: np.ndarray) -> np.ndarray:
    return np.clip(np.searchsorted(knots, fine) - 1, 0, len(knots) - 2)


def _hermite(knots: np.ndarray, fine: np.ndarray, orders: int) -> _Interpolant:
    """In each cell, take the polynomial that matches `orders` derivatives at both its ends."""
    cell = _cells(knots, fine)
    width = np.diff(knots)[cell]
    powers = np.arange(2 * orders)
    differentiate = np.diag(powers[1:], 1)
    # A row for each condition: what it is of 1, t, t², …, where t runs from 0 to 1 over a cell.
    conditions = [
        end**powers @ np.linalg.matrix_power(differentiate, order)
        for order in range(orders)
        for end in (0.0, 1.0)
    ]
    to_coefficients = np.linalg.inv(conditions)

    def matrix(monomials: np.ndarray) -> np.ndarray:
        weights = np.zeros((len(knots), orders, len(fine)))
        for condition, column in enumerate((monomials @ to_coefficients).T):
            order, end = divmod(condition, 2)
            weights[cell + end, order, np.arange(len(fine))] = column * width**order
        return weights.reshape(-1, len(fine))

    monomials = ((fine - knots[cell]) / width)[:, None] ** powers
    return _Interpolant(matrix(monomials), matrix(monomials @ differentiate / width[:, None]))


def _over_tanh_cubed(knots: np.ndarray) -> np.ndarray:
    """Return, for zero and each knot, the matrix to h = p/tanh³θ and its first two derivatives."""
    third, fourth, fifth = _EDGEWORTH
    matrices = [[[third, 0, 3 * HALF_NORMAL_MEAN**2 * third], [0, fourth, 0], [0, 0, 2 * fifth]]]
    for theta in knots:
        # The first two derivatives of log(1/tanh³θ)
        log_slope = -6 / math.sinh(2 * theta)
        log_curvature = 12 / (math.sinh(2 * theta) * math.tanh(2 * theta))
        rows = [[1, log_slope, log_curvature + log_slope**2], [0, 1, 2 * log_slope], [0, 0, 1]]
        matrices.append((np.array(rows) / math.tanh(theta) ** 3).tolist())
    return np.array(matrices)


@functools.lru_cache(maxsize=64)
def fine_grid(knots: tuple[float, ...], has_series: bool) -> Grid:
    """Return the grid for `knots`, which are positive and ascending.

    `has_series` says whether the Edgeworth series gives the profile at zero.
    """
    ends = np.array([0, *knots])
    even = np.linspace(ends[:-1], ends[1:], _PER_CELL + 1)[1:].T.ravel()
    nearest = min(_NEAREST_ZERO, even[0] / 4)
    fine = np.concatenate([np.geomspace(nearest, even[1], _PER_CELL), even[2:]])
    if not has_series:
        lead = np.geomspace(_NEAREST_ZERO_ON_A_SLOPE, nearest, _POINTS_ON_A_SLOPE, endpoint=False)
        fine = np.concatenate([lead, fine])
        to_point = _hermite(ends, fine, 2).to_value
        return Grid(fine, _cells(ends, fine), *_hermite(ends, fine, 3), to_point)
    # What is interpolated is h = p/tanh³θ. It is smooth through zero, where p is flat to second
    # order, so a mode far inside the first cell is still found.
    to_h, to_h_slope = (
        (_over_tanh_cubed(ends[1:]) @ matrix.reshape(len(ends), 3, -1)).reshape(matrix.shape)
        for matrix in _hermite(ends, fine, 3)
    )
    delta = np.tanh(fine)
    to_value = to_h * delta**3
    to_slope = to_h_slope * delta**3 + to_h * 3 * (delta / np.cosh(fine)) ** 2
    return Grid(fine, _cells(ends, fine), to_value, to_slope, _hermite(ends, fine, 2).to_value)
