"""How a model's parameters move each observation's θ.

The search is laid out by that, and never by a coefficient's own scale. Its coordinates are the θs
of a few *anchors*: observations that fix all the others, such as the two ends of a covariate's
range or one member of each group.
"""

import itertools
from dataclasses import replace

import numpy as np
import pymc as pm
from scipy import linalg, sparse

from pmsn.maths.penalties import PENALTIES, Q_LAM, Q_SCALE
from pmsn.modelfit.blocks import Blocks, ranks, split
from pmsn.modelfit.newton import FROM_AFAR, ROUGH, climb
from pmsn.modelfit.objective import Objective
from pmsn.modelfit.problems import LinearPenalty
from pmsn.modelfit.structure import NO_SHAPE, penalty_of

#: The largest |θ| along a ray. The slope is positive from about 0.6 of a mode's θ up to the mode,
#: so these cannot step over one. A climb from the last station follows a mode beyond it.
STATIONS = np.r_[np.geomspace(0.05, 1, 9), 1.3, 1.6, 2, 2.4, 2.8, 3.3, 4, 5, 6, 7.5, 9, 11, 13]
#: Up to this many linked θs are each tried alone, with all else following. That costs their square.
FEW = 12
# The longest move of a θ in one step. Longer ones leap over a mode.
_THETA_STEP = 0.5
# The step that measures θ's slopes. It is exact where θ is linear, and else only aims the rays.
_NUDGE = 1e-6
# Below this share of the largest singular value, a mix of coefficients moves no θ.
_COLLINEAR = 1e-9
# Distances at which θ is read along a ray, wide enough for α = sinh θ to reach the last station.
_DISTANCES = np.geomspace(1e-3, 1e7, 61)
# Rays round the circle for two linked θs. At 30° apart they missed no mode in benchmarks/models.py.
_FAN = 12
# The Q penalty as a function of α, for a model whose coefficients add up to α and not to θ.
_Q_OF_ALPHA = replace(
    PENALTIES["log_cauchy"],
    value=lambda alpha: np.log1p(Q_SCALE * alpha**2),
    slope=lambda alpha: 2 * Q_SCALE * alpha / (1 + Q_SCALE * alpha**2),
    curvature=lambda alpha: 2 * Q_SCALE * (1 - Q_SCALE * alpha**2) / (1 + Q_SCALE * alpha**2) ** 2,
)


def _side_by_side(matrices: list[np.ndarray]) -> sparse.csr_array:
    return sparse.csr_array(sparse.block_diag([sparse.coo_array(x) for x in matrices]))


