"""The model of a sample: plain, weighted, inexact or with a design."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pmsn.bayes.distribution import Recorded, SkewNormal
from pmsn.bayes.prior import PenaltyPrior
from pmsn.posterior.observed import observed_rows
from pmsn.sample.checks import check_lam, check_penalty, check_sample
from pmsn.sample.record import Sample

# What each model was built from, and how many variables it had then.
_SOURCES: WeakKeyDictionary[pm.Model, tuple[Sample, float, str, int]] = WeakKeyDictionary()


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
    return model_of(check_sample(y), check_lam(lam), check_penalty(penalty).name)


def model_of(sample: Sample, lam: float, penalty: str) -> pm.Model:
    """Return the model whose MAP is the fit to `sample`. A regression has ``coef`` for ``mu``."""
    with empty_model(sample) as model:
        coef = pm.Flat("coef", dims="term") if sample.terms else pm.Flat("mu")
        eta = pm.Flat("eta")
        theta = PenaltyPrior("theta", lam, penalty) if lam > 0 else pm.Flat("theta")
        observe(observed_rows(sample), coef, eta, theta)
    _SOURCES[model] = sample, lam, penalty, len(model.named_vars)
    return model


def source_of(model: pm.Model) -> tuple[Sample, float, str] | None:
    """Return the arguments of `model_of`, if it built `model` and nothing was added since."""
    if model not in _SOURCES:
        return None
    sample, lam, penalty, variables = _SOURCES[model]
    return (sample, lam, penalty) if len(model.named_vars) == variables else None


def empty_model(sample: Sample) -> pm.Model:
    # model=None keeps it apart from any model whose block this is called in.
    return pm.Model(model=None, coords={"term": list(sample.terms)} if sample.terms else None)


def observe(rows: Sample, coef: TensorVariable, eta: TensorVariable, theta: TensorVariable) -> None:
    """Add ``sigma``, ``alpha`` and the observed ``y`` to the current model."""
    sigma = pm.Deterministic("sigma", pt.exp(eta))
    pm.Deterministic("alpha", pt.sinh(theta))
    mu = coef.sum() if rows.design is None else pt.dot(rows.design, coef)
    if rows.low is None and rows.weights is None:
        SkewNormal("y", mu, sigma, theta, observed=rows.values)
        return
    ends: list[Any] = [0.0, 0.0]
    if rows.low is not None:
        # As constants, widths that are all 0 would send PyTensor 2's rewrites round for minutes.
        ends = [
            pytensor.shared(np.array(end), shape=rows.low.shape) for end in (rows.low, rows.high)
        ]
    weights = 1.0 if rows.weights is None else np.asarray(rows.weights, float)
    Recorded("y", mu, sigma, theta, *ends, weights, observed=rows.values)
