"""A key for a compiled function that changes whenever its machine code could.

Numba copies into a function the code of those it calls, and the values of its globals and its
closure. The key covers all three, however deep.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from enum import EnumMeta
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# Numba has its own versions of these libraries' functions, so their names say all.
_LIBRARIES = {"math", "cmath", "numba", "numpy", "scipy"}


def fingerprint(function: Callable[..., Any]) -> str:
    """Return a digest of `function` and all that it uses, which is the same in every process."""
    return hashlib.sha256(repr(_describe(function, [], [])).encode()).hexdigest()


def _names(code: CodeType) -> Iterator[str]:
    """Yield the globals and attributes that `code` names, its inner functions included."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_from_library(module_name: str | None) -> bool:
    return (module_name or "").partition(".")[0] in _LIBRARIES


def _describe(value: Any, names: list[str], seen: list[Any]) -> Any:
    """Return `value` as plain nested lists. Of a module, only the attributes in `names` count."""
    if isinstance(value, ModuleType):
        if _is_from_library(value.__name__):
            return value.__name__
        # Each name is followed once on the way down, since modules can import each other.
        return [
            (name, _describe(vars(value)[name], [x for x in names if x != name], seen))
            for name in names
            if name in vars(value)
        ]
    if isinstance(value, np.ndarray | np.generic):
        return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, tuple | list):
        return [getattr(value, "_fields", None), [_describe(x, names, seen) for x in value]]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, EnumMeta):
        return repr(list(value))
    if isinstance(value, type):
        return [value.__module__, value.__qualname__, getattr(value, "_fields", None)]
    if callable(value) and isinstance(function := inspect.unwrap(value), FunctionType):
        options = sorted(getattr(value, "targetoptions", {}).items())
        return [_describe(options, names, seen), _describe_function(function, seen)]
    return repr(value)


def _describe_function(function: FunctionType, seen: list[Any]) -> Any:
    if _is_from_library(function.__module__):
        return [function.__module__, function.__qualname__]
    if function in seen:
        return seen.index(function)
    seen.append(function)
    code = function.__code__
    names = sorted(set(_names(code)))
    used = [
        [(name, function.__globals__[name]) for name in names if name in function.__globals__],
        [cell.cell_contents for cell in function.__closure__ or ()],
        function.__defaults__,
    ]
    source = hashlib.sha256(Path(code.co_filename).read_bytes()).hexdigest()
    return [source, function.__qualname__, code.co_firstlineno, _describe(used, names, seen)]
