"""``pmsn fit``."""

import warnings
from argparse import Namespace
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pmsn
from pmsn.cli import inputs, recording
from pmsn.cli.choose import choose_columns, match, not_numeric
from pmsn.cli.console import note
from pmsn.cli.formats import as_tables, title
from pmsn.cli.outputs import check_destinations, deliver
from pmsn.cli.spelling import as_flags
from pmsn.tables.columns import Table
from pmsn.wording import listed

# Failures told one by one. The results have them all.
_MOST_TOLD = 20


def _pooled(data: pd.DataFrame) -> pd.DataFrame:
    """Return all the columns as one. If any is censored, the others are intervals of no width."""
    note(f"pooled {data.shape[1]:,} column(s): {listed(list(data))}")
    columns = [column.array for _, column in data.items()]
    low, high = (np.concatenate([getattr(c, end, c) for c in columns]) for end in ("left", "right"))
    exact = all(column.dtype.kind == "f" for column in columns)
    cells = low if exact else pd.arrays.IntervalArray.from_arrays(low, high, closed="both")
    return pd.DataFrame({"pooled": cells})


def _select(per_row: dict[str, Any], rows: np.ndarray) -> dict[str, Any]:
    return {key: each[rows] if np.ndim(each) else each for key, each in per_row.items()}


def _choose(
    table: Table, by: str | None, options: Namespace
) -> tuple[pd.DataFrame, dict[str, Any], dict[str, str]]:
    """Return the columns to fit, the keywords that go with their rows, and why any is spoilt."""
    recorded = recording.read(table, options)
    roles = dict(recorded.roles)
    per_row = dict(recorded.keywords)
    if by is not None:
        roles[by] = "--by"
        per_row["by"] = groups = inputs.labels(table, by, options)
        if (gaps := groups.isna()).any():
            first = table.rows[gaps][0]
            note(f"{gaps.sum():,} row(s) with no {by!r} form a group, from row {first}")
    data = table.frame[choose_columns(table, options.column, roles)].copy(deep=False)
    recording.note_left_out(table, list(data), options)
    if options.resolution is not None:
        recorded.check_resolution(data.notna().any(axis=1).to_numpy())
    faults = table.faults | {name: not_numeric(table, name) for name in table.text}
    faults = {name: faults[name] for name in data if name in faults}
    for name in filter(recorded.is_undetected, list(faults)):
        try:
            data[name] = recorded.with_undetected(name)
            del faults[name]
        except ValueError as error:
            faults[name] = str(error)
    if options.pool:
        for name, why in faults.items():
            raise ValueError(f"column {name!r} cannot be pooled: {why}")
        rows = np.tile(np.arange(len(data)), data.shape[1])
        return _pooled(data), _select(per_row, rows), {}
    # A spoilt column goes in as a constant, so that it fails and its cells are counted.
    for name in faults:
        data[name] = np.where(data[name].isna(), np.nan, 0.0)
    return data, per_row, faults


def _report(fits: pd.DataFrame, named: Callable[[Any], str]) -> None:
    failed = fits["error"] != ""
    for label, reason in fits.loc[failed, "error"].iloc[:_MOST_TOLD].items():
        note(f"column {named(label)!r} was not fitted: {reason}")
    if failed.sum() > _MOST_TOLD:
        note(f"{failed.sum() - _MOST_TOLD:,} more columns were not fitted")
    fitted = fits[~failed]
    if stalled := [*map(named, fitted.index[~fitted["converged"].astype(bool)])]:
        note(f"the fit did not converge, so do not rely on it: {listed(stalled)}")
    if boundary := [*map(named, fitted.index[np.isinf(fitted["alpha"])])]:
        note(f"alpha is infinite, which --lam cv avoids: {listed(boundary)}")


def run_fit(options: Namespace) -> None:
    check_destinations(options)
    settings = inputs.settings(options)
    table = inputs.read(options)
    by = None if options.by is None else match("--by", options.by, list(table.frame))
    named = partial(title, by=by)
    data, per_row, faults = _choose(table, by, options)
    with warnings.catch_warnings():
        # These only count the columns that `_report` names.
        warnings.filterwarnings("ignore", r"\d+ of \d+ column")
        fits = pmsn.fit_columns(
            data, n_jobs=options.jobs, level=options.level, **settings, **per_row
        )
    fits = fits.rename_axis(["group", "column"][-fits.index.nlevels :])
    names = fits.index.get_level_values("column")
    for field in "error", "notes":
        fits[field] = [as_flags(text, options) for text in fits[field]]
    fits["error"] = [faults.get(*pair) for pair in zip(names, fits["error"], strict=True)]
    fitted = fits[fits["error"] == ""]
    if fitted.empty:
        # Earlier results in --output are worth more than a list of failures.
        _report(fits.iloc[1:], named)
        raise ValueError(f"no column was fitted; {named(fits.index[0])!r}: {fits['error'].iloc[0]}")
    _report(fits, named)

    def refit(label: Hashable) -> Any:
        rows, name, given = np.ones(len(data), bool), label, dict(settings)
        if isinstance(label, tuple):
            group, name = label
            rows = per_row["by"].isna() if pd.isna(group) else per_row["by"] == group
        given |= _select({key: per_row[key] for key in per_row.keys() - {"by"}}, rows)
        if options.lam == "shared":
            given = {key: given[key] for key in given.keys() - {"rule", "folds", "seed"}}
            given["lam"] = fitted["lam"].iloc[0]
        return pmsn.fit(data[name][rows].rename(named(label)), nan_policy="omit", **given)

    def draw() -> Any:
        from pmsn.cli import figure

        return figure.of_fits(fitted, refit, named)

    deliver(options, fits, lambda: as_tables(fits, options.level), draw)
