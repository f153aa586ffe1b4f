"""How each PyTensor operation is run on NumPy arrays that have two more axes in front.

A rule is made for one node, from an example of its inputs and outputs. It also says how to trace
the node: given 1 where an input's element depends on some parameter and 0 elsewhere, to return
the same for the output.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import HasInnerGraph
from pytensor.tensor.subtensor import indices_from_subtensor
from scipy import sparse, special

Function = Callable[..., Any]


class Rule(NamedTuple):
    """Functions of the inputs at `uses`. Without a `trace`, every input reaches every output.

    `guarded` is `run` with 0·∞ and 0/0 taken as 0, where that differs.
    """

    uses: tuple[int, ...]
    run: Function
    trace: Function | None = None
    guarded: Function | None = None


_UFUNCS: dict[str, Any] = {
    "Add": lambda *terms: functools.reduce(np.add, terms),
    "Mul": lambda *factors: functools.reduce(np.multiply, factors),
    "Clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
    "Softplus": lambda x: np.logaddexp(0, x),
    "Log1mexp": lambda x: np.where(x < -math.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
    "Reciprocal": lambda x: 1 / x,
    "Identity": lambda x: x,
    "Cast": lambda x: x,
    "Second": lambda x, y: np.broadcast_to(y, np.broadcast_shapes(x.shape, y.shape)),
}
_SAME = {"ViewOp", "SpecifyShape", "ScalarFromTensor", "TensorFromScalar", "DeepCopyOp"}
_GATHERS = {"Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Repeat", "ExtractDiag"}
_SCATTERS = {"IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"}


def widened(value: Any) -> Any:
    """Return `value` in float64 if it is a float, whatever PyTensor's ``floatX`` is."""
    if isinstance(value, np.ndarray | np.generic):
        return np.asarray(value, float if value.dtype.kind == "f" else None)
    return value


def native(node: Apply) -> Function:
    """Return the node as a function from its inputs to a list of its outputs, with no batch."""
    if isinstance(node.op, pt.elemwise.Elemwise):
        return _elementwise(node)
    if _ufunc(node) is not None and isinstance(node.op, pt.elemwise.CAReduce):
        return _reduction(node)
    perform = _compiled(node) if isinstance(node.op, HasInnerGraph) else _performed(node)

    def run(*inputs: Any) -> list[Any]:
        typed = [
            np.asarray(value, variable.dtype) if isinstance(value, np.ndarray) else value
            for value, variable in zip(inputs, node.inputs, strict=True)
        ]
        return [widened(output) for output in perform(*typed)]

    return run


def _performed(node: Apply) -> Function:
    node.op.prepare_node(node, None, None, "py")

    def perform(*inputs: Any) -> list[Any]:
        cells: list[list[Any]] = [[None] for _ in node.outputs]
        node.op.perform(node, list(inputs), cells)
        return [cell[0] for cell in cells]

    return perform


def _compiled(node: Apply) -> Function:
    """A loop, such as a scan, is too slow in Python and is worth compiling."""
    inputs = [x.type() for x in node.inputs]
    used = [x if isinstance(x, Constant) else y for x, y in zip(node.inputs, inputs, strict=True)]
    outputs = node.op.make_node(*used).outputs
    return pytensor.function(inputs, outputs, mode="FAST_RUN", on_unused_input="ignore")


def _ufunc(node: Apply) -> Function | None:
    scalar = getattr(node.op, "scalar_op", None)
    name = (getattr(scalar, "nfunc_spec", None) or [""])[0]
    return getattr(special if "." in name else np, name.rpartition(".")[2], None)


def _elementwise(node: Apply) -> Function:
    scalar, dtype = node.op.scalar_op, np.dtype(node.outputs[0].dtype)
    function = _UFUNCS.get(type(scalar).__name__) or _ufunc(node)
    if function is None:
        return _compiled_elementwise(node)
    if dtype.kind != "f":
        return lambda *inputs: [np.asarray(function(*inputs), dtype)]
    if all(x.dtype.startswith("float") for x in node.inputs[isinstance(scalar, ps.Switch) :]):
        return lambda *inputs: [function(*inputs)]
    # NumPy would take the logarithm of an int8 in half precision.
    return lambda *inputs: [function(*(np.asarray(x, float) for x in inputs))]


