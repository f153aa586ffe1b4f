"""Climbing to a local maximum by Newton's method, whose steps do not depend on the units.

Progress is measured by the decrement gᵀH⁻¹g: the squared distance to the maximum, in standard
errors.
"""

from typing import NamedTuple

import numpy as np

from pmsn.bayes.objective import Evaluation, Objective

# The decrement at which to stop. One more step would be lost in rounding.
_EXACT = 1e-18
# If rounding stops the climb earlier (data far from 0 for their spread), this still passes.
_ACCEPTABLE = 1e-7
# Below this decrement a step is judged by the next decrement, as the value is too coarse.
_QUADRATIC = 1e-5
# A start 1e12 standard deviations from the data takes about 100 steps.
_MOST_STEPS = 400
# The longest move of a θ in one step. Longer ones leap over a mode.
_THETA_STEP = 0.5
# Curvatures this small beside the largest are measured again, along their own directions.
_BLURRED = 1e-8
# Below this even the second measurement is rounding: the direction is not identified.
_FLAT = 1e-24
# The fraction of the predicted gain that a step must deliver.
_SUFFICIENT = 1e-4
# Shortenings of a step, each sharper than the last: together they span the range of float64.
_SHORTENINGS = 0.5 ** np.cumsum(np.arange(200) // 12 + 1)[:150]


class Summit(NamedTuple):
    """Where a climb ended, and why that is no maximum, if it is not."""

    at: Evaluation
    failure: str | None = None


def _principal_axes(
    objective: Objective, x: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return curvatures and their directions (rows), with each coordinate in its own scale."""
    axes = np.eye(len(x))[free]
    matrix = objective.curvature(x, axes)
    if not np.isfinite(matrix).all():
        return None
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0] = 1
    curvatures, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    axes = (vectors.T / scale) @ axes
    if np.abs(curvatures).min() < _BLURRED:
        # Nearly collinear covariates, such as years beside an intercept.
        matrix = objective.curvature(x, axes)
        if not np.isfinite(matrix).all():
            return None
        scale = np.sqrt(np.maximum(np.abs(matrix.diagonal()), _FLAT))
        known = np.abs(matrix.diagonal()) > _FLAT
        matrix = (matrix + matrix.T) / 2 * known * known[:, None]
        curvatures, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
        curvatures[np.abs(curvatures) < _BLURRED**1.5] = 0
        axes = (vectors.T / scale) @ axes
    return curvatures, axes


def _bounded(objective: Objective, step: np.ndarray) -> np.ndarray:
    return step * (_THETA_STEP / max(np.abs(step[objective.theta]).max(), _THETA_STEP))


def _line_search(objective: Objective, here: Evaluation, step: np.ndarray) -> Evaluation | None:
    step = _bounded(objective, step)
    predicted = max(here.gradient @ step, 0.0)
    for length in (1.0, *_SHORTENINGS):
        x = here.x + length * step
        if np.array_equal(x, here.x):
            break
        there = objective(x)
        if there.value > here.value + _SUFFICIENT * length * predicted:
            return there
    return None


def _leave_saddle(objective: Objective, here: Evaluation, axis: np.ndarray) -> Evaluation | None:
    for length in 0.5 ** np.arange(10):
        for sign in (1, -1):
            there = objective(here.x + sign * length * _bounded(objective, axis))
            if there.value > here.value + _ACCEPTABLE:
                return there
    return None


def climb(objective: Objective, x: np.ndarray, free: np.ndarray, enough: float = _EXACT) -> Summit:
    """Maximise over the coordinates marked `free`, from `x`, until the decrement is `enough`."""
    here = objective(x)
    if here.value == -np.inf:
        return Summit(here, "the log-posterior or its gradient is not finite")
    if not free.any():
        return Summit(here)
    previous = np.inf
    for _ in range(_MOST_STEPS):
        found = _principal_axes(objective, here.x, free)
        if found is None:
            return Summit(here, "the curvature is not finite; rescale the data")
        curvatures, axes = found
        slopes, flat = axes @ here.gradient, curvatures == 0
        # Taking |curvature| turns the step uphill where the surface is not concave.
        lengths = slopes / np.where(flat, np.inf, np.abs(curvatures))
        decrement, step = slopes @ lengths, lengths @ axes

        there = None
        if decrement > _QUADRATIC:
            there = _line_search(objective, here, step)
        elif enough < decrement < previous:
            there = objective(here.x + _bounded(objective, step))
            if there.value < here.value - _QUADRATIC * 100:
                there = _line_search(objective, here, step)
        if there is None and curvatures[0] < 0:
            there = _leave_saddle(objective, here, axes[0] / np.sqrt(-curvatures[0]))
            decrement = decrement if there is None else np.inf
        if there is None and decrement > max(enough, _ACCEPTABLE):
            there = _line_search(objective, here, step)
        if there is None:
            return Summit(here, _verdict(decrement > max(enough, _ACCEPTABLE), flat.any()))
        here, previous = there, decrement
    return Summit(here, f"it was still rising after {_MOST_STEPS} steps; there may be no maximum")


def _verdict(stalled: bool, flat: bool) -> str | None:
    if stalled:
        return (
            "it stalled short of a maximum; centre and scale the data, and avoid priors with a "
            "kink or an edge"
        )
    if flat:
        return "the data do not determine every parameter; look for collinear covariates"
    return None
