"""PyTensor graphs as functions of arrays, each compiled once in a process."""

import os
import pickletools
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
import pytensor
from pytensor.compile.mode import Mode
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.tensor.rewriting.basic import topo_constant_folding

T = TypeVar("T")

# The files of Numba's cache, and how many pickles each holds: an index, and compiled code.
_PICKLES = {".nbi": 2, ".nbc": 1}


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


def _is_whole(path: Path) -> bool:
    """Read a cache file's pickles to their ends, without running them."""
    try:
        with path.open("rb") as file:
            for _ in range(_PICKLES[path.suffix]):
                list(pickletools.genops(file))
    except ValueError:
        return False
    except FileNotFoundError:
        pass  # Another process has just removed it.
    return True


def with_sound_cache(compile_and_run: Callable[[], T]) -> T:
    """Call a function that compiles with Numba, and mend or explain a faulty compile cache.

    A full disk or a crash can leave a file of the cache cut short, which would fail every later
    run. Such files are removed, and the function is called once more.
    """
    try:
        return compile_and_run()
    except Exception as error:
        # Numba wraps what goes wrong in errors of its own, so the cache itself is examined.
        folder = Path(pytensor.config.base_compiledir) / "numba"
        nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))
        if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
            raise OSError(
                f"cannot write the compile cache, {folder}. Name a folder that can be written, as "
                "in PYTENSOR_FLAGS=base_compiledir=/tmp/pytensor, before Python starts"
            ) from error
        damaged = [path for path in folder.glob("*.nb[ic]") if not _is_whole(path)]
        if not damaged:
            raise
    for path in damaged:
        path.unlink(missing_ok=True)
    return compile_and_run()


# A compiled function keeps its inputs and outputs in itself, so threads must take turns.
_LOCK = threading.Lock()


class Kernel:
    """A graph that is compiled at its first call. It trusts its input to be float64."""

    def __init__(self, graph: Callable[[], tuple[list[Any], Any]]) -> None:
        self._graph = graph
        self._function: Any = None

    def _first_call(self, arrays: tuple[np.ndarray, ...]) -> Any:
        # With fast maths, code that was just compiled rounds otherwise than its cached copy does.
        with pytensor.config.change_flags(floatX="float64", numba__fastmath=False):
            function = pytensor.function(*self._graph(), mode=_mode(), trust_input=True)
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            # Compiled code overflows silently in the branches that a graph does not take.
            function = np.errstate(all="ignore")(function)
        # Numba compiles, and reads its cache, only now.
        result, self._function = function(*arrays), function
        return result

    def __call__(self, *arrays: np.ndarray) -> Any:
        with _LOCK:
            if self._function is None:
                return with_sound_cache(lambda: self._first_call(arrays))
            return self._function(*arrays)
