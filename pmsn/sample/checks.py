"""The checks at the door. Code inside trusts what they return."""

import datetime
import decimal
import math
import numbers
from collections.abc import Collection, Iterator, Mapping, Set
from typing import Any

import numpy as np

from pmsn.maths.penalties import PENALTIES, Penalty
from pmsn.sample.record import Sample

# Three parameters need three values.
FEWEST_VALUES = 3
# Integers up to this are exact as floats.
_EXACT_INTEGERS = 2**53
# A range outside these leaves no room to compute a scale in float64.
_NARROWEST, _WIDEST = 1e-305, 1e305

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


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(map(repr, choices))}")
    return value


def check_penalty(penalty: object) -> Penalty:
    return PENALTIES[check_choice("penalty", penalty, PENALTIES)]


def check_count(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def check_seed(seed: object) -> int | None:
    return None if seed is None else check_count("seed", seed, 0)


def check_number(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def check_lam(lam: object) -> float:
    value = check_number("lam", lam)
    if value < 0:
        raise ValueError(f"lam must not be negative, but is {value:g}")
    return value


def check_level(level: object) -> float:
    value = check_number("level", level)
    if not 0 < value < 1:
        raise ValueError(f"level must lie between 0 and 1, as 0.95 does, not {value:g}")
    return value


def _cell_to_float(name: str, position: int, cell: Any) -> float:
    # pandas' markers are matched by name, so that a plain fit need not import it.
    if cell is None or cell is np.ma.masked or type(cell).__name__ == "NAType":
        return math.nan
    if isinstance(cell, numbers.Real | decimal.Decimal) and not isinstance(cell, bool):
        return float(cell)
    kind = "dates" if isinstance(cell, datetime.date) else None
    kind = kind or _NOT_NUMBERS.get(np.asarray(cell).dtype.kind, "something else")
    raise TypeError(f"{name} must hold real numbers, but holds {kind}: {cell!r} at {position}")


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
        )
    if isinstance(data, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(data), np.nan, array)
    if array.dtype.kind == "O":
        return np.array([_cell_to_float(name, i, cell) for i, cell in enumerate(array)])
    return array.astype(float)


def check_weights(weights: Any, size: int) -> np.ndarray:
    counts = check_vector("weights", weights)
    if len(counts) != size:
        raise ValueError(f"weights has length {len(counts)}, but y has length {size}")
    for bad, cause in (
        (~np.isfinite(counts), "finite and not missing"),
        (counts < 0, "counts, and not negative"),
        (counts != np.round(counts), "counts, so whole numbers"),
    ):
        if bad.any():
            at = bad.argmax()
            raise ValueError(f"weights must be {cause}, but hold {counts[at]:g} at position {at}")
    if not counts.any():
        raise ValueError("weights are all zero, so there is nothing to fit")
    if counts.sum() > _EXACT_INTEGERS:
        raise ValueError(f"weights must be counts that add up to at most {_EXACT_INTEGERS:.0e}")
    return counts.astype(np.int64)


def check_sample(y: Any, weights: Any = None, nan_policy: str = "raise") -> Sample:
    """Return the values to fit, copied, or raise an error that names what is wrong."""
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    values = check_vector("y", y)
    if len(values) == 0:
        raise ValueError("y is empty")
    counts = None if weights is None else check_weights(weights, len(values))
    kept = np.ones(len(values), bool) if counts is None else counts > 0
    infinite, missing = np.isinf(values) & kept, np.isnan(values) & kept
    if infinite.any():
        raise ValueError(
            f"y has {infinite.sum()} infinite value(s), the first at position {infinite.argmax()}"
        )
    if missing.any() and nan_policy == "raise":
        raise ValueError(
            f"y has {missing.sum()} missing (NaN) value(s), the first at position "
            f"{missing.argmax()}; pass nan_policy='omit' to pmsn.fit to leave them out"
        )
    kept &= ~missing
    name = getattr(y, "name", None)
    name = None if name is None else str(name) or None
    if kept.all():
        sample = Sample(values, counts, name)
    else:
        sample = Sample(values[kept], None if counts is None else counts[kept], name, kept)
    if sample.n < FEWEST_VALUES:
        besides = " that are not missing" if missing.any() else ""
        raise ValueError(f"a fit needs at least {FEWEST_VALUES} values{besides}; y has {sample.n}")
    span = float(sample.values.max()) - float(sample.values.min())
    if span == 0:
        raise ValueError(f"y is constant: every value is {sample.values[0]:g}")
    if not _NARROWEST <= span <= _WIDEST:
        raise ValueError(f"y has a range of {span:g}, too extreme for floating point; rescale it")
    return sample
