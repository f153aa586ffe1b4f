"""A checked sample."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmsn.sample.frozen import Frozen

# Counts are expanded only where each value needs its own place. This many take about 5 GB.
_MOST_EXPANDED = 100_000_000


def check_expansion(total: float) -> None:
    if total > _MOST_EXPANDED:
        raise ValueError(
            f"the weights add up to {total:,.0f}, and this step can repeat at most "
            f"{_MOST_EXPANDED:,} values; a fit at a fixed lam has no such limit"
        )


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
    """

    values: np.ndarray
    weights: np.ndarray | None = None
    name: str | None = None
    kept: np.ndarray | None = None
    low: np.ndarray | None = None
    high: np.ndarray | None = None
    design: np.ndarray | None = None
    terms: tuple[str, ...] = ()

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
    def plain(self) -> bool:
        """Whether the values are exact and share one mean."""
        return self.low is None and self.design is None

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
