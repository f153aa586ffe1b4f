"""Splitting a model into blocks of parameters that share no term, to be searched side by side."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pmsn.modelfit.objective import Objective
from pmsn.modelfit.problems import Problems


class Evaluation(NamedTuple):
    """A row for each problem: the point, each block's share of the objective, and the gradient."""

    x: np.ndarray
    value: np.ndarray
    gradient: np.ndarray


def ranks(labels: np.ndarray) -> np.ndarray:
    """Return how many equal labels come before each one."""
    order = np.argsort(labels, kind="stable")
    counts = np.empty(len(labels), int)
    counts[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return counts


def _linked(uses: sparse.csr_array, among: np.ndarray) -> np.ndarray:
    """Number the sets of the parameters `among` that terms link. The others get −1."""
    labels, part = np.full(len(among), -1), uses[:, np.flatnonzero(among)]
    links = sparse.block_array([[None, part.T], [part, None]])
    found = connected_components(links, directed=False)[1][: among.sum()]
    labels[among] = np.unique(found, return_inverse=True)[1]
    return labels


class Blocks:
    """Parameter j is in block `owner[j]`, or is held fixed if that is −1.

    `local` splits a block further, into parts that only its parameters marked −1 link. That makes
    the Hessian sparse, and a few products with it give it whole.
    """

    def __init__(self, objective: Objective, owner: np.ndarray, local: np.ndarray) -> None:
        self.objective, self.owner, self.count = objective, owner, owner.max() + 1
        inside = np.flatnonzero(owner >= 0)
        place = ranks(owner[inside])
        #: The parameters of each block, where `real`; the rest is padding.
        self.members = np.zeros((self.count, place.max() + 1), int)
        self.real = np.zeros(self.members.shape, bool)
        self.members[owner[inside], place], self.real[owner[inside], place] = inside, True
        self._term_owner = self.owner_of(objective.term_uses)

        shared = local < 0
        colour = ranks(local)
        colour[shared] = colour[~shared].max() + 1 + ranks(owner[shared])
        self._colour = np.where(owner >= 0, colour, -1)
        i, j = np.broadcast_arrays(self.members[:, :, None], self.members[:, None, :])
        self._nonzero = shared[i] | shared[j] | (local[i] == local[j])
        mirrored = shared[i] & ~shared[j]
        self._entry = colour[np.where(mirrored, i, j)], np.where(mirrored, j, i)

    def owner_of(self, uses: sparse.csr_array) -> np.ndarray:
        """Return the block of each row of `uses`, or −1 if it has none."""
        owners = np.full(uses.shape[0], -1)
        rows = np.repeat(np.arange(len(owners)), np.diff(uses.indptr))
        np.maximum.at(owners, rows, self.owner[uses.indices])
        return owners

    def sole_owner_of(self, uses: sparse.csr_array) -> np.ndarray:
        """Return the block of each row of `uses`, or −1 unless all that it uses lies in one."""
        owners = self.owner_of(uses)
        rows = np.repeat(np.arange(len(owners)), np.diff(uses.indptr))
        owners[rows[self.owner[uses.indices] != owners[rows]]] = -1
        return owners

    def observations(self) -> np.ndarray:
        """Return how many observations each block has."""
        owners = self._term_owner[: self.objective.observations]
        return np.bincount(owners[owners >= 0], minlength=self.count)

    def total(self, values: np.ndarray, owners: np.ndarray | None = None) -> np.ndarray:
        """Add up the last axis by block. By default it runs over the parameters."""
        owners = self.owner if owners is None else owners
        if self.count == 1:
            return np.where(owners == 0, values, 0).sum(axis=-1, keepdims=True)
        flat = values.reshape(-1, len(owners))
        bins = np.arange(len(flat))[:, None] * (self.count + 1) + owners + 1
        sums = np.bincount(bins.ravel(), flat.ravel(), len(flat) * (self.count + 1))
        return sums.reshape(*values.shape[:-1], self.count + 1)[..., 1:]

    def largest(self, values: np.ndarray, owners: np.ndarray) -> np.ndarray:
        """Return the largest of each row's `values` in each block, or 0 if it has none."""
        found = np.zeros((self.count + 1, len(values)))
        np.maximum.at(found, owners, values.T)
        return found[:-1].T

    def spread(self, by_block: np.ndarray) -> np.ndarray:
        """Give each parameter its block's value, and 0 if it is held fixed."""
        return np.where(self.owner >= 0, by_block[..., self.owner], by_block.dtype.type(0))

    def gather(self, vectors: np.ndarray) -> np.ndarray:
        """Split the last axis into blocks and their members."""
        return np.where(self.real, vectors[..., self.members], vectors.dtype.type(0))

    def scatter(self, by_member: np.ndarray) -> np.ndarray:
        """Undo `gather`."""
        vectors = np.zeros((*by_member.shape[:-2], len(self.owner)))
        vectors[..., self.members[self.real]] = by_member[..., self.real]
        return vectors

    def penalty(self, problems: Problems, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each block's penalty, before `problems.lam` multiplies it, and the gradient."""
        value = np.zeros((len(x), self.count))
        gradient = np.zeros(x.shape)
        for penalty in problems.penalties:
            value += self.total(penalty.terms(x), self.owner_of(penalty.matrix))
            gradient += penalty.gradient(x)
        return value, gradient

    def evaluate(self, problems: Problems, x: np.ndarray) -> Evaluation:
        """A block whose value or gradient is not finite gets the value −∞."""
        terms, gradient = self.objective.terms(problems, x)
        penalty, slopes = self.penalty(problems, x)
        value = self.total(terms, self._term_owner) - problems.lam[:, None] * penalty
        gradient -= problems.lam[:, None] * slopes
        usable = np.isfinite(value + self.total(gradient))
        usable &= np.isfinite(terms[:, self._term_owner < 0]).all(axis=1, keepdims=True)
        return Evaluation(x, np.where(usable, value, -np.inf), gradient)

    def curvature(self, problems: Problems, x: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Return minus each block's Hessian, with the identity for what is not `free`."""
        colours = np.unique(self._colour[free.any(axis=0) & (self.owner >= 0)])
        seeds = (self._colour == colours[:, None]).astype(float)
        bent = self.objective.curvature_along(problems, x, seeds[None])
        columns = np.minimum(np.searchsorted(colours, self._entry[0]), len(colours) - 1)
        moving = self.gather(free)
        known = self._nonzero & moving[..., None] & moving[..., None, :]
        padding = ~moving[..., None] * np.eye(moving.shape[-1])
        return np.where(known, bent[:, columns, self._entry[1]], padding)

    def adopt(self, kept: Any, other: Any, where: np.ndarray, rows: Any = slice(None)) -> None:
        """Copy `other`'s blocks into those `rows` of `kept`, `where` says so."""
        by_parameter = self.spread(where)
        for name, old, new in zip(kept._fields, kept, other, strict=False):
            old[rows] = np.where(
                by_parameter if name in ("x", "gradient") else where, new, old[rows]
            )


def split(objective: Objective, shapes: np.ndarray) -> tuple[Blocks, Blocks]:
    """Return the independent blocks, and those that part once what their θs share is fixed."""
    uses = objective.term_uses
    whole, units = _linked(uses, np.ones_like(shapes)), _linked(uses, shapes)
    in_unit = sparse.csr_array(
        (np.ones(shapes.sum()), (np.flatnonzero(shapes), units[shapes])),
        (len(shapes), units.max() + 1),
    )
    units_met = np.diff((uses.T @ (uses @ in_unit)).tocsr().indptr)
    first_of_unit = shapes & (ranks(units) == 0)
    several = np.bincount(whole, first_of_unit)[whole] > 1
    local = _linked(uses, shapes | ~several | (units_met == 1))
    joint = Blocks(objective, whole, local)
    return joint, Blocks(objective, local, local) if (local < 0).any() else joint
