"""A model's free variables laid end to end in one vector x, and its graphs as functions of x."""

import math
from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pymc.logprob.transforms import IntervalTransform, LogOddsTransform, LogTransform
from pytensor.graph.basic import Variable
from scipy import sparse

from pmsn.bayes.model import start_of
from pmsn.modelfit.dependence import dependence
from pmsn.modelfit.functions import BatchFunction, shapes_at
from pmsn.modelfit.graphs import freeze, has_dims, plain_copy

_BOUNDING = (IntervalTransform, LogOddsTransform, LogTransform)


def cut(vector: Variable, shapes: Sequence[tuple[int, ...]]) -> list[Variable]:
    """Return the arrays of these `shapes` that lie end to end in `vector`."""
    pieces = []
    start = 0
    for shape in shapes:
        stop = start + math.prod(shape)
        if len(shape) == 0:
            pieces.append(vector[start])
        elif len(shape) == 1:
            pieces.append(vector[start:stop])
        else:
            pieces.append(vector[start:stop].reshape(shape))
        start = stop
    return pieces


class Parameters:
    """The free variables, on the transformed scales on which they are searched."""

    def __init__(self, model: pm.Model) -> None:
        starts = {model[name]: value for name, value in start_of(model).items()}
        initial = make_initial_point_fn(model=model, overrides=starts, return_transformed=True)(0)
        values = [model.rvs_to_values[rv] for rv in model.free_RVs]
        arrays = [np.asarray(initial[value.name], dtype=float) for value in values]
        self.shapes = [array.shape for array in arrays]
        #: The model's initial point.
        self.start = np.concatenate([array.ravel() for array in arrays])
        self.x = pt.tensor("x", dtype="float64", shape=self.start.shape)
        ends = np.cumsum([array.size for array in arrays])
        places = np.split(np.arange(len(self.start)), ends[:-1])
        #: Where each free variable lies in x.
        self.slots = dict(zip(model.free_RVs, places, strict=True))
        #: Which parameters are logarithms or log-odds, with the end of a range at infinity.
        self.bounded = np.zeros(len(self.start), bool)
        for rv, slot in self.slots.items():
            self.bounded[slot] = isinstance(model.rvs_to_transforms.get(rv), _BOUNDING)
        #: What stands for each free variable in a `copy`. Derivatives are taken by these.
        self.tensors = [pt.tensor(dtype=value.dtype, shape=value.type.shape) for value in values]
        self._stand_ins = {
            value: value.type.filter_variable(tensor) if has_dims(value) else tensor
            for value, tensor in zip(values, self.tensors, strict=True)
        }
        self._pieces = dict(zip(self.tensors, freeze(cut(self.x, self.shapes)), strict=True))

    def copy(self, outputs: Sequence[Variable]) -> list[Variable]:
        """Return the model's `outputs`, written in `tensors`."""
        return plain_copy(outputs, self._stand_ins)

    def in_x(
        self, copies: Sequence[Variable], replace: dict[Variable, Variable] | None = None
    ) -> list[Variable]:
        """Return graphs that are written in `tensors` as frozen graphs of x."""
        return freeze(copies, self._pieces | (replace or {}))

    def function(self, outputs: Sequence[Variable]) -> BatchFunction:
        """Return the function from rows of x to the model's `outputs`, laid end to end."""
        frozen = self.in_x(self.copy(outputs))
        sizes = [math.prod(shape) for shape in shapes_at(self.x, self.start, frozen)]
        return BatchFunction([self.x], frozen, sizes)

    def used_by(self, function: BatchFunction) -> sparse.csr_array:
        """Return which parameters (columns) each of the function's results (rows) may use."""
        return dependence(self.x, function.outputs, function.sizes)
