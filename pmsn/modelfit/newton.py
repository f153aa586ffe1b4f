"""Climbing to local maxima by Newton's method, whose steps do not depend on the units.

Every block of every problem in a batch climbs on its own. Progress is measured by the decrement
gᵀH⁻¹g: the squared distance to the maximum, in standard errors.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from pmsn.modelfit.blocks import Blocks, Evaluation
from pmsn.modelfit.problems import Problems

# The decrement at which to stop. One more step would be lost in rounding.
_EXACT = 1e-18
# The decrement for a point that only has to place a start, or to be interpolated.
ROUGH = 1e-7
# If rounding stops the climb earlier (data far from 0 for their spread), this still passes.
_ACCEPTABLE = 1e-7
# Below this decrement a step is judged by the next decrement, as the value is too coarse.
_QUADRATIC = 1e-5
# From a nearby fit a climb takes a few steps, or 40 to cross θ's whole range. More only prolong
# one that has no top. A start 1e12 standard deviations from the data takes about 100.
_MOST_STEPS, FROM_AFAR = 60, 400
# Curvatures this small beside the largest are measured again, along their own directions.
_BLURRED = 1e-8
# Below this even the second measurement is rounding: the direction is not identified.
_FLAT = 1e-24
# The fraction of the predicted gain that a step must deliver.
_SUFFICIENT = 1e-4
# Shortenings of a step, each sharper than the last: together they span the range of float64.
_LENGTHS = np.r_[1, 0.5 ** np.cumsum(np.arange(150) // 12 + 1)]
_OFF_A_SADDLE = np.outer(0.5 ** np.arange(10), [1, -1]).ravel()

#: Why a climb ended at no maximum, by `Summits.failure`.
FAILURES = (
    "",
    "the log-posterior or its gradient is not finite",
    "the curvature is not finite; rescale the data",
    "it stalled short of a maximum; centre and scale the data, and avoid priors with a kink or an "
    "edge",
    "the data do not determine every parameter; look for collinear covariates",
    "it was still rising when its steps ran out; there may be no maximum",
    "the likelihood rises all the way to α = ±∞; use a PenaltyPrior",
    "the whole model's gradient is not 0 at the point found",
)
_NOT_FINITE, _NO_CURVATURE, _STALLED, _UNDETERMINED, _RISING, RUNAWAY, _NOT_STATIONARY = range(1, 8)
#: The failures that a surface with no top gives.
UNBOUNDED = (_NO_CURVATURE, _RISING)

#: Given the blocks, the points and their steps, it returns the steps that may be taken.
Limit = Callable[[Blocks, np.ndarray, np.ndarray], np.ndarray]


class Summits(NamedTuple):
    """Where the climbs ended: an `Evaluation`, and each block's index into `FAILURES`."""

    x: np.ndarray
    value: np.ndarray
    gradient: np.ndarray
    failure: np.ndarray

    def take(self, rows: np.ndarray) -> "Summits":
        return Summits(*(part[rows] for part in self))


