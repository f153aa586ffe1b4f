"""Telling whoever is watching that a first call waits for the compiler."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

# Seconds of compiling before it is worth a word. Reading a kernel from the cache takes less.
_PATIENCE = 1.0
_NOTICE = "pmsn is compiling. That takes some seconds, and later runs on this machine reuse it."

_told = threading.Event()


def on_terminal() -> bool:
    """Whether standard error is a terminal. It may be None, closed, or a stand-in that logs."""
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False


def is_watched() -> bool:
    """Whether standard error is a terminal or a notebook."""
    return "ipykernel" in sys.modules or on_terminal()


class _Listener(event.Listener):
    """Speaks when Numba starts on another function, having been at work for a while."""

    def __init__(self) -> None:
        self._due: float | None = None

    def on_start(self, _: event.Event) -> None:
        self._due = self._due or time.monotonic() + _PATIENCE
        if time.monotonic() >= self._due and not _told.is_set():
            _told.set()
            print(_NOTICE, file=sys.stderr, flush=True)

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def notice_if_compiling() -> Iterator[None]:
    """Say so, once in a process, if Numba compiles for long within this block."""
    if _told.is_set() or not is_watched():
        yield
        return
    with event.install_listener("numba:compile", _Listener()):
        yield
