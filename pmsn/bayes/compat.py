"""What differs between PyMC 5 and 6, and the ways round their rough edges."""

from typing import Any

import pytensor.tensor as pt
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pytensor.tensor import TensorVariable

try:
    from pytensor.conditional.op import IfElse as IfElse
except ImportError:  # Earlier versions of PyTensor.
    from pytensor.ifelse import IfElse as IfElse


def draw(op: Any, *params: Any, size: Any, rng: Any) -> tuple[Any, TensorVariable]:
    """Return the next generator and float64 draws from the random variable `op`.

    Calling `op` needs ``return_next_rng`` on PyMC 6, which 5 lacks. Its node is alike on both.
    """
    tensors = [pt.as_tensor_variable(param).astype("float64") for param in params]
    next_rng, draws = op.make_node(rng, size, *tensors).outputs
    return next_rng, draws


def draws_shape(size: Any, *params: TensorVariable) -> TensorVariable:
    """Return the shape of the draws: `size`, or else that of the broadcast `params`.

    A size that was left out must stay out of the variable's own inputs. PyMC would hold the
    log-probability to it, and a parameter of shape (1,) could not meet a longer value.
    """
    if rv_size_is_none(size):
        return implicit_size_from_params(*params, ndims_params=[0] * len(params))
    return size


def resized(rv: TensorVariable, size: Any, expand: bool) -> TensorVariable:
    """Return `rv` with a new `size`. PyMC's own rule cannot expand a size that was left out."""
    op = rv.owner.op
    return op.rv_op(*op.dist_params(rv.owner), size=(*size, *rv.shape) if expand else size)


def with_target_accept(options: dict[str, Any], default: float) -> dict[str, Any]:
    """Return a copy of ``pm.sample``'s `options` that names one acceptance rate, as a keyword.

    There are three places to give it. PyMC writes into the caller's dicts, 6 refuses a rate in
    two of them, and 5 ignores or trips on one of them.
    """
    options = dict(options)
    places = [options]
    for name in ("nuts", "nuts_sampler_kwargs"):
        if given := options.pop(name, None):
            options[name] = dict(given)
            places.append(options[name])
    rates = {place.pop("target_accept") for place in places if "target_accept" in place}
    if len(rates) > 1:
        raise ValueError(f"target_accept is given twice, as {min(rates)} and {max(rates)}")
    kept = {name: value for name, value in options.items() if not _is_empty(value)}
    return kept | {"target_accept": rates.pop() if rates else default}


def _is_empty(value: Any) -> bool:
    return isinstance(value, dict) and not value
