"""A sorted sample, compressed to a few hundred weighted nodes with a checked error.

The sample is cut into *panels*, or runs of consecutive values. A panel with one distinct value is
one node. A *wide* panel is replaced by Chebyshev nodes, weighted so that every polynomial of low
degree has the same sum as on the data: an interpolatory quadrature rule, whose weights may be
negative. All folds share the nodes and differ only in their weights.

Only Σ log Φ(αz) is then inexact. Its error is estimated at each fit that a result uses (a
`Probe`). Where it is too large the panels are halved, and the work is done again.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pytensor.tensor as pt

from pmsn.maths.compiled import Kernel
from pmsn.maths.loops import Loop, jit
from pmsn.sample.record import Sample
from pmsn.selection.folds import Dealt
from pmsn.solver.base import Blocks, Problem
from pmsn.solver.batch import Batch, Estimates
from pmsn.solver.plain import REACH, PlainBatch, Probe

T = TypeVar("T")

# Nodes in a panel. More cost time on every pass; fewer need many more panels.
_ORDER = 16
#: Up to this many distinct values, compression saves less than it costs.
PLAIN_UP_TO = 200
# The first panels grow inwards by these factors: slowly from a short tail, where a large α bends
# log Φ sharply, and fast from any other. They only save time, since the error is checked.
_SLOW_GROWTH = 2.4
_FAST_GROWTH = 6.0
# A tail is short if the other reaches this many times as far from the median, as at α = 3.
_SHORT_TAIL = 1.45
# A tail is measured without the farthest one in this many values, which may be outliers.
_ONE_OUTLIER_IN = 50
# Values whose polynomials are evaluated side by side, within the first-level cache.
_CHUNK = 120
# The zero of Φ nearest the real line. It limits how well polynomials follow log Φ.
_SINGULARITY = complex(1.916, 2.816)
# Past this, log Φ is zero to rounding.
_SATURATED = 7.5
# Refine past the need, so that the slightly different next solution passes too.
_MARGIN = 0.1

# The nodes on [−1, 1] are the cosines of these, in ascending order.
_ANGLES = np.pi * (np.arange(_ORDER)[::-1] + 0.5) / _ORDER
# The discrete cosine transform, from the sums of the Chebyshev polynomials to the nodes' weights.
_MOMENTS_TO_WEIGHTS = np.cos(np.outer(np.arange(_ORDER), _ANGLES)) * 2 / _ORDER
_MOMENTS_TO_WEIGHTS[0] /= 2


@jit
def _chebyshev_sums(
    y: np.ndarray, counts: np.ndarray, labels: np.ndarray, span: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """Sum each Chebyshev polynomial over the values, by label within `span` and by panel.

    A panel is mapped to x in [−1, 1], where T₀ = 1, T₁ = x and Tⱼ = 2x·Tⱼ₋₁ − Tⱼ₋₂. An empty
    `counts` stands for ones.
    """
    sums = np.zeros((span[1] - span[0], len(bounds) - 1, _ORDER))
    terms = np.empty((_ORDER, _CHUNK))
    for panel in range(len(bounds) - 1):
        low = y[bounds[panel]]
        high = y[bounds[panel + 1] - 1]
        for start in range(bounds[panel], bounds[panel + 1], _CHUNK):
            size = min(_CHUNK, bounds[panel + 1] - start)
            for at in range(size):
                terms[0, at] = 1.0
                terms[1, at] = 2 * ((y[start + at] - low) / (high - low)) - 1 if high > low else 0.0
            for order in range(2, _ORDER):
                for at in range(size):
                    terms[order, at] = (
                        2 * terms[1, at] * terms[order - 1, at] - terms[order - 2, at]
                    )
            for at in range(size):
                if span[0] <= labels[start + at] < span[1]:
                    row = labels[start + at] - span[0]
                    weight = counts[start + at] if len(counts) else 1.0
                    for order in range(_ORDER):
                        sums[row, panel, order] += weight * terms[order, at]
    return sums


def _moments_graph() -> tuple[list[Any], Any]:
    inputs = [*pt.dvectors("y", "counts"), pt.ivector("labels"), *pt.lvectors("span", "bounds")]
    return inputs, Loop(_chebyshev_sums, 3)(*inputs)


_moments = Kernel(_moments_graph)


class Nodes(Problem):
    """The nodes for `y`, which is sorted, with `counts` for its values or None for ones.

    Nodes, and so the estimates made on them, are measured from `centre`. `values` are the
    nodes, and `total` is the whole sample's weight on each.
    """

    p = 1
    # A fold has only a few hundred weights, so memory hardly limits a batch.
    most_folds = 1000

    def __init__(self, y: np.ndarray, counts: np.ndarray | None = None) -> None:
        self.centre = float(y[len(y) // 2])
        self._lowest = float(y[0])
        self._highest = float(y[-1])
        self.y = y - self.centre
        self._counts = None if counts is None else counts.astype(float)
        # Where each distinct value starts. Panels are cut only there, so ties stay together.
        self._starts = np.flatnonzero(np.concatenate([[True], self.y[1:] != self.y[:-1], [True]]))
        distinct = len(self._starts) - 1
        cuts = np.arange(distinct + 1) if distinct <= PLAIN_UP_TO else _first_cuts(self.y, distinct)
        self._cut(cuts)
        self._weigh()
        self.n = float(self._sizes.sum())
        # On a unit range, squares neither overflow nor underflow.
        span = self.y[-1] - self.y[0]
        unit = self.values / span
        unit -= self.total @ unit / self.n
        variance = self.total @ (unit * unit) / self.n
        self.baseline = -self.n * (math.log(span) + 0.5 * math.log(2 * math.pi * math.e * variance))

    @classmethod
    def of(cls, sample: Sample) -> "Nodes":
        """Sort `sample`, and return its nodes."""
        if sample.weights is None:
            return cls(np.sort(sample.values))
        order = np.argsort(sample.values)
        return cls(sample.values[order], sample.weights[order])

    def _cut(self, cuts: np.ndarray) -> None:
        """Start a panel at each of `cuts`, which are ranks among the distinct values."""
        sizes = np.diff(cuts)
        # Nodes would save nothing in these, so each of their values becomes a panel.
        small = np.flatnonzero((sizes > 1) & (sizes <= _ORDER))
        if len(small):
            singles = [np.arange(cuts[at] + 1, cuts[at + 1]) for at in small]
            cuts = np.sort(np.concatenate([cuts, *singles]))
        self._cuts = cuts
        self._bounds = self._starts[cuts]  # the same places, as indices of y
        self._wide = np.diff(cuts) > 1
        self._compressed = bool(self._wide.any())
        self._low = self.y[self._bounds[:-1]]
        self._high = self.y[self._bounds[1:] - 1]
        self._half_width = (self._high - self._low) / 2
        if self._counts is None:
            self._sizes = np.diff(self._bounds).astype(float)
        else:
            self._sizes = np.add.reduceat(self._counts, self._bounds[:-1])

    def _weigh(self) -> None:
        """Place the nodes, single values first, and weigh the whole sample on them."""
        wide = self._wide
        chebyshev = self._low[wide, None] + self._half_width[wide, None] * (1 + np.cos(_ANGLES))
        self.values = np.concatenate([self._low[~wide], chebyshev.ravel()])
        self.total = self.weights(np.zeros(len(self.y), np.int32), 0, 1)[0]

    def weights(self, labels: np.ndarray, first: int, last: int) -> np.ndarray:
        """Return a row of weights for each label in range(`first`, `last`)."""
        if len(labels) == len(self._wide) and self._counts is None:
            # Every value is a panel, and so a node, of its own.
            return (labels == np.arange(first, last)[:, None]).astype(float)
        counts = np.empty(0) if self._counts is None else self._counts
        span = np.array([first, last])
        moments = _moments(self.y, counts, labels, span, self._bounds)
        of_singles = moments[:, ~self._wide, 0]  # T₀ = 1, so its sum is the count
        of_wide = moments[:, self._wide] @ _MOMENTS_TO_WEIGHTS
        return np.concatenate([of_singles, of_wide.reshape(last - first, -1)], axis=1)

    def isolate(self, values: np.ndarray) -> None:
        """Make each of `values`, which are in `y`, a node of its own."""
        index = np.searchsorted(self._starts, np.searchsorted(self.y, values))
        cuts = np.union1d(self._cuts, [index, index + 1])
        if len(cuts) > len(self._cuts):
            self._cut(cuts)
            self._weigh()

    def refine(self, probes: list[Probe]) -> bool:
        """Split the panels that are too coarse for `probes`. Return whether there were any."""
        if not probes:
            return False
        probe = Probe(*(np.concatenate(field)[:, None] for field in zip(*probes, strict=True)))
        if not len(self._too_coarse(probe)):
            return False
        probe = probe._replace(tolerance=_MARGIN * probe.tolerance)
        while len(panels := self._too_coarse(probe)):
            middle = np.searchsorted(self.y, self._low[panels] + self._half_width[panels])
            cuts = np.searchsorted(self._starts, middle)
            cuts = np.clip(cuts, self._cuts[panels] + 1, self._cuts[panels + 1] - 1)
            self._cut(np.union1d(self._cuts, cuts))
        self._weigh()
        return True

    def _too_coarse(self, probe: Probe) -> np.ndarray:
        """Return the panels whose error is above the tolerance of any `probe`.

        A panel's Bernstein ellipse has its foci at the panel's ends, and passes through the
        singularity of log Φ. With ρ for the sum of its semi-axes over the panel's half-width,
        interpolation errs by about (4/order)·ρ^−order for each value. The major axis is
        (ρ + 1/ρ)/2 times the width. See Trefethen (2013), Approximation Theory and
        Approximation Practice, chapter 8.
        """
        panels = np.flatnonzero(self._wide)
        height = _SINGULARITY.imag
        with np.errstate(all="ignore"):
            # αz at each end, measured from the point below the singularity
            start = probe.argument(self._low[panels]) - _SINGULARITY.real
            end = probe.argument(self._high[panels]) - _SINGULARITY.real
            major_axis = np.sqrt(start * start + height**2) + np.sqrt(end * end + height**2)
            size_factor = (self._sizes[panels] * 4 / _ORDER) ** (1 / _ORDER)
            needed_rho = size_factor / probe.tolerance ** (1 / _ORDER)
            too_near = 2 * major_axis < (needed_rho + 1 / needed_rho) * np.abs(end - start)
            coarse = (needed_rho > 1) & too_near
        coarse &= np.minimum(start, end) < _SATURATED - _SINGULARITY.real
        return panels[coarse.any(axis=0)]

    def solve(self, task: Callable[[Batch], T]) -> T:
        """Run `task` on the whole sample, again on finer nodes until they prove fine enough."""
        while True:
            batch = PlainBatch(self.values, self.total[None], self._compressed)
            result = task(batch)
            if not self.refine(batch.probes):
                return result

    def location(self, best: Estimates) -> float:
        # From the edge as it was given: on the boundary ξ must be exactly that value.
        outwards = float(best.sigma * best.point[REACH] / np.cosh(best.theta))
        return self._lowest - outwards if best.theta >= 0 else self._highest + outwards

    def folds(self, dealt: Dealt, repeat: int, codes: np.ndarray, count: int) -> Blocks:
        y = self.y
        codes = codes[dealt.order].astype(np.int32, copy=False)
        # Each training set's range is the sample's, unless its fold holds out an extreme value.
        lows = np.full(count, y[0])
        highs = np.full(count, y[-1])
        lows[codes[0]] = y[np.argmax(codes != codes[0])]
        highs[codes[-1]] = y[-1 - np.argmax(codes[::-1] != codes[-1])]
        if self._compressed:
            # With its ends on nodes, a training set's weights are exactly zero outside its range.
            self.isolate(np.array([lows.max(), highs.min()]))

        def solve(block: slice, whole: bool, task: Callable[[Batch], T]) -> tuple | None:
            # A constant training set has no fit.
            varied = lows[block] < highs[block]
            low = lows[block][varied, None]
            high = highs[block][varied, None]
            while whole or varied.any():
                held = self.weights(codes, block.start, block.stop)[varied]
                training = (self.total - held) * ((low <= self.values) & (self.values <= high))
                weights = np.concatenate([self.total[None], training]) if whole else training
                batch = PlainBatch(self.values, weights, self._compressed)
                result = task(batch)
                if not self.refine(batch.probes):
                    return batch, held, result
            return None

        return solve


def _first_cuts(y: np.ndarray, distinct: int) -> np.ndarray:
    """Cut by rank, finer towards the ends. `y` is sorted, and measured from its median."""
    trimmed = len(y) // _ONE_OUTLIER_IN
    lower = -y[trimmed]
    upper = y[-1 - trimmed]
    span = distinct / 2 / _ORDER

    def ranks(tail: float, other: float) -> np.ndarray:
        """Return 0, then a geometric series of ranks from `_ORDER` towards the median's."""
        growth = _SLOW_GROWTH if other > _SHORT_TAIL * tail else _FAST_GROWTH
        steps = np.ceil(np.log(span) / np.log(growth))
        return np.append(0, _ORDER * span ** (np.arange(steps) / steps)).astype(np.intp)

    return np.concatenate(
        [ranks(lower, upper), [distinct // 2], distinct - ranks(upper, lower)[::-1]]
    )
