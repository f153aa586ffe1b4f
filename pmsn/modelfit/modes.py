"""Choosing the PyTensor mode that gives a search's answer soonest."""

import math
from collections.abc import Sequence
from typing import Any

import numba
from pytensor.compile.mode import Mode, get_mode
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.graph.traversal import io_toposort

from pmsn.modelfit.graphs import PYTHON, all_shapes_are_fixed, scalar_op

#: A frozen graph is simple already, so other rewrites would only make the wait longer.
NUMBA = Mode("numba", RewriteDatabaseQuery(include=["merge", "fusion"]))

# Rough costs under the Python linker, in seconds. They decide only how long the answer takes.
# An element of a NumPy operation; a node that is run for one point alone; a step of a loop.
_ELEMENT = 1e-9
_NODE = 1e-5
_LOOP_STEP = 1e-4
# Numba takes 10 to 40 s to compile a model, and then saves half of the time or more.
_WORTH_COMPILING = 60.0


def check_mode(mode: Any) -> Mode | None:
    """Return the PyTensor mode that `mode` is or names. None leaves it to `choose_modes`."""
    if mode is None or isinstance(mode, Mode):
        return mode
    advice = "mode must be a PyTensor mode, such as 'NUMBA' or 'FAST_COMPILE', or None"
    if not isinstance(mode, str):
        raise TypeError(f"{advice}, not {mode!r}")
    try:
        return get_mode(mode)
    except Exception as error:  # PyTensor 2 raises nothing narrower.
        raise ValueError(f"{advice}, not {mode!r}") from error


def choose_modes(outputs: Sequence[Variable], evaluations: float) -> list[Mode]:
    """Return the modes for a graph that is run at so many points, in the order to try them.

    The second is for an Op that the first cannot run.
    """
    is_vectorised = all_shapes_are_fixed(outputs)
    seconds = sum(_seconds(node, is_vectorised) for node in io_toposort([], outputs))
    can_compile = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]
    if can_compile and evaluations * seconds > _WORTH_COMPILING:
        return [NUMBA, PYTHON]
    return [PYTHON, get_mode("FAST_RUN")]


def _seconds(node: Apply, is_vectorised: bool) -> float:
    """Return about how long the Python linker takes over `node`, for each point."""
    arrays = [*node.inputs, *node.outputs]
    shapes = [getattr(array.type, "shape", ()) for array in arrays]
    elements = max(math.prod(length or 1 for length in shape) for shape in shapes)
    operation = scalar_op(node) or getattr(node.op, "core_op", node.op)
    if isinstance(operation, HasInnerGraph):
        return elements * _LOOP_STEP
    return elements * _ELEMENT + (0 if is_vectorised else _NODE)
