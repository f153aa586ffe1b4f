"""Each row's log-likelihood under each of many draws."""

import numpy as np

from pmsn.likelihood.parameters import Parameters
from pmsn.posterior.likelihood import CHUNK
from pmsn.sample.record import Sample
from pmsn.solver.rows import NEGLIGIBLE_WIDTH, OPEN, slices


def pointwise(sample: Sample, draws: Parameters) -> np.ndarray:
    """Return each row's log-likelihood, times its weight, with a row for each of `draws`."""
    rows = sample.covariates
    size = len(sample.values)
    # Each row is measured from its point nearest the first draw's mean, in that draw's σ.
    unit = draws.sigma[0]
    low, high = (sample.values if end is None else end for end in (sample.low, sample.high))
    width = high - low
    is_exact = width < NEGLIGIBLE_WIDTH * unit
    anchor = np.where(is_exact, sample.values, np.clip(draws.take(0).means(rows), low, high))
    offsets = np.where(is_exact, 0.0, (np.array([low, high]) - anchor) / unit)
    below, above = np.where(np.abs(offsets) > OPEN, np.copysign(np.inf, offsets), offsets)
    jacobian = np.where(is_exact, np.log(np.where(is_exact & (width > 0), width, 1) / unit), 0)

    table = np.empty((len(draws.theta), size))
    for part in slices(len(table), CHUNK // size):
        some = draws.take(part)
        scales = some.scales(rows)
        laws = some.law.take((slice(None), None))
        errors = (anchor - some.means(rows)) / scales
        table[part] = laws.loglik(errors, unit / scales, below, above) + jacobian
    if sample.weights is not None:
        table *= sample.weights
    return table
