"""``pmsn regress``."""

import re
import warnings
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Token

import pmsn
from pmsn.cli import inputs, recording, response
from pmsn.cli.choose import find
from pmsn.cli.console import note, printable
from pmsn.cli.outputs import check_destinations, deliver, shows_table
from pmsn.cli.recording import Recording
from pmsn.cli.spelling import as_flags
from pmsn.formulas import grammar
from pmsn.formulas.expression import Expression
from pmsn.inference import hypotheses
from pmsn.result.regression import Regression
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


def _spellings(formulas: list[str], names: list[str]) -> dict[str, str]:
    """Return the file's column for each name that the formulas may use, in the file's order."""
    # From the tokens, as the parsed formula lacks the terms that a minus removes.
    written = [
        name
        for formula in formulas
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


def _parse(
    options: Namespace, others: tuple[str, ...], names: list[str]
) -> tuple[Expression, list[grammar.RightSide]]:
    """Return the left side, and the right sides of the mean and of the scale."""
    mean = grammar.parse(options.formula, others, names)
    if not isinstance(options.scale, str):
        return mean.left, [mean.right]
    others = tuple(name for name in others if name not in mean.left.columns)
    return mean.left, [mean.right, grammar.parse_right(options.scale, others, names)]


def _check_dots(
    formulas: list[str], used: list[str], source: dict[str, str], recorded: Recording
) -> None:
    """Refuse a dot that would take in an option's column, which the other formula names."""
    named = [name for name in used if source[name] in recorded.roles]
    if (
        named
        and len(formulas) > 1
        and any(token.token == "." for text in formulas for token in tokenize(text))
    ):
        raise ValueError(
            f"{named[0]!r} is both in a formula and the {recorded.roles[source[named[0]]]}, so "
            "write out the terms in place of the dot"
        )


def _columns(table: Table, options: Namespace, recorded: Recording) -> pd.DataFrame:
    """Return the columns that the formulas use, or else all, for `pmsn.regress` to say why not."""
    names = list(table.frame)
    # This refuses a malformed formula, before its names are looked for.
    _parse(options, tuple(name for name in names if name not in recorded.roles), names)
    formulas = [text for text in (options.formula, options.scale) if isinstance(text, str)]
    source = _spellings(formulas, names)
    others = tuple(name for name in source if source[name] not in recorded.roles)
    left, sides = _parse(options, others, [])
    covariates = [name for side in sides for name in side.columns]
    used = list(dict.fromkeys(left.columns + covariates))
    if not set(used) <= set(source):
        return table.frame[list(source.values())].set_axis(list(source), axis=1)
    _check_dots(formulas, used, source, recorded)
    terms = [factor for side in sides for factor in side.factors]
    offsets = [offset for side in sides for offset in side.offsets]
    computed = [factor for factor in terms if not _is_labels(factor)]
    numbers = {name for each in (left, *computed, *offsets) for name in each.columns}
    factors = {factor.columns[0] for factor in terms if _is_labels(factor)}
    responses = [name for name in left.columns if name not in covariates]
    undetected = [name for name in responses if recorded.is_undetected(source[name])][:1]
    data = pd.DataFrame({name: table.frame[source[name]].array for name in source if name in used})
    for name in used:
        column = source[name]
        if name not in numbers or (column in table.text and name not in left.columns):
            data[name] = _levels(table, column, options)
        elif column in table.faults and name not in undetected:
            hint = "; if it is a factor, put it in C()" * (name in covariates)
            why = table.faults[column]
            if hint and column in table.undetected:
                _, where, example = table.undetected[column]
                row = table.rows[where][0]
                why = f"row {row} holds {example!r}, but only the response may be censored"
            raise ValueError(f"column {column!r}: {why}{hint}")
        elif name in factors and (
            twins := _twins(data[name], inputs.labels(table, column, options))
        ):
            raise ValueError(
                f"column {column!r} is used both in C() and as numbers, which would merge the "
                f"levels {listed(twins)}; give the levels a column of their own"
            )
    for name in undetected:
        data[name] = response.with_undetected(left, data, name, source[name], recorded, options)
    if not undetected:
        response.note_units(left, options, recorded)
    recording.note_left_out(table, [source[name] for name in left.columns], options)
    recorded.check_resolution(data.notna().all(axis=1).to_numpy())
    if (gaps := data.isna().to_numpy()).any():
        rows = table.rows[gaps.any(axis=1)]
        note(
            f"left out {len(rows):,} of {len(data):,} rows, from row {rows[0]}, "
            f"for gaps in {listed(list(data.columns[gaps.any(axis=0)]))}"
        )
    return data


def _regress(options: Namespace, data: pd.DataFrame, settings: dict[str, Any]) -> Regression:
    """Fit, and pass on the warnings that the results will not show the reader anyway."""
    shown: tuple[str, ...] = ()
    try:
        with warnings.catch_warnings(record=True) as caught:
            result = pmsn.regress(
                options.formula, data, scale=options.scale, nan_policy="omit", **settings
            )
        # That a fit is not to be used belongs on standard error in any case.
        if shows_table(options) and result.converged and np.isfinite(result.alpha):
            shown = result.notes
    finally:
        for each in caught:
            if str(each.message) not in shown:
                warnings.showwarning(each.message, each.category, each.filename, each.lineno)
    return result


def run_regress(options: Namespace) -> None:
    check_destinations(options)
    settings = inputs.settings(options)
    table = inputs.read(options)
    recorded = recording.read(table, options)
    data = _columns(table, options, recorded)
    result = _regress(options, data, settings | recorded.keywords)
    notes = {text: as_flags(text, options) for text in result.notes}
    summary = result.summary().rename_axis("term").assign(notes=" ".join(notes.values()))
    pvalues = [*result.pvalues, *hypotheses.of_scale(result._data, result._solution)]
    summary["pvalue"] = pvalues + [np.nan] * (len(summary) - len(pvalues))

    def draw() -> Any:
        from pmsn.cli import figure

        return figure.of_regression(result)

    def report() -> str:
        text = str(result)
        for in_python, in_shell in notes.items():
            text = text.replace(in_python, in_shell)
        return "".join(printable(line) + "\n" for line in text.split("\n"))

    deliver(options, summary, report, draw)
