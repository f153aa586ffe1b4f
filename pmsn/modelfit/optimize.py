"""The MAP of any model with a skew normal's shape in it."""

import math
import warnings
from contextlib import closing
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm

from pmsn.display import text
from pmsn.display.progress import Bar, check_progress
from pmsn.modelfit.findings import Findings, scale_notes
from pmsn.modelfit.modes import check_mode
from pmsn.modelfit.newton import FAILURES, checked
from pmsn.modelfit.objective import Objective
from pmsn.modelfit.search import Survey
from pmsn.modelfit.shapes import Shapes
from pmsn.modelfit.structure import check_model
from pmsn.sample.checks import check_level

if TYPE_CHECKING:
    import pandas as pd

# A printed form shows this many rows, and a one-line form this many numbers.
_MOST_ROWS, _MOST_IN_A_LINE = 40, 6
_OLD = "This result was pickled by pmsn 0.1, which kept only the point. Run the search again."


@dataclass(frozen=True, eq=False, repr=False)
class MapEstimate:
    """What `find_map` returns. It is picklable, and later changes to the model do not reach it.

    Attributes
    ----------
    point : dict
        The value of each free variable and deterministic by name, as from ``pm.find_MAP``.
    logp : float
        The model's log-probability there, without the Jacobian of any transform.
    converged : bool
        If false, a warning said why.
    """

    point: dict[str, Any]
    logp: float
    converged: bool
    _findings: Findings | None = field(default=None, kw_only=True)

    @property
    def loglik(self) -> float:
        """The log-likelihood of the observed variables, without any prior or potential."""
        return math.nan if self._findings is None else self._findings.loglik

    @property
    def notes(self) -> tuple[str, ...]:
        """What may mislead, each with what to do; empty when all is well."""
        return (_OLD,) if self._findings is None else self._findings.notes

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """Return ``estimate``, ``se``, ``lower`` and ``upper`` for each scalar, as ``beta[1]``.

        The standard errors come from the curvature at the mode; a θ that is exactly 0 has none.
        The intervals come from the profile along θ, under the Q penalty whatever the model's λ,
        and are widened to hold the estimate. What runs to the end of its range has NaN for them.
        """
        if self._findings is None:
            raise ValueError(_OLD)
        return self._findings.summary(check_level(level))

    def _title(self) -> list[str]:
        return ["Highest posterior mode"]

    def _report(self) -> text.Report:
        footing = [f"Log-likelihood = {self.loglik:.3f}, log-posterior = {self.logp:.3f}"]
        if self._findings is None:
            values = [("", "estimate"), *((name, str(x)) for name, x in self.point.items())]
            return text.Report(self._title(), values, footing, self.notes)
        summary = self.summary()
        if len(summary) > _MOST_ROWS:
            footing.insert(0, f"... and {len(summary) - _MOST_ROWS} more rows in summary()")
        shown = summary[:_MOST_ROWS]
        table = text.estimates(list(shown.index), shown.to_numpy())
        return text.Report(self._title(), table, footing, self.notes)

    def __repr__(self) -> str:
        stated = {name: x for name, x in self.point.items() if not name.endswith("__")}
        scalars = [f"{name}={x:.4g}" for name, x in stated.items() if np.ndim(x) == 0]
        shown = scalars[:_MOST_IN_A_LINE]
        shown += ["..."] if len(shown) < len(stated) else []
        parts = [*shown, f"logp={self.logp:.6g}", f"converged={self.converged}"]
        return f"{type(self).__name__}({', '.join(parts)})"

    def __str__(self) -> str:
        return self._report().as_text()

    def _repr_html_(self) -> str:
        return self._report().as_html()


def first_failure(failures: np.ndarray) -> str | None:
    return next((FAILURES[code] for code in failures.ravel() if code), None)


def warn(caller: str, failure: str | None, on_scales: list[str]) -> list[str]:
    """Warn of a failure, with a scale as its likely cause, or of the scale; return the notes."""
    if failure:
        cause = "a scale is the likely cause" if on_scales else failure
        warnings.warn(" ".join([f"{caller} did not converge: {cause}.", *on_scales]), stacklevel=3)
        return [f"The search did not converge: {cause}.", *on_scales]
    if on_scales:
        warnings.warn(" ".join(on_scales), stacklevel=3)
    return on_scales


def find_map(
    model: pm.Model | None = None, *, mode: Any = None, progress: bool | None = None
) -> MapEstimate:
    """Find the highest posterior mode of a model with a skew normal's shape in it.

    θ = 0 is always a stationary point, and ``pm.find_MAP`` stays there. This searches zero and
    both signs of each θ, and returns exactly 0 where that wins. θ may have a `PenaltyPrior` or
    any other prior, follow covariates, or differ by group. The other parameters are climbed from
    the model's initial point. No transform's Jacobian enters, so with flat priors on those the
    result is the penalised likelihood estimate. The model is left unchanged.

    Parameters
    ----------
    model : pm.Model, optional
        By default, that of the enclosing ``with`` block.
    mode : str or pytensor Mode, optional
        How PyTensor compiles the model, such as ``"NUMBA"``. By default a small search runs on
        the Python linker, which starts at once, and a large one on Numba.
    progress : bool, optional
        Whether to show a bar. By default slow work shows one in a terminal or a notebook.

    Returns
    -------
    MapEstimate
        With ``point``, ``logp``, ``loglik``, ``converged``, ``notes`` and ``summary()``.

    Examples
    --------
    >>> import pmsn
    >>> y = [0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9, 1.2, 1.6, 2.3, 3.4, 6.0]
    >>> best = pmsn.find_map(pmsn.build_model(y, lam=0.05))
    >>> best.converged, round(float(best.point["theta"]), 4)
    (True, 2.1274)
    """
    model = check_model(model)
    mode = check_mode(mode)
    check_progress(progress)
    # Trial steps may overflow; the line search then shortens them.
    with np.errstate(all="ignore"), closing(Bar(1, progress)) as bar:
        objective = Objective(model, mode)
        shapes = Shapes(objective)
        problem = objective.problems(objective.penalties)
        best = Survey(shapes, problem, bar.show).best()
        best = checked(shapes.blocks, problem, best, shapes.movable(best.x))
        failure = first_failure(best.failure)
        notes = warn("find_map", failure, scale_notes(model, shapes))
        findings = Findings(model, shapes, problem, best, notes)
        point = objective.describe(best.x[0])
        logp = objective.logp(problem, best.x)
    return MapEstimate(point, logp, failure is None, _findings=findings)
