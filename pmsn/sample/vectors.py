"""Whatever holds a number for each row, as a vector of floats."""

import datetime
import decimal
import math
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping, Set
from typing import Any

import numpy as np

# Integers up to this are exact as floats.
_EXACT_INTEGERS = 2**53

_STATED_LIMIT = re.compile(r"[<>≤≥]=?\s*[-+−]?\.?\d")

_NOT_NUMBERS = {
    "U": "text",
    "S": "text",
    "T": "text",
    "M": "dates",
    "m": "durations",
    "c": "complex numbers",
    "b": "true/false values",
    "V": "records",
}


def _cell_to_float(name: str, position: int, cell: Any) -> float:
    # pandas' markers are matched by name, so that a plain fit need not import it.
    if cell is None or cell is np.ma.masked or type(cell).__name__ == "NAType":
        return math.nan
    if isinstance(cell, numbers.Real | decimal.Decimal) and not isinstance(cell, bool):
        return float(cell)
    kind = "dates" if isinstance(cell, datetime.date) else None
    kind = kind or _NOT_NUMBERS.get(np.asarray(cell).dtype.kind, "something else")
    raise TypeError(f"{name} must hold real numbers, but holds {kind}: {cell!r} at {position}")


def advice_on_limits(cells: Iterable[Any]) -> str:
    """Return the end of an error's message: how to fit cells such as "<0.5", if there are any."""
    found = next((x for x in cells if isinstance(x, str) and _STATED_LIMIT.search(x)), None)
    if found is None:
        return ""
    option = "censor_below" if re.search("[<≤]", found) else "censor_above"
    return (
        ". A cell that states a limit is a censored value: read the file with pmsn.read_table("
        f"path, intervals=True), or put the limit in the cell and pass {option}=limit"
    )


def check_vector(name: str, data: Any) -> np.ndarray:
    """Return a new float vector, with NaN for whatever `data` marks as missing."""
    if isinstance(data, str | bytes):
        raise TypeError(f"{name} must hold real numbers, but is text: {data[:40]!r}")
    if isinstance(data, Mapping | Set):
        raise TypeError(f"{name} must be a sequence of numbers, not a {type(data).__name__}")
    if isinstance(data, Iterator):
        data = list(data)
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{name} must be one-dimensional, but holds nested sequences") from error
    if array.ndim == 0:
        raise TypeError(f"{name} must be a sequence of numbers, not the single value {data!r}")
    if array.ndim > 1:
        hint = "; pass one column, or use pmsn.fit_columns" if name == "y" else ""
        raise ValueError(
            f"{name} must be one-dimensional, but is a table of shape {array.shape}{hint}"
        )
    if array.dtype.kind in _NOT_NUMBERS:
        raise TypeError(
            f"{name} must hold real numbers, but holds {_NOT_NUMBERS[array.dtype.kind]}"
            f"{advice_on_limits(array) if array.dtype.kind in 'UT' else ''}"
        )
    if isinstance(data, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(data), np.nan, array)
    if array.dtype.kind == "O":
        try:
            return np.array([_cell_to_float(name, i, cell) for i, cell in enumerate(array)])
        except TypeError as error:
            raise TypeError(f"{error}{advice_on_limits(array)}") from None
    return array.astype(float)


def float_type(data: Any) -> np.dtype:
    """Return the precision in which `data` holds its numbers: float64, unless it is narrower."""
    dtype = getattr(data, "dtype", None)
    # pandas' intervals, sparse, nullable and Arrow columns each wrap one of NumPy's types.
    dtype = getattr(dtype, "subtype", getattr(dtype, "numpy_dtype", dtype))
    if not isinstance(dtype, np.dtype):
        dtype = np.asarray(data).dtype
    return dtype if dtype.kind == "f" and dtype.itemsize < 8 else np.dtype(float)


def rounding_error(values: np.ndarray, precision: np.dtype) -> np.ndarray:
    """Return how far from each value a number may have been before it was stored in `precision`."""
    with np.errstate(invalid="ignore", over="ignore"):
        gap = np.spacing(np.abs(values).astype(precision)).astype(float)
    return np.where(np.isfinite(gap), gap / 2, 0)


def check_per_row(name: str, data: Any, size: int) -> np.ndarray:
    """Return a number, or one for each row, as a vector of `size` floats."""
    if not isinstance(data, str | bytes) and not np.iterable(data):
        return np.broadcast_to(check_vector(name, [np.asarray(data).item()]), size)
    vector = check_vector(name, data)
    if len(vector) != size:
        raise ValueError(f"{name} has length {len(vector)}, but y has length {size}")
    return vector


def check_weights(weights: Any, size: int) -> np.ndarray:
    """Return a weight for each row: of an integer type if all are whole."""
    weights = check_per_row("weights", check_vector("weights", weights), size)
    refuse(~np.isfinite(weights), "weights must be finite and not missing", weights)
    refuse(weights < 0, "weights must not be negative", weights)
    if not weights.any():
        raise ValueError("weights are all zero, so there is nothing to fit")
    if weights.max() > _EXACT_INTEGERS or weights.sum() > _EXACT_INTEGERS:
        raise ValueError(f"weights must add up to at most {_EXACT_INTEGERS:.0e}")
    return whole_if_possible(weights)


def whole_if_possible(weights: np.ndarray) -> np.ndarray:
    return weights.astype(np.int64) if np.all(weights == np.round(weights)) else weights


def refuse(bad: np.ndarray, rule: str, *shown: np.ndarray) -> None:
    """Raise an error that states the `rule` and shows the first row that breaks it, if any."""
    if bad.any():
        at = bad.argmax()
        found = " and ".join(f"{values[at]:g}" for values in shown)
        raise ValueError(f"{rule}; found {found} at position {at}")
