"""A checked sample."""

from dataclasses import dataclass

import numpy as np

from pmsn._frozen import Frozen

# Counts are expanded only where each value needs its own place. This many take about 5 GB.
_MOST_EXPANDED = 100_000_000


@dataclass(frozen=True, eq=False)
class Sample(Frozen):
    """Finite values, not all equal, in the order given.

    Attributes
    ----------
    values : ndarray
    counts : ndarray or None
        How often each value occurs, at least once; None if no weights were given.
    name : str or None
        The name of the series that they came from.
    kept : ndarray or None
        Which of the caller's rows these are; None if they are all of them.
    """

    values: np.ndarray
    counts: np.ndarray | None = None
    name: str | None = None
    kept: np.ndarray | None = None

    @property
    def n(self) -> int:
        return len(self.values) if self.counts is None else int(self.counts.sum())

    def expanded(self) -> np.ndarray:
        """Return the values, each repeated by its count."""
        if self.counts is None:
            return self.values
        if self.n > _MOST_EXPANDED:
            raise ValueError(
                f"the weights add up to {self.n:,}, and this step can repeat at most "
                f"{_MOST_EXPANDED:,} values; a fit at a fixed lam has no such limit"
            )
        return np.repeat(self.values, self.counts)

    def moments(self) -> tuple[float, float, float]:
        """Return the mean, the standard deviation (divisor n) and the skewness."""
        low = self.values.min()
        span = self.values.max() - low
        # On [0, 1], cubes neither overflow nor underflow.
        unit = (self.values - low) / span
        mean = np.average(unit, weights=self.counts)
        unit -= mean
        power = unit * unit
        sd = np.sqrt(np.average(power, weights=self.counts))
        power *= unit
        skewness = np.average(power, weights=self.counts) / sd**3
        return float(low + span * mean), float(span * sd), float(skewness)
