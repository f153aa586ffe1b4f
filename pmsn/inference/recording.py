"""New values, recorded as a sample's were: its rounding and limits, read from its intervals."""

import numpy as np

# In standard deviations. Rounding finer than this changes no null law, and exact values are
# many times cheaper to fit.
_FINE = 0.05
# Ends that differ by less than this many standard deviations are the same edge.
_SAME_EDGE = 1e-6


class Recorder:
    """Rounds and censors values as the rows with the ends `low` and `high` were.

    All are in units of the errors' standard deviation.
    """

    def __init__(self, low: np.ndarray, high: np.ndarray, rng: np.random.Generator) -> None:
        bounded = np.flatnonzero(np.isfinite(high - low))
        bounded = bounded[np.argsort(low[bounded], kind="stable")]
        self._starts = low[bounded]
        self._widths = (high - low)[bounded]
        if not len(bounded):
            self._starts = self._widths = np.zeros(1)
        self._above = _upper_limits(low, high, rng)
        self._below = -_upper_limits(-high, -low, rng)

    def __call__(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends for `values`, whose last axis goes with the rows."""
        # A value falls in the last bin that starts below it, repeated as far as need be. That one
        # rule serves a lattice, uneven bins and exact values.
        nearest = np.maximum(np.searchsorted(self._starts, values) - 1, 0)
        start = self._starts[nearest]
        width = self._widths[nearest]
        width = np.where(width < _FINE, 0, width)
        steps = np.floor((values - start) / np.maximum(width, _FINE))
        low = np.where(width > 0, start + steps * width, values)
        low, high = (np.clip(end, self._below, self._above) for end in (low, low + width))
        under = values <= self._below
        over = values >= self._above
        return (
            np.select([over, under], [self._above, -np.inf], low),
            np.select([over, under], [np.inf, self._below], high),
        )


def _upper_limits(low: np.ndarray, high: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return each row's upper limit, which may be infinite.

    A censored row shows its own. Any other only shows that its limit lies past it, so that is
    drawn from the Kaplan–Meier law of the limits. A limit that is common to all is thus found.
    """
    censored = high == np.inf
    limits, counts = np.unique(low[censored], return_counts=True)
    passed = np.sort(high[~censored]) - _SAME_EDGE
    at_risk = np.cumsum(counts[::-1])[::-1] + len(passed) - np.searchsorted(passed, limits)
    survival = np.cumprod(np.append(1.0, 1 - counts / at_risk))
    reached = survival[np.searchsorted(limits, np.where(censored, -np.inf, high) - _SAME_EDGE)]
    drawn = np.searchsorted(-survival[1:], -reached * rng.random(len(low)))
    return np.where(censored, low, np.append(limits, np.inf)[drawn])
