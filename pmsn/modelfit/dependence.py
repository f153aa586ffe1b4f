"""Which elements of a graph's outputs may depend on which parameters.

Each variable gets *marks*: a PyTensor expression that is not 0 wherever an element may depend on a
marked parameter. Marks follow indexing, sums and elementwise operations. Through any other Op,
every output depends on all that any input does. A needless mark only joins groups that could have
been searched apart.
"""

import functools
import operator
from collections.abc import Sequence

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import io_toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorType
from pytensor.tensor.shape import SpecifyShape
from scipy import sparse

from pmsn.modelfit.functions import BatchFunction
from pmsn.modelfit.graphs import builds_graphs, freeze, has_fixed_shape, scalar_op

# Ops that only move or add up the elements of their float inputs, so do the same for their marks.
# They are listed by name because PyTensor 2 and 3 each lack some.
_MOVING = {
    *("DimShuffle", "Reshape", "JoinDims", "SplitDims", "Alloc", "Repeat"),
    *("MakeVector", "Join", "Split", "ExtractDiag"),
    *("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"),
    *("IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"),
}
# Marks that are held at once, before they are made sparse. More would only use memory.
_MARKS_AT_ONCE = 2_000_000


@builds_graphs
def dependence(x: Variable, outputs: Sequence[Variable], sizes: Sequence[int]) -> sparse.csr_array:
    """Return 1 where an element of the frozen `outputs` (row) may depend on one of `x` (column)."""
    marks = {x: x}
    for node in io_toposort([x], outputs):
        if any(variable in marks for variable in node.inputs):
            found = _marks_after(node, [marks.get(variable) for variable in node.inputs])
            pairs = zip(node.outputs, found, strict=True)
            marks.update((output, mark) for output, mark in pairs if mark is not None)
    full = [
        _broadcast(marks.get(output), output.type.shape if has_fixed_shape(output) else (size,))
        for output, size in zip(outputs, sizes, strict=True)
    ]
    reached = BatchFunction([x], freeze(full), sizes)
    (count,) = x.type.shape
    step = max(_MARKS_AT_ONCE // max(sum(sizes), count), 1)
    parts = [
        sparse.csr_array(reached(np.eye(min(step, count - first), count, first)) != 0, dtype=float)
        for first in range(0, count, step)
    ]
    return sparse.vstack(parts).T.tocsr()


def _broadcast(mark: Variable | None, shape: tuple[int, ...]) -> Variable:
    if mark is None:
        return pt.constant(np.zeros(shape))
    return mark if mark.type.shape == shape else pt.alloc(mark, *shape)


def _union(marks: Sequence[Variable | None]) -> Variable:
    return functools.reduce(operator.add, dict.fromkeys(x for x in marks if x is not None))


def _marks_after(node: Apply, marks: list[Variable | None]) -> Sequence[Variable | None]:
    """Return the marks of a node's outputs. A mark need only broadcast to its variable's shape."""
    if isinstance(node.op, CheckAndRaise):
        # A check joins all the elements, but only where the model is invalid.
        return marks[:1]
    if isinstance(node.op, SpecifyShape) and has_fixed_shape(node.outputs[0]):
        return [_broadcast(marks[0], node.outputs[0].type.shape)]
    if all(map(has_fixed_shape, node.inputs)):
        found = _followed(node, marks)
        if found is not None:
            return found
    return [_union([mark.sum() for mark in marks if mark is not None])] * len(node.outputs)


def _followed(node: Apply, marks: list[Variable | None]) -> Sequence[Variable] | None:
    """Return the outputs' marks element by element, or None if the Op is not one to follow."""
    op = node.op
    name = type(getattr(op, "core_op", op)).__name__
    if scalar_op(node) is not None:
        return [_elementwise(node, marks)] * len(node.outputs)
    if isinstance(op, pt.elemwise.CAReduce):
        return [_broadcast(marks[0], node.inputs[0].type.shape).sum(axis=op.axis)]
    if name == "Dot" and any(isinstance(factor, Constant) for factor in node.inputs):
        factors = [
            _is_nonzero(factor) if mark is None else _broadcast(mark, factor.type.shape)
            for factor, mark in zip(node.inputs, marks, strict=True)
        ]
        return op.make_node(*factors).outputs
    is_running_sum = isinstance(op, pt.extra_ops.CumOp) and op.mode == "add"
    is_moving = type(op).__name__ in _MOVING or is_running_sum
    if not is_moving or not all(map(_is_float, node.outputs)):
        return None
    inputs = []
    for position, (variable, mark) in enumerate(zip(node.inputs, marks, strict=True)):
        is_increment = "IncSubtensor" in name and position == 1
        is_joined = name == "Join" and variable.ndim > 0
        if _is_float(variable) or is_increment or is_joined:
            inputs.append(_broadcast(mark, variable.type.shape))
        elif mark is None:
            inputs.append(variable)
        else:
            return None  # An index that varies.
    return op.make_node(*inputs).outputs


def _is_float(variable: Variable) -> bool:
    return isinstance(variable.type, TensorType) and variable.dtype == "float64"


def _is_nonzero(constant: Constant) -> Variable:
    return pt.constant(np.asarray(constant.data != 0, float))


def _elementwise(node: Apply, marks: list[Variable | None]) -> Variable:
    operation = scalar_op(node)
    if isinstance(operation, ps.Switch) and isinstance(node.inputs[0], Constant):
        return pt.switch(node.inputs[0], *(0.0 if mark is None else mark for mark in marks[1:]))
    mark = _union(marks)
    if isinstance(operation, ps.Mul):
        # A constant zero in a product, as of a dummy variable, carries no dependence.
        for factor in node.inputs:
            if isinstance(factor, Constant) and not factor.data.all():
                mark = mark * _is_nonzero(factor)
    return mark
