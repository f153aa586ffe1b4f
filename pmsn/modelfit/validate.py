"""Choosing λ by cross-validation, for any model with a `PenaltyPrior`."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm

from pmsn.diagnostics.notes import grid_note
from pmsn.display import text
from pmsn.display.progress import Bar, check_progress
from pmsn.modelfit.findings import Findings, scale_notes
from pmsn.modelfit.modes import check_mode
from pmsn.modelfit.newton import Summits, checked
from pmsn.modelfit.objective import STEPS_TO_FIT, STEPS_TO_PROFILE, Objective
from pmsn.modelfit.optimize import MapEstimate, first_failure, warn
from pmsn.modelfit.problems import LinearPenalty, Problems
from pmsn.modelfit.search import Progress, Survey
from pmsn.modelfit.shapes import Shapes
from pmsn.modelfit.structure import check_model, check_tunable, observations
from pmsn.sample.checks import FEWEST_VALUES, check_choice, check_count, check_seed
from pmsn.selection.curve import RULES, CrossValidation, Tally, prefers_symmetry
from pmsn.selection.folds import make_folds
from pmsn.selection.grid import GRID_SIZE, check_grid, default_grid
from pmsn.selection.labels import check_folds

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Folds are searched together up to this many terms over all their λs. More would only use memory.
_TERMS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False, repr=False)
class TunedEstimate(MapEstimate):
    """What `cross_validate` returns: the `MapEstimate` at the chosen λ, and how it was chosen.

    Attributes
    ----------
    lam : float
    cv : CrossValidation
        As ``Fit.cv``. Its ``path`` has a column for each row of `summary`, and ``loglik``.
    """

    lam: float
    cv: CrossValidation
    #: The columns of the path that have a `PenaltyPrior`.
    _penalised: tuple[str, ...] = field(default=("theta",), kw_only=True)

    def plot(self, kind: str = "cv", ax: "Axes | None" = None) -> "Axes":
        """Draw the score ("cv") or the penalised variables ("path") against λ; return the axes."""
        from pmsn.display import curves

        if check_choice("kind", kind, ("cv", "path")) == "cv":
            return curves.plot_cv(self.cv, self.lam, ax)
        path = self.cv.path
        drawn = [name for name in self._penalised if name in path] or path.columns[1:-1]
        lines = {name: path[name].to_numpy() for name in drawn}
        return curves.plot_path(self.cv.lams, lines, self.lam, ax, "estimate")

    def _title(self) -> list[str]:
        return [*super()._title(), text.how_chosen(self.lam, self.cv)]


def cross_validate(
    model: pm.Model | None = None,
    *,
    folds: Any = 10,
    lams: Any = None,
    rule: str = "min",
    repeats: int = 1,
    seed: int | None = 0,
    mode: Any = None,
    progress: bool | None = None,
) -> TunedEstimate:
    """Choose the λ of a model's `PenaltyPrior` by cross-validation, and return the MAP there.

    The model is compiled once, and all the folds and λs are searched side by side. It is left
    unchanged: to sample at the chosen λ, make ``lam`` a ``pm.Data`` and set it. Several priors
    share one λ.

    Parameters
    ----------
    model : pm.Model, optional
        By default, that of the enclosing ``with`` block.
    folds : int, array_like, list of pairs or scikit-learn splitter
        A count, a label for each observed value, (train, test) pairs, or a splitter. The values
        of several observed variables are flattened and joined in the model's order. Labels and
        pairs may instead be for the rows of 2-D observations, which are then held out whole.
    lams : array_like, optional
        The grid. By default 40 values up to n, which start as in `pmsn.fit`.
    rule : {"min", "1se", "consistent"}
        As in `pmsn.fit`. "consistent" asks for a likelihood ratio statistic of log n for each θ.
    repeats : int
        How many times to deal the folds.
    seed : int or None
        For dealing the folds.
    mode : str or pytensor Mode, optional
        How PyTensor compiles the model, such as ``"NUMBA"``. By default a small search runs on
        the Python linker, which starts at once, and a large one on Numba.
    progress : bool, optional
        Whether to show a bar. By default slow work shows one in a terminal or a notebook.

    Returns
    -------
    TunedEstimate
        What `find_map` returns, with ``lam``, ``cv`` and ``plot()``. ``converged`` covers every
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
    check_tunable(model)
    parts = observations(model)
    y = np.concatenate([part.ravel() for part in parts]).astype(float)
    check_choice("rule", rule, RULES)
    mode = check_mode(mode)
    check_progress(progress)
    if len(y) < FEWEST_VALUES:
        raise ValueError(f"cross-validation needs {FEWEST_VALUES} observed values, not {len(y)}")
    folds = _by_value(check_folds(folds), parts)
    labels = make_folds(y, folds, check_count("repeats", repeats, 1), check_seed(seed))
    grid = None if lams is None else check_grid(lams)

    # Trial steps may overflow; the line search then shortens them.
    with np.errstate(all="ignore"), closing(Bar(1, progress)) as bar:
        objective = Objective(model, mode, _expected_steps(labels, grid))
        shapes = Shapes(objective)
        penalties = [each._replace(lam=np.ones(len(each.lam))) for each in objective.penalties]
        grid = _default_grid(shapes, len(y)) if grid is None else grid
        path, tally, failures = _search(shapes, penalties, y, labels, grid, bar.show)
        columns = dict(zip(objective.labels, objective.reported(path.x).T, strict=True))
        # The grid's own column has this name.
        columns.pop("lam", None)
        cv = tally.curve(
            labels, rule, columns | {"loglik": objective.pointwise(path.x).sum(axis=1)}
        )

        lam = cv.lam_1se if rule == "1se" else cv.lam_min
        best, whole = path.take(np.searchsorted(grid, [lam])), objective.problems(penalties)
        if rule == "consistent" and _prefers_symmetry(shapes, len(y)):
            lam, best = _symmetric_fit(shapes, whole, float(grid[-1]), len(y))
        whole = whole._replace(lam=np.array([lam]))
        best = checked(shapes.blocks, whole, best, shapes.movable(best.x))

        failure = first_failure(np.r_[best.failure, path.failure]) or next(iter(failures), None)
        notes = warn("cross_validate", failure, scale_notes(model, shapes))
        if lams is not None and (note := grid_note(lam, cv)):
            notes.append(note)
        findings = Findings(model, shapes, whole, best, notes, cv)
        point = objective.describe(best.x[0])
        logp = objective.logp(whole, best.x)
    names = [rv.name for rv, slots in objective.slots.items() if shapes.penalised[slots].any()]
    penalised = tuple(label for label in objective.labels if label.partition("[")[0] in names)
    return TunedEstimate(
        point, logp, not failure, lam, cv, _findings=findings, _penalised=penalised
    )


