"""Signs that values which were fitted as exact are rounded, binned or cut off at a limit."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pmsn.sample.record import Sample

# Rounding matters from this many standard deviations a step. Finer rounding leaves the level of
# the test of symmetry as it is (python -m benchmarks.notes).
_COARSE = 0.3
# How far from a whole number of steps a gap may be: enough for float32, or thirds to 3 decimals.
_OFF_LATTICE = 0.01
# Uneven bins: no more effective values than a coarse lattice has, each seen this often on average.
_FEW_VALUES = 12
_REPEATS = 5
# A pile at an end is compared with this many distinct values next to it.
_NEIGHBOURS = 10
# It must be this many times the largest of those, and hold this share of the sample.
_TALLER = 1.5
_LEAST_SHARE = 0.01
# Evenly spread ties must give such a pile with at most this chance.
_CHANCE = 1e-3


class Ties(NamedTuple):
    """A sample's distinct values, ascending, and the weight of each."""

    values: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, sample: Sample) -> "Ties":
        if sample.weights is None:
            return cls(*np.unique(sample.values, return_counts=True))
        values, rows = np.unique(sample.values, return_inverse=True)
        return cls(values, np.bincount(rows, sample.weights))

    def effective_size(self) -> float:
        """Return how many values the sample is worth, if equal ones are copies of one draw."""
        return 1 / float(np.square(self.counts / self.counts.sum()).sum())

    def step(self) -> float:
        """Return the step of the lattice that the values lie on; 0 if none, or without ties."""
        if len(self.values) < 2 or self.counts.max() <= 1:
            return 0.0
        gaps = np.diff(self.values)
        # Arithmetic on rounded values, such as a difference, splits ties in their last digits.
        gaps = gaps[gaps >= 1e-9 * gaps.max()]
        steps = gaps / gaps.min()
        even = np.abs(steps - np.round(steps)).max() < _OFF_LATTICE
        return float(gaps.sum() / np.round(steps).sum()) if even else 0.0


def _spread(sample: Sample) -> float:
    """Return the standard deviation about the mean, or about least squares."""
    sample = sample.without_offset()
    if sample.design is None:
        return sample.moments()[1]
    root = np.sqrt(np.ones(len(sample.values)) if sample.weights is None else sample.weights)
    basis = np.linalg.qr(sample.design * root[:, None])[0]
    unit = np.abs(sample.values).max()
    y = root * sample.values / unit
    return float(unit * np.linalg.norm(y - basis @ (basis.T @ y)) / np.sqrt(sample.n))


def lattice_note(sample: Sample, ties: Ties | None = None) -> str | None:
    """Return a note if exact values are so coarsely rounded that it matters."""
    if sample.low is not None:
        return None
    ties = ties or Ties.of(sample)
    if step := ties.step():
        if step < _COARSE * _spread(sample):
            return None
        return (
            f"The values lie on steps of {step:.6g}, coarse enough to fake or hide skew. If they "
            f"are rounded or binned, refit with resolution={step:.6g}."
        )
    # Without its ends, which `pile_notes` explains if they are what is tied.
    inner = Ties(ties.values[1:-1], ties.counts[1:-1])
    repeated = len(inner.values) > 0 and inner.counts.mean() >= _REPEATS
    if repeated and inner.effective_size() < _FEW_VALUES:
        return (
            f"The sample has only {len(ties.values)} distinct values, which can fake or hide skew. "
            "If they stand for bins, fit the bins as intervals, or give each row's resolution."
        )
    return None


def pile_notes(sample: Sample, ties: Ties) -> list[str]:
    """Return a note for each end at which exact values pile up, as at a detection limit."""
    found = []
    if sample.weights is not None and sample.weights.dtype.kind == "f":
        # Such weights are no counts, and one heavy row is no pile.
        ties = Ties.of(Sample(sample.values))
    for option, end, order in (("censor_below", "lowest", 1), ("censor_above", "highest", -1)):
        value = ties.values[::order][0]
        counts = ties.counts[::order]
        pile = counts[0]
        inside = counts[1 : 1 + _NEIGHBOURS]
        if not len(inside) or pile <= _TALLER * inside.max() or pile < _LEAST_SHARE * counts.sum():
            continue
        if sample.low is not None and (sample.low != sample.high)[sample.values == value].any():
            continue
        # The chance that so many of the repeats among these values fall on the first.
        chance = special.betainc(pile - 1, (inside - 1).sum() + 1, 1 / (len(inside) + 1))
        if chance < _CHANCE:
            found.append(
                f"{pile:.0f} values pile up at the {end}, {value:.6g}, which looks like skew. If "
                f"that is a detection limit, refit with {option}={float(value)!r}."
            )
    return found
