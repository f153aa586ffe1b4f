"""What a result of `find_map` can say of itself: its summary and its notes."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
from scipy import special

from pmsn.bayes.model import source_of
from pmsn.diagnostics import notes
from pmsn.maths import numeric
from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.modelfit import own_model
from pmsn.modelfit.newton import Summits
from pmsn.modelfit.problems import Problems
from pmsn.modelfit.profile import Uncertainty
from pmsn.modelfit.scales import find_scales
from pmsn.modelfit.shapes import Shapes
from pmsn.sample.checks import FEWEST_VALUES
from pmsn.sample.record import Sample
from pmsn.selection.curve import CrossValidation
from pmsn.solver.solution import Solution

if TYPE_CHECKING:
    import pandas as pd

# A mean whose second difference is below this share of its size is linear, but for rounding.
_LINEAR = 1e-9


def scale_notes(model: pm.Model, shapes: Shapes) -> list[str]:
    """Return a note on each free variable that scales others."""
    return [
        f"{scale!r} scales {' and '.join(map(repr, scaled))}, and a joint mode says little about "
        "such a scale: it depends on how the model is written, and may not exist. Fix it, as in "
        f"pm.do(model, {{{scale!r}: 1.0}}), or sample with pm.sample."
        for scale, scaled in find_scales(model, shapes.objective).items()
    ]


def _search_notes(model: pm.Model, shapes: Shapes) -> list[str]:
    """Say where the profile along one θ does not settle the matter."""
    objective, blocks, found = shapes.objective, shapes.blocks, []
    if (linked := shapes.linked.max()) > 1:
        found.append(
            f"{linked} coefficients of theta act together, so the search cannot promise the global "
            "mode: it climbed from many starts, not from all. To try another, set their initval."
        )
    step = np.random.default_rng(0).uniform(0.1, 0.3, len(shapes.origin))
    means = objective.means(shapes.origin + np.outer([-1, 0, 1], step))
    # Given θ, the likelihood is concave only with a linear mean, one σ and light tails.
    curved = np.any(np.abs(np.diff(means, 2, axis=0)) > _LINEAR * np.abs(means).max(axis=0))
    mixed = any(isinstance(rv.owner.op, pm.Mixture) for rv in model.basic_RVs)
    one_shape = shapes.linked == 1
    causes = {
        "a mixture": mixed,
        "a mean that is not linear": curved,
        "a varying sigma": (blocks.total(objective.in_sigma)[one_shape] > 1).any(),
        "a skew-t": objective.has_skew_t,
    }
    if cause := next((name for name, applies in causes.items() if applies), None):
        found.append(
            f"With {cause} the search cannot promise the global mode: only theta is searched, and "
            "the rest is climbed from the model's initial point. Try other values of initval."
        )
    return found


class Findings:
    """The slow parts wait until they are asked for. A pickle has them, and not the model."""

    def __init__(
        self,
        model: pm.Model,
        shapes: Shapes,
        problem: Problems,
        best: Summits,
        warned: list[str],
        cv: CrossValidation | None = None,
    ) -> None:
        self._search: Any = shapes, problem, best
        self._warned, self._cv, self._lam = warned, cv, float(problem.lam[0])
        self._on_search = _search_notes(model, shapes)
        self._errors = shapes.objective.residuals(best.x[0])
        labelled = zip(shapes.objective.labels, shapes.objective.reported(best.x)[0], strict=True)
        self.estimates = {label: float(value) for label, value in labelled}
        self.loglik = float(shapes.objective.pointwise(best.x).sum())
        #: For the model of a fit, the sample and the numbers that the fit's own methods take.
        self._fit: tuple[Sample, Solution] | None = None
        if (source := source_of(model)) and not best.failure.any():
            sample, lam, penalty = source
            at = own_model.parameters_at(sample, shapes.objective.describe(best.x[0]))
            solution = Solution(
                **at._asdict(),
                xi=own_model.location(sample, at),
                lam=lam if cv is None else self._lam,
                penalty=penalty,
                loglik=self.loglik,
                converged=True,
                cv=cv,
            )
            self._fit = sample, solution

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_uncertainty": self._uncertainty, "_search": None}

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        shapes, problem, best = self._search
        with np.errstate(all="ignore"):
            return Uncertainty(shapes, problem, best, walk=self._fit is None)

    def summary(self, level: float) -> "pd.DataFrame":
        import pandas as pd

        found = self._uncertainty
        with np.errstate(all="ignore"):
            ends = found.intervals(level) if self._fit is None else self._ends_of_fit(level)
        columns = ["estimate", "se", "lower", "upper"]
        return pd.DataFrame(np.c_[found.estimate, found.se, ends], found.labels, columns)

    def _ends_of_fit(self, level: float) -> np.ndarray:
        """Return the fit's own intervals, in the order of its model's variables."""
        assert self._fit is not None
        ends = own_model.interval_ends(*self._fit, level)
        return np.array([ends[label] for label in self._uncertainty.labels])

    @cached_property
    def notes(self) -> tuple[str, ...]:
        if self._fit is not None:
            return tuple(dict.fromkeys([*self._warned, *notes.notes(*self._fit)]))
        return (*self._warned, *self._on_search, *self._on_family())

    def _on_family(self) -> list[str]:
        errors, thetas = self._errors
        if len(errors) < FEWEST_VALUES or not 0 < np.ptp(errors) < np.inf or self._warned:
            return []
        theta, name = float(thetas[0]), "standardised residuals"
        if np.ptp(thetas) > 0:
            z, alpha = errors + HALF_NORMAL_MEAN * np.tanh(thetas), np.sinh(thetas)
            below, above = numeric.logcdf(z, alpha), numeric.logsf(z, alpha)
            errors = np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above))
            theta, name = 0.0, "residuals' normal scores"
        xi = -HALF_NORMAL_MEAN * math.tanh(theta)
        law = Solution(np.zeros(1), 1.0, theta, xi, 1.0, "ridge", self.loglik, True)
        return [f"Of the {name}: {note}" for note in notes.notes(Sample(errors), law)]
