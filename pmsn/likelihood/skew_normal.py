"""The skew normal family, whose density is 2·φ(z)·Φ(αz)."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pmsn import params
from pmsn.likelihood import skew_normal_kernels as kernels
from pmsn.likelihood.law import Derivatives, ExactTerms, Law, flat
from pmsn.maths import numeric
from pmsn.maths.constants import HALF_NORMAL_MEAN

# Intervals in one call. The cdf keeps some tens of quadrature nodes for each.
_INTERVALS_IN_A_CALL = 4_096


@dataclasses.dataclass(frozen=True, eq=False)
class SkewNormalLaw(Law):
    """The standard skew normal with shape α = sinh `theta`."""

    def mean(self) -> Any:
        return HALF_NORMAL_MEAN * np.tanh(self.theta)

    def sd(self) -> Any:
        return np.sqrt(1 - self.mean() ** 2)

    def skewness(self) -> Any:
        return params.to_centred(0, 1, self.theta).skewness

    def logpdf(self, z: ArrayLike) -> np.ndarray:
        shape = np.broadcast(z, self.theta).shape
        return kernels.logpdf(*flat(shape, z, self.alpha)).reshape(shape)

    def logcdf(self, z: ArrayLike) -> np.ndarray:
        return numeric.logcdf(z, self.alpha)

    def rough_cdf(self, z: ArrayLike) -> np.ndarray:
        # Unlike `logcdf` it compiles nothing, which would add seconds to the first printing.
        return np.clip(special.ndtr(z) - 2 * special.owens_t(z, self.alpha), 0, 1)

    def quantile(self, probability: ArrayLike) -> np.ndarray:
        return numeric.quantile(probability, self.alpha)

    def draw(self, rng: Any, size: Any) -> np.ndarray:
        folded = np.abs(rng.standard_normal(size))
        plain = rng.standard_normal(size)
        return np.tanh(self.theta) * folded + plain / np.cosh(self.theta)

    def exact_derivatives(self, error: np.ndarray, b: ArrayLike) -> Derivatives:
        shape = error.shape
        table = kernels.exact(*flat(shape, error, self.alpha))
        terms = ExactTerms(*table.reshape(-1, *shape))
        inverse = np.broadcast_to(np.divide(1, b), shape)
        zero = np.zeros(shape)
        return Derivatives(
            **terms._replace(value=terms.value + np.log(b))._asdict(),
            by_b=inverse,
            error_b=zero,
            b_b=inverse * inverse,
            b_theta=zero,
        )

    def interval_derivatives(
        self, error: np.ndarray, b: ArrayLike, below: ArrayLike, above: ArrayLike
    ) -> Derivatives:
        vectors = flat(error.shape, error, b, self.alpha, below, above)
        table = np.empty((len(Derivatives._fields), error.size))
        for start in range(0, error.size, _INTERVALS_IN_A_CALL):
            part = slice(start, start + _INTERVALS_IN_A_CALL)
            table[:, part] = kernels.interval(*(vector[part] for vector in vectors)).T
        return Derivatives(*table.reshape(len(table), *error.shape))
