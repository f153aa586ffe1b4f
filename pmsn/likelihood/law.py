"""What the solver, the posterior and the diagnostics need of a family of errors.

A row is y = μ + σ·e. Its *error* e has mean zero, and is Z − E Z, where Z follows the family's
standard law, with location 0 and scale 1.
"""

import dataclasses
from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

#: Here the law is its limit at α = ∞ to rounding, and (αz)² is still finite.
LIMITING_THETA = 100.0


class Derivatives(NamedTuple):
    """Each row's log-likelihood, its gradient, and *minus* its second derivatives.

    The variables are the row's error e, the reciprocal b of its scale, and θ. An exact row adds
    log b to the log-density. An interval's ends lie b times its offsets from e.
    """

    value: np.ndarray
    by_error: np.ndarray
    by_b: np.ndarray
    by_theta: np.ndarray
    error_error: np.ndarray
    error_b: np.ndarray
    b_b: np.ndarray
    error_theta: np.ndarray
    b_theta: np.ndarray
    theta_theta: np.ndarray


class ExactTerms(NamedTuple):
    """The part of `Derivatives` that an exact row's log-density gives, for compiled loops."""

    value: np.ndarray
    by_error: np.ndarray
    by_theta: np.ndarray
    error_error: np.ndarray
    error_theta: np.ndarray
    theta_theta: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Law(ABC):
    """The standard law of Z. Its shape parameters are numbers, or arrays that broadcast."""

    theta: Any

    @property
    def alpha(self) -> Any:
        return np.sinh(np.minimum(np.maximum(self.theta, -LIMITING_THETA), LIMITING_THETA))

    def take(self, index: Any) -> Self:
        """Return the law whose shape parameters are those at `index`."""
        return type(self)(*(np.asarray(shape)[index] for shape in vars(self).values()))

    def mirrored(self, sign: Any = -1.0) -> Self:
        """Return the law of `sign`·Z."""
        return dataclasses.replace(self, theta=sign * self.theta)

    @abstractmethod
    def mean(self) -> Any: ...

    @abstractmethod
    def sd(self) -> Any: ...

    @abstractmethod
    def skewness(self) -> Any: ...

    @abstractmethod
    def logpdf(self, z: ArrayLike) -> np.ndarray:
        """Return the log-density at finite `z`."""

    @abstractmethod
    def logcdf(self, z: ArrayLike) -> np.ndarray:
        """Return log P(Z ≤ z), with a small relative error in both tails."""

    def rough_cdf(self, z: ArrayLike) -> np.ndarray:
        """Return P(Z ≤ z) with a small absolute error, which is all that a check needs."""
        return np.exp(self.logcdf(z))

    @abstractmethod
    def quantile(self, probability: ArrayLike) -> np.ndarray:
        """Return the z with that `probability` below it: ∓∞ at 0 and 1, and NaN beyond."""

    @abstractmethod
    def draw(self, rng: Any, size: Any) -> np.ndarray:
        """Draw Z from a Generator or a RandomState."""

    @abstractmethod
    def exact_derivatives(self, error: np.ndarray, b: ArrayLike) -> Derivatives:
        """Expand the log-likelihood of exact rows. `b` broadcasts against `error`."""

    @abstractmethod
    def interval_derivatives(
        self, error: np.ndarray, b: ArrayLike, below: ArrayLike, above: ArrayLike
    ) -> Derivatives:
        """Expand log P(`error` + `b`·`below` ≤ e ≤ `error` + `b`·`above`).

        One of the two offsets may be infinite. The other arguments broadcast against `error`.
        """

    def loglik(
        self, error: np.ndarray, b: np.ndarray, below: np.ndarray, above: np.ndarray
    ) -> np.ndarray:
        """Return the log-likelihood of rows that lie along the last axis of `error`.

        A row is exact if its offsets `below` and `above` are both zero. The law's parameters must
        not vary along that axis.
        """
        value = self.logpdf(error + self.mean())
        value += np.log(b)
        if len(at := np.flatnonzero(below < above)):
            b = np.broadcast_to(b, error.shape)[..., at]
            value[..., at] = self.interval_derivatives(
                error[..., at], b, below[at], above[at]
            ).value
        return value


def flat(shape: tuple[int, ...], *arrays: ArrayLike) -> list[np.ndarray]:
    """Return each array, broadcast to `shape`, as a new vector that a kernel can take."""
    vectors = []
    for array in arrays:
        full = np.empty(shape)
        full[...] = array
        vectors.append(full.reshape(-1))
    return vectors
