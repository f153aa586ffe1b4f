"""The options of one reading, and the notes that it gathers."""

import re
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

# In MB, after decompression. An irregular file takes up to 40 times its size in memory.
MAX_SIZE = 500
MEGABYTE = 1_000_000
# A tab is hard to type in a shell.
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "\\s+": " "}


def _is_row(number: Any, least: int = 1) -> bool:
    return number is None or (
        isinstance(number, Integral) and not isinstance(number, bool) and int(number) >= least
    )


@dataclass
class Reading:
    """The checked options, as `read_table` describes them."""

    sheet: str | None = None
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    rows: Any = None
    missing: Any = None
    intervals: bool = False
    max_size: float = MAX_SIZE
    has_lower_limit: bool = False  # whether the caller has a limit for cells such as ND
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        sep = self.sep = _SEPARATOR_NAMES.get(str(self.sep), self.sep)
        mark = sep is None or (isinstance(sep, str) and re.fullmatch(r'[^\w"\r\n]', sep))
        self._require("sep", mark, "one punctuation mark, 'tab' or 'space'")
        self._require("decimal", self.decimal in (None, ".", ","), "'.' or ','")
        self._require("header_row", _is_row(self.header_row, 0), "a row's number, or 0 for none")
        self._require("intervals", self.intervals in (True, False), "True or False")
        positive = isinstance(self.max_size, Real) and float(self.max_size) > 0
        self._require("max_size", positive, "a positive number of MB")
        self.rows = (None, None) if self.rows is None else self.rows
        rows: Any = self.rows
        pair = isinstance(rows, tuple | list) and len(rows) == 2 and all(map(_is_row, rows))
        ordered = pair and (None in rows or rows[0] <= rows[1])
        self._require("rows", ordered, "a first and a last row, counted from 1")
        marks = [] if self.missing is None else np.array(self.missing, object).ravel().tolist()
        marks = [*marks[0]] if marks and isinstance(marks[0], set | frozenset) else marks
        self._require("missing", all(isinstance(m, str | Real) for m in marks), "texts or numbers")
        self.missing = [str(mark).strip() for mark in marks]

    def _require(self, name: str, holds: object, what: str) -> None:
        if not holds:
            raise ValueError(f"{self.option(name)} must be {what}, not {getattr(self, name)!r}")

    def option(self, name: str, value: object = None) -> str:
        """Spell an option for a message, as the caller would write it."""
        return f"{name}={'' if value is None else repr(value)}"

    def on_undetected(self) -> str:
        """Say what a cell such as ND needs."""
        return "its limit, as in <0.5" if self.intervals else self.option("intervals", True)

    def check_size(self, size: float, doubt: str = "") -> None:
        if size > self.max_size * MEGABYTE:
            raise ValueError(
                f"the data exceed the size limit of {self.max_size:g} MB, counted after "
                f"decompression{doubt}; raise it with {self.option('max_size')}"
            )
