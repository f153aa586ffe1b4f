"""Finding the free variables that scale other free variables, as in a hierarchical model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
import pytensor.scalar as ps
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pmsn.modelfit.graphs import builds_graphs
from pmsn.modelfit.objective import Objective

# The draws that show whether a parent shifts a prior or stretches it. They share their seed, so
# a few are enough, and any change in their spread beyond rounding (of float32) counts.
_DRAWS, _CHANGE = 4, 1e-3
_LINEAR = (ps.Add, ps.Sub, ps.Neg, ps.Mul, ps.Cast, ps.Identity)


@builds_graphs
def find_scales(model: pm.Model, objective: Objective) -> dict[str, list[str]]:
    """Return the name of each such scale, with the names of what it scales."""
    found: dict[str, list[str]] = {}
    for scale, scaled in (*_centred(model, objective), *_non_centred(model)):
        if scaled.name.endswith("_unobserved"):
            continue  # PyMC's stand-ins for missing values are data, not effects.
        names = found.setdefault(scale.name, [])
        names += [scaled.name] if scaled.name not in names else []
    return found


def _free_in(model: pm.Model, *variables: Any) -> list[TensorVariable]:
    """Return the free variables that an expression is written in, but not their own parents."""
    reached = set(ancestors(variables, blockers=model.basic_RVs))
    return [rv for rv in model.free_RVs if rv in reached]


def _centred(model: pm.Model, objective: Objective) -> Iterator[tuple[Any, Any]]:
    """Yield each parent that changes the spread of a prior, and that prior."""
    for rv in model.free_RVs:
        for parent in _free_in(model, *rv.owner.inputs):
            moved = objective.start.copy()
            moved[objective.slots[parent]] += 0.5
            try:
                spreads = [
                    _spread(model, rv, objective.describe(x)) for x in (objective.start, moved)
                ]
            except NotImplementedError:
                continue  # A prior that cannot be drawn from does not say.
            if np.nanmax(np.abs(spreads[1] - spreads[0])) > _CHANGE * np.nanmax(np.abs(spreads)):
                yield parent, rv


def _spread(model: pm.Model, rv: TensorVariable, point: dict[str, Any]) -> np.ndarray:
    """Return differences between draws of `rv`, on the scale on which it is searched."""
    fixed = {
        parent: parent.type.make_constant(np.asarray(point[parent.name], parent.dtype))
        for parent in _free_in(model, *rv.owner.inputs)
    }
    given = graph_replace(rv, fixed)
    if transform := model.rvs_to_transforms.get(rv):
        given = transform.forward(given, *given.owner.inputs)
    return np.diff(pm.draw(given, _DRAWS, random_seed=0), axis=0)


def _is(variable: Any, kinds: Any) -> bool:
    return variable.owner and isinstance(getattr(variable.owner.op, "scalar_op", None), kinds)


def _factors(variable: TensorVariable) -> list[TensorVariable]:
    if _is(variable, (ps.Mul, ps.TrueDiv, ps.Identity)):
        return [factor for part in variable.owner.inputs for factor in _factors(part)]
    return [variable]


def _is_effects(model: pm.Model, variable: TensorVariable) -> bool:
    """Is this linear in its free variables, as z, z[group] and Z @ z are?"""
    inside = [x for x in ancestors([variable], model.basic_RVs) if x.owner and _free_in(model, x)]
    return all(_is(x, _LINEAR) or not _is(x, ps.ScalarOp) for x in inside)


def _non_centred(model: pm.Model) -> Iterator[tuple[Any, Any]]:
    """Yield τ and z from each product τ·z in which one τ serves many zs with a proper prior."""
    for variable in ancestors([*model.basic_RVs, *model.potentials]):
        op = getattr(variable.owner, "op", None)
        matrix = type(getattr(op, "core_op", op)).__name__ == "Dot"
        factors = variable.owner.inputs if matrix else _factors(variable)
        for effects in factors if len(factors) > 1 else ():
            priors = [
                rv
                for rv in _free_in(model, effects)
                if rv.ndim and not isinstance(rv.owner.op, (pm.Flat, pm.HalfFlat))
            ]
            if not priors or not _is_effects(model, effects):
                continue
            for factor in factors:
                if _serves_many(model, factor, effects, matrix):
                    scales = [rv for rv in _free_in(model, factor) if rv not in priors]
                    yield from ((scale, rv) for scale in scales for rv in priors)


def _serves_many(model: pm.Model, factor: Any, effects: Any, matrix: bool) -> bool:
    if matrix:
        # A Cholesky factor is not itself a set of effects.
        return any(model.rvs_to_transforms.get(rv) for rv in _free_in(model, factor))
    pairs = zip(factor.broadcastable[::-1], effects.broadcastable[::-1], strict=False)
    indexed = type(getattr(factor.owner, "op", None)).__name__.startswith("AdvancedSubtensor")
    positive = all(model.rvs_to_transforms.get(rv) for rv in _free_in(model, factor))
    return any(one and not other for one, other in pairs) or (indexed and positive)
