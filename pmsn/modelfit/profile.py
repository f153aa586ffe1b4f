"""Standard errors and intervals for any model, from its profile along each coefficient of θ.

As for a plain sample, the Q penalty stands in for the model's own, so that a large λ cannot
collapse an interval. At each point of a profile the other parameters are close to normal, and an
interval is the hull of what those slices allow.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import interpolate, special

from pmsn.inference import cutoffs
from pmsn.modelfit.blocks import Blocks, ranks
from pmsn.modelfit.newton import ROUGH, Summits, climb, principal_axes
from pmsn.modelfit.problems import Problems
from pmsn.modelfit.search import Survey
from pmsn.modelfit.shapes import FEW, STATIONS, Shapes
from pmsn.sample.checks import FEWEST_VALUES

# A walk's first step, in standard errors, and the growth of each next one. Cubics join the points.
_FIRST_STEP, _GROWTH = 0.3, 1.25
# The longest move of θ in one step, and the share of |θ| that it may be where that is more.
_LONGEST, _SHARE = 0.2, 0.1
# A walk ends this far down, which is past the cut-off of any level below 1 − 1e-7; but not short
# of this θ, since a mirror mode may lie beyond the valley at 0.
_DEPTH, _PAST_THE_VALLEY = 20.0, 2.0
# Enough to grow from the standard error of 1e12 values and then cross the whole range of θ.
_MOST_STEPS = 120
# The step of the differences, in standard errors: long enough for data far from 0.
_DIFFERENCE = 0.1
# Pieces between two points of a walk. They fix an end to about 1e-4 of the interval's width.
_PIECES = 16
# θ changes by a tenth of itself in a walk's last step. What changes by less than this has settled.
_MOVING = 1e-3
# A logarithm or log-odds with a larger standard error has run to the end of its range.
_AT_AN_END = 10.0
# The order of `cutoffs.for_all`.
_MEAN, _SCALE, _SHAPE = range(3)


class _Curve(NamedTuple):
    """One block's profile along one coefficient, and the reported `rows` that it bounds."""

    n: int
    parameters: int
    rows: np.ndarray
    place: np.ndarray
    height: np.ndarray
    slope: np.ndarray
    theta: np.ndarray
    #: The log of the slice's volume, times the share of it that counts.
    volume: np.ndarray
    #: By point and row: the value, the standard error within the slice, and that slice's skew.
    slices: np.ndarray


