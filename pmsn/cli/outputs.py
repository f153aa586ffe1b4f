"""Where the results and the figure go."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from pmsn.cli.console import show, show_exactly
from pmsn.cli.formats import as_csv, as_json
from pmsn.result.files import check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff")
# Text under one of these names would not open.
_NOT_TEXT = (".xlsx", ".xls", ".ods", ".parquet", ".gz", ".zip", *_FIGURES)
_FOR_PROGRAMS = {"csv": as_csv, "json": as_json}
# Sharp in a slide, at a few hundred kilobytes.
_DPI = 150


def _is_input(path: Path, file: str) -> bool:
    with suppress(OSError, ValueError):
        given = os.fstat(sys.stdin.fileno()) if file == "-" else Path(file).expanduser().stat()
        return path.is_file() and os.path.samestat(path.stat(), given)
    return False


def check_destinations(options: Namespace) -> None:
    """Refuse now what would otherwise fail, or destroy data, after a long fit."""
    for flag, given in ("--output", options.output), ("--plot", options.plot):
        if given is None:
            continue
        suffix = (path := Path(given).expanduser()).suffix.lower()
        if _is_input(path, options.file):
            raise ValueError(f"{flag} {given} is the input file; choose another name")
        check_writable(given)
        if flag == "--plot" and suffix not in _FIGURES:
            raise ValueError(f"{flag} {given} must end in {', '.join(_FIGURES)}")
        if flag == "--output" and suffix in _NOT_TEXT:
            raise ValueError(f"{flag} {given} would hold text; use .csv or .json")


def _format(options: Namespace) -> str:
    return options.format or Path(options.output or "").suffix.lower().lstrip(".")


def shows_table(options: Namespace) -> bool:
    """Tell whether the form that people read, with its notes, goes to standard output."""
    return options.output is None and _format(options) not in _FOR_PROGRAMS


def deliver(
    options: Namespace,
    results: pd.DataFrame,
    table: Callable[[], str],
    draw: Callable[[], "Figure"],
) -> None:
    """Write the `results`, or the `table` that people read, and the figure if one is wanted."""
    kind = _format(options)
    text = _FOR_PROGRAMS[kind](results) if kind in _FOR_PROGRAMS else table()
    if options.output is not None:
        with replacing(options.output) as scratch:
            scratch.write_text(text, encoding="utf-8")
    try:
        if options.output is None:
            (show_exactly if kind in _FOR_PROGRAMS else show)(text)
    finally:
        # Also when the reader of the results, such as head, has left early.
        if options.plot is not None:
            with replacing(options.plot) as scratch:
                draw().savefig(scratch, dpi=_DPI)
