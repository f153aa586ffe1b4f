"""A PyTensor graph, run by NumPy at many points at once.

Compiling a user's model takes ten times as long as searching it. Here nothing is compiled, and
Python's cost for each node is shared by all the folds, λs and directions of one call.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import io_toposort
from scipy import sparse

from pmsn.modelfit.rules import Rule, rule_for, widened

# Elements in the largest array of one pass. Fewer add Python's overhead; more leave the cache.
_ELEMENTS = 60_000
# What depends on the row alone is computed again in each pass, so a pass has this many columns.
_FEWEST_COLUMNS = 8


class _Step(NamedTuple):
    rule: Rule
    reads: list[int]
    writes: list[int]


class Program:
    """The function from the vectors `examples.keys()` to the vectors `outputs`.

    Whatever does not depend on the inputs is computed once, so later changes to ``pm.Data`` do
    not reach it. Shapes are those that the examples give.
    """

    def __init__(self, examples: dict[Variable, np.ndarray], outputs: Sequence[Variable]) -> None:
        self._values: list[Any] = list(examples.values())
        self._varies = [True] * len(examples)
        self._steps: list[_Step] = []
        self._seen: dict[Any, list[int]] = {}
        with np.errstate(all="ignore"):
            self._outputs = self._read({x: slot for slot, x in enumerate(examples)}, outputs)
        self.sizes = [np.size(self._values[slot]) for slot in self._outputs]
        self._types = [np.asarray(self._values[slot]).dtype for slot in self._outputs]
        self._prune()

    def _store(self, values: Sequence[Any], varies: bool) -> list[int]:
        self._values += values
        self._varies += [varies] * len(values)
        return list(range(len(self._values) - len(values), len(self._values)))

    def _read(self, slots: dict[Variable, int], outputs: Sequence[Variable]) -> list[int]:
        """Turn a graph into steps, each done once, and return the slots of its outputs."""
        for node in io_toposort(list(slots), outputs):
            reads = [slots[x] if x in slots else self._root(x) for x in node.inputs]
            key = (node.op, *reads)
            if key in self._seen:
                pass
            elif isinstance(node.op, OpFromGraph):
                inner = dict(zip(node.op.inner_inputs, reads, strict=True))
                self._seen[key] = self._read(inner, node.op.inner_outputs)
            else:
                inputs = [self._values[slot] for slot in reads]
                rule, values = rule_for(node, inputs, [self._varies[slot] for slot in reads])
                self._seen[key] = self._store(values, rule is not None)
                if rule is not None:
                    self._steps.append(_Step(rule, [reads[i] for i in rule.uses], self._seen[key]))
            slots.update(zip(node.outputs, self._seen[key], strict=True))
        return [slots[x] if x in slots else self._root(x) for x in outputs]

    def _root(self, variable: Variable) -> int:
        value = widened(variable.data if isinstance(variable, Constant) else variable.get_value())
        single = isinstance(value, np.ndarray) and value.size == 1
        key = (value.dtype, value.shape, value.tobytes()) if single else variable
        if key not in self._seen:
            self._seen[key] = self._store([value], varies=False)
        return self._seen[key][0]

    def _prune(self) -> None:
        """Keep the steps that the outputs need, and note when each array may be dropped."""
        needed, plan = set(self._outputs), []
        for step in reversed(self._steps):
            if needed.intersection(step.writes):
                plan.append((*step, set(step.reads) - needed))
                needed.update(step.reads)
        self._plan = plan[::-1]
        self._shapes = [np.shape(value) for value in self._values]
        sizes = [np.size(self._values[slot]) for slot in needed if self._varies[slot]]
        self._points = max(_ELEMENTS // max(sizes, default=1), 1)
        self._values = [
            np.asarray(value)[None, None] if slot in needed and not self._varies[slot] else None
            for slot, value in enumerate(self._values)
        ]
        self._steps, self._seen = [], {}

    def __call__(self, *inputs: np.ndarray, guarded: bool = False) -> list[np.ndarray]:
        """Return the outputs. Every array has two axes in front, along which inputs broadcast.

        If `guarded`, 0·∞ and 0/0 are 0. That keeps the unused branch of a switch out of a
        derivative, as PyTensor's own rewrites would.
        """
        return self._in_passes(inputs, "guarded" if guarded else "run")

    def at(self, *inputs: np.ndarray) -> list[np.ndarray]:
        """Return the outputs for inputs that have one axis in front."""
        return [output[:, 0] for output in self(*(x[:, None] for x in inputs))]

    def _in_passes(self, inputs: Sequence[np.ndarray], how: str) -> list[np.ndarray]:
        rows, columns = np.broadcast_shapes((1, 1), *(x.shape[:2] for x in inputs))
        results = [
            np.empty((rows, columns, *self._shapes[slot]), float if how == "trace" else dtype)
            for slot, dtype in zip(self._outputs, self._types, strict=True)
        ]
        width = int(np.clip(columns, 1, max(self._points, _FEWEST_COLUMNS)))
        height = max(self._points // width, 1)
        for top in range(0, rows, height):
            for left in range(0, columns, width):
                at = slice(top, top + height), slice(left, left + width)
                parts = [
                    x[tuple(s if n > 1 else slice(None) for s, n in zip(at, x.shape, strict=False))]
                    for x in inputs
                ]
                for result, value in zip(results, self._pass(parts, how), strict=True):
                    result[at] = value
        return results

    def _pass(self, inputs: list[np.ndarray], how: str) -> list[np.ndarray]:
        values = [*inputs, *self._values[len(inputs) :]]
        if how == "trace":
            constants = self._values[len(inputs) :]
            values[len(inputs) :] = [
                x if x is None else np.broadcast_to(0.0, x.shape) for x in constants
            ]
        for rule, reads, writes, dropped in self._plan:
            arguments = [values[slot] for slot in reads]
            if how == "guarded" and rule.guarded is not None:
                found = rule.guarded(*arguments)
            elif how != "trace":
                found = rule.run(*arguments)
            elif rule.trace is not None:
                found = rule.trace(*arguments)
            else:
                found = [self._all_reached(arguments, slot) for slot in writes]
            for slot, value in zip(writes, found, strict=True):
                values[slot] = value
            for slot in dropped:
                values[slot] = None
        return [values[slot] for slot in self._outputs]

    def _all_reached(self, marks: list[np.ndarray], slot: int) -> np.ndarray:
        shape = self._shapes[slot]
        reached: Any = sum(x.any(axis=tuple(range(2, x.ndim))) for x in marks)
        front = reached.shape
        return np.broadcast_to(
            np.float64(reached).reshape(front + (1,) * len(shape)), front + shape
        )

    def dependence(self) -> list[sparse.csr_array]:
        """Return which elements of each output (rows) depend on which of the only input's."""
        (size,) = self._shapes[0]
        pieces = []
        for first in range(0, size, self._points):
            marks = np.eye(min(self._points, size - first), size, first)[:, None]
            reached = self._in_passes([marks], "trace")
            pieces.append(
                [sparse.csr_array(x.reshape(len(x), -1) > 0, dtype=float) for x in reached]
            )
        return [sparse.vstack(parts).T.tocsr() for parts in zip(*pieces, strict=True)]


def evaluated(variable: Variable) -> np.ndarray:
    """Return the value of a graph that has only constants and ``pm.Data`` for inputs."""
    return Program({}, [variable])()[0][0, 0]
