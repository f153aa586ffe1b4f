"""Reading a user's model: where its θs and its data are, and whether pmsn can handle it."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.variational.minibatch_rv import MinibatchRandomVariable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pmsn.bayes.distribution import MARKS, SkewNormalRV
from pmsn.bayes.prior import PenaltyRV
from pmsn.maths.penalties import Penalty
from pmsn.modelfit.functions import evaluated
from pmsn.modelfit.graphs import builds_graphs

NO_SHAPE = (
    "the model has no PenaltyPrior, and no free variable in a skew normal's shape; give the shape "
    "a prior, as in theta = pmsn.PenaltyPrior('theta', lam=1.0)"
)


def check_model(model: Any) -> pm.Model:
    """Return `model`, or that of the enclosing ``with`` block."""
    if model is None:
        model = pm.Model.get_context(error_if_none=False)
        if model is None:
            raise TypeError("pass a model, or call this inside its `with model:` block")
    if not isinstance(model, pm.Model):
        raise TypeError(
            f"model must be a pm.Model, not {type(model).__name__}; for a plain sample use pmsn.fit"
        )
    if discrete := [rv.name for rv in model.free_RVs if not rv.dtype.startswith("float")]:
        raise ValueError(
            f"the model has discrete free variables ({', '.join(discrete)}), which have no "
            "gradient; sum them out, as pm.Mixture does"
        )
    if any(isinstance(rv.owner.op, MinibatchRandomVariable) for rv in model.observed_RVs):
        raise ValueError("the model uses minibatches; observe all the data, without total_size")
    for rv in model.free_RVs:
        if penalty_of(rv) and model.rvs_to_transforms.get(rv) is not None:
            raise ValueError(f"{rv.name!r} has a transform, which hides θ = 0; remove it")
    if not model.free_RVs:
        raise ValueError(NO_SHAPE)
    return model


def penalty_of(rv: TensorVariable) -> Penalty | None:
    return rv.owner.op.penalty if isinstance(rv.owner.op, PenaltyRV) else None


def fixed_lam(model: pm.Model, rv: TensorVariable) -> np.ndarray | None:
    """Return the λ of a `PenaltyPrior`, unless it is random or `rv` is something else."""
    if not penalty_of(rv) or set(ancestors([rv.owner.inputs[-1]])) & set(model.basic_RVs):
        return None
    lam = evaluated(rv.owner.inputs[-1])
    if not np.all((lam > 0) & np.isfinite(lam)):
        raise ValueError(f"the lam of {rv.name!r} must be positive and finite, not {lam}")
    return lam


class SkewParameters(NamedTuple):
    """The graphs of the parameters of a model's skewed distributions."""

    mu: list[TensorVariable]
    sigma: list[TensorVariable]
    theta: list[TensorVariable]


def skew_parameters(model: pm.Model, logps: list[TensorVariable]) -> SkewParameters:
    """Return the parameters of every skewed distribution in the log-probabilities.

    The search knows distributions only through this. One of pmsn's is found by the `MARKS` that
    its log-probability puts on its parameters, so a new one needs no change here.
    """
    marked = [variable for variable in ancestors(logps) if variable.name in MARKS]
    found = SkewParameters(*([x for x in marked if x.name == name] for name in MARKS))
    for rv in model.basic_RVs:
        # PyMC's own has the same trap at zero.
        if isinstance(rv.owner.op, pm.SkewNormal):
            xi, omega, alpha = model.replace_rvs_by_values(rv.owner.inputs[-3:])
            found.mu.append(xi)
            found.sigma.append(omega)
            found.theta.append(pt.arcsinh(alpha))
    return found


def standardised_errors(model: pm.Model) -> tuple[list[Any], list[Any]]:
    """Return (y − μ)/σ and θ, alike in shape, for each observed `SkewNormal`."""
    errors, thetas = [], []
    for rv in model.observed_RVs:
        if type(rv.owner.op) is SkewNormalRV:
            mu, sigma, theta = model.replace_rvs_by_values(rv.owner.inputs[-3:])
            error, theta = pt.broadcast_arrays((model.rvs_to_values[rv] - mu) / sigma, theta)
            errors.append(error)
            thetas.append(theta)
    return errors, thetas


@builds_graphs
def check_tunable(model: pm.Model) -> None:
    """Say why the model's λ cannot be cross-validated, if it cannot."""
    for rv in (penalised := list(filter(penalty_of, model.free_RVs))):
        if fixed_lam(model, rv) is None:
            raise ValueError(
                f"the lam of {rv.name!r} is random, so cross-validation cannot choose it; make it "
                "a number or pm.Data, or keep its prior and use pmsn.find_map or pm.sample"
            )
    if not penalised:
        thetas = skew_parameters(model, model.logp(sum=False)).theta
        for rv in model.free_RVs:
            if model.rvs_to_values[rv] in ancestors(thetas):
                kind = "is flat" if isinstance(rv.owner.op, pm.Flat) else "has another prior"
                raise ValueError(
                    f"{rv.name!r} {kind}, so has no λ to choose; make it a PenaltyPrior"
                )
        raise ValueError(NO_SHAPE)
    if model.potentials:
        raise ValueError(
            f"the model has a pm.Potential ({model.potentials[0].name!r}), whose data cannot be "
            "held out; write it as a prior or as an observed variable (pm.Censored, pm.CustomDist)"
        )
    if not model.observed_RVs:
        raise ValueError("the model has no data to hold out; pass observed= to its likelihood")
    for rv in model.observed_RVs:
        if getattr(rv.owner.op, "ndim_supp", 0):
            raise ValueError(
                f"{rv.name!r} is multivariate, so its values cannot be held out one by one; "
                "use a univariate likelihood"
            )
        if rv.name.removesuffix("_observed") + "_unobserved" in model.named_vars:
            raise ValueError(
                f"{rv.name.removesuffix('_observed')!r} has missing values, which PyMC imputes; "
                "drop those rows"
            )


def observations(model: pm.Model) -> list[np.ndarray]:
    """Return the values of each observed variable, in the model's order."""
    parts = [evaluated(model.rvs_to_values[rv]) for rv in model.observed_RVs]
    for rv, values in zip(model.observed_RVs, parts, strict=True):
        if not np.isfinite(values).all():
            raise ValueError(f"{rv.name!r} has missing or infinite values; drop those rows")
    return parts
