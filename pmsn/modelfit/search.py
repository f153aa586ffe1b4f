"""The search over θ for the highest mode of a model.

θ = 0 is always a local maximum, so no single climb will do. The other parameters are profiled
out along rays from θ = 0, and each peak on a ray starts a climb. Those profiles do not depend
on λ, so one survey serves a whole grid of λ. All folds, λs and blocks go side by side.
"""

from collections.abc import Callable

import numpy as np

from pmsn.modelfit.blocks import Blocks
from pmsn.modelfit.newton import FROM_AFAR, ROUGH, RUNAWAY, UNBOUNDED, Summits, climb
from pmsn.modelfit.problems import Problems
from pmsn.modelfit.shapes import FEW, STATIONS, Shapes

# A ray is given up once it is falling and this far below its best, in log-probability.
_HOPELESS = 15.0
# But not before this θ: the valley between 0 and the other mode deepens in proportion to n.
_PAST_THE_VALLEY = 3.0
# A θ this close to 0 is 0, if that costs next to nothing.
_NEGLIGIBLE, _NOTHING = 1e-6, 1e-9
# Values closer than this, absolutely and relatively, tie: 0 then wins, and next the positive θ.
_TIE, _RELATIVE_TIE = 1e-10, 1e-14
# A failed climb that ended within this of the winner might have overtaken it.
_CONTENDER = 1.0
# An unpenalised θ past this (α = 80,000) is on its way to infinity.
_RUNAWAY = 12.0
# Where each of several linked θs is moved to, to see whether a higher mode lies that way.
_TARGETS = np.array([0.0, 1.6, -1.6])
# A mode reached from another start must be higher by this to count as a different one.
_DIFFERENT = 1e-7

#: It is told the share of the work that is done.
Progress = Callable[[float], None]


