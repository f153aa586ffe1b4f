"""A probability that carries its first two derivatives by κ through sums and differences."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable


@dataclass(frozen=True)
class Mass:
    """A probability and its two derivatives. All three may have been divided by one scale."""

    value: Any
    first: Any = 0.0
    second: Any = 0.0

    @classmethod
    def of(cls, value: TensorVariable, log_first: Any, log_second: Any) -> "Mass":
        """Return the mass `value`, given the derivatives of its logarithm."""
        return cls(value, value * log_first, value * (log_second + pt.sqr(log_first)))

    def __add__(self, other: "Mass") -> "Mass":
        return Mass(self.value + other.value, self.first + other.first, self.second + other.second)

    def __sub__(self, other: "Mass") -> "Mass":
        return Mass(self.value - other.value, self.first - other.first, self.second - other.second)

    def scaled(self, factor: Any) -> "Mass":
        """Multiply by a `factor` that counts as constant, such as a change of scale."""
        return Mass(self.value * factor, self.first * factor, self.second * factor)

    def summed(self) -> "Mass":
        """Add up the last axis, which holds a quadrature's nodes."""
        return Mass(*(pt.sum(part, axis=-1) for part in (self.value, self.first, self.second)))


def choose(condition: TensorVariable, if_true: Mass, if_false: Mass) -> Mass:
    return Mass(
        pt.switch(condition, if_true.value, if_false.value),
        pt.switch(condition, if_true.first, if_false.first),
        pt.switch(condition, if_true.second, if_false.second),
    )


class LogMass(NamedTuple):
    """log F and its derivatives by κ; and the tail's scale over F, which the others need."""

    value: TensorVariable
    by_kappa: TensorVariable
    by_kappa_twice: TensorVariable
    scale_over_cdf: TensorVariable


def log_cdf_from_tail(
    is_left: TensorVariable, log_scale: TensorVariable, tail: Mass, rest: Mass
) -> LogMass:
    """Return log F at a point, from the tail beyond it, away from 0, and the `rest` of the mass.

    The tail is given over its scale, so that it cannot underflow.
    """
    scale = pt.exp(log_scale)
    beyond = tail.value * scale
    value = pt.switch(
        beyond > 0.5,
        pt.switch(is_left, pt.log1p(-pt.minimum(rest.value, 0.5)), pt.log(rest.value)),
        pt.switch(is_left, log_scale + pt.log(tail.value), pt.log1p(-pt.minimum(beyond, 0.5))),
    )
    cdf = choose(is_left, tail, rest)
    by_kappa = cdf.first / cdf.value
    by_kappa_twice = cdf.second / cdf.value - pt.sqr(by_kappa)
    return LogMass(value, by_kappa, by_kappa_twice, pt.switch(is_left, 1.0, scale) / cdf.value)