class Shapes:
    """The coefficients that set θ, the blocks, and the rays along which to search."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        #: Marks for the parameters with a `PenaltyPrior`, a flat prior, and no transform.
        self.penalised, flat, self.untransformed = np.zeros((3, len(objective.start)), bool)
        for rv, slots in objective.slots.items():
            self.penalised[slots] = penalty_of(rv) is not None
            flat[slots] = isinstance(rv.owner.op, pm.Flat)
            self.untransformed[slots] = rv not in objective.transformed
        self.coefficients = self._moving_theta()
        self.flat = flat & self.coefficients
        self.blocks, self.parts = split(objective, self.coefficients)
        self._whole = objective.problems(objective.penalties)
        #: The fit with every θ at 0, or as near as the model allows.
        self.origin = self._symmetric(self.coefficients & self.untransformed)
        self._choose_anchors()
        patterns = self._patterns()
        #: Each ray's direction, and how far along it each block reaches each station (or NaN).
        self.directions = patterns @ self.axes
        self.distances = np.array([self._distances(row) for row in self.directions])

    def _moving_theta(self) -> np.ndarray:
        objective = self.objective
        reached = objective.theta_uses.sum(axis=0) > 0
        if not reached.any():
            raise ValueError(NO_SHAPE)
        # In θ = t·μ, μ is no coefficient of the shape: with t at 0, it changes nothing.
        elsewhere = objective.start + np.random.default_rng(0).uniform(0.1, 0.5, len(reached))
        at_zero = objective.thetas(np.where(self.penalised, 0.0, elsewhere)[None])
        return reached if at_zero.any() or not self.penalised.any() else self.penalised

    def _symmetric(self, zeroed: np.ndarray) -> np.ndarray:
        for marks in (zeroed, self.penalised):
            start = np.where(marks, 0.0, self.objective.start)[None]
            if np.isfinite(self.blocks.evaluate(self._whole, start).value).all():
                return climb(
                    self.blocks, self._whole, start, ~self.coefficients, steps=FROM_AFAR
                ).x[0]
        raise ValueError(
            "the model's logp or its gradient is not finite at its initial point; check the data "
            "and the parameters with model.debug(), or give the variables an initval"
        )

    def _choose_anchors(self) -> None:
        objective, owner = self.objective, np.where(self.coefficients, self.parts.owner, -1)
        place = np.where(self.coefficients, ranks(owner), -1)
        nudges = _NUDGE * (place == np.arange(-1, place.max() + 1)[:, None]) * self.coefficients
        thetas = objective.thetas(self.origin + nudges)
        slopes = np.nan_to_num((thetas[1:] - thetas[0]).T / _NUDGE)
        rows_of = self.parts.owner_of(objective.theta_uses @ sparse.diags_array(1.0 * (owner >= 0)))
        own = np.arange(len(rows_of)) >= len(rows_of) - self.penalised.sum()
        #: The most that a unit of each coefficient moves a θ.
        self.leverage = np.zeros(len(owner))
        anchors, forward, backward, grams, columns = [], [], [], [], []
        for part in np.unique(owner[owner >= 0]):
            columns.append(np.flatnonzero(owner == part))
            rows = np.flatnonzero(rows_of == part)
            jacobian = slopes[rows, : len(columns[-1])]
            # A penalised variable stands for its own θ only if it moves no observation's.
            idle = ~jacobian[~own[rows]].any(axis=0)
            keep = ~own[rows] | jacobian[:, idle].any(axis=1)
            rows, jacobian = rows[keep], jacobian[keep]
            self.leverage[columns[-1]] = size = np.abs(jacobian).max(axis=0, initial=0)
            size = np.where(size > 0, size, 1.0)
            basis = linalg.orth(jacobian / size, _COLLINEAR)
            chosen = linalg.qr(basis.T, pivoting=True, mode="r")[1][: basis.shape[1]]
            anchors.append(rows[np.sort(chosen)])
            forward.append(jacobian[np.sort(chosen)])
            backward.append(np.linalg.pinv(forward[-1] / size).T / size)
            grams.append(backward[-1] @ jacobian.T @ jacobian @ backward[-1].T)
        self._anchors = np.concatenate(anchors)
        if len(self._anchors) == 0:
            raise ValueError(
                "no free variable moves θ away from 0 when moved alone; give θ itself a "
                "PenaltyPrior, or make it linear in the variables that have one"
            )
        placed = sparse.eye_array(len(owner), format="csr")[np.concatenate(columns)]
        #: The anchors' θs by each parameter; and the move that raises each anchor's θ alone by 1.
        self.slopes = _side_by_side(forward) @ placed
        self.axes = _side_by_side(backward) @ placed
        self._gram = _side_by_side(grams)
        #: Each anchor's block, in either way of splitting.
        self.owners = {blocks: blocks.owner_of(self.slopes) for blocks in (self.blocks, self.parts)}
        #: How many anchors each block has.
        self.linked = np.bincount(self.owners[self.blocks], minlength=self.blocks.count)

    def turns(self, blocks: Blocks) -> np.ndarray:
        """Return rows that each mark one anchor of every block, until all have had a turn."""
        place = ranks(self.owners[blocks])
        return place == np.arange(place.max() + 1)[:, None]

    def thetas(self, x: np.ndarray) -> np.ndarray:
        """Return the anchors' θs at each row of `x`."""
        return self.objective.thetas(x)[:, self._anchors]

    def steepest(self, blocks: Blocks, x: np.ndarray) -> np.ndarray:
        """Return the largest |θ| among each block's anchors."""
        return blocks.largest(np.abs(self.thetas(x)), self.owners[blocks])

    def movable(self, x: np.ndarray) -> np.ndarray:
        """Mark what a climb from `x` may move. With no penalty, θ = 0 has no curvature to go by."""
        return ~(self.flat & (x == 0))

    def limit(
        self,
        blocks: Blocks,
        x: np.ndarray,
        step: np.ndarray,
        most: np.ndarray | float = _THETA_STEP,
    ) -> np.ndarray:
        """Shorten each block's step so that no θ moves by much more than `most`."""
        ahead, here = np.split(self.thetas(np.concatenate([x + _NUDGE * step, x])), 2)
        move = blocks.largest(np.nan_to_num(np.abs(ahead - here)) / _NUDGE, self.owners[blocks])
        return step * blocks.spread(most / np.maximum(move, most))

    def reference(self) -> list[LinearPenalty]:
        """Return the Q penalty on the anchors' θs, to stand in for fixed and missing penalties."""
        replaced = self.flat.astype(float)
        for penalty in self.objective.penalties:
            replaced += penalty.matrix.sum(axis=0)
        wanted = abs(self.slopes) @ replaced > 0
        before, after = self.thetas(self.origin + np.outer([0, 2], self.axes.sum(axis=0)))
        links = [
            (penalty, wanted & np.isclose(after - before, theta, rtol=1e-3))
            for penalty, theta in ((PENALTIES["log_cauchy"], 2), (_Q_OF_ALPHA, np.arcsinh(2)))
        ]
        if (wanted & ~links[0][1] & ~links[1][1]).any():
            return self.objective.penalties  # Neither θ nor α is linear, so there is no stand-in.
        return [
            LinearPenalty(self.slopes[np.flatnonzero(rows)], penalty, np.full(rows.sum(), Q_LAM))
            for penalty, rows in links
            if rows.any()
        ]

    def _patterns(self) -> np.ndarray:
        """Return the anchors' θs along each ray. A block with fewer rays has zeros."""
        leaning = self._leaning() if self.linked.max() > 1 else np.ones(len(self._anchors))
        owners = self.owners[self.blocks]
        groups = [np.flatnonzero(owners == block) for block in np.unique(owners)]
        rays = [self._rays(anchors, leaning[anchors]) for anchors in groups]
        patterns = np.zeros((max(map(len, rays)), len(owners)))
        for anchors, rows in zip(groups, rays, strict=True):
            patterns[: len(rows), anchors] = rows
        return patterns

    def _rays(self, anchors: np.ndarray, leaning: np.ndarray) -> np.ndarray:
        count = len(anchors)
        if count == 1:
            return np.array([[1.0], [-1.0]])
        # Groups that share σ may gain only by moving together: all one way, or each its own.
        rays = [np.ones(count), -np.ones(count), leaning]
        if count <= FEW:
            rays += [*np.eye(count), *-np.eye(count)]
        if count <= 3:
            # Evenly spread by what they do to all the observations' θs.
            angles = 2 * np.pi * (np.arange(_FAN) + 0.5) / _FAN
            corners = [row for row in itertools.product((1, 0, -1), repeat=3) if any(row)]
            even = np.c_[np.cos(angles), np.sin(angles)] if count == 2 else np.array(corners)
            gram = self._gram[anchors][:, anchors].toarray()
            rays += list(even @ np.linalg.inv(np.linalg.cholesky(gram)))
        scaled = np.array(rays) / np.abs(rays).max(axis=1, keepdims=True)
        return scaled[np.sort(np.unique(scaled.round(6) + 0.0, axis=0, return_index=True)[1])]

    def _leaning(self) -> np.ndarray:
        """Return the sign that each anchor's θ prefers, when it alone is ±1."""
        turns = self.turns(self.parts)
        starts = self.origin + np.concatenate([turns, -1.0 * turns]) @ self.axes
        problems = self._whole.take(np.zeros(len(starts), int))
        heights = climb(self.parts, problems, starts, ~self.coefficients, enough=ROUGH).value
        right, left = np.split(heights[:, self.owners[self.parts]], 2)
        return np.where(((right >= left) & turns).any(axis=0), 1.0, -1.0)

    def _distances(self, direction: np.ndarray) -> np.ndarray:
        thetas = self.thetas(self.origin + np.r_[0, _DISTANCES][:, None] * direction)
        moves = np.nan_to_num(np.abs(thetas[1:] - thetas[0]), nan=0.0, posinf=1e300)
        reach = np.maximum.accumulate(self.blocks.largest(moves, self.owners[self.blocks]))
        logs = [
            np.interp(np.log(STATIONS), np.log(column + 1e-300), np.log(_DISTANCES), right=np.nan)
            for column in reach.T
        ]
        return np.exp(logs).T
