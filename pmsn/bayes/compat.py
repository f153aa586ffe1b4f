"""What differs between PyMC 5 and 6."""

from typing import Any

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable


def draw(op: Any, *params: Any, size: Any, rng: Any) -> tuple[Any, TensorVariable]:
    """Return the next generator and float64 draws from the random variable `op`.

    Calling `op` needs ``return_next_rng`` on PyMC 6, which 5 lacks. Its node is alike on both.
    """
    tensors = [pt.as_tensor_variable(param).astype("float64") for param in params]
    next_rng, draws = op.make_node(rng, size, *tensors).outputs
    return next_rng, draws
