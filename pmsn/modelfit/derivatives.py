"""A model's log-probability terms, with the gradient and the Hessian of their weighted sum.

PyTensor differentiates them. The weights are inputs, so one compilation serves every fold.
"""

import math
from collections.abc import Sequence

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.mode import Mode
from pytensor.gradient import NullTypeGradError
from pytensor.graph.basic import Variable
from pytensor.graph.utils import MethodNotDefined

from pmsn.modelfit.dependence import dependence
from pmsn.modelfit.functions import BatchFunction, shapes_at
from pmsn.modelfit.graphs import freeze, has_fixed_shape
from pmsn.modelfit.modes import choose_modes
from pmsn.modelfit.parameters import Parameters, cut

# The relative step of a differenced Hessian: truncation error against rounding error.
_DIFFERENCE_STEP = 1e-6


class LogProbability:
    """The terms of `logps`, laid end to end, of which the first `observed` arrays are the data's.

    Without a `mode`, one is chosen to suit a search of about so many Newton `steps`.
    """

    def __init__(
        self,
        parameters: Parameters,
        logps: Sequence[Variable],
        observed: int,
        mode: Mode | None,
        steps: float,
    ) -> None:
        x = parameters.x
        terms = rewrite_pregrad(parameters.copy(logps)) if logps else []
        frozen = parameters.in_x(terms)
        for at in range(observed, len(terms)):
            if not has_fixed_shape(frozen[at]):
                # A potential may have more terms at one point than at another.
                terms[at] = terms[at].sum()
                frozen[at] = frozen[at].sum()
        shapes = shapes_at(x, parameters.start, frozen)
        sizes = [math.prod(shape) for shape in shapes]
        #: How many of the terms are observations.
        self.observations = sum(sizes[:observed])
        #: Which parameters (columns) each term may use.
        self.uses = dependence(x, frozen, sizes)

        weights = pt.tensor("weights", dtype="float64", shape=(sum(sizes),))
        gradient, weight_pieces = _weighted_gradient(terms, parameters.tensors, weights, shapes)
        first_order = parameters.in_x([*terms, *gradient], weight_pieces)
        # A step takes the gradient, and a product for each parameter that one term may use.
        width = np.diff(self.uses.indptr).max(initial=0)
        modes = choose_modes(first_order, steps * (1 + width)) if mode is None else [mode]
        by_variable = [math.prod(shape) for shape in parameters.shapes]
        self._first_order = BatchFunction([x, weights], first_order, sizes + by_variable, modes)

        direction = x.type("direction")
        self._second_order = None
        try:
            products, direction_pieces = _weighted_gradient(
                gradient, parameters.tensors, direction, parameters.shapes
            )
        except (NotImplementedError, MethodNotDefined, NullTypeGradError):
            return  # Some of PyMC's densities have no second derivative.
        second_order = parameters.in_x(products, weight_pieces | direction_pieces)
        self._second_order = BatchFunction(
            [x, weights, direction], second_order, by_variable, modes, has_directions=True
        )

    def terms_and_gradient(
        self, x: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the terms at each row of `x`, with 0 where the weight is, and the gradient."""
        count = weights.shape[1]
        terms, gradient = np.split(self._first_order(x, weights), [count], axis=1)
        terms = np.where(weights > 0, terms, 0.0)
        spoilt = np.isnan(gradient).any(axis=1) & np.isfinite(terms).all(axis=1)
        if spoilt.any():
            gradient[spoilt] = self._first_order.guarded(x[spoilt], weights[spoilt])[:, count:]
        return terms, gradient

    def terms(self, x: np.ndarray) -> np.ndarray:
        """Return the terms at each row of `x`."""
        count = self.uses.shape[0]
        return self._first_order(x, np.ones((len(x), count)))[:, :count]

    def hessian_products(
        self, x: np.ndarray, weights: np.ndarray, directions: np.ndarray
    ) -> np.ndarray:
        """Return the Hessian at each row of `x`, times each of that row's `directions`."""
        products = np.full(directions.shape, np.nan)
        if self._second_order is not None:
            products = self._second_order(x, weights, directions)
            if (rows := np.isnan(products).any(axis=(1, 2))).any():
                products[rows] = self._second_order.guarded(
                    x[rows], weights[rows], directions[rows]
                )
        if (rows := ~np.isfinite(products).all(axis=(1, 2))).any():
            products[rows] = self._differenced(x[rows], weights[rows], directions[rows])
        return products

    def _differenced(
        self, x: np.ndarray, weights: np.ndarray, directions: np.ndarray
    ) -> np.ndarray:
        """Return `hessian_products` by central differences of the gradient."""
        length = np.max(np.abs(directions) / (1 + np.abs(x[:, None])), axis=-1, keepdims=True)
        step = _DIFFERENCE_STEP / np.where(length > 0, length, 1)
        repeated = np.repeat(weights, directions.shape[1], axis=0)

        def gradient(moves: np.ndarray) -> np.ndarray:
            points = (x[:, None] + moves).reshape(-1, x.shape[1])
            return self.terms_and_gradient(points, repeated)[1].reshape(directions.shape)

        return (gradient(step * directions) - gradient(-step * directions)) / (2 * step)


def _weighted_gradient(
    arrays: Sequence[Variable],
    variables: Sequence[Variable],
    weights: Variable,
    shapes: Sequence[tuple[int, ...]],
) -> tuple[list[Variable], dict[Variable, Variable]]:
    """Return the gradient of Σ weights·arrays, and the pieces of `weights` to put into it.

    Of the terms, that is the gradient. Of the gradient, it is the Hessian times `weights`.
    """
    stand_ins = [pt.tensor(dtype="float64", shape=array.type.shape) for array in arrays]
    sums = [(weight * array).sum() for weight, array in zip(stand_ins, arrays, strict=True)]
    total = sum(sums, start=pt.constant(0.0, dtype="float64"))
    gradient = pytensor.grad(total, list(variables), disconnected_inputs="ignore")
    return gradient, dict(zip(stand_ins, freeze(cut(weights, shapes)), strict=True))
