"""The MAP of any model with a `PenaltyPrior`."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm

from pmsn.bayes.objective import Objective
from pmsn.bayes.search import Survey
from pmsn.bayes.structure import check_model


@dataclass(frozen=True, eq=False)
class MapEstimate:
    """What `find_map` returns.

    Attributes
    ----------
    point : dict
        The value of each free variable and deterministic by name, as from ``pm.find_MAP``.
    logp : float
        The model's log-probability there, without the Jacobian of any transform.
    converged : bool
        If false, a warning said why.
    """

    point: dict[str, Any]
    logp: float
    converged: bool


def check_start(objective: Objective) -> np.ndarray:
    """Return the model's initial point with θ = 0, if a search can begin there."""
    start = objective.start.copy()
    start[objective.theta] = 0
    if objective(start).value == -np.inf:
        raise ValueError(
            "the model's logp or its gradient is not finite at its initial point; check the data "
            "and the parameters with model.debug(), or give the variables an initval"
        )
    return start


def find_map(model: pm.Model | None = None) -> MapEstimate:
    """Find the highest posterior mode of a model with a `PenaltyPrior`.

    θ = 0 is always a local maximum, and ``pm.find_MAP`` stays there. This searches zero and
    both signs of each θ, and returns exactly 0 where that wins. The other parameters are
    climbed from the model's initial point. No transform's Jacobian enters, so with flat priors
    on those the result is the penalised likelihood estimate. The model is left unchanged.

    Parameters
    ----------
    model : pm.Model, optional
        By default, that of the enclosing ``with`` block.

    Returns
    -------
    MapEstimate
        With ``point``, ``logp`` and ``converged``.

    Examples
    --------
    >>> import pmsn
    >>> y = [0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9, 1.2, 1.6, 2.3, 3.4, 6.0]
    >>> best = pmsn.find_map(pmsn.build_model(y, lam=0.05))
    >>> best.converged, round(float(best.point["theta"]), 4)
    (True, 2.1274)
    """
    objective = Objective(check_model(model))
    # Trial steps may overflow; the line search then shortens them.
    with np.errstate(all="ignore"):
        best = Survey(objective, check_start(objective)).best()
        point = objective.describe(best.at.x)
    if best.failure:
        warnings.warn(f"find_map did not converge: {best.failure}", stacklevel=2)
    return MapEstimate(point, best.at.value, best.failure is None)
