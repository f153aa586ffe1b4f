"""From the command's options to a table, and to the keywords of a fit."""

import shlex
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from pmsn.cli import spelling
from pmsn.cli.choose import match, not_numeric
from pmsn.cli.console import note
from pmsn.sample.checks import check_family
from pmsn.tables.columns import Table, with_one_space
from pmsn.tables.read import load
from pmsn.tables.reading import Reading

_READING = ("sheet", "sep", "decimal", "encoding", "header_row", "rows", "missing", "max_size")


class _Flags(Reading):
    def option(self, name: str, value: Any = None) -> str:
        """Spell an option as it is typed in a shell."""
        flag = spelling.flag(name)
        if name == "missing" and value:
            # After a space, a mark such as -x would be taken for an option.
            return f"{flag}={shlex.quote(value[0])}"
        if name == "rows" and value:
            return "{} {}:{}".format(flag, *value)
        return flag if value is None else f"{flag} {value!r}"

    def on_undetected(self) -> str:
        if self.has_lower_limit:
            return super().on_undetected()
        return "its limit, from --censor-below (a number or a column) or in the cell, as in <0.5"


def _given(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def read(options: Namespace) -> Table:
    """Read the file, and tell what was assumed or set aside."""
    has_limit = options.censor_below is not None
    reading = _Flags(**_given(options, *_READING), intervals=True, has_lower_limit=has_limit)
    try:
        table = load(options.file, reading)
    except (ValueError, OSError) as error:
        name = "standard input" if options.file == "-" else options.file
        raise ValueError(f"{name}: {getattr(error, 'strerror', None) or error}") from None
    for message in reading.notes:
        note(message)
    return table


def settings(options: Namespace) -> dict[str, Any]:
    """Return the keywords that `pmsn.fit`, `pmsn.fit_columns` and `pmsn.regress` share."""
    tuning = _given(options, "rule", "folds", "seed")
    if tuning and not isinstance(options.lam, str):
        note(f"--lam is fixed, so these have no effect: --{', --'.join(tuning)}")
        tuning = {}
    limits = options.censor_below, options.censor_above
    if all(isinstance(limit, float) for limit in limits) and limits[0] >= limits[1]:
        raise ValueError("--censor-below must be less than --censor-above")
    nu = None if options.nu is None else float(options.nu)
    check_family(options.family, nu)
    law = {"family": options.family, "nu": nu}
    return {"lam": options.lam, "penalty": options.penalty, **law, **tuning}


def numbers(table: Table, flag: str, name: str) -> pd.Series:
    """Return the column `name`, which the option `flag` needs to be plain numbers."""
    column = table.frame[name]
    if name in table.faults or column.dtype.kind != "f":
        why = not_numeric(table, name) if name in table.text else "holds censored cells"
        if name not in table.undetected:
            why = table.faults.get(name, why)
        else:
            _, where, example = table.undetected[name]
            why = f"row {table.rows[where][0]} holds {example!r}, which is not a number"
        raise ValueError(f"{flag} {name!r}: {why}")
    return column


def weights(table: Table, wanted: str) -> pd.Series:
    """Return the column of weights, under its own name, with 0 for a gap."""
    name = match("--weights", wanted, list(table.frame))
    column = numbers(table, "--weights", name)
    if (negative := (column < 0).to_numpy()).any():
        raise ValueError(f"--weights {name!r}: row {table.rows[negative][0]} is negative")
    if (gaps := column.isna().to_numpy()).any():
        note(f"left out {gaps.sum():,} row(s) with no weight, from row {table.rows[gaps][0]}")
    return column.fillna(0)


def labels(table: Table, name: str, options: Namespace) -> pd.Categorical:
    """Return a column as it is written, so that NA and 007 are names. An empty cell is a gap."""
    cells = pd.Series(table.written(name))
    if cells.dtype.kind == "f":
        cells = cells.map(lambda value: "" if np.isnan(value) else str(value).removesuffix(".0"))
    cells = with_one_space(cells.map(str))
    codes, names = pd.factorize(cells.mask(cells.isin(["", *(options.missing or [])])))
    return pd.Categorical.from_codes(codes, names)
