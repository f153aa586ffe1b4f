"""Rules that exchange a frozen graph's nodes for ones that suit a search over many points."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.raise_op import CheckAndRaise

from pmsn.bayes.compat import IfElse
from pmsn.modelfit.graphs import has_fixed_shape, scalar_op


def _log1mexp(x: Variable) -> Variable:
    return pt.switch(x < -math.log(2), pt.log1p(-pt.exp(x)), pt.log(-pt.expm1(x)))


# The Python linker runs these one element at a time, and their equivalents a whole array at once.
_WHOLE_ARRAY_FORMS: dict[type, Callable[..., Variable]] = {
    ps.Cast: lambda x: x * pt.constant(1.0, dtype="float64"),
    ps.Clip: lambda x, low, high: pt.minimum(pt.maximum(x, low), high),
    ps.Reciprocal: lambda x: pt.constant(1.0, dtype="float64") / x,
    ps.Softplus: lambda x: pt.maximum(x, 0) + pt.log1p(pt.exp(-pt.abs(x))),
    ps.Log1mexp: _log1mexp,
}


def for_one_point(node: Apply, inputs: list[Variable]) -> Sequence[Variable]:
    """Let a failed check give −∞ or NaN, so that a trial step is shortened and does not raise."""
    if isinstance(node.op, CheckAndRaise):
        value, *conditions = inputs
        is_parameter_check = isinstance(node.op, CheckParameterValue)
        varies = not all(isinstance(condition, Constant) for condition in conditions)
        if value.dtype == "float64" and (is_parameter_check or varies):
            passed = functools.reduce(pt.and_, [_as_truth(condition) for condition in conditions])
            return [pt.switch(passed, value, -np.inf if is_parameter_check else np.nan)]
    form = _WHOLE_ARRAY_FORMS.get(type(scalar_op(node)))
    if form is not None and node.outputs[0].dtype == "float64":
        return [form(*inputs)]
    return node.clone_with_new_inputs(inputs, strict=False).outputs


def _as_truth(condition: Any) -> Variable:
    if condition.owner and isinstance(condition.owner.op, pt.basic.ScalarFromTensor):
        condition = condition.owner.inputs[0]
    condition = pt.as_tensor_variable(condition)
    return condition if condition.dtype == "bool" else pt.neq(condition, 0)


def for_many_points(node: Apply, inputs: list[Variable]) -> Sequence[Variable]:
    """As `for_one_point`, and exchange common Ops that PyTensor cannot vectorise."""
    if isinstance(node.op, IfElse):
        return _both_branches(node, inputs)
    output = node.outputs[0]
    if isinstance(node.op, pt.basic.Alloc) and has_fixed_shape(output):
        # PyTensor 2 would loop over the points, which JAX cannot do for this Op.
        return [inputs[0] * pt.constant(np.ones(output.type.shape, output.dtype))]
    if isinstance(node.op, pt.subtensor.AdvancedIncSubtensor):
        indices = inputs[2:]
        has_slice = not all(isinstance(index, pt.TensorVariable) for index in indices)
        is_constant = all(isinstance(index, Constant) for index in indices)
        if has_slice and is_constant and not hasattr(node.op, "idx_list"):
            return [_flat_increment(node, *inputs)]
    return for_one_point(node, inputs)


def _flat_increment(node: Apply, target: Variable, increment: Variable, *indices: Any) -> Variable:
    """Write the gradient of ``x[:, group]`` with one flat index, as PyTensor 2 needs."""
    shape = target.type.shape
    positions = np.arange(math.prod(shape)).reshape(shape)[tuple(index.data for index in indices)]
    increments = increment * np.ones(positions.shape, increment.dtype)
    flat = node.op(target.ravel(), increments.ravel(), pt.constant(positions.ravel()))
    return flat.reshape(shape)


def _both_branches(node: Apply, inputs: list[Variable]) -> list[Variable]:
    """Turn an ``ifelse`` into switches, since the points may not all take one branch."""
    condition, *branches = inputs
    pairs = list(zip(branches[: node.op.n_outs], branches[node.op.n_outs :], strict=True))
    if any(then.type.shape != otherwise.type.shape for then, otherwise in pairs):
        raise NotImplementedError("the branches of an ifelse differ in shape")
    return [pt.switch(condition, then, otherwise) for then, otherwise in pairs]


def with_absorbing_zeros(node: Apply, inputs: list[Variable]) -> Sequence[Variable]:
    """Take 0·∞, 0·NaN and 0/0 as 0.

    The derivative of a switch multiplies that of the unused branch by 0, and that branch need not
    be finite. PyTensor's full rewrites have the same effect.
    """
    outputs = node.clone_with_new_inputs(inputs, strict=False).outputs
    operation = scalar_op(node)
    if not isinstance(operation, ps.Mul | ps.TrueDiv):
        return outputs
    factors = inputs if isinstance(operation, ps.Mul) else inputs[:1]
    is_zero = functools.reduce(pt.or_, [pt.eq(factor, 0) for factor in factors])
    return [pt.switch(is_zero, 0, outputs[0])]
