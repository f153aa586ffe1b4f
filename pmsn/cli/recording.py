"""How the rows were recorded: weights, rounding and limits, and cells such as ND."""

import shlex
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pmsn.cli import inputs
from pmsn.cli.choose import find, match
from pmsn.cli.console import note
from pmsn.cli.spelling import flag
from pmsn.formulas.expression import Expression
from pmsn.formulas.factors import evaluate
from pmsn.tables.cells import UNDETECTED, is_beyond_limit
from pmsn.tables.columns import Table

# What an empty cell stands for in the column of each option.
_NO_VALUE = {"resolution": np.nan, "censor_below": -np.inf, "censor_above": np.inf}


@dataclass
class Recording:
    """The options that go with the rows of `table`."""

    table: Table
    keywords: dict[str, Any] = field(default_factory=dict)  # a number, or one for each row
    roles: dict[str, str] = field(default_factory=dict)  # the flag that each column serves

    def of_rows(self, name: str, default: float) -> np.ndarray:
        return np.broadcast_to(self.keywords.get(name, default), len(self.table.rows))

    def refuse(self, wrong: np.ndarray, why: str) -> None:
        """Name the first of the `wrong` rows that has any weight."""
        rows = self.table.rows[wrong & (self.of_rows("weights", 1) > 0)]
        if len(rows):
            others = f" (and {len(rows) - 1:,} more)" if len(rows) > 1 else ""
            raise ValueError(f"row {rows[0]}{others} {why}")

    def check_resolution(self, used: np.ndarray) -> None:
        self.refuse(used & np.isnan(self.of_rows("resolution", 1)), "has no --resolution")

    def is_undetected(self, name: str) -> bool:
        """Tell whether a column has cells such as ND, and there is a limit to put them under."""
        return name in self.table.undetected and "censor_below" in self.keywords

    def with_undetected(self, name: str, limits: np.ndarray | None = None) -> Any:
        """Return a column with each ND at its row's limit, where ``censor_below`` censors it.

        `limits` are the lower limits in the column's own units, if the option has others.
        """
        cells, where, example = self.table.undetected[name]
        given = self.of_rows("censor_below", -np.inf)
        self.refuse(
            where & np.isinf(given),
            f"is below a limit, as {example!r} says, but has none in the column of --censor-below",
        )
        limits = np.where(np.isinf(given), np.nan, given if limits is None else limits)
        note(f"column {name!r}: {where.sum():,} cell(s), such as {example!r}, are below the limit")
        if isinstance(cells, np.ndarray):
            return np.where(where, limits, cells)
        low, high = (np.where(where, limits, end) for end in (cells.left, cells.right))
        return pd.arrays.IntervalArray.from_arrays(low, high, closed="both")


def _per_row(recording: Recording, option: str, text: str) -> np.ndarray:
    """Return the column that `text` names, or the value of an expression such as ``log(lod)``."""
    table = recording.table
    names = list(table.frame)
    is_name = "(" not in text or find(option, text, names) is not None
    try:
        expression = None if is_name else Expression(text, is_name=False)
        wanted = [text] if expression is None else expression.columns
        found = {name: match(option, name, names) for name in wanted}
    except ValueError as error:
        raise ValueError(f"{option} must be a number or a column: {error}") from None
    recording.roles |= dict.fromkeys(found.values(), option)
    columns = {name: inputs.numbers(table, option, found[name]).to_numpy() for name in found}
    if expression is None:
        return columns[text]
    filled = np.ones(len(table.rows), bool)
    for column in columns.values():
        filled &= ~np.isnan(column)
    values = np.full(len(filled), np.nan)
    operands = {name: column[filled] for name, column in columns.items()}
    values[filled] = evaluate(expression, operands, {})
    recording.refuse(filled & np.isnan(values), f"has no value of {option} {shlex.quote(text)}")
    return values


def read(table: Table, options: Namespace) -> Recording:
    """Find the columns that the options name, and check them."""
    recording = Recording(table)
    if options.weights is not None:
        weights = inputs.weights(table, options.weights)
        recording.roles[str(weights.name)] = "--weights"
        recording.keywords["weights"] = weights.to_numpy()
    for name, no_value in _NO_VALUE.items():
        given = getattr(options, name)
        if isinstance(given, str):
            given = _per_row(recording, flag(name), given)
            gaps = np.isnan(given)
            if gaps.any() and np.isinf(no_value):
                first = table.rows[gaps][0]
                note(f"{gaps.sum():,} row(s) have no limit for {flag(name)}, from row {first}")
            given = np.where(gaps, no_value, given)
        if given is not None:
            recording.keywords[name] = given
    recording.refuse(recording.of_rows("resolution", 1) <= 0, "needs a --resolution above 0")
    crossed = recording.of_rows("censor_below", -np.inf) >= recording.of_rows(
        "censor_above", np.inf
    )
    recording.refuse(crossed, "needs --censor-below to be less than --censor-above")
    return recording


def note_left_out(table: Table, fitted: Iterable[str], options: Namespace) -> None:
    """Say so if --missing makes gaps of results that lie beyond a limit."""
    for mark in map(str.strip, options.missing or []):
        if is_beyond_limit(mark) and table.frame[list(fitted)].isna().any(axis=None):
            cure = " and give --censor-below" if UNDETECTED.fullmatch(mark) else ""
            note(
                f"--missing {shlex.quote(mark)} leaves those cells out. If they lie beyond a limit "
                f"of detection, that biases the fit: drop this --missing{cure}"
            )
