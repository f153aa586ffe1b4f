"""Cross-validation of a plain sample: every fold and every λ, in batches."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pmsn.selection.curve import Tally
from pmsn.solver import kernel
from pmsn.solver.batch import Batch, Estimates
from pmsn.solver.nodes import Nodes
from pmsn.solver.search import REPORTED, SCORED

# Folds solved at once. It bounds the memory of leave-one-out at little cost in speed.
_BLOCK = 64

Solver = Callable[[Batch, np.ndarray], Estimates]


class Validated(NamedTuple):
    tally: Tally
    path: Estimates  # of the whole sample, by λ
    converged: bool  # whether every training fit did


def validate(nodes: Nodes, labels: np.ndarray, lams: np.ndarray, solver: Solver) -> Validated:
    """Score `lams` on the folds in `labels`, a row for each repeat, in the order of `nodes.y`.

    `solver` takes a batch and the accuracy wanted for each of its samples.
    """
    tally, converged = Tally(lams), True
    paths: list[Estimates] = []
    for row in labels:
        codes, count = _renumber(row)
        low, high = _training_ranges(nodes.y, codes, count)
        # With its ends on nodes, a training set's weights are exactly zero outside its range.
        nodes.isolate(np.array([low.max(), high.min()]))
        for first in range(0, count, _BLOCK):
            block = slice(first, min(first + _BLOCK, count))
            # The whole sample rides along with the first block.
            whole = 0 if paths else 1
            held, fits = _fit_block(nodes, codes, block, low[block], high[block], whole, solver)
            if whole:
                paths.append(fits.take(0))
            fits = fits.take(slice(whole, None))
            converged &= bool(fits.converged.all())
            if len(held):
                tally.add(*_held_out_losses(nodes.values, held, fits), folds=len(held))
    return Validated(tally, paths[0], converged)


def _renumber(labels: np.ndarray) -> tuple[np.ndarray, int]:
    names = np.unique(labels)
    if names[0] == 0 and names[-1] == len(names) - 1:
        return labels, len(names)
    return np.searchsorted(names, labels), len(names)


def _training_ranges(y: np.ndarray, codes: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.full(count, y[0]), np.full(count, y[-1])
    low[codes[0]] = y[np.argmax(codes != codes[0])]
    high[codes[-1]] = y[-1 - np.argmax(codes[::-1] != codes[-1])]
    return low, high


def _fit_block(
    nodes: Nodes,
    codes: np.ndarray,
    block: slice,
    low: np.ndarray,
    high: np.ndarray,
    whole: int,
    solver: Solver,
) -> tuple[np.ndarray, Estimates]:
    # A constant training set has no fit, so its fold is dropped.
    varied = low < high
    low, high = low[varied, None], high[varied, None]
    accuracy = np.repeat([REPORTED, SCORED], [whole, len(low)])
    while True:
        held = nodes.weights(codes, block.start, block.stop)[varied]
        if not len(accuracy):
            return held, Estimates(*np.empty((len(Estimates._fields), 0, 0)))
        training = (nodes.total - held) * ((low <= nodes.values) & (nodes.values <= high))
        batch = Batch(nodes.values, np.concatenate([nodes.total[None][:whole], training]))
        fits = solver(batch, accuracy)
        if not nodes.refine(batch.probes):
            return held, fits


def _held_out_losses(
    values: np.ndarray, held: np.ndarray, fits: Estimates
) -> tuple[np.ndarray, np.ndarray]:
    """Return minus the log-density of each held-out node, by λ, and the nodes' weights."""
    fold, node = np.nonzero(held)
    # Once every fold is symmetric the fits no longer change with λ.
    distinct = min(np.flatnonzero(fits.theta.any(axis=0)).max(initial=-1) + 2, fits.theta.shape[1])
    columns = np.minimum(np.arange(fits.theta.shape[1]), distinct - 1)
    fits = fits.take((slice(None), slice(distinct)))
    with np.errstate(all="ignore"):
        z = fits.z_edge[fold] + (values[node, None] - fits.edge[fold]) / fits.sigma[fold]
        losses = np.log(fits.sigma)[fold] - kernel.logpdf(z, np.sinh(fits.theta)[fold])
    return losses[:, columns], held[fold, node]
