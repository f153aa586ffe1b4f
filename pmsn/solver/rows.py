"""Any sample in standard coordinates, so that units and offsets cannot hurt."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from pmsn.sample.record import Sample

# An interval narrower than this many standard deviations counts as its density times its width.
# That errs by (α·width)², while the derivatives of a narrower one would lose too many digits.
_NEGLIGIBLE_WIDTH = 1e-7
# An end this many standard deviations away is open. Much further, its powers would overflow.
_OPEN = 1e50


class Rows(NamedTuple):
    """The rows of a sample, exact ones first. Equal rows without a design are merged.

    The mean's coefficients are `centre` + `basis` @ g/b and σ is `scale`/b, at a point (g, b).
    """

    columns: np.ndarray  # minus an orthonormal design, then the residual: z is point @ columns
    offsets: np.ndarray  # for each row that is not exact, from that residual to its two ends
    weights: np.ndarray
    jacobian: np.ndarray  # what each row's log-likelihood gains in the data's units
    places: np.ndarray | None  # the row here of each row of the sample; None if it is the same
    centre: np.ndarray
    basis: np.ndarray
    scale: float

    @property
    def exact(self) -> int:
        """The number of exact rows."""
        return len(self.weights) - self.offsets.shape[1]


def _merge(sample: Sample) -> tuple[np.ndarray | slice, np.ndarray | None, np.ndarray]:
    """Return one row of each kind, the kind of each row, and the kinds' weights."""
    weights = np.ones(len(sample.values)) if sample.weights is None else sample.weights
    if sample.design is not None:
        return slice(None), None, weights.astype(float)
    keys = [end for end in (sample.high, sample.low) if end is not None] or [sample.values]
    order = np.lexsort(keys)
    new = np.append(True, np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0))
    index = np.empty(len(order), np.intp)
    index[order] = np.cumsum(new) - 1
    return order[new], index, np.bincount(index, weights)


def _orthonormalise(design: np.ndarray, weights: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Write rows of mean square one into `out`. Return the map back to the coefficients."""
    p = design.shape[1]
    out[:], back = design.T, np.eye(p)
    low, high = out.min(axis=1), out.max(axis=1)
    if len(constant := np.flatnonzero(low == high)):
        # Subtracting a column's own value is exact, where QR would lose the digits of an offset.
        shift = np.where(low == high, 0, np.clip(0, low, high))
        out -= shift[:, None]
        back[constant[0]] -= shift / low[constant[0]]
        low, high = low - shift, high - shift
    size = np.maximum(high, -low)
    out /= size[:, None]
    weighted = (out * np.sqrt(weights / weights.sum())).T
    inverse = np.linalg.inv(np.triu(linalg.lapack.dgeqrf(weighted, overwrite_a=True)[0][:p]))
    del weighted  # as large as the design
    out[:] = inverse.T @ out
    return back / size @ inverse


def standardise(sample: Sample, normal: tuple[np.ndarray, float] | None = None) -> Rows:
    """Measure `sample` from its least squares fit, or from a `normal` fit: coefficients and σ."""
    chosen, index, weights = _merge(sample)
    values = sample.values[chosen]
    design = np.ones((len(values), 1)) if sample.design is None else sample.design
    columns = np.empty((sample.p + 1, len(values)))
    basis, shares = _orthonormalise(design, weights, columns[:-1]), weights / weights.sum()
    q = columns[:-1]
    low, high = (values if end is None else end[chosen] for end in (sample.low, sample.high))
    width = high - low

    # The intercept takes the offset of the response exactly.
    ones = [at for at in np.flatnonzero(design[0] == 1) if np.all(design[:, at] == 1)][:1]
    origin = np.zeros(sample.p)
    origin[ones] = level = values[np.argmin(width)] if ones else 0.0
    if normal is None:
        g = q @ (shares * (values - level))
        g += q @ (shares * (values - level - g @ q))
        residual = values - level - g @ q
        # Scaled first, since the squares of extreme units would overflow.
        spread = np.array([residual, np.where(width < np.inf, width / np.sqrt(12), 0)])
        largest = np.abs(spread).max()
        scale = float(largest * np.sqrt((((spread / largest) ** 2) @ shares).sum()))
    else:
        g, scale = np.linalg.solve(basis, normal[0] - origin), normal[1]
    fitted, exact = g @ q, width < _NEGLIGIBLE_WIDTH * scale
    anchor = np.where(exact, values, np.clip(level + fitted, low, high))
    columns[-1] = (anchor - level - fitted) / scale
    q *= -1
    jacobian = np.where(exact, np.log(np.where(exact & (width > 0), width, 1) / scale), 0)
    offsets = (np.array([low[~exact], high[~exact]]) - anchor[~exact]) / scale
    offsets = np.where(np.abs(offsets) > _OPEN, np.copysign(np.inf, offsets), offsets)
    if not exact.all():
        order = np.argsort(~exact, kind="stable")
        columns, weights, jacobian = columns.take(order, axis=1), weights[order], jacobian[order]
        index = np.argsort(order)[slice(None) if index is None else index]
    return Rows(
        columns, offsets, weights, jacobian, index, origin + basis @ g, scale * basis, scale
    )
