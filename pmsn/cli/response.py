"""A lower limit under a left side such as ``log(y)``, whose units are not those of the file."""

import re
import shlex
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pmsn.cli.console import note
from pmsn.cli.recording import Recording
from pmsn.formulas.expression import Expression
from pmsn.formulas.factors import evaluate
from pmsn.sample.ends import read_ends

Transform = Callable[[np.ndarray], np.ndarray]

# The search runs over arcsinh of the value, up to about 1e299, and halves down to the last bit.
_REACH, _HALVINGS = 690.0, 120
# The relative error within which the left side counts as at its limit.
_AT_LIMIT = 1e-9
# Beside cells such as ND, this share of detected values under the limit shows a wrong limit.
_TOO_MANY_BELOW = 0.1


def _transform(left: Expression, data: pd.DataFrame, name: str) -> Transform:
    """Return the left side as a function of the column `name`."""
    others = {each: data[each].to_numpy() for each in left.columns if each != name}

    def at(values: np.ndarray) -> np.ndarray:
        learnt: dict[str, Any] = {}
        with np.errstate(all="ignore"):
            image = np.asarray(evaluate(left, others | {name: values}, learnt), float)
        if learnt:
            raise ValueError(
                f"{left.label!r} depends on all the values of {name!r}, and some are not known"
            )
        return image

    return at


def _inverse(at: Transform, limits: np.ndarray) -> np.ndarray:
    """Return the largest value that a rising function keeps within each limit."""
    low = np.full(len(limits), -_REACH)
    high = np.full(len(limits), _REACH)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        # Where the function is undefined, as log is under 0, the value is too low.
        is_above = at(np.sinh(middle)) > limits
        low = np.where(is_above, low, middle)
        high = np.where(is_above, middle, high)
    return np.sinh(low)


def _is_bare_column(given: Any, recording: Recording) -> bool:
    return isinstance(given, str) and ("(" not in given or given in recording.roles)


def _advice(left: Expression, name: str, given: str) -> str:
    given = given if given.isidentifier() else f"`{given}`"
    pattern = rf"`{re.escape(name)}`|(?<![\w.]){re.escape(name)}(?![\w(])"
    transformed = re.sub(pattern, lambda _: given, left.source)
    return (
        f"--censor-below is in the units of the left side, {left.label!r}; if yours is in those "
        f"of {name!r}, give --censor-below {shlex.quote(transformed)}"
    )


def note_units(left: Expression, options: Namespace, recording: Recording) -> None:
    """Say which units a column of the file is taken to have, since it may have the response's."""
    for column, option in recording.roles.items():
        given = getattr(options, option.removeprefix("--").replace("-", "_"))
        is_bare = _is_bare_column(given, recording)
        if option != "--weights" and is_bare and left.label not in left.columns:
            note(f"{option} {column!r} is taken to be in the units of {left.label!r}")


def with_undetected(
    left: Expression,
    data: pd.DataFrame,
    name: str,
    column: str,
    recording: Recording,
    options: Namespace,
) -> Any:
    """Return the file's `column`, which `left` reads as `name`, with each ND at its limit."""
    if left.label == name:
        return recording.with_undetected(column)
    cells, where, example = recording.table.undetected[column]
    limits = recording.of_rows("censor_below", -np.inf)
    at = _transform(left, data, name)
    values = read_ends(name, cells).middle()
    detected = ~np.isnan(values) & np.isfinite(limits)
    too_many = np.sum(at(values) < limits) > _TOO_MANY_BELOW * detected.sum()
    looks_raw = too_many and not np.any(values < limits) and np.isfinite(at(limits)[detected]).all()
    if looks_raw and _is_bare_column(options.censor_below, recording):
        advice = _advice(left, name, options.censor_below)
        raise ValueError(f"many detected values lie under the limit: {advice}")
    found = _inverse(at, limits)
    is_reached = np.isclose(at(found), limits, rtol=_AT_LIMIT, atol=_AT_LIMIT)
    complete = data.drop(columns=name).notna().all(axis=1).to_numpy()
    recording.refuse(
        where & complete & np.isfinite(limits) & ~is_reached,
        f"is below a limit, as {example!r} says, so {left.label!r} must rise with {name!r} and "
        f"pass through --censor-below; or write the limit in the cell, as in <0.5",
    )
    result = recording.with_undetected(column, found)
    first = np.argmax(where & is_reached)
    note(
        f"--censor-below is in the units of {left.label!r}: in row {recording.table.rows[first]}, "
        f"its {limits[first]:.6g} stands for {found[first]:.6g} in {name!r}"
    )
    return result
