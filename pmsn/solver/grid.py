"""The profile on a coarse grid of θ, interpolated to a fine one."""

import functools
import math
from typing import NamedTuple

import numpy as np

from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.maths.penalties import Penalty
from pmsn.solver.batch import Batch
from pmsn.solver.profile import first_guess, maximise

# p(θ) has features about one unit wide, and is ever smoother as θ grows.
_KNOTS = np.concatenate([[0.5, 1.0, 1.5, 2.0, 2.6, 3.3, 4.1, 5.0, 6.0], np.arange(7.2, 31, 1.2)])
#: The end of the search, α = 5e12. Beyond it a float cannot place ξ against the sample's edge.
LARGEST_THETA = float(_KNOTS[-1])
# The series about zero holds while θ times the farthest standardised value is below this.
_SERIES_RADIUS = 2.5
# Fine points in a cell: enough that one Newton step usually finishes a mode.
_PER_CELL = 16
# The fine grid's first point. A mode nearer zero rises above it by less than rounding.
_NEAREST_ZERO = 5e-4
# What a compressed sample may get wrong at a knot: this, plus a share of its distance from winning.
_KNOT_ERROR, _KNOT_SHARE = 1e-4, 1e-3

# Near zero p(θ)/n = Σ κⱼ·mean(Heⱼ)/j!, the Edgeworth series. These are κⱼ/j! for the half-normal.
_EDGEWORTH = (
    (4 - math.pi) / 2 * HALF_NORMAL_MEAN**3 / 6,
    2 * (math.pi - 3) * HALF_NORMAL_MEAN**4 / 24,
    (24 - 10 * math.pi + 0.75 * math.pi**2) * HALF_NORMAL_MEAN**5 / 120,
)


class Curves(NamedTuple):
    """The interpolated profile: a column for each of `theta`, a row for each row of the batch."""

    theta: np.ndarray
    value: np.ndarray
    slope: np.ndarray
    reach: np.ndarray
    b: np.ndarray
    converged: np.ndarray  # for each row, whether all its knots did


class _Layout(NamedTuple):
    knots: np.ndarray
    fine: np.ndarray
    to_value: np.ndarray
    to_slope: np.ndarray
    to_point: np.ndarray


