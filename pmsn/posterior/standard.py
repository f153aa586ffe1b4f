"""The way between a sample with its parameters, and a `Likelihood` with its points."""

import numpy as np

from pmsn.likelihood.law import Law
from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.posterior.likelihood import CHUNK, Likelihood
from pmsn.sample.record import Sample
from pmsn.solver.nodes import PLAIN_UP_TO, Nodes
from pmsn.solver.plain import Probe
from pmsn.solver.rows import Rows, standardise
from pmsn.solver.units import G, Units

# What a compressed panel may get wrong at the points that it is checked at. It is far less than
# draws need, which leaves room for the points between them.
_PANEL_ERROR = 1e-6


def _split(rows: Rows) -> tuple[Units, Likelihood]:
    # The signs of an orthonormal basis depend on the order of the rows, and draws should not.
    signs = np.where(np.diag(rows.units.basis) < 0, -1.0, 1.0)
    rows.columns[G] *= signs[:, None]
    below, above = np.pad(rows.offsets, [(0, 0), (rows.exact, 0)])
    likelihood = Likelihood(rows.columns.T, rows.weights, below, above)
    return rows.units._replace(basis=rows.units.basis * signs), likelihood


def likelihood_of(
    sample: Sample, coef: np.ndarray, sigma: np.ndarray, theta: np.ndarray
) -> tuple[Units, Likelihood]:
    """Return `sample`'s likelihood in as few rows as serve near these fits, one of them normal."""
    normal = np.flatnonzero(theta == 0)[0]
    rows = standardise(sample, (coef[normal], sigma[normal]))
    units, likelihood = _split(rows)
    if sample.design is not None or rows.exact <= PLAIN_UP_TO:
        return units, likelihood
    exact, rest = likelihood.take(slice(rows.exact)), likelihood.take(slice(rows.exact, None))
    order, ones = np.argsort(exact.matrix[:, 1]), np.ones(len(theta))
    nodes = Nodes(exact.matrix[order, 1], exact.weights[order])
    points, alpha = units.points(coef, sigma), np.sinh(theta)
    z = points @ [-1, nodes.centre] + HALF_NORMAL_MEAN * np.tanh(theta)
    nodes.refine([Probe(alpha * z, alpha * points[:, 1], 0 * ones, ones, _PANEL_ERROR * ones)])
    zeros = np.zeros(len(nodes.values))
    matrix = np.column_stack([zeros - 1, nodes.values + nodes.centre])
    both = zip((matrix, nodes.total, zeros, zeros), rest, strict=True)
    return units, Likelihood(*map(np.concatenate, both))


def pointwise(sample: Sample, coef: np.ndarray, sigma: np.ndarray, laws: Law) -> np.ndarray:
    """Return each row's log-likelihood, times its weight, for each of these parameters."""
    rows = standardise(sample, (coef[0], sigma[0]))
    units, likelihood = _split(rows)
    points, size = units.points(coef, sigma), len(sample.values)
    table, step = np.empty((len(sigma), size)), max(CHUNK // size, 1)
    for start in range(0, len(sigma), step):
        part = slice(start, start + step)
        terms = likelihood.pointwise(points[part], laws.take(part)) + rows.jacobian
        table[part] = terms if rows.places is None else terms[:, rows.places]
    if sample.weights is not None:
        table *= sample.weights
    return table
