"""``pmsn fit``."""

import os
import sys
import warnings
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pmsn
from pmsn.cli.choose import choose_columns, listed, not_numeric
from pmsn.cli.console import note, show
from pmsn.cli.formats import FORMATS
from pmsn.result.files import replacing
from pmsn.tables.columns import Table
from pmsn.tables.read import load
from pmsn.tables.reading import Reading

_FIGURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff")
# Text under one of these names would not open.
_NOT_TEXT = (".xlsx", ".xls", ".ods", ".parquet", ".gz", ".zip", *_FIGURES)
# Failures told one by one. The results have them all.
_MOST_TOLD = 20


def _is_input(path: Path, file: str) -> bool:
    with suppress(OSError, ValueError):
        given = os.fstat(sys.stdin.fileno()) if file == "-" else Path(file).expanduser().stat()
        return path.is_file() and os.path.samestat(path.stat(), given)
    return False


def _check_destinations(options: Namespace) -> None:
    """Refuse now what would otherwise fail, or destroy data, after a long fit."""
    given = {"--output": options.output, "--plot": options.plot}
    paths = {flag: Path(path).expanduser() for flag, path in given.items() if path is not None}
    for flag, path in paths.items():
        folder, suffix = path.resolve().parent, path.suffix.lower()
        for wrong, why in (
            (_is_input(path, options.file), "is the input file; choose another name"),
            (path.is_dir(), "is a folder"),
            (not path.exists() and not folder.is_dir(), "is in a folder that does not exist"),
            (not os.access(path if path.exists() else folder, os.W_OK), "is not writable"),
            (flag == "--plot" and suffix not in _FIGURES, f"must end in {', '.join(_FIGURES)}"),
            (flag == "--output" and suffix in _NOT_TEXT, "would hold text; use .csv or .json"),
        ):
            if wrong:
                raise ValueError(f"{flag} {given[flag]} {why}")


def _given(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _read(options: Namespace) -> Table:
    reading = _given(options, "sheet", "sep", "decimal", "encoding", "header_row", "max_size")
    try:
        return load(options.file, Reading(**reading, notes=options.notes))
    except (ValueError, OSError) as error:
        name = "standard input" if options.file == "-" else options.file
        raise ValueError(f"{name}: {getattr(error, 'strerror', None) or error}") from None


def _fit(table: Table, names: list[str], jobs: int, settings: dict[str, Any]) -> pd.DataFrame:
    faults = table.faults | {name: not_numeric(table, name) for name in table.text}
    spoilt = [name for name in names if name in faults]
    # A spoilt column goes in empty, so that its row has the same fields as the others.
    data = table.frame[names].drop(columns=spoilt).reindex(columns=names)
    with warnings.catch_warnings():
        # These only count the columns that `_report` names.
        warnings.filterwarnings("ignore", r"\d+ of \d+ column")
        fits = pmsn.fit_columns(data, n_jobs=jobs, **settings)
    if spoilt:
        present = table.frame[spoilt].count().to_numpy()
        fits.loc[spoilt, "n"] = present
        fits.loc[spoilt, "n_missing"] = len(data) - present
        fits.loc[spoilt, "error"] = [faults[name] for name in spoilt]
    return fits


def _report(fits: pd.DataFrame) -> None:
    failed = fits["error"] != ""
    for name, reason in fits.loc[failed, "error"].iloc[:_MOST_TOLD].items():
        note(f"column {name!r} was not fitted: {reason}")
    if failed.sum() > _MOST_TOLD:
        note(f"{failed.sum() - _MOST_TOLD:,} more columns were not fitted")
    fitted = fits[~failed]
    if stalled := list(fitted.index[~fitted["converged"].astype(bool)]):
        note(f"the fit did not converge, so do not rely on it: {listed(stalled)}")
    if boundary := list(fitted.index[np.isinf(fitted["alpha"])]):
        note(f"alpha is infinite, which --lam cv avoids: {listed(boundary)}")


def run_fit(options: Namespace) -> None:
    _check_destinations(options)
    tuning = _given(options, "rule", "folds", "seed")
    if tuning and options.lam != "cv":
        note(f"--lam is fixed, so these have no effect: --{', --'.join(tuning)}")
        tuning = {}
    settings = {"lam": options.lam, "penalty": options.penalty, **tuning}
    options.notes = []
    table = _read(options)
    for message in options.notes:
        note(message)
    fits = _fit(table, choose_columns(table, options.column), options.jobs, settings)

    ending = Path(options.output or "").suffix.lower().lstrip(".")
    text = FORMATS[options.format or (ending if ending in FORMATS else "table")](fits)
    fitted = fits[fits["error"] == ""]
    if fitted.empty:
        # Earlier results in --output are worth more than a list of failures.
        _report(fits.iloc[1:])
        raise ValueError(f"no column was fitted; {fits.index[0]!r}: {fits['error'].iloc[0]}")
    _report(fits)
    if options.output is not None:
        with replacing(options.output) as scratch:
            scratch.write_text(text, encoding="utf-8")
    try:
        if options.output is None:
            show(text)
    finally:
        # Also when the reader of the results, such as head, has left early.
        if options.plot is not None:
            from pmsn.cli.figure import save_figure

            save_figure(options.plot, table.frame, fitted, settings)
