"""Running many small jobs through joblib, with a progress bar for whoever is watching."""

import itertools
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

# Jobs in one task: long enough to hide the cost of sending it, short enough to share out evenly.
_LARGEST_TASK = 50
# Seconds before a bar appears, so that quick work stays silent.
_PATIENCE = 1.0


def check_run_options(n_jobs: object, progress: object) -> None:
    whole = isinstance(n_jobs, int | np.integer) and not isinstance(n_jobs, bool)
    if n_jobs is not None and (not whole or n_jobs == 0):
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}")
    if progress not in (None, True, False):
        raise TypeError(f"progress must be True, False or None, not {progress!r}")


def _run_task(function: Callable[[Any], T], jobs: list[Any]) -> list[T]:
    return [function(job) for job in jobs]


def run(
    function: Callable[[Any], T],
    jobs: Iterable[Any],
    total: int,
    n_jobs: int | None,
    progress: bool | None,
) -> list[T]:
    """Return ``function(job)`` for each of the `total` jobs, in order."""
    import joblib

    workers = joblib.effective_n_jobs(n_jobs)
    size = int(np.clip(total // (8 * workers), 1, _LARGEST_TASK))
    jobs = iter(jobs)
    tasks = iter(lambda: list(itertools.islice(jobs, size)), [])
    calls = (joblib.delayed(_run_task)(function, task) for task in tasks)
    results: list[T] = []
    with closing(_in_order(calls, n_jobs)) as finished, closing(_Bar(total, progress)) as bar:
        for task_results in finished:
            results += task_results
            bar.show(len(results))
    return results


def _in_order(calls: Iterator[Any], n_jobs: int | None) -> Any:
    import joblib

    # One task runs here first. It fills the compile cache, which the workers then only read.
    for function, args, _ in itertools.islice(calls, 1):
        yield function(*args)
    backend = joblib.parallel.get_active_backend()[0]
    streams = "generator" if backend.supports_return_generator else "list"
    yield from joblib.Parallel(n_jobs=n_jobs, return_as=streams, batch_size=1)(calls)


class _Bar:
    """A bar on standard error. By default it needs slow work, and a terminal or a notebook."""

    def __init__(self, total: int, progress: bool | None) -> None:
        in_notebook = "ipykernel" in sys.modules and "ipywidgets" in sys.modules
        watched = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
        self._wanted = watched if progress is None else progress
        self._due = time.monotonic() + (0 if progress else _PATIENCE)
        self._total, self._transient = total, not progress
        self._bar: Any = None

    def show(self, done: int) -> None:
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
