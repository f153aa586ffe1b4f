"""The checks of a caller's input. The rest of pmsn trusts what they return."""

import dataclasses
import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from pmsn.maths.penalties import PENALTIES, Penalty
from pmsn.sample.alignment import align, row_labels
from pmsn.sample.ends import Ends, is_regrouped, read_ends, regrouping_error
from pmsn.sample.estimable import check_finite_scale, check_intervals
from pmsn.sample.family import FAMILIES, SKEW_NORMAL, Family
from pmsn.sample.instrument import Instrument
from pmsn.sample.record import Sample
from pmsn.sample.vectors import check_vector as check_vector
from pmsn.sample.vectors import check_weights, float_type, rounding_error, whole_if_possible

# Three parameters need three values.
FEWEST_VALUES = 3
# A range outside these leaves no room to compute a scale in float64.
_NARROWEST = 1e-305
_WIDEST = 1e305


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


def check_nan_policy(nan_policy: object) -> str:
    return check_choice("nan_policy", nan_policy, ("raise", "omit"))


def check_family(family: object, nu: Any) -> Family:
    name = check_choice("family", family, FAMILIES)
    if nu is None:
        return Family(name)
    is_infinite = isinstance(nu, numbers.Real) and nu == math.inf
    value = math.inf if is_infinite else check_number("nu", nu)
    if name != "skew_t":
        if is_infinite:
            return Family(name)
        raise ValueError("nu is the skew-t's degrees of freedom, so it needs family='skew_t'")
    if not value > 1:
        raise ValueError(f"nu must be above 1, or there is no mean, but is {value:g}")
    return Family(name, value)


def check_sample(
    y: Any,
    weights: Any = None,
    nan_policy: str = "raise",
    resolution: Any = None,
    censor_below: Any = None,
    censor_above: Any = None,
    family: Family = SKEW_NORMAL,
) -> Sample:
    """Return the rows to fit, copied, or raise an error that names what is wrong."""
    check_nan_policy(nan_policy)
    ends = read_ends("y", y)
    size = len(ends.low)
    if size == 0:
        raise ValueError("y is empty")
    labels = row_labels(y)
    if weights is not None:
        weights = check_weights(align("weights", weights, labels), size)
    instrument = Instrument.of(
        size,
        align("resolution", resolution, labels),
        align("censor_below", censor_below, labels),
        align("censor_above", censor_above, labels),
    )
    if instrument.limits():
        ends = instrument.snap(ends, rounding_error(ends.middle(), float_type(y)))
    if is_regrouped(y):
        for option, rows in {"weights": weights, **instrument._asdict()}.items():
            if rows is not None and np.any(rows != rows[0]):
                raise regrouping_error(option)
    name = getattr(y, "name", None)
    name = None if name is None else str(name) or None
    sample = assemble(ends, weights, instrument, nan_policy, name)
    check_finite_scale(sample)
    return sample if family == SKEW_NORMAL else dataclasses.replace(sample, family=family)


def assemble(
    ends: Ends,
    weights: np.ndarray | None,
    instrument: Instrument,
    nan_policy: str,
    name: str | None,
    label: str = "y",
) -> Sample:
    """Return the sample that checked vectors describe. Errors call it `label`."""
    kept = np.ones(len(ends.low), bool) if weights is None else weights > 0
    missing = np.isnan(ends.low) & kept
    kept &= ~missing
    ends = instrument.apply(ends, kept, weights, label)
    values = ends.middle()
    infinite = np.isinf(values) & kept
    if infinite.any():
        raise ValueError(
            f"{label} has {infinite.sum()} infinite value(s), the first at position "
            f"{infinite.argmax()}"
        )
    if missing.any() and nan_policy == "raise":
        what = "missing (NaN)" if ends.exact else "missing (NaN, or open at both ends)"
        raise ValueError(
            f"{label} has {missing.sum()} {what} value(s), the first at position "
            f"{missing.argmax()}; pass nan_policy='omit' to leave them out"
        )
    whole = kept.all()
    rows = slice(None) if whole else kept
    if weights is not None and not whole:
        weights = whole_if_possible(weights[kept])
    inexact = not ends.exact and np.any(ends.low[rows] != ends.high[rows])
    low, high = (ends.low[rows], ends.high[rows]) if inexact else (None, None)
    sample = Sample(values[rows], weights, name, None if whole else kept, low, high)
    _check_spread(sample, label, bool(missing.any()))
    return sample


def _check_spread(sample: Sample, label: str, gaps: bool) -> None:
    if sample.n < FEWEST_VALUES:
        besides = " that are not missing" if gaps else ""
        advice = "" if sample.weights is None else ", the sum of its weights, which count values"
        raise ValueError(
            f"a fit needs at least {FEWEST_VALUES} values{besides}; "
            f"{label} has {sample.n:g}{advice}"
        )
    if sample.low is not None and sample.high is not None:
        check_intervals(sample.low, sample.high, label)
    span = float(sample.values.max()) - float(sample.values.min())
    if span == 0:
        raise ValueError(f"{label} is constant: every value is {sample.values[0]:g}")
    if not _NARROWEST <= span <= _WIDEST:
        raise ValueError(
            f"{label} has a range of {span:g}, too extreme for floating point; rescale it"
        )
