"""The results as a table to read, as CSV and as JSON."""

import csv
import io
import json
import math
import unicodedata
from collections.abc import Callable
from typing import Any

import pandas as pd

from pmsn.cli.console import printable

# With a name of up to 14 characters, these fill 80 columns. CSV and JSON have the rest.
_SHOWN = ["n", "n_missing", "mu", "sigma", "alpha", "lam", "loglik"]
# Significant digits in the table: about what a sample of thousands supports.
_DIGITS = 4
# Rows between repeats of the heading: about one screen.
_PAGE = 40
# A spreadsheet runs a cell that begins with one of these as a formula.
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def _records(fits: pd.DataFrame) -> list[dict[str, Any]]:
    """Return plain Python values, with None for what is missing."""
    return [
        {"column": name} | {key: None if pd.isna(value) else value for key, value in row.items()}
        for name, row in zip(fits.index, fits.to_dict("records"), strict=True)
    ]


def as_json(fits: pd.DataFrame) -> str:
    records = [
        {key: str(value) if value in (math.inf, -math.inf) else value for key, value in row.items()}
        for row in _records(fits)
    ]
    return json.dumps(records, indent=2, allow_nan=False) + "\n"


def as_csv(fits: pd.DataFrame) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["column", *fits.columns])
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
    if field == "loglik":
        return f"{value:.2f}"
    digits = _DIGITS
    if field == "mu" and value and row["sigma"]:
        # A mean far from zero needs more digits to be placed within its spread.
        digits += min(max(0, math.floor(math.log10(abs(value) / row["sigma"]))), 17 - _DIGITS)
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"


def _width(text: str) -> int:
    return len(text) + sum(unicodedata.east_asian_width(c) in "WF" for c in text)


def as_table(fits: pd.DataFrame, title: str = "column", fields: list[str] = _SHOWN) -> str:
    """Return a line for each fit. A column that was not fitted has the reason on its line."""
    records = _records(fits)
    rows = [[title, *(field.removeprefix("n_") for field in fields)]]
    rows += [[printable(r["column"]), *(_cell(r, field) for field in fields)] for r in records]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def line(row: list[str]) -> str:
        name = row[0] + " " * (widths[0] - _width(row[0]))
        return "  ".join([name, *map(str.rjust, row[1:], widths[1:])])

    lines = []
    for i, (row, record) in enumerate(zip(rows[1:], records, strict=True)):
        if i % _PAGE == 0:
            lines += ["", line(rows[0])]
        if record.get("error"):
            lines.append(f"{line(row[:3])}  not fitted: {printable(record['error'])}")
        else:
            lines.append(line(row) + ("" if record.get("converged", True) else "  not converged"))
    return "\n".join(lines[1:]) + "\n"


FORMATS: dict[str, Callable[[pd.DataFrame], str]] = {
    "table": as_table,
    "csv": as_csv,
    "json": as_json,
}