def _diagonalise(matrix: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    scaled = matrix / scale[..., None] / scale[..., None, :]
    finite = np.isfinite(scaled).all(axis=(-2, -1))
    curvatures, vectors = np.linalg.eigh(np.where(finite[..., None, None], scaled, 0.0))
    return np.where(finite[..., None], curvatures, np.nan), vectors.mT / scale[..., None, :]


def principal_axes(
    blocks: Blocks, problems: Problems, x: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each block's curvatures, lowest first, and their directions (rows)."""
    matrix, moving = blocks.curvature(problems, x, free), blocks.gather(free)[:, :, None]
    scale = np.sqrt(np.abs(np.diagonal(matrix, axis1=-2, axis2=-1)))
    curvatures, axes = _diagonalise(matrix, np.where(scale > 0, scale, 1.0))
    blurred = np.abs(curvatures).min(axis=-1) < _BLURRED
    if (rows := blurred.any(axis=1)).any():
        # Nearly collinear covariates, such as years beside an intercept.
        old, inside = axes[rows], moving[rows]
        directions = blocks.scatter(np.swapaxes(old * inside, 1, 2))
        bent = blocks.gather(
            blocks.objective.curvature_along(problems.take(rows), x[rows], directions)
        )
        matrix = old @ np.where(inside, np.swapaxes(bent, 1, 2), old).mT
        diagonal = np.abs(np.diagonal(matrix, axis1=-2, axis2=-1))
        known = (diagonal > _FLAT)[..., None]
        matrix = (matrix + matrix.mT) / 2 * known * known.mT
        again, turned = _diagonalise(matrix, np.sqrt(np.maximum(diagonal, _FLAT)))
        again[np.abs(again) < _BLURRED**1.5] = 0
        curvatures[blurred], axes[blurred] = again[blurred[rows]], (turned @ old)[blurred[rows]]
    return curvatures, axes * moving


def checked(blocks: Blocks, problems: Problems, summits: Summits, free: np.ndarray) -> Summits:
    """Return `summits`, with a failure wherever a fresh gradient of the whole model is not 0.

    A search pieces its answer together from blocks that climbed apart. That is right only if they
    share no term, and this does not rely on it.
    """
    gradient = np.where(free, blocks.evaluate(problems, summits.x).gradient, 0.0)
    curvatures, axes = principal_axes(blocks, problems, summits.x, free)
    slopes = (axes @ blocks.gather(gradient)[..., None])[..., 0]
    decrement = (slopes**2 / np.where(curvatures == 0, np.inf, np.abs(curvatures))).sum(axis=-1)
    is_wrong = (summits.failure == 0) & ~(decrement < _QUADRATIC)
    return summits._replace(failure=np.where(is_wrong, _NOT_STATIONARY, summits.failure))


def _line_search(
    blocks: Blocks,
    problems: Problems,
    here: Evaluation,
    step: np.ndarray,
    pending: np.ndarray,
    lengths: Iterable[float],
    gain: Callable[[float], np.ndarray],
) -> np.ndarray:
    """Move each `pending` block of `here` by the first length with its `gain`; say which did."""
    moved, pending = np.zeros_like(pending), pending.copy()
    for length in lengths:
        x = np.where(blocks.spread(pending), here.x + length * step, here.x)
        pending &= blocks.total(x != here.x) > 0
        if not (rows := pending.any(axis=1)).any():
            break
        there = blocks.evaluate(problems.take(rows), x[rows])
        better = pending[rows] & (there.value > (here.value + gain(length))[rows])
        blocks.adopt(here, there, better, rows)
        moved[rows] |= better
        pending &= ~moved
    return moved


def climb(
    blocks: Blocks,
    problems: Problems,
    x: np.ndarray,
    free: np.ndarray,
    active: np.ndarray | bool = True,
    enough: float = _EXACT,
    limit: Limit = lambda blocks, x, step: step,
    steps: int = _MOST_STEPS,
) -> Summits:
    """Maximise the `active` blocks over what is `free`, until the decrement is `enough`."""
    start = blocks.evaluate(problems, x.copy())
    summits = Summits(*start, np.where(start.value == -np.inf, _NOT_FINITE, 0))
    free = np.broadcast_to(free, x.shape)
    active = active & (start.value > -np.inf) & (blocks.total(free) > 0)
    previous = np.full(active.shape, np.inf)
    for _ in range(steps):
        rows = np.flatnonzero(active.any(axis=1))
        if len(rows) == 0:
            break
        here, going = Evaluation(*(part[rows] for part in start)), active[rows]
        moving = free[rows] & blocks.spread(going)
        previous[rows], active[rows], failure = _step(
            blocks, problems.take(rows), here, moving, going, previous[rows], enough, limit
        )
        blocks.adopt(summits, (*here, failure), going, rows)
    summits.failure[active] = _RISING
    return summits


def _step(
    blocks: Blocks,
    problems: Problems,
    here: Evaluation,
    free: np.ndarray,
    going: np.ndarray,
    previous: np.ndarray,
    enough: float,
    limit: Limit,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Move `here` once. Return the decrements, which blocks go on, and the others' failures."""
    curvatures, axes = principal_axes(blocks, problems, here.x, free)
    gradient = np.where(free, here.gradient, 0.0)
    slopes, flat = (axes @ blocks.gather(gradient)[..., None])[..., 0], curvatures == 0
    # Taking |curvature| turns the step uphill where the surface is not concave.
    lengths = slopes / np.where(flat, np.inf, np.abs(curvatures))
    decrement = (slopes * lengths).sum(axis=-1)
    measured = np.isfinite(decrement)
    lengths = np.where(measured[..., None], lengths, 0.0)
    step = limit(blocks, here.x, blocks.scatter((lengths[..., None, :] @ axes)[..., 0, :]))
    predicted = _SUFFICIENT * np.maximum(blocks.total(gradient * step), 0)

    short = decrement > max(enough, _ACCEPTABLE)
    close = (enough < decrement) & (decrement < np.minimum(previous, _QUADRATIC))
    trusted = np.where(close, -100 * _QUADRATIC, predicted)

    def gain(length: float) -> np.ndarray:
        return trusted if length == 1 else length * predicted

    moved = _line_search(blocks, problems, here, step, going & (short | close), _LENGTHS, gain)
    concave = curvatures[..., 0] >= 0
    # Newton's method squares the decrement, so there is no need to measure it again.
    arrived = moved & close & concave & (100 * decrement**2 < enough)
    if (saddle := going & measured & ~moved & ~concave).any():
        away = axes[..., 0, :] / np.sqrt(np.abs(curvatures[..., :1]))
        step = limit(blocks, here.x, blocks.scatter(np.where(saddle[..., None], away, 0.0)))
        least = np.full(saddle.shape, _ACCEPTABLE)
        left = _line_search(blocks, problems, here, step, saddle, _OFF_A_SADDLE, lambda _: least)
        moved, decrement = moved | left, np.where(left, np.inf, decrement)
    causes = [~measured, short & ~moved, flat.any(axis=-1)]
    failure = np.select(causes, [_NO_CURVATURE, _STALLED, _UNDETERMINED], 0)
    return decrement, moved & ~arrived, failure
