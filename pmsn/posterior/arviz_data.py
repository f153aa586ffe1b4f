"""The posterior as the ArviZ data that sampling the PyMC model gives."""

import math
import warnings
from typing import Any

import numpy as np

from pmsn.posterior.draws import draw
from pmsn.posterior.observed import observed_rows
from pmsn.posterior.pointwise import pointwise
from pmsn.sample.record import Sample

# The draws are independent. They are dealt into chains only because ArviZ's diagnostics need some.
_CHAINS = 4
#: The largest pointwise log-likelihood that is stored: 4,000 draws of 10,000 rows, or 320 MB.
MOST_POINTWISE = 40_000_000


def posterior(sample: Sample, draws: int, lam: float, penalty: str, seed: int | None) -> Any:
    """Return `draw`'s result as ArviZ data, with its ``ess`` among the posterior's ``attrs``."""
    import arviz as az

    found, ess = draw(sample, draws, lam, penalty, seed)
    rows = observed_rows(sample)
    chains = math.gcd(len(found.theta), _CHAINS)

    def dealt(array: np.ndarray) -> np.ndarray:
        return array.reshape(chains, -1, *array.shape[1:])

    # A weak log-Cauchy prior draws θ in the thousands.
    with np.errstate(over="ignore"):
        alpha = np.sinh(found.theta)
    mean = {"coef": found.coef} if sample.terms else {"mu": found.coef[:, 0]}
    rest = {"eta": np.log(found.sigma), "theta": found.theta, "sigma": found.sigma, "alpha": alpha}
    labels: dict[str, Any] = {"coords": {"term": list(sample.terms)}, "dims": {"coef": ["term"]}}
    if found.scale_coef is not None:
        rest["scale_coef"] = found.scale_coef
        labels["coords"]["scale_term"] = list(sample.scale_terms)
        labels["dims"]["scale_coef"] = ["scale_term"]
    if sample.family.estimates_tails:
        rest["kappa"] = found.kappa
    groups = {
        "posterior": {name: dealt(values) for name, values in (mean | rest).items()},
        "observed_data": {"y": rows.values.copy()},
    }
    if len(found.theta) * len(rows.values) <= MOST_POINTWISE:
        groups["log_likelihood"] = {"y": dealt(pointwise(rows, found))}
    with warnings.catch_warnings():
        # ArviZ takes fewer draws than chains for a sign of swapped axes.
        warnings.simplefilter("ignore", UserWarning)
        # ArviZ 1, which comes with PyMC 6, takes the groups as one argument.
        if az.__version__.startswith("0."):
            data = az.from_dict(**groups, **labels)
        else:
            # Named, since the default is whatever the user's rcParams say.
            data = az.from_dict(groups, sample_dims=["chain", "draw"], **labels)
    attrs = {"inference_library": "pmsn", "ess": ess, "lam": float(lam), "penalty": penalty}
    if "log_likelihood" not in groups:
        attrs["log_likelihood"] = (
            "left out for its size; ask for fewer draws, or call "
            "pymc.compute_log_likelihood(idata, model=fit.model())"
        )
    data["posterior"].attrs.update(attrs)
    return data
