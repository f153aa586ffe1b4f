"""Any sample in standard coordinates, so that units and offsets cannot hurt."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pmsn.sample.record import Sample
from pmsn.solver.units import B, G, Units

#: Numbers in one call's largest array: enough to hide the call's cost, and a bound on memory.
CALL_SIZE = 500_000
#: The same for intervals, each of which takes some dozens of numbers to integrate.
INTERVALS_IN_A_CALL = 8_000
# An interval narrower than this many standard deviations counts as its density times its width.
# That errs by (α·width)², while the derivatives of a narrower one would lose too many digits.
NEGLIGIBLE_WIDTH = 1e-7
# An end this many standard deviations away is open. Much further, its powers would overflow.
OPEN = 1e50
# A design spans the constant if it explains all but this share of it.
_UNEXPLAINED = 1e-9


def slices(count: int, size: int) -> Iterator[slice]:
    """Cut range(`count`) into parts of at most `size`, and at least one."""
    size = max(size, 1)
    return (slice(start, start + size) for start in range(0, count, size))


class Rows(NamedTuple):
    """The rows of a sample, exact ones first. Equal rows without a design are merged.

    At a point (g, b) of `units`, the rows' errors are point @ `columns`.
    """

    columns: np.ndarray  # minus an orthonormal design, then the residual
    offsets: np.ndarray  # for each row that is not exact, from that residual to its two ends
    weights: np.ndarray
    jacobian: np.ndarray  # what each row's log-likelihood gains in the data's units
    places: np.ndarray | None  # the row here of each row of the sample; None if it is the same
    units: Units

    @property
    def intervals(self) -> int:
        """The number of rows that are not exact."""
        return self.offsets.shape[1]

    @property
    def exact(self) -> int:
        """The number of exact rows."""
        return len(self.weights) - self.intervals

    def constant(self) -> np.ndarray | None:
        """Return the g that raises every row's mean by one; None if the design has none."""
        g = -(self.columns[G] @ self.weights) / self.weights.sum()
        return g if g @ g > 1 - _UNEXPLAINED else None


class _Merged(NamedTuple):
    chosen: np.ndarray | slice  # one row of the sample for each kind
    kind: np.ndarray | None  # of each row of the sample; None if each is its own
    weights: np.ndarray  # of each kind


def _merge(sample: Sample) -> _Merged:
    weights = np.ones(len(sample.values)) if sample.weights is None else sample.weights
    if sample.design is not None:
        return _Merged(slice(None), None, weights.astype(float))
    keys = [end for end in (sample.high, sample.low) if end is not None] or [sample.values]
    order = np.lexsort(keys)
    is_new = np.append(True, np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0))
    kind = np.empty(len(order), np.intp)
    kind[order] = np.cumsum(is_new) - 1
    return _Merged(order[is_new], kind, np.bincount(kind, weights))


def orthonormalise(design: np.ndarray, weights: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Write rows of mean square one into `out`. Return the map back to the coefficients."""
    p = design.shape[1]
    out[:] = design.T
    back = np.eye(p)
    low = out.min(axis=1)
    high = out.max(axis=1)
    if len(constant := np.flatnonzero(low == high)):
        # Subtracting a column's own value is exact, where QR would lose the digits of an offset.
        shift = np.where(low == high, 0, np.clip(0, low, high))
        out -= shift[:, None]
        back[constant[0]] -= shift / low[constant[0]]
        low = low - shift
        high = high - shift
    size = np.maximum(high, -low)
    out /= size[:, None]
    weighted = (out * np.sqrt(weights / weights.sum())).T
    inverse = np.linalg.inv(np.triu(linalg.lapack.dgeqrf(weighted, overwrite_a=True)[0][:p]))
    del weighted  # as large as the design
    out[:] = inverse.T @ out
    return back / size @ inverse


def _least_squares(
    orthonormal: np.ndarray, response: np.ndarray, width: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the coefficients, and the errors' sd, to which an interval adds its own spread."""
    coef = orthonormal @ (shares * response)
    # A second pass removes the rounding of the first.
    coef += orthonormal @ (shares * (response - coef @ orthonormal))
    residual = response - coef @ orthonormal
    spread = np.array([residual, np.where(width < np.inf, width / np.sqrt(12), 0)])
    # Scaled first, since the squares of extreme units would overflow.
    largest = np.abs(spread).max()
    return coef, float(largest * np.sqrt((((spread / largest) ** 2) @ shares).sum()))


def standardise(sample: Sample, normal: tuple[np.ndarray, float] | None = None) -> Rows:
    """Measure `sample` from its least squares fit, or from a `normal` fit: coefficients and σ."""
    sample = sample.without_offset()
    chosen, places, weights = _merge(sample)
    values = sample.values[chosen]
    low, high = (values if end is None else end[chosen] for end in (sample.low, sample.high))
    width = high - low
    design = np.ones((len(values), 1)) if sample.design is None else sample.design
    columns = np.empty((sample.p + 1, len(values)))
    orthonormal = columns[G]
    basis = orthonormalise(design, weights, orthonormal)

    # The intercept takes the offset of the response exactly.
    intercept = [at for at in np.flatnonzero(design[0] == 1) if np.all(design[:, at] == 1)][:1]
    level = values[np.argmin(width)] if intercept else 0.0
    if intercept and normal is not None:
        # The given scale may be far below a wild value, which would round the others away.
        level = np.quantile(values[width <= np.median(width)], 0.5, method="lower")
    origin = np.zeros(sample.p)
    origin[intercept] = level
    if normal is None:
        coef, scale = _least_squares(orthonormal, values - level, width, weights / weights.sum())
    else:
        given, scale = normal
        coef = np.linalg.solve(basis, given - origin)
    fitted = coef @ orthonormal

    # An interval is measured from its point nearest the fitted mean.
    exact = width < NEGLIGIBLE_WIDTH * scale
    anchor = np.where(exact, values, np.clip(level + fitted, low, high))
    columns[B] = (anchor - level - fitted) / scale
    orthonormal *= -1
    jacobian = np.where(exact, np.log(np.where(exact & (width > 0), width, 1) / scale), 0)
    offsets = (np.array([low[~exact], high[~exact]]) - anchor[~exact]) / scale
    offsets = np.where(np.abs(offsets) > OPEN, np.copysign(np.inf, offsets), offsets)
    if not exact.all():
        order = np.argsort(~exact, kind="stable")
        columns = columns.take(order, axis=1)
        weights = weights[order]
        jacobian = jacobian[order]
        places = np.argsort(order)[slice(None) if places is None else places]
    units = Units(origin + basis @ coef, scale * basis, scale)
    return Rows(columns, offsets, weights, jacobian, places, units)
