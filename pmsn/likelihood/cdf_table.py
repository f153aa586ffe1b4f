"""The cdfs of many laws at once, to about 1e-4, from nothing but their densities."""

import numpy as np

from pmsn.likelihood.law import Law

# Cells in each law's table. The error falls as the square of this.
_CELLS = 768
# An edge that is sharper than at this θ is a step, to the table's accuracy.
_SHARPEST_THETA = 8.0
# A table ends at |z| = the first times exp(the second times κ). Less than 1e-5 lies beyond.
_LIGHT_REACH, _REACH_BY_KAPPA = 7.0, 10.0


class CdfTable:
    """Each cdf is a broken line in s = arcsinh(z·cosh θ), which resolves an edge and a tail alike.

    The shape parameters of `laws` are vectors. Arguments and results have a row for each law.
    """

    def __init__(self, laws: Law) -> None:
        laws = laws.take((slice(None), None))
        self._sharpness = np.cosh(np.minimum(np.abs(laws.theta), _SHARPEST_THETA))
        reach = _LIGHT_REACH * np.exp(_REACH_BY_KAPPA * laws.heaviness)
        self._step = np.arcsinh(reach * self._sharpness) / (_CELLS / 2)
        growth = np.exp(self._step * (np.arange(_CELLS) - (_CELLS - 1) / 2))
        z = (growth - 1 / growth) / (2 * self._sharpness)
        mass = np.exp(laws.logpdf(z)) * (growth + 1 / growth)
        self._mass = mass / mass.sum(axis=1, keepdims=True)
        self._below = np.cumsum(self._mass, axis=1) - self._mass
        self._first_cell = _CELLS * np.arange(len(mass))[:, None]

    def cdf_and_pdf(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        stretched = np.clip(z * self._sharpness, -1e150, 1e150)
        place = np.clip(np.arcsinh(stretched) / self._step + _CELLS / 2, 0, _CELLS - 1e-9)
        cell = place.astype(np.intp)
        mass = self._mass.take(self._first_cell + cell)
        cdf = self._below.take(self._first_cell + cell) + mass * (place - cell)
        return cdf, mass * (self._sharpness / self._step) / np.sqrt(1 + stretched * stretched)

    def quantile(self, probability: float) -> np.ndarray:
        """Return a column of each law's quantile."""
        cell = np.count_nonzero(self._below < probability, axis=1, keepdims=True) - 1
        at = self._first_cell + cell
        place = cell + np.minimum((probability - self._below.take(at)) / self._mass.take(at), 1)
        return np.sinh((place - _CELLS / 2) * self._step) / self._sharpness