def _expected_steps(labels: np.ndarray, grid: np.ndarray | None) -> int:
    """Return about how many Newton steps the search takes, over all its samples."""
    samples = 1 + sum(len(np.unique(row)) for row in labels)
    lams = GRID_SIZE if grid is None else len(grid)
    return samples * (STEPS_TO_PROFILE + lams * STEPS_TO_FIT)


def _by_value(folds: Any, parts: list[np.ndarray]) -> Any:
    """Turn labels for the rows of the observations, or in their shape, into one for each value."""
    if not isinstance(folds, np.ndarray) or folds.ndim == 0:
        return folds
    if len(parts) == 1 and folds.shape == parts[0].shape:
        return folds.ravel()
    widths = [np.full(len(part), part[0].size) for part in map(np.atleast_1d, parts)]
    rows = np.repeat(np.arange(sum(map(len, widths))), np.concatenate(widths))
    if folds.shape[-1] == rows[-1] + 1:
        return folds[..., rows]
    # Several variables that were observed on the same rows.
    if all(len(width) == folds.shape[-1] for width in widths):
        return folds[..., rows % folds.shape[-1]]
    return folds


def _default_grid(shapes: Shapes, n: int) -> np.ndarray:
    """Start as `pmsn.fit` does, by the steepest θ of the Q fit and the widest block's mean."""
    objective, blocks = shapes.objective, shapes.blocks
    q_fit = Survey(shapes, objective.problems(shapes.reference())).best()
    theta = float(shapes.steepest(blocks, q_fit.x).max())
    p = max(int(shapes.parts.total(objective.in_mu & ~shapes.coefficients).max()), 1)
    grids = [default_grid(each.penalty, n, theta, p) for each in objective.penalties]
    return max(grids, key=lambda grid: grid[0])


def _search(
    shapes: Shapes,
    penalties: Sequence[LinearPenalty],
    y: np.ndarray,
    labels: np.ndarray,
    grid: np.ndarray,
    show: Progress,
) -> tuple[Summits, Tally, list[str]]:
    """Return the path on all the data, the held-out losses, and why any training fit failed."""
    objective, tally, failures = shapes.objective, Tally(grid), []
    # A constant training set has no fit. The first "fold" holds nothing out.
    folds = [(row, k) for row in labels for k in np.unique(row) if np.ptp(y[row != k]) > 0]
    folds.insert(0, (np.zeros(len(y)), 1))
    together = max(_TERMS_AT_ONCE // (len(grid) * objective.term_uses.shape[0]), 1)
    for first in range(0, len(folds), together):
        some = folds[first : first + together]
        problems = objective.problems(penalties, np.array([row != label for row, label in some]))

        def report(share: float, first: int = first, count: int = len(some)) -> None:
            show((first + share * count) / len(folds))

        fits = Survey(shapes, problems._replace(lam=problems.lam * grid[0]), report).best(grid)
        for at, (row, label) in enumerate(some):
            fit = fits.take(at * len(grid) + np.arange(len(grid)))
            if first + at == 0:
                path = fit
                continue
            losses = -objective.pointwise(fit.x)[:, row == label].T
            tally.add(losses, np.ones(len(losses)), folds=1)
            if failure := first_failure(fit.failure):
                failures.append(f"without fold {label}, {failure}")
    return path, tally, failures


def _prefers_symmetry(shapes: Shapes, n: int) -> bool:
    # The supremum may lie at α = ±∞, so this climb need not converge.
    survey = Survey(shapes, shapes.objective.problems([]))
    ratio = 2 * (survey.best().value.sum() - survey.symmetric.value.sum())
    return prefers_symmetry(ratio, n, shapes.penalised.sum())


def _symmetric_fit(shapes: Shapes, whole: Problems, lam: float, n: int) -> tuple[float, Summits]:
    """Return a λ, from `lam` up, at which the MAP has θ = 0, and that MAP."""
    survey = Survey(shapes, whole._replace(lam=np.array([lam])))
    while (best := survey.best(np.array([lam]))).x[0, shapes.penalised].any():
        if best.failure.any():
            break
        lam = max(10 * lam, float(n))
    return lam, best
