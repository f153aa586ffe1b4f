"""Every spelling of a value that is not exact, as the two ends of an interval.

pandas and scipy.stats are looked up, never imported: whoever passes their types has loaded them.
"""

import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pmsn.sample.vectors import check_vector, refuse


class Ends(NamedTuple):
    """The ends of each row's interval, NaN at a gap. Exact values share one array."""

    low: np.ndarray
    high: np.ndarray

    @property
    def exact(self) -> bool:
        return self.low is self.high

    def mirrored(self) -> "Ends":
        """Return the ends of minus the values."""
        # Subtracted from zero, so that no end becomes −0.
        return Ends(0.0 - self.high, 0.0 - self.low)

    def middle(self) -> np.ndarray:
        """Return a stand-in for each interval: its middle, or its finite end."""
        if self.exact:
            return self.low
        low = np.where(self.low == -np.inf, self.high, self.low)
        high = np.where(self.high == np.inf, low, self.high)
        return np.where(low == high, low, low / 2 + high / 2)


def is_regrouped(y: Any) -> bool:
    """Whether `y` is a CensoredData that no longer has its rows in the order given."""
    return is_censored_data(y) and sum(len(low) > 0 for low, _ in _groups(y)) > 1


def regrouping_error(what: str) -> ValueError:
    return ValueError(
        f"CensoredData regroups its rows, so {what} cannot be matched to them; "
        "pass pd.IntervalIndex.from_arrays(low, high, closed='both') instead"
    )


def holds_intervals(y: Any) -> bool:
    """Whether `y` is one of pandas' columns of intervals, or a sequence that holds one."""
    pd = sys.modules.get("pandas")
    dtype = getattr(y, "dtype", None)
    if pd is None or (isinstance(dtype, np.dtype) and dtype.kind != "O"):
        return False
    if isinstance(dtype, pd.CategoricalDtype):
        return holds_intervals(dtype.categories)
    if isinstance(y, list | tuple) or (str(dtype) == "object" and np.ndim(y) == 1):
        return pd.Interval in set(map(type, y))
    return isinstance(dtype, pd.IntervalDtype)


def read_ends(name: str, y: Any) -> Ends:
    """Return new vectors of the ends of numbers, pandas intervals or a SciPy CensoredData."""
    y = list(y) if isinstance(y, Iterator) else y
    if is_censored_data(y):
        low, high = (np.concatenate(side, dtype=float) for side in zip(*_groups(y), strict=True))
    elif holds_intervals(y):
        low, high = _pandas_ends(name, y)
    else:
        values = check_vector(name, y)
        return Ends(values, values)
    refuse(low > high, f"{name} has an interval whose ends are in the wrong order", low, high)
    # An interval that is open at both ends says no more than a gap does.
    gap = np.isnan(low) | np.isnan(high) | ((low == -np.inf) & (high == np.inf))
    low[gap] = high[gap] = np.nan
    return Ends(low, high)


def is_censored_data(y: Any) -> bool:
    return isinstance(y, getattr(sys.modules.get("scipy.stats"), "CensoredData", ()))


def _groups(y: Any) -> list[tuple[np.ndarray, np.ndarray]]:
    # SciPy has no public way to read these back.
    return [
        (y._uncensored, y._uncensored),
        (np.full(len(y._left), -np.inf), y._left),
        (y._right, np.full(len(y._right), np.inf)),
        (y._interval[:, 0], y._interval[:, 1]),
    ]


def _pandas_ends(name: str, y: Any) -> tuple[np.ndarray, np.ndarray]:
    pd = sys.modules["pandas"]
    dtype = getattr(y, "dtype", None)
    if isinstance(dtype, pd.CategoricalDtype):
        codes = pd.Categorical(y).codes
        low, high = _pandas_ends(name, dtype.categories)
        # A gap has the code −1.
        return np.append(low, np.nan)[codes], np.append(high, np.nan)[codes]
    if isinstance(dtype, pd.IntervalDtype):
        array = getattr(y, "array", y)
        return check_vector(name, array.left), check_vector(name, array.right)
    lefts = [cell.left if isinstance(cell, pd.Interval) else cell for cell in y]
    rights = [cell.right if isinstance(cell, pd.Interval) else cell for cell in y]
    return check_vector(name, lefts), check_vector(name, rights)
