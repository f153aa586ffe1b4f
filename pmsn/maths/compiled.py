"""PyTensor graphs as functions of arrays, each compiled once in a process."""

import os
import threading
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
import pytensor
from numba.core.compiler_lock import global_compiler_lock
from pytensor.compile.mode import Mode
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.tensor.rewriting.basic import topo_constant_folding

from pmsn.maths import cache
from pmsn.maths.flags import call_with_flags
from pmsn.maths.notice import notice_if_compiling

T = TypeVar("T")

# With fast maths, code that was just compiled rounds otherwise than its cached copy does.
_FLAGS = {"floatX": "float64", "numba__fastmath": False}

# Threads take turns: PyTensor's rewriters are shared, and a compiled function keeps its inputs
# and outputs in itself.
_LOCK = threading.RLock()

if hasattr(os, "register_at_fork"):
    # A child has none of the other threads, so a lock that one of them held would never open.
    # A fork therefore waits for both locks. The last to be registered is taken first.
    for _lock in (global_compiler_lock, _LOCK):
        os.register_at_fork(
            before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
        )


def _mode() -> Mode:
    # Numba comes with PyTensor 2 and 3. Unlike the C backend it needs no compiler, runs this
    # kernel a third faster, and does not start by unpickling every model in the user's cache.
    # The expressions are already in their stable form, so other rewrites would only cost time.
    linker, rewrites = "numba", ["merge", "fusion"]
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        warnings.warn(
            "NUMBA_DISABLE_JIT is set, so pmsn runs uncompiled and far slower; unset it for speed",
            stacklevel=1,
        )
        # In Python a fused graph would be run one element at a time.
        linker, rewrites = "py", ["merge"]
    return Mode(linker, RewriteDatabaseQuery(include=rewrites)).register((topo_constant_folding, 1))


def run_safely(compile_and_run: Callable[[], T], *, take_turns: bool = True) -> T:
    """Call a function that builds, compiles or runs PyTensor graphs, and return its result.

    - What Numba compiles is cached apart, and never depends on what other processes compiled.
    - ``floatX`` is float64 and fast maths is off, for this thread alone. Flags that the function
      sets, with ``config.change_flags`` or otherwise, are as private, and end with the call.
    - If it fails and the cache has damaged files, they are removed and it is called once more.
      If the cache cannot be written, the error says what to do.
    - Other threads' calls, and forks, wait for it. A long call that shares no compiled function
      with other threads, such as sampling, should pass ``take_turns=False``.

    Numba compiles at a function's first run, and again for each new memory layout of its inputs.
    So run it in here too, and not only ``pytensor.function``. Calls may be nested, and cost about
    a microsecond.
    """
    with _LOCK:
        cache.use_own_folder()
        if take_turns:
            return _with_sound_cache(compile_and_run)
    return _with_sound_cache(compile_and_run)


def _with_sound_cache(compile_and_run: Callable[[], T]) -> T:
    try:
        return call_with_flags(compile_and_run, _FLAGS)
    except Exception:
        with cache.advice_if_unwritable():
            if not cache.remove_damaged_files():
                raise
    return call_with_flags(compile_and_run, _FLAGS)


class Kernel:
    """A graph that is compiled at its first call. It trusts its input to be float64."""

    def __init__(self, graph: Callable[[], tuple[list[Any], Any]]) -> None:
        self._graph = graph
        self._function: Any = None

    @classmethod
    def of_loop(cls, loop: Callable[..., Any], *types: Callable[[], Any]) -> "Kernel":
        """Return the kernel that is one Op, applied to an input of each of these `types`."""

        def graph() -> tuple[list[Any], Any]:
            inputs = [make() for make in types]
            return inputs, loop(*inputs)

        return cls(graph)

    def _compile(self) -> Any:
        function = pytensor.function(*self._graph(), mode=_mode(), trust_input=True)
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            # Compiled code overflows silently in the branches that a graph does not take.
            return np.errstate(all="ignore")(function)
        return function

    def _run(self, arrays: tuple[np.ndarray, ...]) -> Any:
        if self._function is not None:
            return self._function(*arrays)
        with notice_if_compiling():
            function = self._compile()
            # Numba compiles, and reads its cache, only now. A function that fails to is not kept.
            result = function(*arrays)
        self._function = function
        return result

    def __call__(self, *arrays: np.ndarray) -> Any:
        return run_safely(lambda: self._run(arrays))
