"""Choosing λ by cross-validation, for any model with a `PenaltyPrior`."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm

from pmsn.bayes.newton import Summit
from pmsn.bayes.objective import Objective
from pmsn.bayes.optimize import MapEstimate, check_start
from pmsn.bayes.search import Survey
from pmsn.bayes.structure import check_model, check_tunable, observations
from pmsn.sample.checks import FEWEST_VALUES, check_choice, check_count, check_seed
from pmsn.selection.curve import RULES, CrossValidation, Tally, prefers_symmetry
from pmsn.selection.folds import make_folds
from pmsn.selection.grid import check_grid, default_grid


@dataclass(frozen=True, eq=False)
class TunedEstimate(MapEstimate):
    """What `cross_validate` returns: the `MapEstimate` at the chosen λ, and how it was chosen.

    Attributes
    ----------
    lam : float
    cv : CrossValidation
        As ``Fit.cv``. Its ``path`` has a column for each element of the free variables, for each
        scalar deterministic, and ``loglik``.
    """

    lam: float
    cv: CrossValidation


def cross_validate(
    model: pm.Model | None = None,
    *,
    folds: Any = 10,
    lams: Any = None,
    rule: str = "min",
    repeats: int = 1,
    seed: int | None = 0,
) -> TunedEstimate:
    """Choose the λ of a model's `PenaltyPrior` by cross-validation, and return the MAP there.

    The graph is compiled once and serves every fold and λ. The model is left unchanged: to
    sample at the chosen λ, make ``lam`` a ``pm.Data`` and set it. Several priors share one λ.

    Parameters
    ----------
    model : pm.Model, optional
        By default, that of the enclosing ``with`` block.
    folds : int, array_like or scikit-learn splitter
        A count, a label for each observed value, or a splitter. The values of several observed
        variables are flattened and joined in the model's order.
    lams : array_like, optional
        The grid. By default 40 values from the penalty's smallest default λ up to n.
    rule : {"min", "1se", "consistent"}
        As in `pmsn.fit`. "consistent" asks for a likelihood ratio statistic of log n for each θ.
    repeats : int
        How many times to deal the folds.
    seed : int or None
        For dealing the folds.

    Returns
    -------
    TunedEstimate
        With ``point``, ``logp``, ``converged``, ``lam`` and ``cv``. ``converged`` covers every
        fit that the choice rests on.

    Examples
    --------
    >>> import pmsn
    >>> y = [0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9, 1.2, 1.6, 2.3, 3.4, 6.0]
    >>> tuned = pmsn.cross_validate(pmsn.build_model(y), folds=4, lams=[0.1, 1.0, 10.0])
    >>> tuned.lam, tuned.converged
    (0.1, True)
    """
    model = check_model(model)
    penalties, y = check_tunable(model), observations(model)
    check_choice("rule", rule, RULES)
    if len(y) < FEWEST_VALUES:
        raise ValueError(f"cross-validation needs {FEWEST_VALUES} observed values, not {len(y)}")
    labels = make_folds(y, folds, check_count("repeats", repeats, 1), check_seed(seed))
    strictest = max(penalties, key=lambda penalty: penalty.smallest_lam(len(y)))
    grid = default_grid(strictest, len(y)) if lams is None else check_grid(lams)

    objective, everything = Objective(model, tunable=True), np.ones(len(y), bool)
    objective.included = everything
    # Trial steps may overflow; the line search then shortens them.
    with np.errstate(all="ignore"):
        whole = _survey(objective, everything, grid[0], check_start(objective))
        path = [whole.best(lam) for lam in grid]
        tally, failures = _score_folds(objective, y, labels, grid, whole.symmetric.at.x)
        points = [objective.describe(summit.at.x) for summit in path]
        cv = tally.curve(labels, rule, _path_columns(model, points, path))

        lam = cv.lam_1se if rule == "1se" else cv.lam_min
        best = path[np.searchsorted(grid, lam)]
        if rule == "consistent":
            # The supremum may lie at α = ±∞, so this climb need not converge.
            unpenalised = _survey(objective, everything, 0.0, whole.symmetric.at.x).best(0.0)
            ratio = 2 * (unpenalised.at.value - whole.symmetric.at.value)
            if prefers_symmetry(ratio, len(y), len(objective.theta)):
                lam, best = _symmetric_fit(whole, float(grid[-1]), len(y))
        point = objective.describe(best.at.x)

    failures = [summit.failure for summit in (best, *path) if summit.failure] + failures
    if failures:
        warnings.warn(f"cross_validate did not converge: {failures[0]}", stacklevel=2)
    return TunedEstimate(
        point, best.at.value - objective.log_normaliser(lam), not failures, lam, cv
    )


def _survey(objective: Objective, included: np.ndarray, lam: float, start: np.ndarray) -> Survey:
    objective.included, objective.lam = included, float(lam)
    return Survey(objective, start)


def _symmetric_fit(survey: Survey, lam: float, n: int) -> tuple[float, Summit]:
    """Return a λ, from `lam` up, at which the MAP has θ = 0, and that MAP."""
    while (best := survey.best(lam)).at.x[survey.theta].any() and not best.failure:
        lam = max(10 * lam, float(n))
    return lam, best


def _score_folds(
    objective: Objective, y: np.ndarray, labels: np.ndarray, grid: np.ndarray, start: np.ndarray
) -> tuple[Tally, list[str]]:
    """Return the held-out losses, and the reason for each fit that did not converge."""
    tally, failures = Tally(grid), []
    for row in labels:
        for label in np.unique(row):
            held_out = row == label
            if np.ptp(y[~held_out]) == 0:
                continue  # A constant training set has no fit.
            survey = _survey(objective, ~held_out, grid[0], start)
            path = [survey.best(lam) for lam in grid]
            losses = -np.column_stack([summit.at.pointwise[held_out] for summit in path])
            tally.add(losses, np.ones(len(losses)), folds=1)
            failures += [f"without fold {label}, {fit.failure}" for fit in path if fit.failure]
    return tally, failures


def _path_columns(
    model: pm.Model, points: list[dict[str, Any]], path: list[Summit]
) -> dict[str, np.ndarray]:
    columns = {}
    for variable in model.free_RVs + [var for var in model.deterministics if var.ndim == 0]:
        values = np.array([point[variable.name] for point in points])
        for index in np.ndindex(values.shape[1:]):
            name = f"{variable.name}{list(index)}" if index else variable.name
            columns[name] = values[:, *index]
    # The grid's own column has this name.
    columns.pop("lam", None)
    return columns | {"loglik": np.array([summit.at.pointwise.sum() for summit in path])}