class Survey:
    """The profiles of each of the `problems`, good for any λ from theirs up."""

    def __init__(self, shapes: Shapes, problems: Problems, show: Progress = lambda _: None) -> None:
        self.shapes, self.blocks, self.problems, self._show = shapes, shapes.blocks, problems, show
        self._others = ~shapes.coefficients
        start = np.tile(shapes.origin, (len(problems.fold), 1))
        #: The fit with every θ at 0.
        self.symmetric = climb(self.blocks, problems, start, self._others, steps=FROM_AFAR)
        self._walk()

    def _walk(self) -> None:
        shapes, blocks = self.shapes, self.blocks
        fold, ray = np.indices((len(self.problems.fold), len(shapes.directions))).reshape(2, -1)
        problems, directions = self.problems.take(fold), shapes.directions[ray]
        points = np.zeros((len(fold), len(STATIONS), len(shapes.origin)))
        profile = np.full((4, len(fold), len(STATIONS), blocks.count), np.nan)
        best, alive = self.symmetric.value[fold], np.ones((len(fold), blocks.count), bool)
        last = before = self.symmetric.x[fold]
        # The other parameters settle as 1/α does, so that is the scale to extrapolate on.
        gaps = np.diff(np.exp(-np.r_[0, STATIONS]))
        for i, station in enumerate(STATIONS):
            distances = shapes.distances[ray, i]
            alive &= np.isfinite(distances)
            if not (rows := alive.any(axis=1)).any():
                break
            aim = shapes.origin + blocks.spread(np.nan_to_num(distances)) * directions
            moving, some = blocks.spread(alive), problems.take(rows)
            held = np.where(moving & shapes.coefficients, aim, last)
            ahead = held + moving * self._others * gaps[i] / gaps[i - 1] * (last - before)
            here = climb(blocks, some, ahead[rows], self._others, alive[rows], ROUGH)
            sound = self.symmetric.failure[fold[rows]] == 0
            if (lost := alive[rows] & sound & (here.failure > 0)).any():
                again = climb(blocks, some, held[rows], self._others, lost, ROUGH)
                blocks.adopt(here, again, lost & (again.value > here.value))
            alive[rows] &= here.value > -np.inf
            before, last = last, last.copy()
            points[rows, i] = last[rows] = np.where(blocks.spread(alive[rows]), here.x, last[rows])

            penalty, pull = blocks.penalty(some, here.x)
            slope, pull = (blocks.total(g * directions[rows]) for g in (here.gradient, pull))
            lam = some.lam[:, None]
            found = [here.value + lam * penalty, slope + lam * pull, penalty, pull]
            profile[:, rows, i] = np.where(alive[rows], found, np.nan)
            best[rows] = np.maximum(best[rows], here.value)
            # With no maximum here, as in a funnel, the later stations would only fail slowly.
            alive[rows] &= ~np.isin(here.failure, UNBOUNDED)
            if station > _PAST_THE_VALLEY:
                alive[rows] &= (here.value >= best[rows] - _HOPELESS) | (slope >= 0)
            self._show(0.5 * (i + 1) / len(STATIONS))
        front = len(self.problems.fold), len(shapes.directions), len(STATIONS)
        self._points, self._profile = points.reshape(*front, -1), profile.reshape(4, *front, -1)

    def _peaks(self, fold: np.ndarray, lam: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a generous height for a peak after each station (else −∞), and how far after."""
        value, slope, penalty, pull = self._profile[:, fold]
        lam = lam[:, None, None, None]
        value, before = value - lam * penalty, slope - lam * pull
        later, after = (np.insert(x[:, :, 1:], x.shape[2] - 1, np.nan, 2) for x in (value, before))
        rises, turns = later > value, (before > 0) & (after <= 0)
        peaked = turns | (before > 0) & (later <= value) | (after < 0) & rises
        widths = np.diff(self.shapes.distances, axis=1, append=np.nan)
        height = np.maximum(value, later) + widths * np.maximum(np.abs(before), np.abs(after))
        still_rising = (before > 0) & np.isnan(after)
        height = np.select([peaked, still_rising], [height, np.inf], -np.inf)
        return height, np.select([turns, peaked], [before / (before - after), 0.5], 0.0)

    def _polish(
        self,
        blocks: Blocks,
        problems: Problems,
        start: np.ndarray,
        active: np.ndarray | bool = True,
    ) -> Summits:
        shapes = self.shapes
        summits = climb(blocks, problems, start, shapes.movable(start), active, limit=shapes.limit)
        small = shapes.coefficients & (np.abs(summits.x) * shapes.leverage < _NEGLIGIBLE)
        small &= (summits.x != 0) & (shapes.leverage > 0) & (shapes.origin == 0)
        if (rows := small.any(axis=1)).any():
            snapped = blocks.evaluate(problems.take(rows), np.where(small, 0.0, summits.x)[rows])
            blocks.adopt(summits, snapped, snapped.value >= summits.value[rows] - _NOTHING, rows)
        return summits

    def best(self, lams: np.ndarray | None = None) -> Summits:
        """Return the highest mode of each problem, or a row for each of `lams` in each problem."""
        shapes, blocks = self.shapes, self.blocks
        fold = np.repeat(np.arange(len(self.problems.fold)), 1 if lams is None else len(lams))
        problems = self.problems.take(fold)
        if lams is not None:
            problems = problems._replace(lam=np.resize(lams, len(fold)))
        symmetric = self.symmetric.take(fold)
        best = self._polish(blocks, problems, symmetric.x)
        # The highest of the climbs that failed.
        rival = best.take(np.arange(len(fold)))
        rival.value[rival.failure == 0] = -np.inf

        def challenge(rows: np.ndarray, start: np.ndarray, active: np.ndarray) -> None:
            found = self._polish(blocks, problems.take(rows), start, active)
            margin = found.value - best.value[rows]
            blocks.adopt(best, found, active & (margin > _tie(found.value)), rows)
            failed = active & (found.failure > 0) & (found.value > rival.value[rows])
            blocks.adopt(rival, found, failed, rows)

        heights, shares = (
            x.reshape(len(fold), -1, blocks.count) for x in self._peaks(fold, problems.lam)
        )
        points = self._points.reshape(len(self._points), -1, len(shapes.origin))
        rounds, done = int((heights > -np.inf).sum(axis=1).max(initial=1)), 0
        while True:
            # With several θs a ray is only a start, and says little of the height reached.
            hopeful = heights > np.where(shapes.linked > 1, -np.inf, best.value)[:, None]
            active, first = np.asarray(hopeful.any(axis=1)), hopeful.argmax(axis=1)[:, None]
            if len(rows := np.flatnonzero(active.any(axis=1))) == 0:
                break
            np.put_along_axis(heights, first, -np.inf, axis=1)
            at, share = blocks.spread(first[rows, 0]), np.take_along_axis(shares, first, 1)[rows, 0]
            near, far = (
                points[
                    fold[rows, None], np.minimum(at + k, points.shape[1] - 1), range(at.shape[1])
                ]
                for k in (0, 1)
            )
            start = near + blocks.spread(share) * (far - near)
            challenge(
                rows, np.where(blocks.spread(active[rows]), start, best.x[rows]), active[rows]
            )
            self._show(0.5 + 0.4 * (done := done + 1) / rounds)

        given = np.where(shapes.coefficients, shapes.objective.start, symmetric.x)
        if (elsewhere := blocks.total(given != symmetric.x) > 0).any():
            challenge(np.arange(len(fold)), given, elsewhere)
        if shapes.linked.max() > 1:
            self._switch_groups(problems, best)
        self._show(1.0)
        return self._judged(problems, best, symmetric, rival)

    def _judged(
        self, problems: Problems, best: Summits, symmetric: Summits, rival: Summits
    ) -> Summits:
        shapes, blocks = self.shapes, self.blocks
        # The very same numbers at every λ, so that the CV curve ties exactly.
        level = blocks.total(shapes.coefficients & (best.x != symmetric.x)) == 0
        level &= best.value < symmetric.value + 1e-3
        failure = np.where(symmetric.failure > 0, symmetric.failure, best.failure)
        blocks.adopt(best, symmetric._replace(failure=failure), level)
        close = (best.failure == 0) & (rival.value > best.value - _CONTENDER)
        best.failure[close] = rival.failure[close]
        unpenalised = blocks.total(shapes.coefficients & ~shapes.penalised) > 0
        best.failure[unpenalised & (shapes.steepest(blocks, best.x) > _RUNAWAY)] = RUNAWAY
        return best

    def _switch_groups(self, problems: Problems, best: Summits) -> None:
        """Move one θ at a time to 0 or to a side that it is not on, until none gains."""
        shapes, blocks = self.shapes, self.blocks
        rows = np.arange(len(best.x))
        # Moves with the shared parameters fixed are cheap, as all the groups can make them at once.
        layouts = [shapes.parts] if shapes.parts is not blocks else []
        layouts += [blocks] if shapes.linked.max() <= FEW or not layouts else []
        while len(rows):
            gained, some = np.zeros(len(rows), bool), problems.take(rows)
            for layout in layouts:
                for turn in shapes.turns(layout):
                    found = self._moved(layout, some, best.x[rows], turn)
                    if layout is not blocks:
                        found = self._polish(blocks, some, found.x)
                    better = found.value - best.value[rows] > _DIFFERENT + _tie(found.value)
                    better &= (found.failure == 0) | (found.failure == best.failure[rows])
                    blocks.adopt(best, found, better, rows)
                    gained |= better.any(axis=1)
            rows = rows[gained]

    def _moved(
        self, blocks: Blocks, problems: Problems, x: np.ndarray, turn: np.ndarray
    ) -> Summits:
        """Return each block's best mode from `x`, with the θ whose `turn` it is moved elsewhere."""
        shapes = self.shapes
        here = blocks.evaluate(problems, x.copy())
        best = Summits(*here, np.zeros(here.value.shape, int))
        theta = (x - shapes.origin) @ shapes.slopes.T
        side = np.sign(theta) * (np.abs(theta) > _NEGLIGIBLE)
        moves = turn & (side != np.sign(_TARGETS)[:, None, None])
        target, rows = np.nonzero(moves.any(axis=-1))
        moves, some = moves[target, rows], problems.take(rows)
        active = blocks.total(moves, shapes.owners[blocks]) > 0
        start = x[rows] + (moves * (_TARGETS[target, None] - theta[rows])) @ shapes.axes
        start = climb(blocks, some, start, self._others, active, ROUGH).x
        found = self._polish(blocks, some, start, active)
        for at in (target == each for each in range(len(_TARGETS))):
            better = active[at] & (found.value[at] > best.value[rows[at]] + _DIFFERENT)
            blocks.adopt(best, found.take(at), better, rows[at])
        return best


def _tie(value: np.ndarray) -> np.ndarray:
    return _TIE + _RELATIVE_TIE * np.abs(value)