def _standard_moves(
    blocks: Blocks, problems: Problems, x: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """Return, for each row of `x`, uncorrelated moves of one standard error in every block."""
    if not free.any():
        return np.zeros((len(x), 0, x.shape[1]))
    curvatures, axes = principal_axes(blocks, problems, x, free)
    return blocks.scatter(np.swapaxes(axes / np.sqrt(curvatures)[..., None], 1, 2))


def _moves_inside(
    shapes: Shapes, blocks: Blocks, problems: Problems, x: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return `_standard_moves`, and the parameters that they hold at the end of a range.

    A skew-t's 1/ν often ends at 0. The curvature there is nil, and would spoil every other move.
    """
    moves = _standard_moves(blocks, problems, x, free)
    errors = np.hypot.reduce(moves, axis=1, initial=0)
    at_end = shapes.objective.parameters.bounded & (errors > _AT_AN_END)
    if at_end.any():
        moves = _standard_moves(blocks, problems, x, free & ~at_end)
    return moves, at_end


def _log_volume(blocks: Blocks, moves: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Return the log of the volume that each block's `moves` span."""
    axes = np.swapaxes(blocks.gather(moves), 1, 2)
    fixed = ~blocks.gather(free)[..., None] * np.eye(axes.shape[-1])
    stacked = np.concatenate([axes, fixed], axis=-2)
    return np.log(np.abs(np.diagonal(np.linalg.qr(stacked, mode="r"), 0, -2, -1))).sum(axis=-1)


def _slices(shapes: Shapes, x: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Return each reported number at each `x`, its standard error under `moves`, and its skew.

    The skew c puts the number r errors away at value + se·(exp(c·r) − 1)/c, which is exact for
    a linear function and for σ = exp η.
    """
    step = _DIFFERENCE * moves
    points = x[:, None] + np.concatenate([np.zeros_like(x[:, None]), step, -step], axis=1)
    reported = shapes.objective.reported(points.reshape(-1, x.shape[1]))
    reported = reported.reshape(*points.shape[:2], reported.shape[1])
    value, ahead, behind = np.split(reported, [1, 1 + step.shape[1]], axis=1)
    se = np.hypot.reduce(ahead - behind, axis=1, initial=0) / (2 * _DIFFERENCE)
    bend = ((ahead - value) + (behind - value)).sum(axis=1) / _DIFFERENCE**2
    return np.stack([value[:, 0], se, np.clip(np.where(se > 0, bend / se, 0), -1, 1)], axis=-1)


def _reach(slices: np.ndarray, errors: np.ndarray | float) -> np.ndarray:
    value, se, skew = np.moveaxis(slices, -1, 0)
    return value + se * errors * special.exprel(skew * errors)


def _first_steps(
    shapes: Shapes, blocks: Blocks, problem: Problems, x: np.ndarray, held: np.ndarray
) -> np.ndarray:
    """Return the moves that raise each row's `held` by one standard error, as all else follows."""
    moves = _moves_inside(shapes, blocks, problem, x, blocks.owner[None] >= 0)[0][0]
    shares = np.array([blocks.total(moves * marks) for marks in held])
    shares /= np.hypot.reduce(shares, axis=1, keepdims=True, initial=0)
    return np.nan_to_num((blocks.spread(shares) * moves).sum(axis=1))


def _walk(shapes: Shapes, blocks: Blocks, held: np.ndarray) -> tuple[np.ndarray, ...]:
    """Walk down and up from the top along each row of `held`.

    Return `_Curve`'s tables, by step, and which parameters met the end of their range.
    """
    one = shapes.objective.problems(shapes.reference())
    top = Survey(shapes, one).best()
    held, side = np.repeat(held, 2, axis=0), np.resize([-1.0, 1.0], (2 * len(held), 1))
    problems, x = one.take(np.zeros(len(held), int)), np.repeat(top.x, len(held), axis=0)
    step = _FIRST_STEP * side * _first_steps(shapes, blocks, one, top.x, held)
    alive = (blocks.total(held) > 0) & (blocks.total(shapes.blocks.spread(top.failure)) == 0)
    # A coefficient that is transformed, such as a positive α, has no valley at 0 to cross.
    crosses = blocks.total(held & shapes.untransformed) > 0
    summit = blocks.evaluate(one, top.x).value
    # Many coefficients can line the residuals up against a half-normal's edge, in a peak that is
    # high but thin. So the volume that they add to a plain sample's μ and σ is counted too.
    share = np.maximum(1 - 2 / np.maximum(blocks.real.sum(axis=1) - 1, 1), 0)
    highest = np.full(alive.shape, -np.inf)
    points = np.full((_MOST_STEPS, 5, *alive.shape), np.nan)
    slices = np.full((_MOST_STEPS, len(held), len(shapes.objective.labels), 3), np.nan)
    met_end = np.zeros(x.shape[1], bool)
    for count in range(_MOST_STEPS):
        if not (rows := alive.any(axis=1)).any():
            break
        some, marks, last = problems.take(rows), held[rows], x[rows]
        most = np.maximum(_LONGEST, _SHARE * shapes.steepest(blocks, last))
        start = last + shapes.limit(blocks, last, step[rows], most) * (count > 0)
        here = climb(blocks, some, start, ~marks, alive[rows], ROUGH, shapes.limit)
        alive[rows] &= here.value > -np.inf
        x[rows] = np.where(blocks.spread(alive[rows]), here.x, last)
        if count:
            step[rows] = _GROWTH * (x[rows] - last)

        place, slope = (blocks.total(np.where(marks, v, 0)) for v in (x[rows], here.gradient))
        height, theta = here.value - summit, shapes.steepest(blocks, x[rows])
        free = ~marks & (blocks.owner >= 0)
        moves, at_end = _moves_inside(shapes, blocks, some, x[rows], free)
        moves = np.nan_to_num(moves)
        met_end |= at_end.any(axis=0)
        volume = share * _log_volume(blocks, moves, free & ~at_end)
        found = [place, height, slope, theta, volume]
        points[count][:, rows] = np.where(alive[rows], found, np.nan)
        slices[count, rows] = _slices(shapes, x[rows], moves)

        highest[rows] = np.fmax(highest[rows], height + volume)
        deep = height + volume + blocks.penalty(some, x[rows])[0] < highest[rows] - _DEPTH
        beyond = (side[rows] * place > 0) & (theta > _PAST_THE_VALLEY) | ~crosses[rows]
        ended = deep | (theta > STATIONS[-1])
        alive[rows] &= ~(beyond & ended)
    return points, slices, met_end


def _ends(curve: _Curve, kinds: np.ndarray, level: float) -> np.ndarray:
    """Return the lowest and the highest value of each of the curve's rows in the region."""
    place = np.unique(np.linspace(curve.place[:-1], curve.place[1:], _PIECES + 1))
    height = interpolate.CubicHermiteSpline(curve.place, curve.height, curve.slope)(place)
    height += interpolate.PchipInterpolator(curve.place, curve.volume)(place)
    height -= height.max()
    theta = np.interp(place, curve.place, curve.theta)
    slices = interpolate.CubicSpline(curve.place, curve.slices)
    # The cut-offs are for three parameters. Each further one uses up a value, as in Student's t.
    spent = max(curve.n - 2, 1) / max(curve.n + 1 - max(curve.parameters, 3), 1)
    ends = np.full((len(kinds), 2), np.nan)
    for kind, cutoff in enumerate(cutoffs.for_all(max(curve.n, FEWEST_VALUES), level)):
        room, rows = height + spent * cutoff(theta) / 2, kinds == kind
        inside = room >= 0
        if not (rows.any() and inside.any()):
            continue
        at = np.flatnonzero(inside[:-1] != inside[1:])
        edges = place[at] + np.diff(place)[at] * room[at] / (room[at] - room[at + 1])
        errors = np.sqrt(2 * np.r_[room[inside], 0 * edges])[:, None]
        if kind == _SCALE:
            # Fitting many coefficients shrinks a scale, by about this many standard errors.
            errors += max(curve.parameters - 3, 0) / np.sqrt(2 * max(curve.n, 1))
        found = slices(np.r_[place[inside], edges])[:, rows]
        ends[rows] = np.c_[_reach(found, -errors).min(axis=0), _reach(found, errors).max(axis=0)]
        for last, before in ((0, 1), (-1, -2)):
            # If the walk ended inside the region, what was still moving then has no bound.
            move = curve.slices[last, :, 0] - curve.slices[before, :, 0]
            open_ended = rows & inside[last] & (kind == _SHAPE)
            moving = np.abs(move) > _MOVING * np.abs(curve.slices[last, :, 0])
            ends[open_ended & moving & (move < 0), 0] = -np.inf
            ends[open_ended & moving & (move > 0), 1] = np.inf
    return ends


class Uncertainty:
    """The estimates, their standard errors, and plain tables that give intervals at any level."""

    # Older pickles have none of their own.
    _unknown: Any = False

    def __init__(self, shapes: Shapes, problem: Problems, best: Summits, walk: bool) -> None:
        objective, whole, shaping = shapes.objective, shapes.blocks, shapes.coefficients
        uses = objective.parameters.used_by(objective.reported)
        on_shape, on_scale = uses @ shaping > 0, uses @ objective.in_sigma > 0
        self.labels = objective.labels
        self._kinds = np.select(
            [on_shape & (uses @ ~shaping == 0), on_shape | on_scale], [_SHAPE, _SCALE], _MEAN
        )

        free = ~(shaping & (best.x[0] == 0))
        (moves,), (at_end,) = _moves_inside(shapes, whole, problem, best.x, free[None])
        moves[:, whole.spread(best.failure[0]) > 0] = np.nan
        # One block at a time, since a reported number may draw on several.
        rank, block = np.indices((len(moves), whole.count)).reshape(2, -1)
        moves = np.where(whole.owner == block[:, None], moves[rank], 0.0)
        moves = moves[moves.any(axis=1)]
        self._wald = _slices(shapes, best.x, moves[None])[0]
        self.estimate, self.se = self._wald[:, :2].T.copy()
        # At θ = 0 the information is singular, and the curvature would be the penalty's alone.
        self.se[on_shape & (uses @ free == 0)] = np.nan
        #: The rows that no normal approximation describes.
        self._unknown = uses @ at_end > 0
        self.se[self._unknown] = np.nan

        blocks = whole if shapes.linked.max() <= FEW else shapes.parts
        owner = blocks.sole_owner_of(uses)
        walked = np.r_[blocks.total(shaping) > 0, False][owner]
        # Wald's interval serves what no walk follows, and allows for what a walk holds fixed.
        self._wald[on_shape | (walked & (blocks is whole))] = np.nan
        self._curves = list(self._tabulate(shapes, blocks, owner, uses)) if walk else []

    def _tabulate(
        self, shapes: Shapes, blocks: Blocks, owner: np.ndarray, uses: Any
    ) -> Iterator[_Curve]:
        place = ranks(np.where(shapes.coefficients, blocks.owner, -1))
        held = shapes.coefficients & (
            place == np.arange(place[shapes.coefficients].max() + 1)[:, None]
        )
        points, slices, met_end = _walk(shapes, blocks, held)
        self._unknown |= uses @ met_end > 0
        counts, sizes = blocks.observations(), blocks.real.sum(axis=1)
        # What rests on one coefficient of θ alone is bounded by its own walk, and by no other.
        single = (uses.sum(axis=1) == 1) & (uses @ shapes.coefficients > 0)
        for turn, marks in enumerate(held):
            both = slice(2 * turn, 2 * turn + 2)
            for block in np.unique(blocks.owner[marks]):
                rows = np.flatnonzero((owner == block) & (~single | (uses @ marks > 0)))
                table = np.moveaxis(points[:, :, both, block], 1, 0).reshape(5, -1)
                found = slices[:, both, rows].reshape(table.shape[1], len(rows), 3)
                usable = np.flatnonzero(np.isfinite(table.sum(axis=0) + found.sum(axis=(1, 2))))
                order = usable[np.unique(table[0, usable], return_index=True)[1]]
                if len(order) > 1 and len(rows):
                    columns: Any = (*table[:, order], found[order])
                    yield _Curve(int(counts[block]), int(sizes[block]), rows, *columns)

    def intervals(self, level: float) -> np.ndarray:
        """Return each row's lower and upper end, widened to hold the estimate; NaN if unknown."""
        errors = special.ndtri((1 + level) / 2)
        lower, upper = _reach(self._wald, -errors), _reach(self._wald, errors)
        for curve in self._curves:
            ends, rows = _ends(curve, self._kinds[curve.rows], level), curve.rows
            lower[rows], upper[rows] = (
                np.fmin(lower[rows], ends[:, 0]),
                np.fmax(upper[rows], ends[:, 1]),
            )
        lower[self._unknown] = np.nan
        upper[self._unknown] = np.nan
        return np.c_[np.minimum(lower, self.estimate), np.maximum(upper, self.estimate)]
