"""A model's log-posterior, as a function of one vector, at many points at once."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import rewrite_pregrad
from pytensor.gradient import NullTypeGradError
from pytensor.graph.replace import graph_replace
from pytensor.graph.utils import MethodNotDefined
from pytensor.tensor import TensorVariable
from scipy import sparse

from pmsn.bayes.compat import uncompiled
from pmsn.maths.normalisers import log_normaliser
from pmsn.maths.penalties import Penalty
from pmsn.modelfit.program import Program, evaluated
from pmsn.modelfit.structure import (
    fixed_lam,
    penalty_of,
    skew_normal_parameters,
    standardised_errors,
)

# The relative step of a differenced Hessian: truncation error against rounding error.
_DIFFERENCE_STEP = 1e-6
# Where a penalty's derivative overflows, it has long been level: it is taken here instead.
_FURTHEST = 150.0


class Pull(NamedTuple):
    """The penalty Σ lam·pen(matrix @ x), kept out of the graph so that it can be exchanged."""

    matrix: sparse.csr_array
    penalty: Penalty
    lam: np.ndarray

    def at(self, x: np.ndarray) -> np.ndarray:
        return (self.matrix @ x.T).T


class Problems(NamedTuple):
    """A batch of problems: the i-th has the weights `weights[fold[i]]` and `lam[i]` × `pulls`."""

    pulls: Sequence[Pull]
    weights: np.ndarray
    fold: np.ndarray
    lam: np.ndarray

    def take(self, rows: Any) -> "Problems":
        return self._replace(fold=self.fold[rows], lam=self.lam[rows])


def _safely(derivative: Any, theta: np.ndarray) -> np.ndarray:
    found = derivative(theta)
    return np.where(np.isnan(found), derivative(np.clip(theta, -_FURTHEST, _FURTHEST)), found)


def _joined(parts: Sequence[TensorVariable]) -> TensorVariable:
    flat = [part.astype("float64").ravel() for part in parts]
    return pt.concatenate(flat) if flat else pt.zeros(0)


class Objective:
    """The log-posterior without Jacobians, over the free variables laid end to end.

    It is a weighted sum of terms, the observations' first, less the `pulls` of the `PenaltyPrior`s
    with a fixed λ. The model is only read, and later changes to it have no effect.
    """

    def __init__(self, model: pm.Model) -> None:
        with uncompiled():
            initial = make_initial_point_fn(model=model, return_transformed=True)(0)
        values = {rv: model.rvs_to_values[rv] for rv in model.free_RVs}
        arrays = [np.asarray(initial[value.name], dtype=float) for value in values.values()]
        self.start = np.concatenate([array.ravel() for array in arrays])
        self.transformed = [rv for rv in values if model.rvs_to_transforms.get(rv)]
        #: Where each free variable lies in the vector.
        self.slots: dict[TensorVariable, np.ndarray] = {}
        self.pulls: list[Pull] = []
        self._x = pt.tensor("x", dtype="float64", shape=self.start.shape)
        self._pieces, priors, end = {}, [], 0
        for (rv, value), array in zip(values.items(), arrays, strict=True):
            self.slots[rv], end = np.arange(end, end + array.size), end + array.size
            piece = self._x[end - array.size : end].reshape(array.shape)
            self._pieces[value] = value.type.filter_variable(piece.astype(value.dtype))
            if (lam := fixed_lam(model, rv)) is None:
                priors.append(rv)
            else:
                matrix = sparse.eye_array(len(self.start), format="csr")[self.slots[rv]]
                self.pulls.append(Pull(matrix, rv.owner.op.penalty, np.ravel(lam + 0 * array)))

        variables = [*model.observed_RVs, *priors, *model.potentials]
        with uncompiled():
            logps = model.logp(variables, jacobian=False, sum=False) if variables else []
        self._read_terms(logps, len(model.observed_RVs))
        self._read_parameters(model, logps)
        self._read_names(model)

    def _in_x(self, outputs: Sequence[TensorVariable]) -> list[TensorVariable]:
        return graph_replace([output.copy() for output in outputs], self._pieces, strict=False)

    def _program(self, *outputs: TensorVariable) -> Program:
        return Program({self._x: self.start}, self._in_x(outputs))

    def _read_terms(self, logps: list[TensorVariable], observed: int) -> None:
        options: dict[str, Any] = {"wrt": self._x, "disconnected_inputs": "ignore"}
        with uncompiled():
            terms = rewrite_pregrad(self._in_x([_joined(logps)])[0])
            weights, direction = terms.type("weights"), self._x.type("direction")
            gradient = pytensor.grad(None, known_grads={terms: weights}, **options)
            try:
                bend = pytensor.grad(None, known_grads={gradient: direction}, **options)
            except (NotImplementedError, MethodNotDefined, NullTypeGradError):
                bend = None
        at = {self._x: self.start}
        self._terms = Program(at, [terms])
        #: How many of the terms are observations; and which parameters (columns) each term uses.
        self.observations = self._program(_joined(logps[:observed])).sizes[0]
        (self.term_uses,) = self._terms.dependence()
        at[weights] = np.ones(self.term_uses.shape[0])
        self._gradient = Program(at, [terms, gradient])
        self._bend = None if bend is None else Program(at | {direction: self.start}, [bend])

    def _read_parameters(self, model: pm.Model, logps: list[TensorVariable]) -> None:
        mu, sigma, theta = skew_normal_parameters(model, logps)
        # A penalised variable is a θ too, in a model that uses it for something else.
        theta += [model.rvs_to_values[rv] for rv in model.free_RVs if penalty_of(rv)]
        self.means, self._thetas = self._program(_joined(mu)), self._program(_joined(theta))
        (self.theta_uses,) = self._thetas.dependence()
        #: Which parameters move a mean, and which a scale.
        self.in_mu, self.in_sigma = (
            program.dependence()[0].sum(axis=0) > 0
            for program in (self.means, self._program(_joined(sigma)))
        )
        #: Each exact observation's (y − μ)/σ, and its θ.
        self.residuals = self._program(*map(_joined, standardised_errors(model)))

    def _read_names(self, model: pm.Model) -> None:
        named = {variable.name: variable for variable in model.unobserved_value_vars}
        self._names, self._named = list(named), self._program(*named.values())
        # A deterministic with more elements than the model has parameters is one for each row.
        point = self.describe(self.start)
        shown = [v.name for v in (*model.free_RVs, *model.deterministics)]
        shown = [name for name in shown if point[name].size <= len(self.start)]
        #: The scalars that a result reports, and the function from x to them.
        self.labels = [
            f"{name}{list(index)}" if index else name
            for name in shown
            for index in np.ndindex(point[name].shape)
        ]
        self.reported = self._program(_joined([named[name] for name in shown]))

    def problems(self, pulls: Sequence[Pull], included: np.ndarray | None = None) -> Problems:
        """Return a problem for each row of `included` observations, or one with them all."""
        weights = np.ones((1 if included is None else len(included), self.term_uses.shape[0]))
        if included is not None:
            weights[:, : self.observations] = included
        return Problems(pulls, weights, np.arange(len(weights)), np.ones(len(weights)))

    def pointwise(self, x: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of each observation at each row of `x`."""
        return self._terms.at(x)[0][:, : self.observations]

    def thetas(self, x: np.ndarray) -> np.ndarray:
        """Return every observation's θ, and then the `PenaltyPrior`s, at each row of `x`."""
        return self._thetas.at(x)[0]

    def describe(self, x: np.ndarray) -> dict[str, Any]:
        """Return the free variables, as stated and as transformed, and the deterministics."""
        return {k: v[0] for k, v in zip(self._names, self._named.at(x[None]), strict=True)}

    def terms(self, problems: Problems, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the weighted terms and the gradient of their sum, without the pulls."""
        weights = problems.weights[problems.fold]
        terms, gradient = self._gradient.at(x, weights)
        terms = np.where(weights > 0, terms, 0.0)
        if (bad := np.isnan(gradient).any(axis=1) & np.isfinite(terms).all(axis=1)).any():
            gradient[bad] = self._gradient(x[bad, None], weights[bad, None], guarded=True)[1][:, 0]
        return terms, gradient

    def bend(self, problems: Problems, x: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Return minus the Hessian at each row of `x`, times each of that row's `directions`."""
        weights = problems.weights[problems.fold][:, None]
        directions = np.broadcast_to(directions, (len(x), *directions.shape[1:]))
        bent = np.full(directions.shape, np.nan)
        if self._bend is not None:
            bent = -self._bend(x[:, None], weights, directions)[0]
            if (bad := np.isnan(bent).any(axis=(1, 2))).any():
                bent[bad] = -self._bend(x[bad, None], weights[bad], directions[bad], guarded=True)[
                    0
                ]
        # Some of PyMC's densities have no second derivative, or a NaN one.
        if (bad := ~np.isfinite(bent).all(axis=(1, 2))).any():
            here, along = x[bad, None], directions[bad]
            size = np.max(np.abs(along) / (1 + np.abs(here)), axis=-1, keepdims=True)
            step = _DIFFERENCE_STEP / np.where(size > 0, size, 1)
            ahead, behind = (
                self._gradient(here + h * along, weights[bad], guarded=True) for h in (step, -step)
            )
            bent[bad] = (behind[1] - ahead[1]) / (2 * step)
        for pull in problems.pulls:
            curvature = _safely(pull.penalty.curvature, pull.at(x))
            moves = pull.at(directions.reshape(-1, x.shape[1])).reshape(*directions.shape[:2], -1)
            moves = moves * (problems.lam[:, None] * pull.lam * curvature)[:, None]
            bent += (moves.reshape(-1, len(pull.lam)) @ pull.matrix).reshape(bent.shape)
        return bent


def penalty_terms(pull: Pull, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the terms of a pull at each row of `x`, and the gradient of their sum."""
    theta = pull.at(x)
    slope = _safely(pull.penalty.slope, theta)
    return pull.lam * pull.penalty.value(theta), (pull.lam * slope) @ pull.matrix


def log_normalisers(pulls: Sequence[Pull], lam: float) -> float:
    """Return what the objective with `lam` × `pulls` exceeds the model's logp by."""
    with uncompiled():
        parts = [log_normaliser(lam * pull.lam, pull.penalty) for pull in pulls]
    return float(evaluated(_joined(parts)).sum())
