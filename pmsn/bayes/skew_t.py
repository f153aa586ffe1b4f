"""Azzalini and Capitanio's skew-t as a PyMC distribution."""

from collections.abc import Callable
from typing import Any

import pytensor.scalar as ps
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_parameters, check_parameters
from pymc.distributions.distribution import Continuous
from pytensor.compile.ops import ViewOp
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random.basic import GammaRV

from pmsn.bayes.compat import draw, resized
from pmsn.bayes.distribution import (
    SkewedRV,
    draw_from_origin,
    full_mean,
    given_theta,
    marked,
    recorded_logp,
)
from pmsn.maths import skew_t_cdf, skew_t_density, skew_t_interval
from pmsn.maths.formula import as_float64, inlined
from pmsn.maths.skew_t_quantile import quantile

#: Like `MARKS`, it shows a skew-t in a log-probability's graph through any wrapper.
KAPPA_MARK = "pmsn.kappa"
_DOMAIN = "nu > 1, sigma > 0"
# Stands in for a larger ν in draws: χ²/ν is 1 to rounding here, and NaN at infinity.
_LARGEST_NU = pt.constant(1e40, dtype="float64")


def _to_kappa(nu: TensorVariable) -> TensorVariable:
    """Return 1/ν, and where ν was written as 1/κ, κ itself.

    Through two reciprocals, the gradient at κ = 0 would be 0·∞.
    """
    if nu.owner is not None:
        op, inputs = nu.owner.op, nu.owner.inputs
        operation = getattr(op, "scalar_op", None)
        if isinstance(op, DimShuffle):
            return _to_kappa(inputs[0]).dimshuffle(op.new_order)
        if isinstance(op, ViewOp) or isinstance(operation, ps.Identity):
            return _to_kappa(inputs[0])
        if isinstance(operation, ps.Cast) and nu.dtype == "float64":
            return _to_kappa(inputs[0])
        if isinstance(operation, ps.Reciprocal):
            return as_float64(inputs[0])
        if isinstance(operation, ps.TrueDiv):
            return as_float64(inputs[1]) / inputs[0]
    return 1 / as_float64(nu)


def _checked(
    function: Callable[..., TensorVariable], value: Any, nu: Any, mu: Any, sigma: Any, theta: Any
) -> TensorVariable:
    result = function(value, *marked(mu, sigma, theta), _to_kappa(nu).copy(name=KAPPA_MARK))
    return check_parameters(result, nu > 1, sigma > 0, msg=_DOMAIN)


class SkewTRV(SkewedRV):
    name = "pmsn_skew_t"
    extended_signature = "[rng],[size],(),(),(),()->[rng],()"
    _print_name = ("SkewT", "\\operatorname{SkewT}")

    @staticmethod
    def draws(rng: Any, shape: Any, *params: TensorVariable) -> tuple[Any, TensorVariable]:
        nu, mu, sigma, theta = params[:4]
        # With no mean to put at μ, a draw would be a number that looks right and is not.
        nu = check_parameters(nu, nu > 1, msg="nu > 1", can_be_replaced_by_ninf=False)
        half = pt.minimum(nu, _LARGEST_NU) / 2
        rng, errors = draw_from_origin(rng, shape, sigma, theta)
        rng, precision = draw(GammaRV(), half, 1 / half, size=shape, rng=rng)
        mean = skew_t_density.standard_mean(theta, 1 / nu, inlined)
        return rng, mu + (errors / pt.sqrt(precision) - sigma * mean)


class SkewT(Continuous):
    """The skew-t distribution, by its degrees of freedom, its mean, its scale and θ = arcsinh α.

    It is Azzalini and Capitanio's, the ``ST`` of R's ``sn``; ``pm.SkewStudentT`` is another family.
    With Student's t and T, the density is (2/σ)·t(z; ν)·T(αz·√((ν + 1)/(ν + z²)); ν + 1), where
    z = (y − ξ)/σ and the location ξ is such that the mean is μ.

    Parameters
    ----------
    nu : tensor_like of float
        The degrees of freedom ν > 1. Infinity gives `SkewNormal`.
    mu : tensor_like of float, default 0
        The mean.
    sigma : tensor_like of float, default 1
        The scale ω > 0, which is not the standard deviation.
    theta : tensor_like of float, default 0
        The shape. Zero gives Student's distribution.
    alpha : tensor_like of float, optional
        The usual shape, sinh θ, in place of `theta`.

    Examples
    --------
    >>> import pymc as pm
    >>> import pmsn
    >>> heavy = pmsn.SkewT.dist(nu=4.0, mu=0.0, sigma=1.0, alpha=3.0)
    >>> round(float(pm.logp(heavy, 0.5).eval()), 4)
    -1.3477
    """

    rv_type = SkewTRV
    change_dist_size = resized
    rv_op = SkewTRV.rv_op

    @classmethod
    def dist(
        cls,
        nu: Any,
        mu: Any = 0.0,
        sigma: Any = 1.0,
        theta: Any = None,
        *,
        alpha: Any = None,
        **kwargs: Any,
    ) -> TensorVariable:
        """Return an unnamed variable, for ``pm.Censored``, ``pm.Mixture`` and the like."""
        return super().dist([nu, mu, sigma, given_theta(theta, alpha)], **kwargs)

    # PyMC calls the functions below without an instance.

    def support_point(rv: Any, size: Any, nu: Any, mu: Any, *others: Any) -> TensorVariable:
        return full_mean(size, mu, nu, *others)

    def logp(value: Any, *params: Any) -> TensorVariable:
        return _checked(skew_t_density.logpdf, value, *params)

    def logcdf(value: Any, *params: Any) -> TensorVariable:
        return _checked(skew_t_cdf.logcdf, value, *params)

    def logccdf(value: Any, *params: Any) -> TensorVariable:
        return _checked(skew_t_cdf.logccdf, value, *params)

    def icdf(value: Any, nu: Any, mu: Any, sigma: Any, theta: Any) -> TensorVariable:
        result = quantile(value, mu, sigma, theta, _to_kappa(nu))
        return check_icdf_parameters(result, nu > 1, sigma > 0, msg=_DOMAIN)


class RecordedSkewTRV(SkewTRV):
    name = "pmsn_recorded_skew_t"
    extended_signature = "[rng],[size],(),(),(),(),(),(),()->[rng],()"


class RecordedSkewT(Continuous):
    """Skew-t values that each count `weight` times, and may be known only to an interval.

    Where `low` and `high` are equal the observed value is exact. A draw is one exact value.
    """

    rv_type = RecordedSkewTRV
    rv_op = RecordedSkewTRV.rv_op

    @classmethod
    def dist(
        cls,
        nu: Any,
        mu: Any,
        sigma: Any,
        theta: Any,
        low: Any,
        high: Any,
        weight: Any,
        **kwargs: Any,
    ) -> TensorVariable:
        return super().dist([nu, mu, sigma, theta, low, high, weight], **kwargs)

    def support_point(rv: Any, size: Any, nu: Any, mu: Any, *others: Any) -> TensorVariable:
        return full_mean(size, mu, nu, *others)

    def logp(
        value: Any, nu: Any, mu: Any, sigma: Any, theta: Any, low: Any, high: Any, weight: Any
    ) -> TensorVariable:
        def weighted(value: Any, *parameters: Any) -> TensorVariable:
            functions = skew_t_density.logpdf, skew_t_interval.logprob
            return weight * recorded_logp(*functions, value, low, high, *parameters)

        return _checked(weighted, value, nu, mu, sigma, theta)
