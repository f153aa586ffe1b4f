"""What the solver, the posterior and the diagnostics need of a family of errors.

A row is y = μ + σ·e. Its *error* e has mean zero, and is Z − E Z, where Z follows the family's
standard law, with location 0 and scale 1.
"""

import dataclasses
from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pmsn.maths.loops import jit

#: Here the law is its limit at α = ∞ to rounding, and (αz)² is still finite.
LIMITING_THETA = 100.0
#: Rows in one pass of a compiled loop, so that its scratch vectors stay in the first-level cache.
BLOCK = 512
#: Intervals in one call of a kernel. The cdf keeps some tens of quadrature nodes for each.
INTERVALS_IN_A_CALL = 4_096


class Derivatives(NamedTuple):
    """Each row's log-likelihood, its gradient, and *minus* its second derivatives.

    The variables are the row's error e, the reciprocal b of its scale, θ, and κ = 1/ν in a family
    that has it. An exact row adds log b to the log-density. An interval's ends lie b times its
    offsets from e.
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
    by_kappa: Any = 0.0
    error_kappa: Any = 0.0
    b_kappa: Any = 0.0
    theta_kappa: Any = 0.0
    kappa_kappa: Any = 0.0


#: The fields of `Derivatives` that every family has.
WITHOUT_KAPPA = Derivatives._fields[: -len(Derivatives._field_defaults)]


class ExactTerms(NamedTuple):
    """The part of `Derivatives` that an exact row's log-density gives, for compiled loops."""

    value: np.ndarray
    by_error: np.ndarray
    by_theta: np.ndarray
    error_error: np.ndarray
    error_theta: np.ndarray
    theta_theta: np.ndarray


class TailTerms(NamedTuple):
    """What a family with κ adds to `ExactTerms`."""

    by_kappa: np.ndarray
    error_kappa: np.ndarray
    theta_kappa: np.ndarray
    kappa_kappa: np.ndarray


@jit
def empty_terms(size: int) -> ExactTerms:
    table = np.empty((6, size))
    return ExactTerms(table[0], table[1], table[2], table[3], table[4], table[5])


@jit
def empty_tail_terms(size: int) -> TailTerms:
    table = np.empty((4, size))
    return TailTerms(table[0], table[1], table[2], table[3])


class Mean(NamedTuple):
    """E Z, with its gradient and its second derivatives."""

    value: Any
    by_theta: Any
    by_kappa: Any
    theta_theta: Any
    theta_kappa: Any
    kappa_kappa: Any


@dataclasses.dataclass(frozen=True, eq=False)
class Law(ABC):
    """The standard law of Z. Its shape parameters are numbers, or arrays that broadcast."""

    theta: Any

    @property
    def alpha(self) -> Any:
        return np.sinh(np.minimum(np.maximum(self.theta, -LIMITING_THETA), LIMITING_THETA))

    @property
    def heaviness(self) -> Any:
        """One over the power at which the tails fall; 0 if they fall faster than any."""
        return 0.0

    def take(self, index: Any) -> Self:
        """Return the law whose shape parameters are those at `index`."""
        return type(self)(*(np.asarray(shape)[index] for shape in vars(self).values()))

    def mirrored(self, sign: Any = -1.0) -> Self:
        """Return the law of `sign`·Z."""
        return dataclasses.replace(self, theta=sign * self.theta)

    @abstractmethod
    def mean(self) -> Any: ...

    @abstractmethod
    def mean_derivatives(self) -> Mean: ...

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

    @abstractmethod
    def rough_cdf(self, z: ArrayLike) -> np.ndarray:
        """Return one law's P(Z ≤ z) with a small absolute error, as a check needs it.

        Unlike `logcdf` it compiles nothing new, which would add seconds to the first printing.
        """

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


def of_exact_rows(b: ArrayLike, **terms: np.ndarray) -> Derivatives:
    """Return the `Derivatives` of log f + log `b`, given the `terms` of log f."""
    shape = terms["value"].shape
    inverse = np.broadcast_to(np.divide(1, b), shape)
    zero = np.zeros(shape)
    terms["value"] = terms["value"] + np.log(b)
    return Derivatives(**terms, by_b=inverse, error_b=zero, b_b=inverse * inverse, b_theta=zero)


def flat(shape: tuple[int, ...], *arrays: ArrayLike) -> list[np.ndarray]:
    """Return each array, broadcast to `shape`, as a new vector that a kernel can take."""
    vectors = []
    for array in arrays:
        full = np.empty(shape)
        full[...] = array
        vectors.append(full.reshape(-1))
    return vectors
