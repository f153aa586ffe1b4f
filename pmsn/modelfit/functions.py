"""A frozen graph as a compiled PyTensor function, which is run at many points in one call.

The Python linker costs some microseconds a node, whatever the size of its arrays. Vectorised, that
cost is shared by all the starts, folds and λs.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numba.core.errors import NumbaError
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors, graph_inputs
from pytensor.graph.utils import MethodNotDefined
from pytensor.tensor.rewriting.basic import topo_constant_folding

from pmsn.maths.compiled import run_safely
from pmsn.maths.notice import notice_if_compiling
from pmsn.modelfit import lowering
from pmsn.modelfit.graphs import (
    PYTHON,
    all_shapes_are_fixed,
    builds_graphs,
    freeze,
    has_fixed_shape,
    plain_copy,
    rebuild,
)

# Elements in the largest array of one call. Fewer add Python's overhead; more leave the cache.
_ELEMENTS = 120_000
# What depends on the point alone is computed again in each call, so one has this many directions.
_FEWEST_DIRECTIONS = 8
# What a mode raises for an Op that it cannot run.
_UNSUPPORTED = (NotImplementedError, MethodNotDefined, NumbaError)


class Compiled:
    """A ``pytensor.function``, compiled at its first call in the first of `modes` that runs it."""

    def __init__(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], modes: Sequence[Mode]
    ) -> None:
        self._inputs = list(inputs)
        self._outputs = list(outputs)
        self._modes = modes
        self._function: Any = None

    def __call__(self, *arrays: np.ndarray) -> list[Any]:
        contiguous = [np.require(array, float, ["C", "W"]) for array in arrays]
        return run_safely(lambda: self._run(contiguous))

    def _run(self, arrays: list[np.ndarray]) -> list[Any]:
        if self._function is not None:
            return self._function(*arrays)
        for mode in self._modes[:-1]:
            with suppress(*_UNSUPPORTED):
                return self._first_run(mode, arrays)
        return self._first_run(self._modes[-1], arrays)

    def _first_run(self, mode: Mode, arrays: list[np.ndarray]) -> list[Any]:
        outputs = self._outputs if mode is PYTHON else _with_data_outside(self._outputs)
        function = pytensor.function(
            self._inputs, outputs, mode=mode, on_unused_input="ignore", trust_input=True
        )
        # Numba compiles only now. A function that fails to is not kept.
        try:
            with notice_if_compiling():
                results = function(*arrays)
        except np.linalg.LinAlgError:
            self._function = function  # The point is at fault, not the function.
            raise
        self._function = function
        return results


def _with_data_outside(outputs: list[Variable]) -> list[Variable]:
    """Keep arrays of data out of the compiled code, so that its cached copy serves other data."""
    shared = {
        root: pytensor.shared(np.array(root.data, order="C"), shape=root.type.shape)
        for root in graph_inputs(outputs)
        if isinstance(root, pt.TensorConstant) and root.dtype == "float64" and root.data.size > 1
    }
    return clone_replace(outputs, shared)


@builds_graphs
def at_one_point(
    inputs: Sequence[Variable], outputs: Sequence[Variable], modes: Sequence[Mode] = (PYTHON,)
) -> Compiled:
    """Return the function from `inputs` to the frozen `outputs`, whose shapes are free to vary."""
    return Compiled(inputs, rebuild(outputs, lowering.for_one_point), modes)


@builds_graphs
def evaluated(variable: Variable) -> np.ndarray:
    """Return the value of a graph that has only constants and ``pm.Data`` for inputs."""
    (frozen,) = freeze(plain_copy([variable], {}))
    return np.array(
        frozen.data if isinstance(frozen, Constant) else at_one_point([], [frozen])()[0]
    )


def shapes_at(x: Variable, point: np.ndarray, outputs: Sequence[Variable]) -> list[tuple[int, ...]]:
    """Return the shapes of the frozen `outputs`, which are those at `point` if they vary."""
    if all(map(has_fixed_shape, outputs)):
        return [output.type.shape for output in outputs]
    return [np.shape(value) for value in at_one_point([x], outputs)(point)]


class BatchFunction:
    """The function from a batch of the vectors `inputs` to the frozen `outputs`, laid end to end.

    Each argument has a row for each point. If `has_directions`, the last has a further axis: a
    row of it holds several directions, which share the work that depends on the point alone.

    A graph that cannot be vectorised is run one point at a time. There an output is NaN if a
    factorisation fails, or if it has not the size that `sizes` gives.
    """

    def __init__(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        sizes: Sequence[int],
        modes: Sequence[Mode] = (PYTHON,),
        has_directions: bool = False,
    ) -> None:
        self.inputs = inputs
        self.outputs = outputs
        self.sizes = sizes
        self._modes = modes
        self._has_directions = has_directions
        self._slices = [slice(*ends) for ends in itertools.pairwise(np.cumsum([0, *sizes]))]
        self._is_vectorised = all_shapes_are_fixed(outputs)
        varying = [x for x in ancestors(outputs) if not isinstance(x, Constant)]
        shapes = [getattr(x.type, "shape", ()) for x in varying if has_fixed_shape(x)]
        self._points_in_a_call = max(_ELEMENTS // max([1, *map(math.prod, shapes)]), 1)
        # Each is made when it is first needed. Python 3.11's cached_property has a lock, which
        # would deadlock with that of `builds_graphs`.
        self._vectorised: Compiled | None = None
        self._pointwise: Compiled | None = None
        self._guarded: BatchFunction | None = None

    @builds_graphs
    def _vectorise(self) -> Compiled:
        batches = [pt.tensor(dtype="float64", shape=(None, 1, *x.type.shape)) for x in self.inputs]
        if self._has_directions:
            batches[-1] = pt.tensor(dtype="float64", shape=(None, None, batches[-1].type.shape[2]))
        outputs = rebuild(self.outputs, lowering.for_many_points)
        outputs = vectorize_graph(outputs, dict(zip(self.inputs, batches, strict=True)))
        # Vectorising gives each constant new axes, which need not be added at every call.
        outputs = rewrite_graph(outputs, include=(), custom_rewrite=topo_constant_folding)
        return Compiled(batches, outputs, self._modes[:1])

    def guarded(self, *arguments: np.ndarray) -> np.ndarray:
        """Call the function with 0·∞ and 0/0 taken as 0. That is slower, and seldom needed."""
        self._guarded = self._guarded or self._guard()
        return self._guarded(*arguments)

    @builds_graphs
    def _guard(self) -> "BatchFunction":
        outputs = rebuild(self.outputs, lowering.with_absorbing_zeros)
        return BatchFunction(self.inputs, outputs, self.sizes, self._modes, self._has_directions)

    def __call__(self, *arguments: np.ndarray) -> np.ndarray:
        arrays = [array[:, None] if array.ndim == 2 else array for array in arguments]
        result = np.empty((*arrays[-1].shape[:2], sum(self.sizes)))
        for rows, columns in self._calls(*result.shape[:2]) if result.size else ():
            some = [array[rows] for array in arrays[:-1]] + [arrays[-1][rows, columns]]
            if not (self._is_vectorised and self._fill_at_once(result[rows, columns], some)):
                self._fill_point_by_point(result[rows, columns], some)
        return result if self._has_directions else result[:, 0]

    def _calls(self, points: int, directions: int) -> Iterator[tuple[slice, slice]]:
        """Cut a batch into parts whose arrays stay small."""
        width = min(directions, max(self._points_in_a_call, _FEWEST_DIRECTIONS))
        height = max(self._points_in_a_call // width, 1)
        for top, left in itertools.product(range(0, points, height), range(0, directions, width)):
            yield slice(top, top + height), slice(left, left + width)

    def _fill_at_once(self, result: np.ndarray, arrays: list[np.ndarray]) -> bool:
        """Write the outputs into `result`, and say whether that could be done."""
        try:
            self._vectorised = self._vectorised or self._vectorise()
            values = self._vectorised(*arrays)
        except np.linalg.LinAlgError:
            return False
        except Exception:
            # Not every Op can be vectorised. An error of the model's own comes again, unobscured.
            self._is_vectorised = False
            return False
        for value, output, place in zip(values, self.outputs, self._slices, strict=True):
            batch_shape = np.shape(value)[: np.ndim(value) - output.ndim]
            result[..., place] = np.reshape(value, (*batch_shape, place.stop - place.start))
        return True

    def _fill_point_by_point(self, result: np.ndarray, arrays: list[np.ndarray]) -> None:
        self._pointwise = self._pointwise or at_one_point(self.inputs, self.outputs, self._modes)
        result[...] = np.nan
        for row, column in np.ndindex(result.shape[:2]):
            point = [array[row, 0] for array in arrays[:-1]] + [arrays[-1][row, column]]
            with suppress(np.linalg.LinAlgError):
                for value, place in zip(self._pointwise(*point), self._slices, strict=True):
                    if np.size(value) == place.stop - place.start:
                        result[row, column, place] = np.ravel(value)
