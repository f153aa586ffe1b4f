"""Cross-validation of many small samples at once.

On a small sample, Newton's method spends its time calling NumPy and not computing. So the samples'
batches are stacked for the two stages that iterate: tracing the profile, and polishing its modes.
Those treat each row by itself. The rest is done sample by sample, as in `folds.validate`. So each
result equals that one's to the bit, whatever it was stacked with.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pmsn.maths.penalties import Penalty
from pmsn.selection.curve import Tally
from pmsn.selection.folds import Dealt
from pmsn.selection.grid import default_grid
from pmsn.solver import folds, search
from pmsn.solver.base import Problem
from pmsn.solver.knots import knots_for
from pmsn.solver.plain import PlainBatch
from pmsn.solver.profile import trace_parts
from pmsn.solver.search import Modes


class _Member(NamedTuple):
    """One sample: a batch of itself and its training sets, and what each fold holds out."""

    batch: PlainBatch
    held: np.ndarray


class _Search(NamedTuple):
    """One member's modes, with the grid that they index and the accuracy that each needs."""

    modes: Modes
    lams: np.ndarray
    accuracy: np.ndarray


class _Stack:
    """The members' batches as one. `rows` gives each member's rows in it."""

    def __init__(self, members: list[_Member]) -> None:
        self.batch = PlainBatch.stacked([member.batch for member in members])
        ends = np.cumsum([member.batch.size for member in members])
        samples = np.split(np.arange(self.batch.size), ends[:-1])
        self.rows = [np.append(own, own + self.batch.size) for own in samples]

    def polish(self, searches: dict[int, _Search], penalty: Penalty) -> dict[int, np.ndarray]:
        """Do `search.polish`, in place, for each of the members that `searches` numbers."""
        if not searches:
            return {}
        parts = []
        first_column = 0
        for at, (modes, lams, _) in searches.items():
            rows = self.rows[at][modes.rows]
            parts.append(modes._replace(rows=rows, column=first_column + modes.column))
            first_column += len(lams)
        joined = Modes(*map(np.concatenate, zip(*parts, strict=True)))
        lams = np.concatenate([each.lams for each in searches.values()])
        accuracy = np.concatenate([each.accuracy for each in searches.values()])
        converged = search.polish(self.batch, joined, lams, penalty, accuracy)

        polished = {}
        start = 0
        for at, (modes, _, _) in searches.items():
            own = slice(start, start + len(modes.rows))
            modes.theta[:] = joined.theta[own]
            modes.point[:] = joined.point[own]
            modes.value[:] = joined.value[own]
            polished[at] = converged[own]
            start = own.stop
        return polished


def validate_stacked(
    problems: list[Problem], dealt: list[Dealt], penalty: Penalty
) -> list[folds.Validated]:
    """Return `folds.validate` of each problem, on its default grid.

    The problems are plain and not compressed, and each has one block of folds, numbered from 0.
    """
    # Only batches with equally many values, and the same knots, can be stacked.
    groups: dict[tuple[float, int, bytes], dict[int, _Member]] = defaultdict(dict)
    for at, problem in enumerate(problems):
        member = _member(problem, dealt[at])
        weakest = folds.weakest_by_default(penalty, problem.n)
        knots = knots_for(member.batch, member.batch.farthest, weakest)
        groups[problem.n, member.held.shape[1], knots.theta.tobytes()][at] = member
    found: dict[int, folds.Validated] = {}
    for (n, _, _), members in groups.items():
        found.update(zip(members, _validate(list(members.values()), n, penalty), strict=True))
    return [found[at] for at in range(len(problems))]


def _member(problem: Problem, dealt: Dealt) -> _Member:
    (codes,) = dealt.labels
    count = int(codes.max()) + 1
    block = problem.folds(dealt, 0, codes, count)(slice(0, count), True, lambda batch: None)
    assert block is not None and isinstance(block[0], PlainBatch)
    return _Member(block[0], block[1])


def _validate(members: list[_Member], n: float, penalty: Penalty) -> list[folds.Validated]:
    """Validate `members` that can be stacked. Each has `n` values."""
    stack = _Stack(members)
    curves = trace_parts(stack.batch, folds.weakest_by_default(penalty, n), stack.rows)

    q_modes = [
        folds.q_modes(member.batch, curves[at], penalty, n, 1) for at, member in enumerate(members)
    ]
    q_searches = {
        at: _Search(modes, folds.Q_LAMS, np.full(len(modes.rows), search.REPORTED))
        for at, modes in enumerate(q_modes)
        if modes is not None
    }
    stack.polish(q_searches, folds.Q_PENALTY)

    searches = {}
    for at, member in enumerate(members):
        lams = default_grid(penalty, n, folds.q_theta(q_modes[at]))
        modes = search.locate(curves[at], lams, penalty)
        is_whole = modes.rows % member.batch.size == 0
        searches[at] = _Search(modes, lams, np.where(is_whole, search.REPORTED, search.SCORED))
    polished = stack.polish(searches, penalty)

    found = []
    for at, (batch, held) in enumerate(members):
        modes, lams, _ = searches[at]
        converged = search.convergence(batch, curves[at], lams, modes, polished[at])
        fits = search.highest(batch, modes, converged, lams, penalty)
        tally = Tally(lams)
        folds.score(tally, batch, fits.take(slice(1, None)), held)
        found.append(folds.Validated(tally, fits.take(0), bool(converged[1:].all())))
    return found
