"""The penalty as a PyMC prior."""

import math
from typing import Any, ClassVar

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import GammaRV
from pytensor.tensor.random.utils import normalize_size_param

from pmsn.bayes.compat import draw, draws_shape, resized
from pmsn.maths.formula import as_float64
from pmsn.maths.normalisers import log_cauchy_series, log_normaliser
from pmsn.maths.penalties import PENALTIES, Q_SCALE, Penalty
from pmsn.sample.checks import check_penalty

# Proposals made for each hyperbolic draw. At least 85% are accepted at any λ, so the chance
# that all fail is below 1e-16, and no loop is needed.
_PROPOSALS = 20
# Past this log α, arcsinh α is log 2α to rounding.
_LARGE_LOG_ALPHA = 20.0


class PenaltyRV(SymbolicRandomVariable):
    extended_signature = "[rng],[size],()->[rng],()"
    _print_name = ("PenaltyPrior", "\\operatorname{PenaltyPrior}")
    penalty: ClassVar[Penalty]

    @classmethod
    def draw_magnitude(cls, lam: TensorVariable, size: Any, rng: Any) -> tuple[Any, TensorVariable]:
        """Return the next generator and draws of |θ|."""
        raise NotImplementedError

    @classmethod
    def rv_op(cls, lam: Any, *, size: Any = None, rng: Any = None) -> TensorVariable:
        lam, rng, size = as_float64(lam), normalize_rng_param(rng), normalize_size_param(size)
        inner = lam.type()
        shape = draws_shape(size, inner)
        next_rng, magnitude = cls.draw_magnitude(inner, shape, rng)
        next_rng, coin = draw(pt.random.uniform, 0, 1, size=shape, rng=next_rng)
        draws = pt.switch(coin < 0.5, -magnitude, magnitude).astype(pytensor.config.floatX)
        return cls(inputs=[rng, size, inner], outputs=[next_rng, draws])(rng, size, lam)


class RidgeRV(PenaltyRV):
    name = "ridge_prior"
    penalty = PENALTIES["ridge"]

    @classmethod
    def draw_magnitude(cls, lam: TensorVariable, size: Any, rng: Any) -> tuple[Any, TensorVariable]:
        rng, normal = draw(pt.random.normal, 0, 1, size=size, rng=rng)
        return rng, pt.abs(normal) / pt.sqrt(2 * lam)


class HyperbolicRV(PenaltyRV):
    name = "hyperbolic_prior"
    penalty = PENALTIES["hyperbolic"]

    @classmethod
    def draw_magnitude(cls, lam: TensorVariable, size: Any, rng: Any) -> tuple[Any, TensorVariable]:
        # Rejection. The log-density is concave, so it lies below 0 and below its tangent at the
        # θ where it is −1. That envelope is flat up to a knee, and its area equals that θ.
        area, rate = pt.arcsinh(1 / pt.sqrt(lam)), 2 * pt.sqrt(1 + lam)
        knee = area - 1 / rate
        many = (_PROPOSALS, *size)
        rng, position = draw(pt.random.uniform, 0, 1, size=many, rng=rng)
        rng, threshold = draw(pt.random.exponential, 1, size=many, rng=rng)
        drop = pt.maximum(-pt.log((1 - position) * area * rate), 0.0)
        theta = pt.minimum(position * area, knee) + drop / rate
        accepted = lam * cls.penalty.value(theta, pt) - drop <= threshold
        first = accepted & pt.eq(pt.cumsum(accepted.astype("int8"), axis=0), 1)
        return rng, pt.switch(first, theta, 0.0).sum(axis=0)


