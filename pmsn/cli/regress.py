"""``pmsn regress``."""

import re
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Token

import pmsn
from pmsn.cli import inputs
from pmsn.cli.choose import find
from pmsn.cli.console import note, printable
from pmsn.cli.outputs import check_destinations, deliver
from pmsn.cli.spelling import as_flags
from pmsn.formulas import grammar
from pmsn.formulas.expression import Expression
from pmsn.tables.cells import is_gap
from pmsn.tables.columns import Table
from pmsn.wording import listed


def _numbers(column: pd.Series, labels: pd.Categorical) -> pd.Series:
    """Return the number that each label stands for, from the lowest up."""
    return column.groupby(labels, observed=True).first().dropna().sort_values(kind="stable")


def _twins(column: pd.Series, labels: pd.Categorical) -> list[str]:
    """Return the labels that are one number in different spellings, as 1.1 and 1.10 are."""
    numbers = _numbers(column, labels)
    return list(numbers.index[numbers.duplicated(keep=False)])


def _levels(table: Table, name: str, options: Namespace) -> Any:
    """Return a factor, with its levels under the names that the file gives them."""
    column = table.frame[name]
    labels = inputs.labels(table, name, options)
    if column.dtype.kind == "f" and not any(re.match(r"0\d", each) for each in labels.categories):
        # As doses are: 2 comes before 10, which is the level 10 and not 10.0.
        if twins := _twins(column, labels):
            note(f"column {name!r}: {listed(twins)} are separate levels, though equal as numbers")
            return labels.set_categories(list(_numbers(column, labels).index))
        whole = (column.dropna() % 1 == 0).all() and column.abs().max() < 2**53
        return (column.astype("Int64") if whole else column).array
    if doubtful := [*filter(is_gap, labels.categories)]:
        note(f"column {name!r}: {listed(doubtful)} is a level; --missing makes it a gap")
    return np.asarray(labels, object)


def _is_labels(factor: Expression) -> bool:
    """Tell whether a factor is C() of a bare column. C(dose > 1) needs the numbers."""
    name = re.escape(factor.columns[0])
    return bool(re.match(rf"C\(`?{name}`?[,)]", factor.label))


def _spellings(formula: str, names: list[str]) -> dict[str, str]:
    """Return the file's column for each name that the formula may use, in the file's order."""
    # From the tokens, as the parsed formula lacks the terms that a minus removes.
    written = [
        name
        for token in tokenize(formula)
        if token.kind in (Token.Kind.NAME, Token.Kind.PYTHON) and token.token != "."
        for name in Expression(token.token, token.kind is Token.Kind.NAME).columns
    ]
    found = {name: find("the formula's", name, names) for name in written}
    return {
        spelling: column
        for column in names
        for spelling in [name for name in found if found[name] == column] or [column]
    }


def _columns(table: Table, formula: str, options: Namespace, weights: Any) -> pd.DataFrame:
    """Return the columns that the formula uses, or else all, for `pmsn.regress` to say why not."""
    # This refuses a malformed formula, before its names are looked for.
    grammar.parse(formula, tuple(name for name in table.frame if name != weights), table.frame)
    source = _spellings(formula, list(table.frame))
    parsed = grammar.parse(formula, tuple(name for name in source if source[name] != weights))
    covariates = parsed.right.columns
    used = list(dict.fromkeys(parsed.left.columns + covariates))
    if not set(used) <= set(source):
        return table.frame[list(source.values())].set_axis(list(source), axis=1)
    computed = [factor for factor in parsed.factors if not _is_labels(factor)]
    numbers = {name for each in (parsed.left, *computed, *parsed.offsets) for name in each.columns}
    factors = {factor.columns[0] for factor in parsed.factors if _is_labels(factor)}
    data = pd.DataFrame({name: table.frame[source[name]].array for name in source if name in used})
    for name in used:
        column = source[name]
        if name not in numbers or (column in table.text and name not in parsed.left.columns):
            data[name] = _levels(table, column, options)
        elif column in table.faults:
            hint = "; if it is a factor, put it in C()" * (name in covariates)
            raise ValueError(f"column {column!r}: {table.faults[column]}{hint}")
        elif name in factors and (
            twins := _twins(data[name], inputs.labels(table, column, options))
        ):
            raise ValueError(
                f"column {column!r} is used both in C() and as numbers, which would merge the "
                f"levels {listed(twins)}; give the levels a column of their own"
            )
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
    notes = {text: as_flags(text, options) for text in result.notes}
    summary = result.summary().rename_axis("term").assign(notes=" ".join(notes.values()))

    def draw() -> Any:
        from pmsn.cli import figure

        return figure.of_regression(result)

    def report() -> str:
        text = str(result)
        for in_python, in_shell in notes.items():
            text = text.replace(in_python, in_shell)
        return "".join(printable(line) + "\n" for line in text.split("\n"))

    deliver(options, summary, report, draw)
