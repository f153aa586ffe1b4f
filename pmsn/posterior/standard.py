"""From a sample in the data's units to a `Likelihood` in the standard units of `solver.units`."""

import numpy as np

from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.posterior.likelihood import Likelihood
from pmsn.sample.record import Sample
from pmsn.solver.nodes import PLAIN_UP_TO, Nodes
from pmsn.solver.plain import Probe
from pmsn.solver.rows import Rows, standardise
from pmsn.solver.units import B, G, Units

# What a compressed panel may get wrong at the points that it is checked at. It is far less than
# draws need, which leaves room for the points between them.
_PANEL_ERROR = 1e-6


def _units_and_likelihood(rows: Rows) -> tuple[Units, Likelihood]:
    """Convert the solver's `rows`, whose design is changed in place."""
    # The signs of an orthonormal basis depend on the order of the rows, and draws should not.
    signs = np.where(np.diag(rows.units.basis) < 0, -1.0, 1.0)
    rows.columns[G] *= signs[:, None]
    # The exact rows come first, and both their offsets are zero.
    below, above = np.pad(rows.offsets, [(0, 0), (rows.exact, 0)])
    likelihood = Likelihood(rows.columns.T, rows.weights, below, above)
    return rows.units._replace(basis=rows.units.basis * signs), likelihood


def likelihood_of(
    sample: Sample, coef: np.ndarray, sigma: np.ndarray, theta: np.ndarray
) -> tuple[Units, Likelihood]:
    """Return `sample`'s likelihood in as few rows as keep it accurate near these fits.

    `coef` has a row for each fit. One of them must have θ = 0, and it sets the units.
    """
    normal = np.flatnonzero(theta == 0)[0]
    rows = standardise(sample, (coef[normal], sigma[normal]))
    units, likelihood = _units_and_likelihood(rows)
    if sample.design is not None or rows.exact <= PLAIN_UP_TO:
        return units, likelihood
    exact = likelihood.take(slice(rows.exact))
    intervals = likelihood.take(slice(rows.exact, None))
    compressed = _compress(exact, units.points(coef, sigma), theta)
    return units, Likelihood(*map(np.concatenate, zip(compressed, intervals, strict=True)))


def _compress(exact: Likelihood, points: np.ndarray, theta: np.ndarray) -> Likelihood:
    """Replace exact rows that have one mean by `Nodes`, checked at each point and its θ."""
    # Without a design a row of the matrix is (−1, y), so its error is b·y − g.
    y = exact.matrix[:, B]
    order = np.argsort(y)
    nodes = Nodes(y[order], exact.weights[order])
    alpha = np.sinh(theta)
    z_centre = points @ [-1, nodes.centre] + HALF_NORMAL_MEAN * np.tanh(theta)
    probe = Probe(
        intercept=alpha * z_centre,
        slope=alpha * points[:, B],
        edge=np.zeros(len(theta)),
        sd=np.ones(len(theta)),
        tolerance=np.full(len(theta), _PANEL_ERROR),
    )
    nodes.refine([probe])
    zeros = np.zeros(len(nodes.values))
    matrix = np.column_stack([zeros - 1, nodes.values + nodes.centre])
    return Likelihood(matrix, nodes.total, below=zeros, above=zeros)
