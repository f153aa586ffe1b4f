"""The folder in which Numba keeps what pmsn compiles, and the names of the functions in it.

Numba names machine code by the function's Python name, its argument types and a counter that
starts afresh in each process. PyTensor gives all graphs one Python name, and their inner functions
a few more. So code cached by two processes can share a name, and a third that loads both runs one
in place of the other (https://github.com/numba/numba/issues/10486).

The cure has two parts. The counter is made random, as PyTensor 3 makes it. And pmsn keeps to a
folder of its own, because PyTensor's may hold code that was named by the counter.
"""

import functools
import os
import pickletools
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
import pytensor
from numba.core.bytecode import FunctionIdentity
from numba.core.caching import CacheImpl

from pmsn.maths.flags import flags_are_private

#: PyTensor's keys do not tell its versions apart, so each has a folder.
FOLDER = (
    Path(pytensor.config.base_compiledir)
    / "numba"
    / f"pmsn-pytensor-{pytensor.__version__}-numba-{numba.__version__}"
)

_FOLDER_AND_PARENTS = {str(path) for path in (FOLDER, *FOLDER.parents)}

# The files of Numba's cache, and how many pickles each holds: an index, and compiled code.
_PICKLES = {".nbi": 2, ".nbc": 1}

# These come from the operating system, so neither a seed nor a fork repeats them.
FunctionIdentity._unique_ids = iter(lambda: uuid.uuid4().int, None)  # type: ignore[assignment]


@contextmanager
def advice_if_unwritable() -> Iterator[None]:
    """Replace an error with the cure, if the cause may be a folder that cannot be written."""
    try:
        yield
    except Exception as error:
        # Numba wraps what goes wrong in errors of its own, so the folder itself is examined.
        nearest = next(path for path in (FOLDER, *FOLDER.parents) if os.path.exists(path))
        is_writable = nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)
        was_refused = isinstance(error, OSError) and str(error.filename) in _FOLDER_AND_PARENTS
        if is_writable and not was_refused:
            raise
        raise OSError(
            f"cannot write the compile cache, {FOLDER.parent}. Name a folder that can be written, "
            "as in PYTENSOR_FLAGS=base_compiledir=/tmp/pytensor, before Python starts"
        ) from error


@functools.cache
def use_own_folder() -> None:
    """Send to `FOLDER` whatever PyTensor compiles while a thread's flags are private."""
    # Some of PyTensor's helpers read the flags when imported, and must not take ours for good.
    # The import also creates PyTensor's folder, which may fail, so it waits until it is needed.
    with advice_if_unwritable():
        import_module("pytensor.link.numba.dispatch")
    from pytensor.link.numba.cache import NumbaPyTensorCacheLocator

    class Locator(NumbaPyTensorCacheLocator):
        def get_cache_path(self) -> Path:
            return FOLDER

        def ensure_cache_path(self) -> None:
            FOLDER.mkdir(parents=True, exist_ok=True)

        @classmethod
        def from_function(cls, py_func: Callable[..., Any], py_file: str) -> Any:
            return super().from_function(py_func, py_file) if flags_are_private() else None

    CacheImpl._locator_classes.insert(0, Locator)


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


def remove_damaged_files() -> bool:
    """Remove the files that a full disk or a crash cut short, and say whether there were any."""
    damaged = [path for path in FOLDER.glob("*.nb[ic]") if not _is_whole(path)]
    for path in damaged:
        path.unlink(missing_ok=True)
    return bool(damaged)
