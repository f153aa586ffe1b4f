"""A checked sample."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pmsn.sample.family import SKEW_NORMAL, Family
from pmsn.sample.frozen import Frozen

# Counts are expanded only where each value needs its own place. This many take about 5 GB.
_MOST_EXPANDED = 100_000_000


def check_expansion(total: float) -> None:
    if total > _MOST_EXPANDED:
        raise ValueError(
            f"the weights add up to {total:,.0f}, and this step can repeat at most "
            f"{_MOST_EXPANDED:,} values; a fit at a fixed lam has no such limit"
        )


class Covariates(NamedTuple):
    """What sets the mean and the scale of some rows. The fields are as in `Sample`."""

    design: np.ndarray
    offset: np.ndarray | None = None
    scale_design: np.ndarray | None = None
    scale_offset: np.ndarray | None = None

    def take(self, index: Any) -> "Covariates":
        return Covariates(*(None if field is None else field[index] for field in self))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Sample(Frozen):
    """The rows that are fitted, in the order given.

    Attributes
    ----------
    values : ndarray
        Finite, and not all equal. For an interval it is a stand-in: the middle, or the finite end.
    weights : ndarray or None
        Positive, and of an integer type if all are whole; None if no weights were given.
    name : str or None
        The name of the series that they came from.
    kept : ndarray or None
        Which of the caller's rows these are; None if they are all of them.
    low, high : ndarray or None
        The ends of each row's interval: equal if it is exact, and at most one of them infinite.
        None if every row is exact.
    design : ndarray or None
        A column for each coefficient of the mean, of full rank. None for one common mean.
    terms : tuple of str
        The coefficients' names in a regression, else empty.
    scale_design : ndarray or None
        A column for each coefficient of log σ, which together span the constant. None for one
        common scale. Where it is given, so is `design`.
    scale_terms : tuple of str
        Those coefficients' names. It is empty unless a formula for the scale was given.
    family : Family
        The errors' family.
    offset, scale_offset : ndarray or None
        Known terms of the mean and of log σ. Where one is given, so is its design.
    """

    values: np.ndarray
    weights: np.ndarray | None = None
    name: str | None = None
    kept: np.ndarray | None = None
    low: np.ndarray | None = None
    high: np.ndarray | None = None
    design: np.ndarray | None = None
    terms: tuple[str, ...] = ()
    scale_design: np.ndarray | None = None
    scale_terms: tuple[str, ...] = ()
    family: Family = SKEW_NORMAL
    offset: np.ndarray | None = None
    scale_offset: np.ndarray | None = None

    @functools.cached_property
    def n(self) -> Any:
        """The sum of the weights: an int, unless some are not whole."""
        if self.weights is None:
            return len(self.values)
        # Summed exactly, so that the order of the rows never matters.
        return (
            math.fsum(self.weights) if self.weights.dtype.kind == "f" else int(self.weights.sum())
        )

    @property
    def p(self) -> int:
        """The number of coefficients in the mean."""
        return 1 if self.design is None else self.design.shape[1]

    @property
    def q(self) -> int:
        """The number of coefficients in log σ."""
        return 1 if self.scale_design is None else self.scale_design.shape[1]

    @property
    def wide(self) -> bool:
        """Whether the model is wider than a skew normal with one scale, and so is not concave."""
        return self.scale_design is not None or self.family.has_tails

    @property
    def plain(self) -> bool:
        """Whether the values are exact and share one skew normal law."""
        return self.low is None and self.design is None and not self.wide

    @property
    def covariates(self) -> Covariates:
        design = np.ones((len(self.values), 1)) if self.design is None else self.design
        return Covariates(design, self.offset, self.scale_design, self.scale_offset)

    def take(self, rows: np.ndarray, weights: np.ndarray | None) -> "Sample":
        """Return the sample of those `rows`, with new `weights`."""
        taken: dict[str, Any] = {name: field[rows] for name, field in self.by_row().items()}
        return replace(self, weights=weights, kept=None, **taken)

    def by_row(self) -> dict[str, np.ndarray]:
        """Return the fields that tell rows apart, without those that are None."""
        names = "values", "low", "high", *Covariates._fields
        return {name: field for name in names if (field := getattr(self, name)) is not None}

    def without_offset(self) -> "Sample":
        """Return the sample with its `offset` taken off the response, which has the same fit."""
        if self.offset is None:
            return self
        low, high = (None if end is None else end - self.offset for end in (self.low, self.high))
        return replace(self, values=self.values - self.offset, low=low, high=high, offset=None)

    def expanded(self) -> np.ndarray:
        """Return the values, each repeated by its count."""
        if self.weights is None:
            return self.values
        check_expansion(self.n)
        return np.repeat(self.values, self.weights)

    def moments(self) -> tuple[float, float, float]:
        """Return the mean, the standard deviation (divisor n) and the skewness."""
        low = self.values.min()
        span = self.values.max() - low
        # On [0, 1], cubes neither overflow nor underflow.
        unit = (self.values - low) / span
        mean = np.average(unit, weights=self.weights)
        unit -= mean
        power = unit * unit
        sd = np.sqrt(np.average(power, weights=self.weights))
        power *= unit
        skewness = np.average(power, weights=self.weights) / sd**3
        return float(low + span * mean), float(span * sd), float(skewness)
