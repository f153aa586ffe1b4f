"""Rows that lie on one plane, about which the skew-t's likelihood may be unbounded.

As σ → 0, each row on the plane gains log σ, and each row off it loses ν·log σ.
"""

import numpy as np

from pmsn.sample.record import Sample
from pmsn.solver.rows import Rows
from pmsn.solver.units import B, G
from pmsn.solver.wide.starts import Recorded, weighted_quantile

# A plane is drawn through the nearest rows that hold this much of the largest share. So it is
# found even where it passes that share only within a training set.
_CORE = 0.8
# Those rows are chosen again this many times. Each sheds some that are merely near the plane.
_CONCENTRATIONS = 4
# A row is on it within this share of their range, plus this share of their size.
_ON_A_PLANE, _ROUNDING = 1e-12, 5e-16
# A sum of weights is uncertain by this share of itself.
_SLACK = 1e-12


def largest_share(sample: Sample) -> float:
    """Return the share of the weight that one plane may hold."""
    return 1 / (1 + (1 / sample.family.nu if sample.family.nu else 1.0))


class Planes:
    """The planes that have been found among the rows of `data`."""

    def __init__(self, sample: Sample, data: Rows) -> None:
        self._data = data
        self._recorded = Recorded.of(sample, data)
        self._share = largest_share(sample)
        self._found = [np.zeros(len(data.weights), bool)]

    def look_near(self, g: np.ndarray, weights: np.ndarray) -> None:
        """Add the plane through the rows with some of `weights` that are nearest the fit `g`."""
        values, widths = self._recorded
        design = self._data.columns[G]
        rows = np.flatnonzero((widths == 0) & (weights > 0))
        if len(rows) == 0:
            return
        distance = np.abs(self._data.columns[B] + g @ design)[rows]
        # Any p rows lie on a plane.
        fewest = min(len(design), len(rows)) - 1
        has_constant = self._data.constant() is not None
        for _ in range(_CONCENTRATIONS):
            reach = max(
                weighted_quantile(distance, weights[rows], _CORE * self._share),
                np.partition(distance, fewest)[fewest],
            )
            core = rows[distance <= reach]
            response = values - (values[core[0]] if has_constant else 0.0)
            coef = np.linalg.lstsq(design[:, core].T, response[core])[0]
            distance = np.abs(response - coef @ design)[rows]
        tolerance = _ON_A_PLANE * np.abs(response[core]).max()
        tolerance += _ROUNDING * np.abs(values[core]).max()
        self._found.append((widths == 0) & (np.abs(response - coef @ design) <= tolerance))

    def unbounded(self, weights: np.ndarray) -> bool:
        """Return whether one of the planes holds too much of any row of `weights`."""
        most = (1 + _SLACK) * self._share * weights.sum(axis=1)
        return any((weights @ plane > most).any() for plane in self._found)


def refusal(sample: Sample, in_a_fold: bool = False) -> ValueError:
    """Return the error for a sample, or one of its training sets, that has too full a plane."""
    where = "tie" if sample.design is None else "lie on one plane"
    cure = "give their resolution=" if sample.n > 2 * sample.p + 2 else "use fewer terms"
    if in_a_fold:
        where += " in a training set of the cross-validation"
        cure += ", fix lam"
    return ValueError(
        f"the skew-t's likelihood is unbounded, since over {largest_share(sample):.0%} of the "
        f"values {where}; {cure}, fix a larger nu, or use family='skew_normal'"
    )
