"""What a worker does with a list of columns. One that fails never spoils the others."""

import itertools
from collections.abc import Callable
from typing import Any, TypeVar

from pmsn.estimate.settings import Settings, check_method
from pmsn.estimate.solve import solve, solve_many
from pmsn.sample.record import Sample
from pmsn.solver.solution import Solution
from pmsn.studies.pieces import Piece

T = TypeVar("T")


def solve_pieces(
    settings: Settings, read: Callable[[Sample, Solution], T], pieces: list[Piece]
) -> list[T | str]:
    """Return what `read` makes of each piece's fit, or the reason why it has none."""
    results: list[Any] = [_attempt(_check, piece, settings) for piece in pieces]
    ready = [at for at, sample in enumerate(results) if isinstance(sample, Sample)]
    # The columns of one group share their folds, so they can be solved together.
    for _, group in itertools.groupby(ready, lambda at: id(pieces[at].labels)):
        places = list(group)
        samples, own = [results[at] for at in places], pieces[places[0]].settings(settings)
        solutions = _attempt(solve_many, samples, own)
        if isinstance(solutions, str):
            solutions = [_attempt(solve, sample, own) for sample in samples]
        for at, sample, found in zip(places, samples, solutions, strict=True):
            results[at] = found if isinstance(found, str) else read(sample, found)
    return results


def _check(piece: Piece, settings: Settings) -> Sample:
    sample = piece.sample()
    check_method(sample, settings)
    return sample


def _attempt(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except (TypeError, ValueError) as error:
        return str(error)
