"""The results as a table to read, as CSV and as JSON."""

import csv
import io
import json
import math
import textwrap
import unicodedata
from typing import Any

import pandas as pd

from pmsn.cli.console import printable

# With a name of up to 14 characters, these fill a line. CSV and JSON have the rest.
_SHOWN = ["n", "n_missing", "mu", "sigma", "sd", "alpha", "lam", "loglik"]
# Significant digits in the table: about what a sample of thousands supports.
_DIGITS = 4
# Rows between repeats of the heading, and characters in a line of notes: about one screen.
_PAGE, _LINE = 40, 80
# A spreadsheet runs a cell that begins with one of these as a formula.
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def title(label: Any, by: str | None) -> str:
    """Return the name of a column, or of a column in one group of the column `by`."""
    if not isinstance(label, tuple):
        return label
    group, column = label
    return f"{column}, no {by}" if pd.isna(group) else f"{column}, {by} = {group}"


def _records(fits: pd.DataFrame) -> list[dict[str, Any]]:
    """Return plain Python values, with None for what is missing."""
    rows = fits.reset_index().to_dict("records")
    return [{key: None if pd.isna(value) else value for key, value in row.items()} for row in rows]


def as_json(fits: pd.DataFrame) -> str:
    records = [
        {key: str(value) if value in (math.inf, -math.inf) else value for key, value in row.items()}
        for row in _records(fits)
    ]
    return json.dumps(records, indent=2, allow_nan=False) + "\n"


def as_csv(fits: pd.DataFrame) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*fits.index.names, *fits.columns])
    for row in _records(fits):
        writer.writerow(
            f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA) else value
            for value in row.values()
        )
    return text.getvalue()


def _cell(row: dict[str, Any], field: str) -> str:
    value = row[field]
    if value is None or isinstance(value, int):
        return "-" if value is None else str(value)
    if field == "n":
        return f"{value:.10g}"
    if field == "loglik":
        return f"{value:.2f}"
    digits = _DIGITS
    if field.partition("_")[0] == "mu" and value and row["sigma"]:
        # A mean far from zero needs more digits to be placed within its spread.
        digits += min(max(0, math.floor(math.log10(abs(value) / row["sigma"]))), 17 - _DIGITS)
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"


def _width(text: str) -> int:
    return len(text) + sum(unicodedata.east_asian_width(c) in "WF" for c in text)


def as_table(fits: pd.DataFrame, fields: list[str] = _SHOWN) -> str:
    """Return a line for each fit, with the reason if it failed; and then the notes, by number."""
    records, keys = _records(fits), list(fits.index.names)
    rows = [[*keys, *(field.removeprefix("n_") for field in fields)]]
    for record in records:
        names = [printable(record[key] or "-") for key in keys]
        rows.append([*names, *(_cell(record, field) for field in fields)])
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    roomy = sum(widths) + 2 * (len(widths) - 1) + len(" [1]") <= _LINE
    gap = "  " if roomy else " "

    def line(row: list[str]) -> str:
        cells = zip(row, widths, strict=False)
        padded = [(cell, " " * (width - _width(cell))) for cell, width in cells]
        return gap.join(a + b if i < len(keys) else b + a for i, (a, b) in enumerate(padded))

    lines, notes = [], dict[str, int]()
    for i, (row, record) in enumerate(zip(rows[1:], records, strict=True)):
        if i % _PAGE == 0:
            lines += ["", line(rows[0])]
        if record.get("error"):
            lines.append(f"{line(row[: len(keys) + 2])}  not fitted: {printable(record['error'])}")
            continue
        lines.append(line(row) + ("" if record.get("converged", True) else "  not converged"))
        if record.get("notes"):
            lines[-1] += f" [{notes.setdefault(record['notes'], len(notes) + 1)}]"
    lines += [""] * bool(notes)
    for text, number in notes.items():
        lines += textwrap.wrap(f"[{number}] {printable(text)}", _LINE, subsequent_indent="    ")
    return "\n".join(lines[1:]) + "\n"


def as_tables(fits: pd.DataFrame, level: float | None) -> str:
    """Return the table of `pmsn.fit_columns`, and under it that of its intervals, if it has any."""
    fields = list(_SHOWN)
    if "nu" in fits:
        # The skew-t's sd may not exist, and the line has no room for both.
        fields.remove("sd")
        fields.insert(fields.index("alpha") + 1, "nu")
    if level is None:
        return as_table(fits, fields)
    ends = [field for field in fits if field.endswith(("_lower", "_upper"))]
    intervals = as_table(fits.loc[fits["error"] == "", ["sigma", *ends]], ends)
    return f"{as_table(fits, fields)}\n{100 * level:.10g}% intervals\n{intervals}"
