"""A regression's input checks: from a formula and a table to a sample with a design."""

import dataclasses
import itertools
import re
from typing import Any

import numpy as np
import pandas as pd

from pmsn.formulas import grammar
from pmsn.formulas.expression import Expression
from pmsn.formulas.factors import evaluate
from pmsn.formulas.formula import Formula
from pmsn.sample import table
from pmsn.sample.checks import FEWEST_VALUES, assemble, check_nan_policy
from pmsn.sample.covariates import Formulas, find_gaps
from pmsn.sample.ends import Ends, holds_intervals, read_ends
from pmsn.sample.estimable import check_design, check_finite_scale
from pmsn.sample.family import SKEW_NORMAL, Family
from pmsn.sample.instrument import Instrument
from pmsn.sample.limits import snap_response
from pmsn.sample.record import Sample
from pmsn.sample.scale import check_scale_design, parse_scale
from pmsn.sample.vectors import advice_on_limits, check_vector, check_weights
from pmsn.wording import listed

# Where, along an interval, the left side is tried for a turn: closely at the ends.
_PROBES = np.array([1e-6, 1e-3, 0.02, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.98, 0.999, 1 - 1e-6])
# An exact value is probed over this share of the response's range.
_NEARBY = 1e-6
# A change below this share of the left side's size may be rounding.
_FLAT = 1e-12


def check_regression(
    text: Any,
    frame: pd.DataFrame,
    weights: Any = None,
    nan_policy: str = "raise",
    recording: tuple[Any, Any, Any] = (None, None, None),
    folds: Any = None,
    scale: Any = None,
    family: Family = SKEW_NORMAL,
) -> tuple[Sample, Formulas, pd.Index]:
    """Return the sample, the formulas and the index of the rows that are fitted.

    `recording` is the resolution and the two limits. `folds` matters only as a column's name.
    """
    check_nan_policy(nan_policy)
    if not isinstance(text, str):
        raise TypeError(f"formula must be text, such as 'y ~ x', not a {type(text).__name__}")
    others = _behind_a_dot(text, frame, [weights, folds, *recording])
    parsed = grammar.parse(text, others, frame.columns)
    scale_others = _behind_a_dot(
        str(scale), frame, [weights, folds, *recording, *parsed.left.columns]
    )
    parsed_scale = parse_scale(scale, parsed.left.columns, scale_others, frame)
    covariates = parsed.right.columns + ([] if parsed_scale is None else parsed_scale.columns)
    series = {name: table.column(frame, name) for name in parsed.left.columns + covariates}
    if len(frame) == 0:
        raise ValueError("the data have no rows")

    instrument = Instrument.of(len(frame), *(table.per_row(frame, option) for option in recording))
    if isinstance(weights, str) and nan_policy == "omit":
        given = check_vector("weights", table.column(frame, weights))
        weights = np.where(np.isnan(given), 0, given)
    if weights is not None:
        weights = check_weights(table.per_row(frame, weights), len(frame))
    kept = np.ones(len(frame), bool) if weights is None else weights > 0
    advice = "pass nan_policy='omit' to leave those rows out" if nan_policy == "raise" else None
    kept &= ~find_gaps(series, kept, advice)
    if not kept.any():
        raise ValueError(f"every row has a missing value in one of {listed(list(series))}")

    label = parsed.left.label
    ends = _response(parsed.left, series, kept)
    ends = snap_response(parsed.left, series, ends, instrument, kept)
    sample = assemble(ends, weights, instrument, nan_policy, label, repr(label))
    rows = slice(None) if sample.kept is None else sample.kept
    columns = {name: table.as_operand(series[name], rows) for name in covariates}
    count = len(sample.values)
    formula, design = Formula.learn(text, others, columns, count)
    offset = formula.offset(columns, count)
    sample = dataclasses.replace(sample, terms=formula.terms, family=family)
    scale_formula = None
    if parsed_scale is not None:
        scale_formula, scale_design = Formula.learn(
            scale, scale_others, columns, count, right_only=True
        )
    elif scale:
        scale_formula, scale_design = formula.right_side(columns, count, with_intercept=True)
    if scale_formula is not None:
        scale_offset = scale_formula.offset(columns, count)
        sample = dataclasses.replace(sample, scale_terms=scale_formula.terms)
        if scale_formula.terms != ("Intercept",) or scale_offset is not None:
            sample = dataclasses.replace(
                sample, scale_design=scale_design, scale_offset=scale_offset
            )

    if parsed.terms != ((),) or offset is not None or sample.scale_design is not None:
        sample = dataclasses.replace(sample, design=design, offset=offset)
        _check_rows(sample)
        check_design(sample.without_offset(), design)
    else:
        check_finite_scale(sample)
    if scale_formula is not None and sample.scale_design is not None:
        read = {name: columns[name] for name in scale_formula.covariates}
        check_scale_design(sample, sample.scale_design, read)
    return sample, Formulas(formula, scale_formula), frame.index[rows]


