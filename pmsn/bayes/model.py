"""The model of a plain sample."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pmsn.bayes.distribution import SkewNormal
from pmsn.bayes.prior import PenaltyPrior
from pmsn.sample.checks import check_lam, check_penalty, check_sample


def build_model(y: Any, lam: float = 1.0, penalty: str = "hyperbolic") -> pm.Model:
    """Return the PyMC model whose MAP is the penalised estimate.

    Parameters
    ----------
    y : array_like
        The sample.
    lam : float
        The coefficient λ. At 0, θ has a flat prior.
    penalty : {"hyperbolic", "ridge", "log_cauchy"}

    Returns
    -------
    pm.Model
        It has flat priors on ``mu`` and ``eta`` = log σ, a `PenaltyPrior` on ``theta``, the
        deterministics ``sigma`` and ``alpha``, and the observed ``y``.

    Examples
    --------
    >>> import pmsn
    >>> model = pmsn.build_model([0.1, 0.4, 0.5, 0.9, 2.3], lam=1.0)
    >>> [variable.name for variable in model.free_RVs]
    ['mu', 'eta', 'theta']
    """
    values, lam, penalty = check_sample(y).values, check_lam(lam), check_penalty(penalty).name
    # model=None keeps it apart from any model whose block this is called in.
    with pm.Model(model=None) as model:
        mu, eta = pm.Flat("mu"), pm.Flat("eta")
        theta = PenaltyPrior("theta", lam, penalty) if lam > 0 else pm.Flat("theta")
        observe(values, mu, eta, theta)
    return model


def observe(y: np.ndarray, mu: TensorVariable, eta: TensorVariable, theta: TensorVariable) -> None:
    """Add ``sigma``, ``alpha`` and the observed ``y`` to the current model."""
    sigma = pm.Deterministic("sigma", pt.exp(eta))
    pm.Deterministic("alpha", pt.sinh(theta))
    SkewNormal("y", mu, sigma, theta, observed=y)
