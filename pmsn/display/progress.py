"""A progress bar for whoever is watching."""

import sys
import time
from typing import Any

from pmsn.maths.notice import on_terminal

# Seconds before a bar appears, so that quick work stays silent.
_PATIENCE = 1.0


def check_progress(progress: object) -> None:
    if progress not in (None, True, False):
        raise TypeError(f"progress must be True, False or None, not {progress!r}")


class Bar:
    """A bar on standard error. By default it needs slow work, and a terminal or a notebook."""

    def __init__(self, total: int, progress: bool | None) -> None:
        in_notebook = "ipykernel" in sys.modules and "ipywidgets" in sys.modules
        watched = in_notebook or on_terminal()
        self._wanted = watched if progress is None else progress
        self._due = time.monotonic() + (0 if progress else _PATIENCE)
        self._total = total
        self._transient = not progress
        self._bar: Any = None

    def show(self, done: float) -> None:
        if not self._wanted or time.monotonic() < self._due:
            return
        if self._bar is None:
            from rich.console import Console
            from rich.progress import Progress

            self._bar = Progress(
                console=Console(stderr=True), transient=self._transient, redirect_stdout=False
            )
            self._task = self._bar.add_task("Fitting", total=self._total)
            self._bar.start()
        self._bar.update(self._task, completed=done)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