def _hermite(knots: np.ndarray, fine: np.ndarray, orders: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrices from `orders` derivatives at each knot to the fine values and slopes."""
    cell = np.clip(np.searchsorted(knots, fine) - 1, 0, len(knots) - 2)
    width = np.diff(knots)[cell]
    powers = np.arange(2 * orders)
    differentiate = np.diag(powers[1:], 1)
    ends = [
        end**powers @ np.linalg.matrix_power(differentiate, order)
        for order in range(orders)
        for end in (0.0, 1.0)
    ]
    monomials = ((fine - knots[cell]) / width)[:, None] ** powers
    matrices = np.zeros((2, orders, len(knots), len(fine)))
    for matrix, basis in zip(
        matrices, (monomials, monomials @ differentiate / width[:, None]), strict=True
    ):
        for index, column in enumerate((basis @ np.linalg.inv(ends)).T):
            order, end = divmod(index, 2)
            matrix[order, cell + end, np.arange(len(fine))] = column * width**order
    return matrices[0].reshape(-1, len(fine)), matrices[1].reshape(-1, len(fine))


@functools.lru_cache(maxsize=64)
def _layout(halvings: int, count: int) -> _Layout:
    knots = np.concatenate([[0], _KNOTS[0] / 2.0 ** np.arange(halvings, 0, -1), _KNOTS[:count]])
    even = np.linspace(knots[:-1], knots[1:], _PER_CELL + 1)[1:].T.ravel()
    nearest = min(_NEAREST_ZERO, even[0] / 4)
    fine = np.concatenate([np.geomspace(nearest, even[1], _PER_CELL), even[2:]])
    # What is interpolated is h = p/tanh³θ. It is smooth through zero, where p is flat to second
    # order, so a mode far inside the first cell is still found.
    h, h_slope = _hermite(knots, fine, 3)
    delta = np.tanh(fine)
    to_slope = h_slope * delta**3 + h * 3 * (delta / np.cosh(fine)) ** 2
    return _Layout(knots[1:], fine, h * delta**3, to_slope, _hermite(knots, fine, 2)[0])


@functools.lru_cache(maxsize=64)
def _knots_needed(n: float, lam: float, penalty: Penalty) -> int:
    """Count the knots up to the first one past which p − λ·pen can have no finite mode."""
    alpha = np.sinh(_KNOTS)
    # p′·tanh θ = Σ u·φ/Φ(u). No term exceeds 0.3, and the mean of φ/Φ is at most 1.15/α, which
    # bounds the sum by Jensen's inequality.
    mills = np.minimum(1.15 / alpha, 0.3)
    steepest = n * np.minimum(mills * np.sqrt(-2 * np.log(mills)), 0.3) / np.tanh(_KNOTS)
    # Past α = 1.5n every z is positive, so p rises to its limit from there on.
    enough = lam > steepest / penalty.slope(_KNOTS) if lam > 0 else alpha > 1.5 * n
    return int(enough.argmax()) + 1 if enough.any() else len(_KNOTS)


def _over_tanh_cubed(theta: np.ndarray, p: np.ndarray, p1: np.ndarray, p2: np.ndarray) -> tuple:
    """Return p/tanh³θ and its first two derivatives."""
    factor = np.tanh(theta) ** -3
    log_slope = -6 / np.sinh(2 * theta)
    log_curvature = 12 / (np.sinh(2 * theta) * np.tanh(2 * theta))
    return (
        factor * p,
        factor * (p1 + log_slope * p),
        factor * (p2 + 2 * log_slope * p1 + (log_curvature + log_slope**2) * p),
    )


def trace(batch: Batch, lam: float, penalty: Penalty) -> Curves:
    """Trace every row's profile far enough for any λ of `lam` or more."""
    farthest = batch.mean.max()
    halvings = max(math.ceil(math.log2(_KNOTS[0] * farthest / _SERIES_RADIUS)), 0)
    layout = _layout(halvings, _knots_needed(batch.n.max(), lam, penalty))
    shape = len(batch.n), len(layout.knots)
    rows, theta = np.repeat(np.arange(shape[0]), shape[1]), np.tile(layout.knots, shape[0])
    floor = lam * penalty.value(theta)
    solved = maximise(batch, rows, theta, *first_guess(batch, rows, theta), floor)
    # A knot fails if coarse nodes spoil the concavity, so a failure asks for finer ones.
    deficit = np.clip(floor - solved.value, 0, batch.n[rows]) * solved.converged
    tolerance = _KNOT_ERROR + _KNOT_SHARE * deficit
    batch.rely_on(rows, solved.reach, solved.b, theta, tolerance)

    def with_zero(at_zero: tuple, at_knots: tuple) -> np.ndarray:
        table = np.empty((shape[0], len(at_zero), shape[1] + 1))
        for order, (first, rest) in enumerate(zip(at_zero, at_knots, strict=True)):
            table[:, order, 0], table[:, order, 1:] = first, rest.reshape(shape)
        return table.reshape(shape[0], -1)

    step = solved.step
    third, fourth, fifth = batch.n * batch.hermite_means() * np.array(_EDGEWORTH)[:, None]
    h = with_zero(
        (third, fourth, 2 * fifth + 3 * HALF_NORMAL_MEAN**2 * third),
        _over_tanh_cubed(theta, solved.value, step.slope, step.curvature),
    )
    reach = with_zero((-batch.mean, HALF_NORMAL_MEAN), (solved.reach, step.reach_tangent))
    b = with_zero((1.0, 0.0), (solved.b, step.b_tangent))
    return Curves(
        layout.fine,
        h @ layout.to_value,
        h @ layout.to_slope,
        reach @ layout.to_point,
        np.maximum(b @ layout.to_point, solved.b.min() / 2),
        np.asarray(solved.converged.reshape(shape).all(axis=1)),
    )