class LogCauchyRV(PenaltyRV):
    name = "log_cauchy_prior"
    penalty = PENALTIES["log_cauchy"]

    @classmethod
    def draw_magnitude(cls, lam: TensorVariable, size: Any, rng: Any) -> tuple[Any, TensorVariable]:
        # c·α² is Gamma(½)/Gamma(λ + k), where k is drawn by the terms of the normaliser's series.
        running = pt.cumsum(log_cauchy_series(lam), axis=-1)
        rng, position = draw(pt.random.uniform, 0, running[..., -1], size=size, rng=rng)
        shape = lam + pt.sum(position[..., None] > running, axis=-1)
        rng, above = draw(GammaRV(), 0.5, 1, size=size, rng=rng)
        # Gamma(s) underflows at a small s. It is Gamma(s + 1)·exp(−Exponential/s).
        rng, below = draw(GammaRV(), shape + 1, 1, size=size, rng=rng)
        rng, boost = draw(pt.random.exponential, 1, size=size, rng=rng)
        log_alpha = 0.5 * (pt.log(above / below) + boost / shape - math.log(Q_SCALE))
        capped = pt.minimum(log_alpha, _LARGE_LOG_ALPHA)
        return rng, pt.arcsinh(pt.exp(capped)) + (log_alpha - capped)


_RV_TYPES = {rv.penalty.name: rv for rv in (HyperbolicRV, RidgeRV, LogCauchyRV)}


class PenaltyPrior(Continuous):
    """The prior on θ with density ∝ exp(−λ·pen(θ)), normalised.

    With flat priors on the other parameters, the MAP is the penalised likelihood estimate.
    Find it with `pmsn.find_map`: θ = 0 is a local maximum, where ``pm.find_MAP`` stays.

    Parameters
    ----------
    lam : tensor_like of float, default 1
        The coefficient λ > 0. It may be ``pm.Data``, or have a prior of its own.
    penalty : {"hyperbolic", "ridge", "log_cauchy"}
        pen(θ) is sinh²θ, θ², or log(1 + 0.85625·sinh²θ).

    Examples
    --------
    >>> import pymc as pm
    >>> import pmsn
    >>> prior = pmsn.PenaltyPrior.dist(lam=0.5, penalty="ridge")  # the standard normal
    >>> round(float(pm.logp(prior, 1.0).eval()), 4)
    -1.4189
    """

    rv_type = PenaltyRV
    change_dist_size = resized

    @classmethod
    def rv_op(cls, lam: Any, *, penalty: str, size: Any = None, rng: Any = None) -> TensorVariable:
        return _RV_TYPES[penalty].rv_op(lam, size=size, rng=rng)

    @classmethod
    def dist(cls, lam: Any = 1.0, penalty: str = "hyperbolic", **kwargs: Any) -> TensorVariable:
        """Return an unnamed variable."""
        if not isinstance(lam, Variable):
            _check_fixed_lam(lam)
        return super().dist([lam], penalty=check_penalty(penalty).name, **kwargs)

    def support_point(rv: Any, size: Any, lam: Any) -> TensorVariable:
        return pt.zeros_like(lam) if rv_size_is_none(size) else pt.zeros(size)


def _check_fixed_lam(lam: Any) -> None:
    if isinstance(lam, list | tuple) and any(isinstance(item, Variable) for item in lam):
        return
    values = np.asarray(lam)
    if values.dtype.kind not in "iuf":
        raise TypeError(
            f"lam must be a number, not {lam!r}; to choose it from the data, give any positive "
            "value and call pmsn.cross_validate"
        )
    bad = ~(np.isfinite(values) & (values > 0))
    if bad.any():
        raise ValueError(
            f"lam must be positive and finite, not {values[bad][0]:g}; for no penalty, use pm.Flat"
        )


# Registered by hand: a `logp` method would not be told which penalty its variable has.
@_logprob.register(PenaltyRV)
def _logp(op: PenaltyRV, values: Any, rng: Any, size: Any, lam: Any, **kwargs: Any) -> Any:
    theta = as_float64(values[0])
    value = -lam * op.penalty.value(theta, pt) - log_normaliser(lam, op.penalty)
    return check_parameters(value, lam > 0, msg="lam > 0")
