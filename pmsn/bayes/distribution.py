"""The skew normal as a PyMC distribution, and the parts that the skew-t shares."""

from collections.abc import Callable
from typing import Any

import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_parameters, check_parameters
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from pmsn.bayes.compat import draw, draws_shape, resized
from pmsn.maths import cdf, density, interval
from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.maths.formula import as_float64
from pmsn.maths.quantile import quantile

#: The names of the parameters in a log-probability's graph. They show there through any wrapper,
#: such as ``pm.Truncated`` or a mixture, so `find_map` can tell what moves each observation's θ.
MARKS = ("pmsn.mu", "pmsn.sigma", "pmsn.theta")


def marked(*parameters: TensorVariable) -> list[TensorVariable]:
    return [parameter.copy(name=name) for parameter, name in zip(parameters, MARKS, strict=True)]


def given_theta(theta: Any, alpha: Any) -> Any:
    """Return θ from whichever of the two a user gave, or 0."""
    if alpha is None:
        return 0.0 if theta is None else theta
    if theta is not None:
        raise ValueError("give theta or alpha, not both: alpha is sinh(theta)")
    return pt.arcsinh(as_float64(alpha))


def full_mean(size: Any, mu: TensorVariable, *others: TensorVariable) -> TensorVariable:
    """Return `mu` in the shape of the draws."""
    mean = pt.broadcast_arrays(mu, *others)[0]
    return mean if rv_size_is_none(size) else pt.full(size, mean)


def draw_from_origin(
    rng: Any, shape: Any, sigma: TensorVariable, theta: TensorVariable
) -> tuple[Any, TensorVariable]:
    """Return the next generator, and skew normal draws whose location ξ is 0."""
    # σ scales the normals, so that a negative one is refused as pm.Normal refuses it.
    rng, folded = draw(pt.random.normal, 0, sigma, size=shape, rng=rng)
    rng, plain = draw(pt.random.normal, 0, sigma, size=shape, rng=rng)
    return rng, pt.tanh(theta) * pt.abs(folded) + plain / pt.sqrt(1 + density.to_alpha(theta) ** 2)


def recorded_logp(
    logpdf: Callable[..., TensorVariable],
    logprob: Callable[..., TensorVariable],
    value: TensorVariable,
    low: TensorVariable,
    high: TensorVariable,
    *parameters: TensorVariable,
) -> TensorVariable:
    """Return the `logpdf` of `value` where `low` equals `high`, and else their `logprob`."""
    if low.type.broadcastable == (True,) * low.ndim:
        # One pair of ends for all means that there are none, and the density is far cheaper.
        return logpdf(value, *parameters)
    ends = [pt.switch(pt.eq(low, high), value, end) for end in (low, high)]
    return logprob(*ends, *parameters)


class SkewedRV(SymbolicRandomVariable):
    """A random variable whose parameters are all scalars that broadcast."""

    @staticmethod
    def draws(rng: Any, shape: Any, *params: TensorVariable) -> tuple[Any, TensorVariable]:
        """Return the next generator, and the draws."""
        raise NotImplementedError

    @classmethod
    def rv_op(cls, *given: Any, size: Any = None, rng: Any = None) -> TensorVariable:
        params = [as_float64(param) for param in given]
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        # Fresh inputs, since one variable may be given for two parameters.
        inner = [param.type() for param in params]
        next_rng, draws = cls.draws(rng, draws_shape(size, *inner), *inner)
        # PyMC's samplers refuse a model whose variables are not all of this type.
        draws = draws.astype(pytensor.config.floatX)
        return cls(inputs=[rng, size, *inner], outputs=[next_rng, draws])(rng, size, *params)


class SkewNormalRV(SkewedRV):
    name = "pmsn_skew_normal"
    extended_signature = "[rng],[size],(),(),()->[rng],()"
    _print_name = ("SkewNormal", "\\operatorname{SkewNormal}")

    @staticmethod
    def draws(rng: Any, shape: Any, *params: TensorVariable) -> tuple[Any, TensorVariable]:
        mu, sigma, theta = params[:3]
        rng, errors = draw_from_origin(rng, shape, sigma, theta)
        return rng, mu + (errors - sigma * HALF_NORMAL_MEAN * pt.tanh(theta))


