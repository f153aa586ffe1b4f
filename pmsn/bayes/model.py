"""The model of a sample: of either family, and weighted, inexact or with designs."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from pmsn.bayes.distribution import Recorded, SkewNormal
from pmsn.bayes.fixed_priors import Angle, ScaleAxes, kappa_prior, scale_prior
from pmsn.bayes.prior import PenaltyPrior
from pmsn.bayes.skew_t import RecordedSkewT, SkewT
from pmsn.likelihood.priors import priors_at
from pmsn.posterior.observed import observed_rows
from pmsn.sample.checks import check_family, check_lam, check_penalty, check_sample
from pmsn.sample.record import Sample
from pmsn.solver.problem import profile

# κ starts within these, since it would stay at an end of its range.
_KAPPA_STARTS = 0.05, 0.9
# What each model was built from, and how many variables it had then.
_SOURCES: WeakKeyDictionary[pm.Model, tuple[Sample, float, str, int]] = WeakKeyDictionary()


def build_model(
    y: Any,
    lam: float = 1.0,
    penalty: str = "hyperbolic",
    *,
    family: str = "skew_normal",
    nu: float | None = None,
) -> pm.Model:
    """Return the PyMC model whose MAP is the penalised estimate.

    Parameters
    ----------
    y : array_like
        The sample.
    lam : float
        The coefficient λ. At 0, every prior is flat.
    penalty : {"hyperbolic", "ridge", "log_cauchy"}
    family : {"skew_normal", "skew_t"}
    nu : float, optional
        The skew-t's degrees of freedom. By default they are estimated.

    Returns
    -------
    pm.Model
        It has flat priors on ``mu`` and ``eta`` = log σ, a `PenaltyPrior` on ``theta``, the
        deterministics ``sigma`` and ``alpha``, and the observed ``y``. A skew-t without `nu`
        also has ``kappa`` = 1/ν, with a Beta(1, 2) prior.

    Examples
    --------
    >>> import pmsn
    >>> model = pmsn.build_model([0.1, 0.4, 0.5, 0.9, 2.3], lam=1.0)
    >>> [variable.name for variable in model.free_RVs]
    ['mu', 'eta', 'theta']
    """
    sample = check_sample(y, family=check_family(family, nu))
    return model_of(sample, check_lam(lam), check_penalty(penalty).name)


def model_of(sample: Sample, lam: float, penalty: str) -> pm.Model:
    """Return the model whose MAP is the fit to `sample`. A regression has ``coef`` for ``mu``."""
    priors = priors_at(lam)
    with empty_model(sample) as model:
        if sample.terms:
            pm.Flat("coef", dims="term")
        else:
            pm.Flat("mu")
        if sample.scale_design is None:
            pm.Flat("eta")
        else:
            axes = ScaleAxes.of(sample)
            pm.Deterministic("eta", axes.eta(scale_prior(axes, priors)))
        if lam > 0:
            PenaltyPrior("theta", lam, penalty)
        else:
            pm.Flat("theta")
        if sample.family.estimates_tails:
            kappa_prior(priors, default_transform=Angle())
        observe(observed_rows(sample), model)
    _SOURCES[model] = sample, lam, penalty, len(model.named_vars)
    return model


def source_of(model: pm.Model) -> tuple[Sample, float, str] | None:
    """Return the arguments of `model_of`, if it built `model` and nothing was added since."""
    if model not in _SOURCES:
        return None
    sample, lam, penalty, variables = _SOURCES[model]
    return (sample, lam, penalty) if len(model.named_vars) == variables else None


def start_of(model: pm.Model) -> dict[str, Any]:
    """Return where to start the search of a wider model that `model_of` built; else nothing.

    Such a model is not concave, and from zeros its tails would explain the distance to the data.
    So it starts from its fit at θ = 0.
    """
    if (source := source_of(model)) is None or not source[0].wide:
        return {}
    sample, lam, _ = source
    fit = profile(sample, np.zeros(1), priors_at(lam)).parameters.take(0)
    start = {"coef": fit.coef} if sample.terms else {"mu": fit.coef[0]}
    start |= (
        {"eta": np.log(fit.sigma)} if fit.scale_coef is None else {"scale_coef": fit.scale_coef}
    )
    if sample.family.estimates_tails:
        start["kappa"] = np.clip(fit.kappa, *_KAPPA_STARTS)
    return start


def empty_model(sample: Sample) -> pm.Model:
    coords = {}
    if sample.terms:
        coords["term"] = list(sample.terms)
    if sample.scale_design is not None:
        coords["scale_term"] = list(sample.scale_terms)
    # model=None keeps it apart from any model whose block this is called in.
    return pm.Model(model=None, coords=coords)


def observe(rows: Sample, model: pm.Model) -> None:
    """Add ``sigma``, ``alpha`` and the observed ``y`` to the current `model`, from its others."""
    sigma = pm.Deterministic("sigma", pt.exp(model["eta"]))
    pm.Deterministic("alpha", pt.sinh(model["theta"]))
    coef = model["coef" if rows.terms else "mu"]
    mu = coef.sum() if rows.design is None else _linear(rows.design, coef, rows.offset)
    if rows.scale_design is not None:
        sigma = pt.exp(_linear(rows.scale_design, model["scale_coef"], rows.scale_offset))
    parameters = [mu, sigma, model["theta"]]
    if rows.family.has_tails:
        nu = 1 / model["kappa"] if rows.family.nu is None else np.float64(rows.family.nu)
        parameters.insert(0, nu)

    if rows.low is None and rows.weights is None:
        exact = SkewT if rows.family.has_tails else SkewNormal
        exact("y", *parameters, observed=rows.values)
        return
    ends: list[Any] = [0.0, 0.0]
    if rows.low is not None:
        # As constants, widths that are all 0 would send PyTensor 2's rewrites round for minutes.
        ends = [
            pytensor.shared(np.array(end), shape=rows.low.shape) for end in (rows.low, rows.high)
        ]
    weights = 1.0 if rows.weights is None else np.asarray(rows.weights, float)
    recorded = RecordedSkewT if rows.family.has_tails else Recorded
    recorded("y", *parameters, *ends, weights, observed=rows.values)


def _linear(design: np.ndarray, coef: Any, offset: np.ndarray | None) -> Any:
    return pt.dot(design, coef) if offset is None else pt.dot(design, coef) + offset
