"""Running many small jobs through joblib, with a progress bar for whoever is watching."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import Any, TypeVar

import numpy as np

from pmsn.display.progress import Bar, check_progress

T = TypeVar("T")

# Jobs in one task: long enough to hide the cost of sending it, short enough to share out evenly.
_LARGEST_TASK = 50
# With this many tasks each, workers finish at nearly the same time.
_TASKS_PER_WORKER = 8


def check_run_options(n_jobs: object, progress: object) -> None:
    whole = isinstance(n_jobs, int | np.integer) and not isinstance(n_jobs, bool)
    if n_jobs is not None and (not whole or n_jobs == 0):
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}")
    check_progress(progress)


def _batched(jobs: Iterable[Any], size: int) -> Iterator[list[Any]]:
    """Stand in for `itertools.batched`, which Python 3.11 lacks."""
    remaining = iter(jobs)
    while task := list(itertools.islice(remaining, size)):
        yield task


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
    return run_tasks(functools.partial(_run_task, function), jobs, total, n_jobs, progress)


def run_tasks(
    function: Callable[[list[Any]], list[T]],
    jobs: Iterable[Any],
    total: int,
    n_jobs: int | None,
    progress: bool | None,
) -> list[T]:
    """Like `run`, for a `function` that takes a list of jobs and returns a result for each."""
    import joblib

    workers = joblib.effective_n_jobs(n_jobs)
    size = int(np.clip(total // (_TASKS_PER_WORKER * workers), 1, _LARGEST_TASK))
    calls = (joblib.delayed(function)(task) for task in _batched(jobs, size))
    results: list[T] = []
    with closing(_in_order(calls, n_jobs)) as finished, closing(Bar(total, progress)) as bar:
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
    return_as = "generator" if backend.supports_return_generator else "list"
    yield from joblib.Parallel(n_jobs=n_jobs, return_as=return_as, batch_size=1)(calls)
