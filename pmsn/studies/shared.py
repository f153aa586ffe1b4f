"""One λ for many columns, from the sum of their cross-validation curves."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from pmsn.estimate.plain import Q_SETTINGS
from pmsn.estimate.settings import Settings
from pmsn.maths.penalties import Penalty
from pmsn.sample.record import Sample
from pmsn.selection.grid import default_grid
from pmsn.solver.solution import Solution
from pmsn.studies.jobs import solve_pieces

# A column whose held-out loss exceeds its fitted loss by this many nats a value, at every λ, has a
# wild value, which would choose λ for all. Among 100 values that is one 45 sd out.
_WILD = 10.0
_NO_SAY = (
    "This column had no say in the shared lam: it could not be cross-validated, or a wild value "
    "swamps its curve. Check its values."
)
_AT_BOTTOM = (
    "The shared lam is at the bottom of its grid, so the grid may be holding the skew back. "
    "Extend lams downwards."
)


def choose(settings: Settings, run: Callable[[Any], list[Any]]) -> tuple[float, list[list[str]]]:
    """Return the shared λ, and the notes on it for each column.

    `run` applies a function of a list of pieces to all of them.
    """
    lams = settings.lams
    if lams is None:
        read = functools.partial(_grid_ends, settings.penalty)
        found = run(functools.partial(solve_pieces, Q_SETTINGS, read))
        ends = [each for each in found if not isinstance(each, str)]
        if not ends:
            return 1.0, [[] for _ in found]  # No column has a fit at any λ.
        lams = np.geomspace(np.min(ends), np.max(ends), len(default_grid(settings.penalty, 3)))
    found = run(functools.partial(solve_pieces, dataclasses.replace(settings, lams=lams), _curve))
    curves = np.array([each for each in found if isinstance(each, np.ndarray)])
    lam = _best(lams, curves, settings.rule)
    common = [_AT_BOTTOM] if settings.lams is not None and lam == lams[0] < lams[-1] else []
    return lam, [common + [_NO_SAY] * (not isinstance(each, np.ndarray)) for each in found]


def _grid_ends(penalty: Penalty, sample: Sample, solution: Solution) -> np.ndarray:
    return default_grid(penalty, sample.n, solution.theta)[[0, -1]]


def _curve(sample: Sample, solution: Solution) -> np.ndarray | None:
    cv = solution.cv
    if cv is None or not solution.converged or not np.isfinite(cv.score).all():
        return None
    held_out = cv.score.min() * len(np.unique(cv.folds))
    # Less its last value, so that a flat end stays exactly flat in a sum.
    return None if held_out + solution.loglik > _WILD * sample.n else cv.score - cv.score[-1]


def _best(lams: np.ndarray, curves: np.ndarray, rule: str) -> float:
    """Return the largest λ with the best sum or, under "1se", within a standard error of it."""
    if not len(curves):
        return float(lams[-1])
    total = curves.sum(axis=0)
    best, slack = np.flatnonzero(total == total.min())[-1], 0.0
    if rule == "1se" and len(curves) > 1:
        # Here the columns are the independent units, as the values are for one column.
        slack = (curves - curves[:, [best]]).std(axis=0, ddof=1) * np.sqrt(len(curves))
    return float(lams[total <= total[best] + slack].max())
