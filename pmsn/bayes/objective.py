"""A model's log-posterior, compiled once, as a function of one vector."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.gradient import NullTypeGradError
from pytensor.graph.replace import graph_replace
from pytensor.graph.utils import MethodNotDefined
from pytensor.tensor import TensorVariable

from pmsn.bayes.structure import find_shapes, penalty_of
from pmsn.maths.normalisers import log_normaliser

# The relative step of a differenced Hessian: truncation error against rounding error.
_DIFFERENCE_STEP = 1e-6
# For graphs that run a few times, interpreting is quicker than compiling.
_INTERPRETED = pytensor.compile.mode.Mode(linker="py", optimizer="fast_compile")


class Evaluation(NamedTuple):
    """The objective at `x`, with the log-likelihood of each observation if it is tunable."""

    x: np.ndarray
    value: float
    gradient: np.ndarray
    pointwise: np.ndarray


class Objective:
    """The log-posterior without Jacobians, over the free variables laid end to end.

    If `tunable`, the attributes `lam` and `included` are inputs of the compiled graph: the λ of
    every `PenaltyPrior`, and which observations count. The priors' normalisers are then left
    out, as they do not move the maximum. The model is only read.
    """

    def __init__(self, model: pm.Model, tunable: bool = False) -> None:
        self.model, self.tunable = model, tunable
        self.shapes = find_shapes(model)
        initial = _initial_point(model)
        values = [model.rvs_to_values[rv] for rv in model.free_RVs]
        arrays = [np.asarray(initial[value.name], dtype=float) for value in values]
        ends = np.cumsum([array.size for array in arrays])
        self.start = np.concatenate([array.ravel() for array in arrays])
        self._slots = {
            rv: np.arange(end - array.size, end)
            for rv, array, end in zip(model.free_RVs, arrays, ends, strict=True)
        }
        #: Where the θs lie in the vector, and those of them with no penalty.
        self.theta = np.concatenate([self._slots[rv] for rv in self.shapes])
        self.unpenalised = np.zeros(len(self.start), bool)
        for rv in self.shapes:
            self.unpenalised[self._slots[rv]] = penalty_of(rv) is None
        self.lam, self.included = 0.0, np.ones(0, bool)

        self._x = pt.tensor("x", dtype="float64", shape=self.start.shape)
        self._pieces = {}
        for value, array, end in zip(values, arrays, ends, strict=True):
            piece = self._x[end - array.size : end] if array.ndim else self._x[end - 1]
            piece = piece.reshape(array.shape) if array.ndim > 1 else piece
            self._pieces[value] = value.type.filter_variable(piece.astype(value.dtype))
        self._compile()

    def _compile(self) -> None:
        model = self.model
        lam, included = pt.dscalar("lam"), pt.vector("included", dtype="bool")
        if self.tunable:
            terms = model.logp(model.observed_RVs, jacobian=False, sum=False)
            pointwise = pt.concatenate([term.ravel() for term in terms])
            total = pt.switch(included, pointwise, 0.0).sum()
            if others := [rv for rv in model.free_RVs if rv not in self.shapes]:
                total += model.logp(others, jacobian=False)
            for rv in self.shapes:
                total -= lam * rv.owner.op.penalty.value(model.rvs_to_values[rv], pt).sum()
        else:
            total, pointwise = model.logp(jacobian=False), pt.zeros(0)
        total, pointwise = graph_replace([total, pointwise], self._pieces, strict=False)
        total = rewrite_pregrad(total)
        gradient = pytensor.grad(total, self._x, disconnected_inputs="ignore")
        inputs = [self._x, lam, included]
        self._evaluate = self._function(inputs, [total, gradient, pointwise])
        direction = self._x.type("direction")
        try:
            bend = pytensor.grad(
                (gradient * direction).sum(), self._x, disconnected_inputs="ignore"
            )
        except (NotImplementedError, MethodNotDefined, NullTypeGradError):
            self._bend = None
        else:
            self._bend = self._function([*inputs, direction], bend)

    def _function(self, inputs: list[TensorVariable], outputs: Any, **options: Any) -> Any:
        with self.model:  # for its `check_bounds`
            function = compile_graph(inputs, outputs, on_unused_input="ignore", **options)
        function.trust_input = True
        return function

    def __call__(self, x: np.ndarray) -> Evaluation:
        value, gradient, pointwise = self._evaluate(x, np.array(self.lam), self.included)
        usable = np.isfinite(value) and np.isfinite(gradient).all()
        return Evaluation(x, float(value) if usable else -np.inf, gradient, pointwise)

    def curvature(self, x: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Return minus the Hessian at `x` in the basis of the rows of `directions`."""
        lam, columns = np.array(self.lam), None
        if self._bend is not None:
            columns = np.array([self._bend(x, lam, self.included, row) for row in directions])
        # Some of PyMC's densities have no second derivative, or a NaN one.
        if columns is None or not np.isfinite(columns).all():
            columns = np.array([self._differenced(x, row) for row in directions])
        return -directions @ columns.T

    def _differenced(self, x: np.ndarray, direction: np.ndarray) -> np.ndarray:
        step = _DIFFERENCE_STEP / np.max(np.abs(direction) / (1 + np.abs(x)))
        ahead, behind = self(x + step * direction), self(x - step * direction)
        return (ahead.gradient - behind.gradient) / (2 * step)

    def penalty(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return Σ pen(θ) at each row of `points`, and its gradient; zero unless tunable."""
        total, gradient = np.zeros(len(points)), np.zeros(points.shape)
        for rv in self.shapes if self.tunable else ():
            slots, penalty = self._slots[rv], rv.owner.op.penalty
            total += penalty.value(points[:, slots]).sum(axis=1)
            gradient[:, slots] = penalty.slope(points[:, slots])
        return total, gradient

    def log_normaliser(self, lam: float) -> float:
        """Return what a tunable objective exceeds the model's logp by."""
        total = sum(
            len(self._slots[rv]) * log_normaliser(lam, rv.owner.op.penalty) for rv in self.shapes
        )
        return float(self._function([], total, mode=_INTERPRETED)())

    @cached_property
    def _named(self) -> tuple[list[str], Any]:
        named = self.model.unobserved_value_vars
        outputs = graph_replace([var.copy() for var in named], self._pieces, strict=False)
        return [var.name for var in named], self._function([self._x], outputs, mode=_INTERPRETED)

    def describe(self, x: np.ndarray) -> dict[str, Any]:
        """Return the free variables, as stated and as transformed, and the deterministics."""
        names, function = self._named
        return {name: np.array(value)[()] for name, value in zip(names, function(x), strict=True)}


def _initial_point(model: pm.Model) -> dict[str, np.ndarray]:
    with pytensor.config.change_flags(mode=_INTERPRETED):
        return make_initial_point_fn(model=model, return_transformed=True)(0)