def _behind_a_dot(text: str, frame: pd.DataFrame, options: list[Any]) -> tuple[str, ...]:
    """Return the columns that ``y ~ .`` may use: all but those that serve as options."""
    if not re.search(r"(?<![\w.])\.(?![\w.])", text):
        return ()
    taken = [option for option in options if isinstance(option, str)]
    return tuple(name for name in map(str, frame.columns) if name not in taken)


def _check_rows(sample: Sample) -> None:
    p = sample.p
    least = p + sample.q + FEWEST_VALUES - 2
    if sample.n < least or len(sample.values) <= p:
        scale = "a scale" if sample.q == 1 else f"{sample.q} of the scale"
        raise ValueError(
            f"too few rows: {p} coefficient(s), {scale} and a shape need at least {least}, but "
            f"there are {min(sample.n, len(sample.values)):g}; the columns are "
            f"{listed(list(sample.terms))}"
        )


def _response(left: Expression, series: dict[str, pd.Series], kept: np.ndarray) -> Ends:
    """Return the left side as evaluated, with NaN in the rows that are not `kept`."""
    if left.contrast is not None:
        raise TypeError(f"the response must hold real numbers, but {left.label!r} is a factor")
    inexact = {name for name in left.columns if holds_intervals(series[name])}
    if len(inexact) > 1:
        raise ValueError(f"{left.label!r} may use only one column of intervals")
    columns = {name: table.as_operand(series[name], kept) for name in left.columns}
    if inexact:
        name = inexact.pop()
        found = _image(left, columns, name, read_ends(f"the column {name!r}", columns[name]))
    else:
        found = read_ends(f"the response {left.label!r}", _evaluate_response(left, columns))
        _check_defined(left.label, np.isnan(found.low), kept)
    low = np.full(len(kept), np.nan)
    high = low if found.exact else low.copy()
    low[kept], high[kept] = found
    return Ends(low, high)


def _evaluate_response(left: Expression, columns: dict[str, Any]) -> Any:
    try:
        return evaluate(left, columns, {})
    except TypeError as error:
        cells = itertools.chain.from_iterable(columns.values())
        raise TypeError(f"{error}{advice_on_limits(cells)}") from error


def _check_defined(label: str, undefined: np.ndarray, kept: np.ndarray | None = None) -> None:
    if undefined.any():
        first = (
            "" if kept is None else f", the first at position {np.flatnonzero(kept)[undefined][0]}"
        )
        raise ValueError(f"{label!r} is undefined in {undefined.sum()} row(s){first}")


def _image(left: Expression, columns: dict[str, Any], name: str, ends: Ends) -> Ends:
    """Return the left side at both ends of the intervals in the column `name`."""
    middle = ends.middle()
    state: dict[str, Any] = {}
    known = ~np.isnan(middle)
    if left.label == name or not np.isfinite(middle[known]).all() or not known.any():
        return ends

    def at(values: np.ndarray) -> np.ndarray:
        image = evaluate(left, columns | {name: np.where(known, values, middle[known][0])}, state)
        return np.where(known, check_vector(f"the response {left.label!r}", image), np.nan)

    at(middle)  # A transform such as center learns from these.
    first = at(ends.low)
    last = at(ends.high)
    span = np.ptp(middle[known]) or 1.0
    rises = falls = False
    before = first
    with np.errstate(invalid="ignore", over="ignore"):
        for t in _PROBES:
            inside = np.select(
                [ends.low == ends.high, np.isinf(ends.low), np.isinf(ends.high)],
                [
                    middle + span * _NEARBY * t,
                    middle - span * (1 - t) / t,
                    middle + span * t / (1 - t),
                ],
                ends.low + t * (ends.high - ends.low),
            )
            now = at(inside)
            noise = _FLAT * np.minimum(abs(now), abs(before))
            rises |= bool(np.any(now - before > noise))
            falls |= bool(np.any(before - now > noise))
            before = now
    if rises == falls:
        raise ValueError(
            f"the left side {left.label!r} is not monotone over the intervals of {name!r}, so it "
            "cannot be applied to their ends"
        )
    _check_defined(left.label, np.isnan(first) & np.isnan(last) & known)
    low, high = (first, last) if rises else (last, first)
    # Where the function ends, as log does at 0, the interval is open.
    low = np.where(np.isnan(low), -np.inf, low)
    high = np.where(np.isnan(high), np.inf, high)
    gap = (low == -np.inf) & (high == np.inf)
    low = np.where(gap, np.nan, np.minimum(low, high))
    high = np.where(gap, np.nan, high)
    return Ends(low, high)
