"""The skew normal family, whose density is 2·φ(z)·Φ(αz)."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pmsn import params
from pmsn.likelihood import skew_normal_intervals
from pmsn.likelihood import skew_normal_kernels as kernels
from pmsn.likelihood.law import (
    INTERVALS_IN_A_CALL,
    WITHOUT_KAPPA,
    Derivatives,
    ExactTerms,
    Law,
    Mean,
    flat,
    of_exact_rows,
)
from pmsn.maths import numeric
from pmsn.maths.constants import HALF_NORMAL_MEAN


@dataclasses.dataclass(frozen=True, eq=False)
class SkewNormalLaw(Law):
    """The standard skew normal with shape α = sinh `theta`."""

    def mean(self) -> Any:
        return HALF_NORMAL_MEAN * np.tanh(self.theta)

    def mean_derivatives(self) -> Mean:
        by_theta = HALF_NORMAL_MEAN / (1 + self.alpha**2)
        return Mean(self.mean(), by_theta, 0.0, -2 * np.tanh(self.theta) * by_theta, 0.0, 0.0)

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
        return np.clip(special.ndtr(z) - 2 * special.owens_t(z, self.alpha), 0, 1)

    def quantile(self, probability: ArrayLike) -> np.ndarray:
        return numeric.quantile(probability, self.alpha)

    def draw(self, rng: Any, size: Any) -> np.ndarray:
        folded = np.abs(rng.standard_normal(size))
        plain = rng.standard_normal(size)
        return np.tanh(self.theta) * folded + plain / np.cosh(self.theta)

    def exact_derivatives(self, error: np.ndarray, b: ArrayLike) -> Derivatives:
        table = kernels.exact(*flat(error.shape, error, self.alpha))
        return of_exact_rows(b, **ExactTerms(*table.reshape(len(table), *error.shape))._asdict())

    def interval_derivatives(
        self, error: np.ndarray, b: ArrayLike, below: ArrayLike, above: ArrayLike
    ) -> Derivatives:
        vectors = flat(error.shape, error, b, self.alpha, below, above)
        table = np.empty((len(WITHOUT_KAPPA), error.size))
        for start in range(0, error.size, INTERVALS_IN_A_CALL):
            part = slice(start, start + INTERVALS_IN_A_CALL)
            table[:, part] = skew_normal_intervals.expand(*(vector[part] for vector in vectors))
        return Derivatives(*table.reshape(len(table), *error.shape))
