"""PyTensor graphs as functions of arrays, each compiled once in a process."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor
from pytensor.compile.mode import Mode
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.tensor.rewriting.basic import topo_constant_folding


def _mode() -> Mode:
    # Numba comes with PyTensor 2 and 3. Unlike the C backend it needs no compiler, runs this
    # kernel a third faster, and does not start by unpickling every model in the user's cache.
    # The expressions are already in their stable form, so other rewrites would only cost time.
    rewrites = RewriteDatabaseQuery(include=["merge", "fusion"])
    return Mode("numba", rewrites).register((topo_constant_folding, 1))


# A compiled function keeps its inputs and outputs in itself, so threads must take turns.
_LOCK = threading.Lock()


class Kernel:
    """A graph that is compiled at its first call. It trusts its input to be float64."""

    def __init__(self, graph: Callable[[], tuple[list[Any], Any]]) -> None:
        self._graph = graph
        self._function: Any = None

    def __call__(self, *arrays: np.ndarray) -> Any:
        with _LOCK:
            if self._function is None:
                with pytensor.config.change_flags(floatX="float64"):
                    self._function = pytensor.function(
                        *self._graph(), mode=_mode(), trust_input=True
                    )
            return self._function(*arrays)
