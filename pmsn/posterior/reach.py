"""The check that new rows lie near enough to the data for their scale to be a number."""

import numpy as np

from pmsn.likelihood.parameters import Parameters
from pmsn.sample.record import Covariates

# Past this factor from the fitted rows' σ, a mixture's squares overflow.
_FARTHEST = 1e100


def checked_scales(draws: Parameters, rows: Covariates) -> np.ndarray:
    """Return σ, with a row for each of `draws` and a column for each of `rows`."""
    with np.errstate(over="ignore"):
        scales = draws.scales(rows)
        ratios = scales / draws.sigma[:, None]
    if not ((ratios > 1 / _FARTHEST) & (ratios < _FARTHEST)).all():
        raise ValueError(
            "a row lies so far outside the fitted ones that its sigma, which is exponential in the "
            f"scale's terms, may be over {_FARTHEST:g} times as large or as small; check its units"
        )
    return scales
