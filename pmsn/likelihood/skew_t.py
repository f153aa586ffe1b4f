"""The skew-t family of Azzalini and Capitanio (2003), with κ = 1/ν from 0 up to 1."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pmsn.likelihood import skew_t_intervals
from pmsn.likelihood import skew_t_kernels as kernels
from pmsn.likelihood.cdf_table import CdfTable
from pmsn.likelihood.law import (
    Derivatives,
    ExactTerms,
    Law,
    Mean,
    TailTerms,
    flat,
    of_exact_rows,
)
from pmsn.maths import skew_t_numeric

# Stands in for ν = ∞ in a draw, where χ²/ν is 1 to rounding.
_LARGEST_NU = 1e40


@dataclasses.dataclass(frozen=True, eq=False)
class SkewTLaw(Law):
    """The standard skew-t with shape α = sinh `theta`, and 1/`kappa` degrees of freedom."""

    kappa: Any

    @property
    def heaviness(self) -> Any:
        return self.kappa

    def mean(self) -> Any:
        return self.mean_derivatives().value

    def mean_derivatives(self) -> Mean:
        shape = np.broadcast(self.theta, self.kappa).shape
        table = kernels.means(*flat(shape, self.alpha, self.kappa))
        return Mean(*table.reshape(len(table), *shape))

    def sd(self) -> Any:
        """The standard deviation, which is infinite unless ν > 2."""
        with np.errstate(divide="ignore"):
            return np.sqrt(1 / np.maximum(1 - 2 * self.kappa, 0.0) - self.mean() ** 2)

    def skewness(self) -> Any:
        """The skewness, which is NaN unless ν > 3."""
        kappa = np.where(np.less(self.kappa, 1 / 3), self.kappa, np.nan)
        mean = self.mean()
        third = (3 - np.tanh(self.theta) ** 2) / (1 - 3 * kappa) - 3 / (1 - 2 * kappa) + 2 * mean**2
        return mean * third / self.sd() ** 3

    def logpdf(self, z: ArrayLike) -> np.ndarray:
        shape = np.broadcast(z, self.theta, self.kappa).shape
        return kernels.logpdf(*flat(shape, z, self.alpha, self.kappa)).reshape(shape)

    def logcdf(self, z: ArrayLike) -> np.ndarray:
        return skew_t_numeric.logcdf(z, self.alpha, self.kappa)

    def rough_cdf(self, z: ArrayLike) -> np.ndarray:
        table = CdfTable(SkewTLaw(np.array([self.theta]), np.array([self.kappa])))
        return table.cdf_and_pdf(np.reshape(z, (1, -1)))[0].reshape(np.shape(z))

    def quantile(self, probability: ArrayLike) -> np.ndarray:
        return skew_t_numeric.quantile(probability, self.alpha, self.kappa)

    def draw(self, rng: Any, size: Any) -> np.ndarray:
        folded = np.abs(rng.standard_normal(size))
        plain = rng.standard_normal(size)
        nu = 1 / np.maximum(self.kappa, 1 / _LARGEST_NU)
        skew_normal = np.tanh(self.theta) * folded + plain / np.cosh(self.theta)
        return skew_normal / np.sqrt(rng.chisquare(nu, size) / nu)

    def exact_derivatives(self, error: np.ndarray, b: ArrayLike) -> Derivatives:
        table = kernels.exact(*flat(error.shape, error, self.alpha, self.kappa))
        names = ExactTerms._fields + TailTerms._fields
        return of_exact_rows(
            b, **dict(zip(names, table.reshape(len(table), *error.shape), strict=True))
        )

    def interval_derivatives(
        self, error: np.ndarray, b: ArrayLike, below: ArrayLike, above: ArrayLike
    ) -> Derivatives:
        return skew_t_intervals.expand(self, self.kappa, error, b, below, above)
