"""One λ for many columns, from the sum of their cross-validation curves."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from pmsn.estimate.plain import Q_SETTINGS
from pmsn.estimate.settings import Settings
from pmsn.maths.penalties import Penalty
from pmsn.selection.curve import last_minimum
from pmsn.selection.grid import default_grid
from pmsn.studies.pieces import Piece

# A column whose held-out loss exceeds its fitted loss by this many nats a value, at every λ, has a
# wild value, which would choose λ for all. Among 100 values that is one 45 sd out.
_WILD = 10.0
_LEFT_OUT = (
    "This column was not used to choose the shared lam: it could not be cross-validated, or a "
    "wild value swamps its curve. Check its values."
)
_AT_BOTTOM = (
    "The shared lam is at the bottom of its grid, so the grid may be holding the skew back. "
    "Extend lams downwards."
)


def choose(settings: Settings, run: Callable[[Any], list[Any]]) -> tuple[float, list[list[str]]]:
    """Return the shared λ, and the notes on it for each column.

    `run` applies a function of one piece to all of them.
    """
    lams = settings.lams
    if lams is None:
        found = run(functools.partial(_grid_ends, settings.penalty))
        ends = [each for each in found if each is not None]
        if not ends:
            return 1.0, [[] for _ in found]  # No column has a fit at any λ.
        lams = np.geomspace(np.min(ends), np.max(ends), len(default_grid(settings.penalty, 3)))
    found = run(functools.partial(_curve, dataclasses.replace(settings, lams=lams)))
    curves = np.array([each for each in found if each is not None])
    lam = _best(lams, curves, settings.rule)
    at_bottom = settings.lams is not None and lam == lams[0] < lams[-1]
    common = [_AT_BOTTOM] if at_bottom else []
    return lam, [[*common, _LEFT_OUT] if curve is None else common for curve in found]


def _grid_ends(penalty: Penalty, piece: Piece) -> np.ndarray | None:
    fit = piece.fit(Q_SETTINGS)
    return None if isinstance(fit, str) else default_grid(penalty, fit.n, fit.theta)[[0, -1]]


def _curve(settings: Settings, piece: Piece) -> np.ndarray | None:
    """Return the score at each λ, or None if this column must be left out of the sum."""
    fit = piece.fit(settings)
    if isinstance(fit, str) or not fit.converged:
        return None
    cv = fit.cv
    if cv is None or not np.isfinite(cv.score).all():
        return None
    held_out = cv.score.min() * len(np.unique(cv.folds))
    if held_out + fit.loglik > _WILD * fit.n:
        return None
    # Less its last value, so that a flat end stays exactly flat in a sum.
    return cv.score - cv.score[-1]


def _best(lams: np.ndarray, curves: np.ndarray, rule: str) -> float:
    """Return the largest λ with the best sum or, under "1se", within a standard error of it."""
    if not len(curves):
        return float(lams[-1])
    total = curves.sum(axis=0)
    best = last_minimum(total)
    se = 0.0
    if rule == "1se" and len(curves) > 1:
        # Here the columns are the independent units, as the values are for one column.
        se = (curves - curves[:, [best]]).std(axis=0, ddof=1) * np.sqrt(len(curves))
    return float(lams[total <= total[best] + se].max())
