"""The standard normal's log-cdf and inverse Mills ratio, accurate in the far lower tail."""

import math

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

# float64 on purpose: PyTensor stores a Python float as float32 where that loses nothing.
_PEAK = pt.constant(1 / math.sqrt(2 * math.pi), dtype="float64")

# Below this, erfc nears underflow and the asymptotic series is already exact to rounding.
# The pair is faster than erfcx, and needs no extra package under JAX.
_FAR = -30.0
_SERIES = (10395.0, -945.0, 105.0, -15.0, 3.0, -1.0, 1.0)


def log_ndtr_and_mills(u: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
    """Return log Φ(u) and its derivative φ(u)/Φ(u).

    For u > 0 the error of log Φ is absolute (1e-16), which suits a term of a log-density.
    """
    far = u < _FAR
    # Each branch gets an argument that is safe for it, or its unused gradient would be NaN.
    near_u = pt.clip(u, _FAR, -_FAR)
    far_u = pt.switch(far, u, _FAR)
    inverse = 1 / far_u
    # As a product, PyTensor would rewrite each use of the square into two divisions.
    series, square = _SERIES[0], pt.sqr(inverse)
    for coefficient in _SERIES[1:]:
        series = series * square + coefficient
    # Φ(u) in the body; Φ(u)·exp(u²/2) in the tail.
    mass = pt.switch(far, -_PEAK * inverse * series, 0.5 * pt.erfc(-math.sqrt(0.5) * near_u))
    log_ndtr = pt.log(mass) - pt.switch(far, 0.5 * far_u * far_u, 0.0)
    mills = _PEAK * pt.switch(far, 1.0, pt.exp(-0.5 * near_u * near_u)) / mass
    return log_ndtr, mills