class SkewNormal(Continuous):
    """The skew normal distribution, by its mean, its scale and θ = arcsinh α.

    The density is (2/σ)·φ(z)·Φ(αz), with z = (y − μ)/σ + √(2/π)·tanh θ. Unlike
    ``pm.SkewNormal``, whose ``mu`` is the location ξ, it has a log-cdf and quantiles, so it can
    be censored and truncated.

    Parameters
    ----------
    mu : tensor_like of float, default 0
        The mean.
    sigma : tensor_like of float, default 1
        The scale ω > 0. It is the standard deviation only at θ = 0.
    theta : tensor_like of float, default 0
        The shape. Zero gives the normal distribution.
    alpha : tensor_like of float, optional
        The usual shape, sinh θ, in place of `theta`.

    Examples
    --------
    >>> import pymc as pm
    >>> import pmsn
    >>> skewed = pmsn.SkewNormal.dist(mu=0.0, sigma=1.0, alpha=3.0)
    >>> round(float(pm.logp(skewed, 0.5).eval()), 4)
    -1.0158
    """

    rv_type = SkewNormalRV
    change_dist_size = resized
    rv_op = SkewNormalRV.rv_op

    @classmethod
    def dist(
        cls, mu: Any = 0.0, sigma: Any = 1.0, theta: Any = None, *, alpha: Any = None, **kwargs: Any
    ) -> TensorVariable:
        """Return an unnamed variable, for ``pm.Censored``, ``pm.Mixture`` and the like."""
        return super().dist([mu, sigma, given_theta(theta, alpha)], **kwargs)

    # PyMC calls the functions below without an instance.

    def support_point(rv: Any, size: Any, mu: Any, sigma: Any, theta: Any) -> TensorVariable:
        return full_mean(size, mu, sigma, theta)

    def logp(value: Any, mu: Any, sigma: Any, theta: Any) -> TensorVariable:
        result = density.logpdf(value, *marked(mu, sigma, theta))
        return check_parameters(result, sigma > 0, msg="sigma > 0")

    def logcdf(value: Any, mu: Any, sigma: Any, theta: Any) -> TensorVariable:
        result = cdf.logcdf(value, *marked(mu, sigma, theta))
        return check_parameters(result, sigma > 0, msg="sigma > 0")

    def logccdf(value: Any, mu: Any, sigma: Any, theta: Any) -> TensorVariable:
        result = cdf.logccdf(value, *marked(mu, sigma, theta))
        return check_parameters(result, sigma > 0, msg="sigma > 0")

    def icdf(value: Any, mu: Any, sigma: Any, theta: Any) -> TensorVariable:
        return check_icdf_parameters(quantile(value, mu, sigma, theta), sigma > 0, msg="sigma > 0")


class RecordedRV(SkewNormalRV):
    name = "pmsn_recorded_skew_normal"
    extended_signature = "[rng],[size],(),(),(),(),(),()->[rng],()"


class Recorded(Continuous):
    """Skew normal values that each count `weight` times, and may be known only to an interval.

    Where `low` and `high` are equal the observed value is exact. A draw is one exact value.
    """

    rv_type = RecordedRV
    rv_op = RecordedRV.rv_op

    @classmethod
    def dist(
        cls, mu: Any, sigma: Any, theta: Any, low: Any, high: Any, weight: Any, **kwargs: Any
    ) -> TensorVariable:
        return super().dist([mu, sigma, theta, low, high, weight], **kwargs)

    def support_point(rv: Any, size: Any, *params: Any) -> TensorVariable:
        return full_mean(size, *params)

    def logp(
        value: Any, mu: Any, sigma: Any, theta: Any, low: Any, high: Any, weight: Any
    ) -> TensorVariable:
        parameters = marked(mu, sigma, theta)
        result = recorded_logp(density.logpdf, interval.logprob, value, low, high, *parameters)
        return check_parameters(weight * result, sigma > 0, msg="sigma > 0")