def _compiled_elementwise(node: Apply) -> Function:
    vectors = [pt.vector(dtype=x.dtype) for x in node.inputs]
    outputs = node.op(*vectors, return_list=True)
    function = pytensor.function(vectors, outputs, mode="FAST_RUN", on_unused_input="ignore")

    def run(*inputs: np.ndarray) -> list[np.ndarray]:
        full = np.broadcast_arrays(*inputs)
        flat = [np.array(x, v.dtype).ravel() for x, v in zip(full, vectors, strict=True)]
        return [widened(output).reshape(full[0].shape) for output in function(*flat)]

    return run


def _reduction(node: Apply, ufunc: Any = None) -> Function:
    ndim, ufunc = node.inputs[0].ndim, ufunc or _ufunc(node)
    axes = tuple(axis - ndim for axis in (range(ndim) if node.op.axis is None else node.op.axis))
    return lambda x: [np.asarray(ufunc.reduce(x, axes))]


def _fronted(*arrays: np.ndarray) -> list[np.ndarray]:
    """Return the arrays with the same two axes in front."""
    front = np.broadcast_shapes(*(x.shape[:2] for x in arrays))
    return [np.broadcast_to(x, front + x.shape[2:]) for x in arrays]


def _spread(x: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    x = x.reshape(x.shape[:2] + (1,) * (len(shape) + 2 - x.ndim) + x.shape[2:])
    return x if x.shape[2:] == shape else np.broadcast_to(x, x.shape[:2] + shape)


def _flat(x: np.ndarray) -> np.ndarray:
    return x.reshape(*x.shape[:2], math.prod(x.shape[2:]))


def _positions(node: Apply, source: np.ndarray, indices: list[Any]) -> np.ndarray:
    numbered = np.arange(source.size).reshape(source.shape)
    if hasattr(node.op, "idx_list"):
        indices = indices_from_subtensor(indices, node.op.idx_list)
    return np.asarray(numbered[tuple(indices)])


def _scatter(node: Apply, inputs: list[Any]) -> Function:
    where, size = _positions(node, inputs[0], inputs[2:]), inputs[0].size
    flat, add = where.ravel(), not node.op.set_instead_of_inc
    summing = None
    if add and not getattr(node.op, "ignore_duplicates", False) and len(set(flat)) < len(flat):
        summing = sparse.csr_array(
            (np.ones(len(flat)), (flat, np.arange(len(flat)))), (size, len(flat))
        )

    def run(x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        x, y = _fronted(x, _spread(y, where.shape))
        result = _flat(x).copy()
        if summing is not None:
            result += (summing @ y.reshape(-1, len(flat)).T).T.reshape(result.shape)
        else:
            result[..., flat] = result[..., flat] + _flat(y) if add else _flat(y)
        return [result.reshape(x.shape)]

    return run


def _movement(node: Apply, inputs: list[Any], example: Any) -> tuple[Any, Function] | None:
    """Return the inputs that a node only moves or adds up, and how it does so."""
    op, name, shape = node.op, type(node.op).__name__, np.shape(example)
    if name in _SAME:
        return [0], lambda x: [x]
    if name == "DimShuffle":
        order = [0, 1, *(axis + 2 for axis in (*op.shuffle, *op.drop))]
        return [0], lambda x: [x.transpose(order).reshape(x.shape[:2] + shape)]
    if name in ("Reshape", "JoinDims", "SplitDims"):
        return [0], lambda x: [x.reshape(x.shape[:2] + shape)]
    if name == "Alloc" or isinstance(getattr(op, "scalar_op", None), ps.Second):
        return [int(name != "Alloc")], lambda x: [_spread(x, shape)]
    if name == "MakeVector":
        return range(len(inputs)), lambda *parts: [np.stack(_fronted(*parts), axis=-1)]
    if name == "Join":
        first, axis = (0, op.axis) if hasattr(op, "axis") else (1, int(inputs[0]))
        axis = axis % len(shape) + 2
        return range(first, len(inputs)), lambda *parts: [np.concatenate(_fronted(*parts), axis)]
    if name == "CumOp" and op.mode == "add" and op.axis is not None:
        return [0], lambda x: [np.cumsum(x, axis=op.axis % len(shape) + 2)]
    if name in _GATHERS or name == "Split":
        numbered = np.arange(inputs[0].size).reshape(inputs[0].shape)
        picks = _performed(node)(numbered, *inputs[1:])
        return [0], lambda x: [_flat(x).take(where, axis=-1) for where in picks]
    if name in _SCATTERS:
        return [0, 1], _scatter(node, inputs)
    return None


def _arithmetic(node: Apply, inputs: list[Any], varying: list[bool], example: Any) -> Rule | None:
    """Return the rule of an elementwise node, a reduction, a matrix product or a check."""
    op, everything, shape = node.op, tuple(range(len(inputs))), np.shape(example)
    run: Function
    if isinstance(op, pytensor.raise_op.CheckAndRaise):
        failed = -np.inf if isinstance(op, CheckParameterValue) else np.nan

        def run(x: np.ndarray, *conditions: np.ndarray) -> list[np.ndarray]:
            passed = functools.reduce(np.logical_and, conditions)
            return [x if passed.all() else np.where(_spread(passed, shape), x, failed)]

        # A check joins all the elements, but only where the model is invalid.
        return Rule(everything, run, lambda x, *conditions: [x])
    if isinstance(op, pt.elemwise.CAReduce) and _ufunc(node) is not None:
        return Rule((0,), _reduction(node), _reduction(node, np.maximum))

    # A constant zero in a product, as of a dummy variable, carries no dependence.
    def nonzero(marks: Any) -> list[np.ndarray]:
        triples = zip(marks, inputs, varying, strict=True)
        return [mark if varies else 1.0 * (x != 0) for mark, x, varies in triples]

    if type(getattr(op, "core_op", op)).__name__ == "Dot" and min(map(np.ndim, inputs)) >= 2:
        if all(varying):
            return Rule(everything, lambda a, b: [a @ b])
        return Rule(everything, lambda a, b: [a @ b], lambda *marks: [np.matmul(*nonzero(marks))])
    if not isinstance(op, pt.elemwise.Elemwise):
        return None

    def trace(*marks: np.ndarray) -> list[np.ndarray]:
        reached = _UFUNCS["Add"](*(x for x, varies in zip(marks, varying, strict=True) if varies))
        if isinstance(op.scalar_op, ps.Mul):
            reached = _UFUNCS["Mul"](*nonzero([reached] * len(marks)))
        elif isinstance(op.scalar_op, ps.Switch) and not varying[0]:
            reached = np.where(inputs[0], *marks[1:])
        return [_spread(np.minimum(reached, 1), shape)] * len(node.outputs)

    run = _elementwise(node)

    def guarded(*operands: np.ndarray) -> list[np.ndarray]:
        factors = operands if isinstance(op.scalar_op, ps.Mul) else operands[:1]
        zero = functools.reduce(np.logical_or, [factor == 0 for factor in factors])
        return [np.where(zero, 0, run(*operands)[0])]

    product = isinstance(op.scalar_op, ps.Mul | ps.TrueDiv)
    return Rule(everything, run, trace, guarded if product else None)


def _one_by_one(function: Function, inputs: list[Any], varying: list[bool], outputs: Any) -> Rule:
    uses = tuple(np.flatnonzero(varying).tolist())

    def run(*batches: np.ndarray) -> list[np.ndarray]:
        fronted, arguments = _fronted(*batches), list(inputs)
        front = fronted[0].shape[:2]
        results = [np.zeros(front + np.shape(x), np.asarray(x).dtype) for x in outputs]
        for at in np.ndindex(front):
            for position, batch in zip(uses, fronted, strict=True):
                arguments[position] = np.array(batch[at])
            try:
                values = function(*arguments)
            except np.linalg.LinAlgError:
                values = [np.nan] * len(results)
            for result, value in zip(results, values, strict=True):
                result[at] = value
        return results

    return Rule(uses, run)


def rule_for(node: Apply, inputs: list[Any], varying: list[bool]) -> tuple[Rule | None, list[Any]]:
    """Return the rule of `node`, or None if it is constant, and its outputs for these `inputs`."""
    checked = isinstance(node.op, pytensor.raise_op.CheckAndRaise) and any(varying)
    function = (lambda x, *conditions: [x]) if checked else native(node)
    outputs = [widened(output) for output in function(*inputs)]
    if not any(varying) or type(node.op).__name__ in ("Shape", "Shape_i"):
        return None, outputs
    if moved := _movement(node, inputs, outputs[0]):
        uses = tuple(moved[0])
        indexed = type(node.op).__name__ in _GATHERS | _SCATTERS and any(varying[len(uses) :])
        if not indexed:
            rule = Rule(uses, moved[1], moved[1]) if any(varying[i] for i in uses) else None
            return rule, outputs
    rule = _arithmetic(node, inputs, varying, outputs[0])
    return rule or _one_by_one(function, inputs, varying, outputs), outputs
