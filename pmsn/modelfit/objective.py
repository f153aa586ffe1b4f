"""A model's log-posterior, and all else that a search reads from the model, at many points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from scipy import sparse

from pmsn.bayes.skew_t import KAPPA_MARK
from pmsn.modelfit.derivatives import LogProbability
from pmsn.modelfit.functions import at_one_point
from pmsn.modelfit.graphs import builds_graphs
from pmsn.modelfit.parameters import Parameters
from pmsn.modelfit.problems import LinearPenalty, Problems
from pmsn.modelfit.structure import fixed_lam, penalty_of, skew_parameters, standardised_errors

#: About how many Newton steps it takes to profile one sample along θ, and then to fit one λ.
STEPS_TO_PROFILE = 130
STEPS_TO_FIT = 6


class Objective:
    """The log-posterior without Jacobians, over the free variables laid end to end in x.

    It is a weighted sum of terms, the observations' first, less the `penalties` of the
    `PenaltyPrior`s with a fixed λ. The model is only read, and later changes to it have no effect.
    Without a `mode`, one is chosen to suit a search of about so many Newton `steps`.
    """

    @builds_graphs
    def __init__(
        self, model: pm.Model, mode: Mode | None = None, steps: float = STEPS_TO_PROFILE
    ) -> None:
        self.parameters = Parameters(model)
        self.start = self.parameters.start
        self.slots = self.parameters.slots
        self.transformed = [rv for rv in model.free_RVs if model.rvs_to_transforms.get(rv)]
        self.penalties: list[LinearPenalty] = []
        priors = []
        for rv, shape in zip(model.free_RVs, self.parameters.shapes, strict=True):
            if (lam := fixed_lam(model, rv)) is None:
                priors.append(rv)
            else:
                matrix = sparse.eye_array(len(self.start), format="csr")[self.slots[rv]]
                lams = np.ravel(lam + np.zeros(shape))
                self.penalties.append(LinearPenalty(matrix, rv.owner.op.penalty, lams))

        variables = [*model.observed_RVs, *priors, *model.potentials]
        logps = model.logp(variables, jacobian=False, sum=False) if variables else []
        self._logp = LogProbability(self.parameters, logps, len(model.observed_RVs), mode, steps)
        #: How many of the terms are observations.
        self.observations = self._logp.observations
        #: Which parameters (columns) each term may use.
        self.term_uses = self._logp.uses
        self._read_distributions(model, logps)
        self._read_names(model)

    def _read_distributions(self, model: pm.Model, logps: list[Variable]) -> None:
        function = self.parameters.function
        used_by = self.parameters.used_by
        found = skew_parameters(model, logps)
        # A penalised variable is a θ too, in a model that uses it for something else.
        penalised = [model.rvs_to_values[rv] for rv in model.free_RVs if penalty_of(rv)]
        #: From rows of x to every observation's θ, and then the `PenaltyPrior`s.
        self.thetas = function([*found.theta, *penalised])
        self.theta_uses = used_by(self.thetas)
        self.means = function(found.mu)
        #: Which parameters move a mean, and which a scale.
        self.in_mu = used_by(self.means).sum(axis=0) > 0
        self.in_sigma = used_by(function(found.sigma)).sum(axis=0) > 0
        self.has_skew_t = any(variable.name == KAPPA_MARK for variable in ancestors(logps))
        errors, thetas = standardised_errors(model)
        self._residuals = function([*errors, *thetas])

    def _read_names(self, model: pm.Model) -> None:
        parameters = self.parameters
        named = {variable.name: variable for variable in model.unobserved_value_vars}
        self._names = list(named)
        frozen = parameters.in_x(parameters.copy(list(named.values())))
        self._named = at_one_point([parameters.x], frozen)
        # A deterministic with more elements than the model has parameters is one for each row.
        point = self.describe(self.start)
        shown = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
        shown = [name for name in shown if point[name].size <= len(self.start)]
        #: The scalars that a result reports, and the function from rows of x to them.
        self.labels = [
            f"{name}{list(index)}" if index else name
            for name in shown
            for index in np.ndindex(point[name].shape)
        ]
        self.reported = parameters.function([named[name] for name in shown])

    def problems(
        self, penalties: Sequence[LinearPenalty], included: np.ndarray | None = None
    ) -> Problems:
        """Return a problem for each row of `included` observations, or one with them all."""
        weights = np.ones((1 if included is None else len(included), self.term_uses.shape[0]))
        if included is not None:
            weights[:, : self.observations] = included
        return Problems(penalties, weights, np.arange(len(weights)), np.ones(len(weights)))

    def pointwise(self, x: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of each observation at each row of `x`."""
        return self._logp.terms(x)[:, : self.observations]

    def residuals(self, x: np.ndarray) -> list[np.ndarray]:
        """Return each exact observation's (y − μ)/σ, and its θ, at the one point `x`."""
        return np.split(self._residuals(x[None])[0], 2)

    def describe(self, x: np.ndarray) -> dict[str, Any]:
        """Return the free variables, as stated and as transformed, and the deterministics."""
        pairs = zip(self._names, self._named(x), strict=True)
        return {name: np.array(value)[()] for name, value in pairs}

    def terms(self, problems: Problems, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the weighted terms and the gradient of their sum, without the penalties."""
        return self._logp.terms_and_gradient(x, problems.weights[problems.fold])

    def curvature_along(
        self, problems: Problems, x: np.ndarray, directions: np.ndarray
    ) -> np.ndarray:
        """Return minus the Hessian at each row of `x`, times each of that row's `directions`."""
        directions = np.broadcast_to(directions, (len(x), *directions.shape[1:]))
        products = -self._logp.hessian_products(x, problems.weights[problems.fold], directions)
        for penalty in problems.penalties:
            products += problems.lam[:, None, None] * penalty.hessian_products(x, directions)
        return products

    def logp(self, problem: Problems, x: np.ndarray) -> float:
        """Return the model's logp at the one row of `x`, with the problem's λ for its own."""
        lam = problem.lam[0]
        total = self.terms(problem, x)[0].sum()
        for penalty in problem.penalties:
            total -= lam * penalty.terms(x).sum() + penalty.log_normaliser(lam)
        return float(total)
