"""Elementwise expressions whose derivatives are written by hand."""

from collections.abc import Callable, Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.gradient import DisconnectedType
from pytensor.tensor import TensorVariable

Tensors = Sequence[TensorVariable]


def as_float64(value: Any) -> TensorVariable:
    """Return a float64 tensor; left alone, PyTensor computes on 2 or 0.5 in float32."""
    return pt.as_tensor_variable(value).astype("float64")


class Formula(OpFromGraph):
    """A graph that is inlined when compiled, but differentiated by `partials`.

    Automatic differentiation would go through every branch, quadrature node and Newton step.
    The closed forms are cheaper, and an unused branch cannot leak a NaN into them.
    """

    @staticmethod
    def values(*inputs: TensorVariable) -> Tensors:
        """Return the outputs, each with the broadcast shape of the inputs."""
        raise NotImplementedError

    @staticmethod
    def partials(inputs: Tensors, outputs: Tensors) -> Sequence[Tensors]:
        """Return a row for each output: its derivative by each input.

        The last outputs may go without, if they are only there to be used in these rows.
        """
        raise NotImplementedError

    @classmethod
    def apply(cls, *inputs: Any) -> Tensors:
        tensors = [as_float64(value) for value in inputs]
        ndim = max(tensor.ndim for tensor in tensors)
        tensors = [pt.atleast_Nd(tensor, n=ndim) for tensor in tensors]
        # Only broadcasting is fixed, so that pm.Data of another length still fits.
        inner = [
            pt.tensor(dtype="float64", shape=[1 if one else None for one in tensor.broadcastable])
            for tensor in tensors
        ]
        return cls(inner, list(cls.values(*inner)), inline=True)(*tensors, return_list=True)

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        rows = self.partials(inputs, outputs)
        is_used = [not isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents]
        if any(is_used[len(rows) :]):
            raise NotImplementedError(f"{type(self).__name__} can be differentiated only twice")
        used = [(cotangents[at], row) for at, row in enumerate(rows) if is_used[at]]
        gradients = []
        for position, tensor in enumerate(inputs):
            total = sum(cotangent * row[position] for cotangent, row in used)
            spread = [axis for axis, one in enumerate(tensor.broadcastable) if one]
            gradients.append(pt.sum(total, axis=spread, keepdims=True) if spread else total)
        return gradients

    # PyTensor 2's name for it.
    L_op = pullback

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True] * len(node.outputs) for _ in node.inputs]


#: A way to evaluate a `Formula` on some inputs: `applied` or `inlined`.
Apply = Callable[..., Tensors]


def applied(formula: type[Formula], *inputs: TensorVariable) -> Tensors:
    """The `Apply` of a graph that may be differentiated."""
    return formula.apply(*inputs)


def inlined(formula: type[Formula], *inputs: TensorVariable) -> Tensors:
    """The `Apply` of a graph that is never differentiated."""
    return formula.values(*inputs)
