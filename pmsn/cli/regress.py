"""``pmsn regress``."""

import re
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

import pmsn
from pmsn.cli import inputs
from pmsn.cli.choose import listed
from pmsn.cli.console import note, printable
from pmsn.cli.outputs import check_destinations, deliver
from pmsn.sample import grammar
from pmsn.tables.cells import is_gap
from pmsn.tables.columns import Table


def _levels(table: Table, name: str, options: Namespace) -> Any:
    """Return a factor, with its levels under the names that the file gives them."""
    column, labels = table.frame[name], inputs.labels(table, name, options)
    if column.dtype.kind == "f" and not any(re.match(r"0\d", each) for each in labels.categories):
        # As doses are: 2 comes before 10, which is the level 10 and not 10.0.
        whole = (column.dropna() % 1 == 0).all() and column.abs().max() < 2**53
        return column.astype("Int64") if whole else column
    if doubtful := [*filter(is_gap, labels.categories)]:
        note(f"column {name!r}: {listed(doubtful)} is a level; --missing makes it a gap")
    return np.asarray(labels, object)


def _columns(table: Table, formula: str, options: Namespace, weights: Any) -> pd.DataFrame:
    """Return the columns that the formula uses, or else all, for `pmsn.regress` to say why not."""
    parsed = grammar.parse(formula, tuple(name for name in table.frame if name != weights))
    covariates = [name for factor in parsed.factors for name in factor.columns]
    used = list(dict.fromkeys(parsed.left.columns + covariates))
    if not set(used) <= set(table.frame):
        return table.frame
    # Only C(name) itself makes labels of numbers; C(dose > 1) needs the numbers.
    computed = [f for f in parsed.factors if not re.match(r"C\((`[^`]*`|\w+)[,)]", f.label)]
    numbers = {name for each in (parsed.left, *computed) for name in each.columns}
    data = table.frame[[name for name in table.frame if name in used]].reset_index(drop=True)
    for name in used:
        if name not in numbers or (name in table.text and name not in parsed.left.columns):
            data[name] = _levels(table, name, options)
        elif name in table.faults:
            hint = "; if it is a factor, put it in C()" * (name in covariates)
            raise ValueError(f"column {name!r}: {table.faults[name]}{hint}")
    if (gaps := data.isna().to_numpy()).any():
        rows = table.rows[gaps.any(axis=1)]
        note(
            f"left out {len(rows):,} of {len(data):,} rows, from row {rows[0]}, "
            f"for gaps in {listed(list(data.columns[gaps.any(axis=0)]))}"
        )
    return data


def run_regress(options: Namespace) -> None:
    check_destinations(options)
    settings, table, name = inputs.settings(options), inputs.read(options), None
    if options.weights is not None:
        weights = inputs.weights(table, options.weights)
        name, settings["weights"] = weights.name, weights.to_numpy()
    data = _columns(table, options.formula, options, name)
    result = pmsn.regress(options.formula, data, nan_policy="omit", **settings)
    summary = result.summary().rename_axis("term").assign(notes=" ".join(result.notes))

    def draw() -> Any:
        from pmsn.cli import figure

        return figure.of_regression(result)

    def report() -> str:
        return "".join(printable(line) + "\n" for line in str(result).split("\n"))

    deliver(options, summary, report, draw)
