"""PyTensor's configuration, made private to a thread for the length of a call.

``config.change_flags`` saves a global and restores it, so two threads that overlap leave the wrong
value in place for good. PyTensor calls it in many places, ``pytensor.function`` among them, and
no lock of ours would hold back the user's threads. So the place where a flag keeps its value is
redirected instead. Outside `call_with_flags` it behaves as it always did.
"""

import threading
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from pytensor.configparser import ConfigParam

T = TypeVar("T")


class _Thread(threading.local):
    #: The values that only this thread sees, by name; None outside `call_with_flags`.
    flags: dict[str, Any] | None = None


_thread = _Thread()


def _read(flag: ConfigParam) -> Any:
    private = _thread.flags
    if private is not None and flag.name in private:
        return private[flag.name]
    try:
        return vars(flag)["val"]
    except KeyError:
        # PyTensor takes this as its cue to work out the default.
        raise AttributeError("val") from None


def _write(flag: ConfigParam, value: Any) -> None:
    is_default = "val" not in vars(flag)
    if _thread.flags is None or is_default:
        vars(flag)["val"] = value
    else:
        _thread.flags[flag.name] = value


ConfigParam.val = property(_read, _write)


def flags_are_private() -> bool:
    """Say whether this thread is inside `call_with_flags`."""
    return _thread.flags is not None


def call_with_flags(function: Callable[[], T], flags: Mapping[str, Any]) -> T:
    """Call `function` under `flags`. No other thread sees them, or any that it sets itself."""
    outer = _thread.flags
    _thread.flags = {**(outer or {}), **flags}
    try:
        return function()
    finally:
        _thread.flags = outer
