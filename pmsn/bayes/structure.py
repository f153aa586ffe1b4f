"""Reading a user's model: where its θs and its data are, and whether pmsn can handle it."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.variational.minibatch_rv import MinibatchRandomVariable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pmsn.bayes.distribution import SkewNormalRV
from pmsn.bayes.prior import PenaltyRV
from pmsn.maths.penalties import Penalty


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
    return model


def penalty_of(rv: TensorVariable) -> Penalty | None:
    return rv.owner.op.penalty if isinstance(rv.owner.op, PenaltyRV) else None


def find_shapes(model: pm.Model) -> list[TensorVariable]:
    """Return the θs: each `PenaltyPrior`, and each flat variable that is a `SkewNormal`'s θ."""
    thetas = [
        var.owner.inputs[4]
        for var in ancestors(model.basic_RVs)
        if var.owner and isinstance(var.owner.op, SkewNormalRV)
    ]
    shapes = [
        rv
        for rv in model.free_RVs
        if penalty_of(rv) or (isinstance(rv.owner.op, pm.Flat) and rv in thetas)
    ]
    if not shapes:
        raise ValueError(
            "the model has no PenaltyPrior; give the shape one, as in "
            "theta = pmsn.PenaltyPrior('theta', lam=1.0)"
        )
    for rv in shapes:
        if model.rvs_to_transforms.get(rv) is not None:
            raise ValueError(f"{rv.name!r} has a transform, which hides θ = 0; remove it")
    return shapes


def check_tunable(model: pm.Model) -> list[Penalty]:
    """Return the model's penalties, or say why its λ cannot be cross-validated."""
    penalties = []
    for rv in find_shapes(model):
        penalty = penalty_of(rv)
        if penalty is None:
            raise ValueError(f"{rv.name!r} is flat, so has no λ to choose; make it a PenaltyPrior")
        if set(ancestors([rv.owner.inputs[-1]])) & set(model.basic_RVs):
            raise ValueError(
                f"the lam of {rv.name!r} is random, so cross-validation cannot choose it; make it "
                "a number or pm.Data, or keep its prior and use pmsn.find_map or pm.sample"
            )
        penalties.append(penalty)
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
    return penalties


def observations(model: pm.Model) -> np.ndarray:
    """Return the observed values, flattened and joined in the model's order."""
    parts = []
    for rv in model.observed_RVs:
        data = model.rvs_to_values[rv]
        values = np.ravel(data.eval(mode="FAST_COMPILE")).astype(float)
        if not np.isfinite(values).all():
            raise ValueError(f"{rv.name!r} has missing or infinite values; drop those rows")
        parts.append(values)
    return np.concatenate(parts)
