"""Preparing a model's PyTensor graph to be compiled.

PyTensor's own rewrites of a Hessian's graph take longer than a small search does. `freeze` makes
the few simplifications that matter in one walk, and leaves every shape known if it can be.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import ViewOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable, clone_get_equiv
from pytensor.graph.op import Op
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors, graph_inputs, io_toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorType
from pytensor.tensor.basic import infer_static_shape
from pytensor.tensor.shape import Shape, Shape_i, SpecifyShape

from pmsn.bayes.compat import IfElse
from pmsn.maths.compiled import run_safely

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
#: Given a node and its new inputs, it returns the node's new outputs.
Rule = Callable[[Apply, list[Variable]], Sequence[Variable]]

#: PyTensor's Python linker, with no rewrites but those without which a graph cannot run.
PYTHON = pytensor.compile.mode.Mode(
    pytensor.link.vm.VMLinker(use_cloop=False, c_thunks=False), "minimum_compile"
)
_NARROW_FLOATS = ("float16", "float32")


def builds_graphs(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make `function` safe for threads, and keep PyMC's small evaluations in it from a compiler."""

    @functools.wraps(function)
    def wrapped(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        def call() -> Result:
            with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
                return function(*args, **kwargs)

        return run_safely(call)

    return wrapped


def scalar_op(node: Apply) -> Any:
    """Return what an elementwise node does to each element, or None for any other node."""
    return node.op.scalar_op if isinstance(node.op, pt.elemwise.Elemwise) else None


def has_fixed_shape(variable: Variable) -> bool:
    """Is the shape known? In a frozen graph it is, unless it may follow the parameters' values."""
    return None not in getattr(variable.type, "shape", ())


def all_shapes_are_fixed(outputs: Sequence[Variable]) -> bool:
    """Has every array of a frozen graph the same shape at all points? Only then can they stack."""
    variables = list(ancestors(outputs))
    # An Op that does not state its output's shape is followed by a node that does.
    stated_next = {
        variable.owner.inputs[0]
        for variable in variables
        if variable.owner and isinstance(variable.owner.op, SpecifyShape)
        if has_fixed_shape(variable)
    }
    return all(has_fixed_shape(variable) or variable in stated_next for variable in variables)


def has_dims(variable: Variable) -> bool:
    """Is this a tensor with named axes, as those of ``pymc.dims`` are?"""
    return hasattr(variable.type, "dims")


def plain_copy(outputs: Sequence[Variable], replace: Mapping[Variable, Variable]) -> list[Variable]:
    """Return a copy of the graph that is safe to rewrite, with no named axes left in it."""
    outputs = [output.values if has_dims(output) else output for output in outputs]
    copies = clone_get_equiv(list(graph_inputs(outputs)), outputs, False, False, dict(replace))
    copied = [copies[output] for output in outputs]
    if any(map(has_dims, ancestors(copied))):
        return rewrite_graph(copied, include=("lower_xtensor",))
    return copied


def rebuild(
    outputs: Sequence[Variable],
    rule: Rule,
    replace: Mapping[Variable, Variable] | None = None,
) -> list[Variable]:
    """Return the graph with `rule` applied to each node in turn. Equal nodes are made once."""
    return _rebuild(outputs, rule, dict(replace or {}), {})


def _rebuild(
    outputs: Sequence[Variable], rule: Rule, new: dict[Variable, Variable], made: dict[Any, Any]
) -> list[Variable]:
    def renewed(variable: Variable) -> Variable:
        if variable not in new:
            new[variable] = _root(variable)
        found = new[variable]
        if isinstance(found, pt.TensorConstant) and found.data.size == 1:
            return made.setdefault((found.type, found.data.tobytes()), found)
        return found

    for node in io_toposort(list(new), outputs):
        inputs = [renewed(variable) for variable in node.inputs]
        key = (node.op, *inputs)
        if key not in made:
            if isinstance(node.op, OpFromGraph):
                # Left as a call, it would be run by a loop over the points.
                inner = dict(zip(node.op.inner_inputs, inputs, strict=True))
                made[key] = _rebuild(node.op.inner_outputs, rule, inner, made)
            else:
                made[key] = rule(node, inputs)
        new.update(zip(node.outputs, made[key], strict=True))
    return [renewed(output) for output in outputs]


def _root(variable: Variable) -> Variable:
    """Return ``pm.Data`` as a constant, and any constant float as a float64."""
    if isinstance(variable, SharedVariable) and hasattr(variable.type, "dtype"):
        return _constant(variable, variable.get_value())
    if isinstance(variable, Constant) and getattr(variable, "dtype", None) in _NARROW_FLOATS:
        return _constant(variable, variable.data)
    return variable


def _constant(like: Variable, value: Any) -> Variable:
    if not isinstance(like.type, TensorType):
        return like.type.make_constant(value)
    value = np.asarray(value, "float64" if like.dtype in _NARROW_FLOATS else like.dtype)
    return TensorType(value.dtype.name, value.shape).make_constant(value)


def freeze(
    outputs: Sequence[Variable], replace: Mapping[Variable, Variable] | None = None
) -> list[Variable]:
    """Return the graph for the data as they are now, in float64 whatever ``floatX`` was.

    What depends on no input is computed here, once. So later changes to ``pm.Data`` do not reach
    the result.
    """
    with np.errstate(all="ignore"):
        return rebuild(outputs, _frozen_node, replace)


def _frozen_node(node: Apply, inputs: list[Variable]) -> Sequence[Variable]:
    op = node.op
    if isinstance(op, Shape | Shape_i) and has_fixed_shape(inputs[0]):
        shape = inputs[0].type.shape
        return [_constant(node.outputs[0], shape if isinstance(op, Shape) else shape[op.i])]
    if isinstance(op, ViewOp) or (isinstance(op, SpecifyShape) and has_fixed_shape(inputs[0])):
        return inputs[:1]
    if isinstance(op, CheckAndRaise) and all(_is_all(x, True) for x in inputs[1:]):
        return inputs[:1]
    if isinstance(op, IfElse) and isinstance(inputs[0], Constant):
        return inputs[1 : 1 + op.n_outs] if inputs[0].data else inputs[1 + op.n_outs :]
    if scalar_op(node) is not None:
        return _frozen_elementwise(node, inputs)
    try:
        return apply_op(op, *inputs)
    except TypeError:
        # An Op with a graph inside, such as a scan, insists on the types that it was made for.
        pairs = zip(inputs, node.inputs, strict=True)
        return apply_op(op, *(_as_type_of(old, new) for new, old in pairs))


def _as_type_of(old: Variable, new: Variable) -> Variable:
    if not isinstance(old.type, TensorType):
        return new
    return old.type.filter_variable(new.astype(old.dtype))


def _frozen_elementwise(node: Apply, inputs: list[Variable]) -> Sequence[Variable]:
    operation = scalar_op(node)
    if isinstance(operation, ps.Identity):
        return inputs
    if isinstance(operation, ps.Cast) and node.outputs[0].dtype.startswith("float"):
        return [_as_float64(inputs[0])]
    if node.outputs[0].dtype in _NARROW_FLOATS and not isinstance(operation, ps.Switch):
        # The logarithm of a small integer would be a float32 too.
        inputs = [_as_float64(variable) for variable in inputs]
    if isinstance(operation, ps.Add | ps.Mul) and len(inputs) > 2:
        # PyTensor 2's Python linker would take these one element at a time.
        def combine(left: Variable, right: Variable) -> Variable:
            return _frozen_elementwise(node, [left, right])[0]

        dtype = node.outputs[0].dtype
        is_float = dtype.startswith("float")
        operands = [_as_float64(x) if is_float else x.astype(dtype) for x in inputs]
        return [functools.reduce(combine, operands)]
    kept = _only_operand_that_counts(operation, inputs)
    if kept is not None and all(map(has_fixed_shape, inputs)):
        dtype = "float64" if node.outputs[0].dtype in _NARROW_FLOATS else node.outputs[0].dtype
        shape = np.broadcast_shapes(*(variable.type.shape for variable in inputs))
        if kept.dtype == dtype:
            return [kept] if kept.type.shape == shape else apply_op(pt.alloc, kept, *shape)
    return apply_op(node.op, *inputs)


def _only_operand_that_counts(operation: Any, inputs: list[Variable]) -> Variable | None:
    """Return x of x + 0, x·1 or a switch that always takes x. Derivatives are full of these."""
    if isinstance(operation, ps.Second):
        return inputs[1]
    if isinstance(operation, ps.Switch):
        if _is_all(inputs[0], True):
            return inputs[1]
        return inputs[2] if _is_all(inputs[0], False) else None
    if isinstance(operation, ps.Add | ps.Mul) and len(inputs) == 2:
        for operand, other in (inputs, inputs[::-1]):
            if _is_all(other, operation.identity):
                return operand
    return None


def _is_all(variable: Variable, value: float) -> bool:
    return isinstance(variable, Constant) and bool(np.all(variable.data == value))


def _as_float64(variable: Variable) -> Variable:
    if variable.dtype == "float64":
        return variable
    if isinstance(variable, Constant):
        return pt.constant(np.asarray(variable.data, float))
    return variable.astype("float64")


def apply_op(op: Op, *inputs: Any) -> list[Variable]:
    """Return the outputs of `op`: as constants if its inputs are, and else with known shapes."""
    node = op.make_node(*inputs)
    if all(isinstance(variable, Constant) for variable in node.inputs):
        try:
            return _computed(node)
        except Exception:
            # It may lie in a branch that is never taken. If not, the error comes when it is run.
            return node.outputs
    if all(map(has_fixed_shape, node.outputs)) or not all(map(has_fixed_shape, node.inputs)):
        return node.outputs
    # On its own, so that PyTensor does not walk the whole graph again to find one shape.
    alone = op.make_node(*(x if isinstance(x, Constant) else x.type() for x in node.inputs))
    return [
        output if has_fixed_shape(output) else _with_shape_of(twin, output)
        for output, twin in zip(node.outputs, alone.outputs, strict=True)
    ]


def _with_shape_of(twin: Variable, output: Variable) -> Variable:
    if not isinstance(output.type, TensorType):
        return output
    return pt.specify_shape(output, infer_static_shape(tuple(twin.shape))[1])


def _computed(node: Apply) -> list[Variable]:
    storage = {x: [x.data] for x in node.inputs} | {x: [None] for x in node.outputs}
    computed = {x: [x in node.inputs] for x in storage}
    node.op.make_thunk(node, storage, computed, no_recycling=[], impl="py")()
    return [_constant(output, storage[output][0]) for output in node.outputs]
