"""Setting the limits against a formula's left side, which may transform the recorded values."""

from typing import Any

import numpy as np
import pandas as pd

from pmsn.formulas.expression import Expression
from pmsn.formulas.factors import evaluate
from pmsn.sample import table
from pmsn.sample.caller import warn
from pmsn.sample.ends import Ends, holds_intervals, read_ends
from pmsn.sample.instrument import Instrument
from pmsn.sample.vectors import check_vector, float_type, rounding_error

# Library functions such as log are good to about this many units in the last place.
_FUNCTION_ERROR = 2
_WAYS = (-np.inf, np.inf)


def snap_response(
    left: Expression,
    series: dict[str, pd.Series],
    ends: Ends,
    instrument: Instrument,
    kept: np.ndarray,
) -> Ends:
    """Return the evaluated `ends` as `Instrument.snap` does, and warn of a limit in raw units."""
    if not instrument.limits():
        return ends
    if left.label in left.columns:
        return instrument.snap(ends, rounding_error(ends.middle(), float_type(series[left.label])))
    ends = instrument.snap(ends, _propagated_error(left, series, kept))
    for name in left.columns:
        if holds_intervals(series[name]) or series[name].dtype.kind in "fiu":
            _check_units(left.label, series[name], ends, instrument)
    return ends


def _propagated_error(
    left: Expression, series: dict[str, pd.Series], kept: np.ndarray
) -> np.ndarray:
    """Return how far the left side can move within the precision of its columns."""
    error = np.zeros(len(kept))
    if any(holds_intervals(series[name]) for name in left.columns):
        return error
    columns = {name: table.as_operand(series[name], kept) for name in left.columns}
    state: dict[str, Any] = {}

    def at(changed: dict[str, np.ndarray]) -> np.ndarray:
        return check_vector(left.label, evaluate(left, columns | changed, state))

    evaluated = evaluate(left, columns, state)
    values = check_vector(left.label, evaluated)
    error[kept] = 2 * _FUNCTION_ERROR * rounding_error(values, float_type(evaluated))
    for name in left.columns:
        if series[name].dtype.kind != "f":
            continue
        cells = np.asarray(columns[name], float_type(series[name]))
        with np.errstate(invalid="ignore", over="ignore"):
            moves = [abs(at({name: np.nextafter(cells, way)}) - values) for way in _WAYS]
        # The smaller move, since a function such as floor may jump on one side.
        error[kept] += np.minimum(*moves)
    return np.where(np.isfinite(error), error, 0)


def _check_units(label: str, column: pd.Series, ends: Ends, instrument: Instrument) -> None:
    """Warn if the raw `column` looks cut off at a limit, and the left side does not."""
    given = read_ends(f"the column {column.name!r}", column)
    raw = instrument.snap(given, rounding_error(given.middle(), float_type(column))).middle()
    evaluated = ends.middle()
    rows = np.isfinite(evaluated)
    for option, limit in instrument.limits().items():
        inwards = 1 if option == "censor_below" else -1
        with np.errstate(invalid="ignore"):
            raw_margin = (inwards * (raw - limit))[rows]
            margin = (inwards * (evaluated - limit))[rows]
        if _sit_on_limit(raw_margin) and not _sit_on_limit(margin):
            warn(
                f"{np.count_nonzero(raw_margin == 0)} value(s) of {column.name!r} sit on {option}, "
                f"but a limit is in the units of the left side, {label!r}. If this one is in the "
                f"units of {column.name!r}, the wrong rows are censored: transform the limit too."
            )


def _sit_on_limit(margin: np.ndarray) -> bool:
    """Whether values that lie `margin` inside a limit end at it, or are most often tied at it."""
    on_limit = np.count_nonzero(margin == 0)
    if not on_limit:
        return False
    if not np.any(margin < 0):
        return True
    return bool(on_limit > np.unique(margin[margin != 0], return_counts=True)[1].max())
