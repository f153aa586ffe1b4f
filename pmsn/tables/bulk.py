"""Reading a large text file: its two ends give the layout, and pandas' C parser reads the body.

The result is that of reading it all cell by cell, which is done if the body proves irregular.
"""

import dataclasses
import io
import re
import warnings
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pmsn.tables.cells import GAPS, VALUE, WORD, Grid, kinds_of
from pmsn.tables.columns import Body
from pmsn.tables.layout import find_table
from pmsn.tables.notation import Column
from pmsn.tables.reading import Reading
from pmsn.tables.separators import NO_SEPARATOR
from pmsn.tables.source import Content, chunks, opened
from pmsn.tables.text import split_text

# Bytes, and at least lines, at each end. They must hold the preamble or the footer, and some data;
# the longer ends are tried only then, as they take a tenth of a second.
_EDGES, _EDGE_LINES = (2**12, 2**18), 20
# A file is large if it is this many times as long as one end.
_LARGE = 8
# Cells of a column that show whether it is text.
_SAMPLED = 1000
_NEWLINE, _RETURN, _QUOTE, _SPACE = b'\n\r" '
# Before 3.1, pandas' default is not always the nearest float.
_EXACT = {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0")) else {}


def _count(content: Content, start: int, stop: int, sep: str) -> tuple[int, int]:
    """Return the number of line ends and of separators; for blanks, that of cells."""
    lines = marks = 0
    for chunk in chunks(content, start, stop):
        codes = np.frombuffer(chunk, np.uint8)
        ends, found = codes == _NEWLINE, codes > _SPACE if sep == " " else codes == ord(sep)
        if _QUOTE in chunk:
            inside = np.logical_xor.accumulate(codes == _QUOTE)
            found = found | inside if sep == " " else found & ~inside
            _require(not (ends & inside).any())
        lines += np.count_nonzero(ends)
        marks += np.count_nonzero(np.diff(found, prepend=False) & found if sep == " " else found)
    return lines, marks


def _line_lengths(content: Content, start: int, stop: int) -> np.ndarray:
    parts = []
    for chunk in chunks(content, start, stop):
        codes = np.frombuffer(chunk if chunk.endswith(b"\n") else chunk + b"\n", np.uint8)
        ends = np.flatnonzero(codes == _NEWLINE)
        parts.append(np.diff(ends, prepend=-1) - 1 - (codes[ends - 1] == _RETURN))
    return np.concatenate(parts)


def _require(regular: object) -> None:
    if not regular:
        raise ValueError("the body is irregular")


@dataclasses.dataclass
class _Lines:
    """The lines of a table's body, each with `width` cells or none."""

    content: Content
    before: list[bytes]
    count: int
    trailed: bool  # whether more lines follow
    sep: str
    width: int

    def parse(self, **options: Any) -> pd.DataFrame:
        # Only a path is read on several cores. To skip lines there, pandas must count as we do.
        named = isinstance(self.content, Path) and all(
            line.count(b'"') % 2 == 0 for line in self.before
        )
        with opened(self.content) as stream, warnings.catch_warnings():
            # A column of mixed types is read again as text.
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            stream.seek(sum(map(len, self.before)))
            frame = pd.read_csv(
                self.content if named else stream,
                skiprows=len(self.before) if named else 0,
                nrows=self.count if self.trailed else None,
                sep=r"\s+" if self.sep == " " else self.sep,
                header=None,
                names=range(self.width),
                compression=None,
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                **_EXACT,
                **options,
            )
        _require(len(frame) == self.count and isinstance(frame.index, pd.RangeIndex))
        return frame

    def texts(self, columns: list[int]) -> pd.DataFrame:
        return self.parse(usecols=columns, dtype=str, na_filter=False).apply(
            lambda c: c.str.strip()
        )


def _columns(
    lines: _Lines, grid: Grid, body: np.ndarray, reading: Reading
) -> tuple[list[Any], set[str]]:
    """Return each column as floats, or else as a Series of text; and the decimal marks proven."""
    ends = [Column(cells, reading.missing) for cells in grid.cells[body, : lines.width].T]
    proven = [reading.decimal or column.proven_mark() for column in ends]
    marks = set(filter(None, proven))
    mark = "," if proven.count(",") > proven.count(".") and grid.sep != "," else "."
    agreed = marks == {mark} or (not marks and grid.sep != ";")
    worded = (grid.kinds[body] == WORD).any(axis=0)
    # Zeros in front may be part of a label.
    text = [
        i
        for i, end in enumerate(ends)
        if worded[i] or end.percent or re.search(r"(?m)^0\d", end.text)
    ]
    gaps = [*GAPS, *reading.missing]
    frame = lines.parse(
        decimal=mark,
        dtype=dict.fromkeys(text, str),
        na_values={i: gaps for i in set(range(lines.width)).difference(text)},
    )
    columns, again = [], []
    for i, column in frame.items():
        if column.dtype.kind == "i" or (column.dtype.kind == "f" and (agreed or proven[i] == mark)):
            columns.append(column.to_numpy(float))
        else:
            columns.append(column.str.strip() if i in text else None)
            again += [] if i in text else [i]
    for i, column in lines.texts(again).items() if again else ():
        columns[i] = column
    return columns, marks


def _is_text(column: pd.Series) -> bool:
    kinds = kinds_of(column.iloc[:: len(column) // _SAMPLED + 1].to_numpy(object), [])
    return VALUE not in kinds and 2 * np.sum(kinds == WORD) > len(kinds)


def _read(
    content: Content, head: list[bytes], tail: list[bytes], size: int, reading: Reading
) -> Body:
    sep = split_text(b"".join(head), dataclasses.replace(reading, notes=[])).sep or ""
    parting = "\x1f" if sep == NO_SEPARATOR else sep
    _require(parting.isascii())
    middle = sum(map(len, head)), size - sum(map(len, tail))
    count, found = _count(content, *middle, parting)
    grid = split_text(b"".join(head + tail), reading, (len(head), count))
    names, body = find_table(grid, reading)
    before = (reading.rows[0] or 1) - 1
    first, last = grid.rows[body[[0, -1]]] - before
    width = grid.lengths[body[0]]
    _require(grid.sep == sep and first <= len(head) and last > len(head) + count)
    _require(
        (np.diff(body) == 1).all()
        and (grid.lengths[body] == width).all()
        and not any(names[width:])
    )
    trailed = last < len(head) + count + len(tail)
    lines = _Lines(content, head[: first - 1], last - first + 1, trailed, parting, width)
    columns, marks = _columns(lines, grid, body, reading)

    rows, blank = np.arange(first, last + 1) + before, 0
    kept: Any = slice(None)
    empty = np.ones(len(rows), bool)
    for column in columns:
        empty &= np.isnan(column) if column.dtype.kind == "f" else (column == "").to_numpy(bool)
    if empty.any():
        # A line that has only separators is no row, but one that says NA is.
        lengths = _line_lengths(content, *middle)
        inside = slice(len(head) - first + 1, len(head) - first + 1 + count)
        kept = np.isin(rows, grid.rows[body])
        kept[inside], blank = ~empty[inside] | (lengths >= width), np.sum(lengths == 0)
    _require(found == (count - blank) * (width - (sep != " ")))

    columns = [
        c[kept] if c.dtype.kind == "f" or _is_text(c) else c[kept].to_numpy(object) for c in columns
    ]
    _check_rows(columns, names, grid, body, reading)
    return Body(names[:width], columns, rows[kept], lambda i: lines.texts([i])[i][kept], sep, marks)


def _check_rows(
    columns: list[Any], names: list[str], grid: Grid, body: np.ndarray, reading: Reading
) -> None:
    """Look for what would have changed the layout: comments, another header, one more column."""
    numbers, words = np.zeros((2, len(columns[0])), bool)
    for i, column in enumerate(columns):
        if column.dtype.kind == "f":
            numbers |= (filled := ~np.isnan(column))
        elif isinstance(column, np.ndarray):
            kinds = kinds_of(column, reading.missing)
            numbers, words, filled = numbers | (kinds == VALUE), words | (kinds == WORD), kinds
        else:
            filled = column != ""
        _require(names[i] or grid.kinds[body, i].any() or not filled.any())
    _require(not (words & ~numbers).any())
    if columns[0].dtype.kind != "f":
        _require(not pd.Series(columns[0]).str.startswith(("# ", "//")).any())


def read_large(content: Content, reading: Reading) -> Body | None:
    """Return the table's body, or None if the file is small or irregular."""
    noted = len(reading.notes)
    for edge in _EDGES:
        with opened(content) as stream:
            head = stream.readlines(edge)
            head += islice(stream, max(0, _EDGE_LINES - len(head)))
            reach, size = stream.tell(), stream.seek(0, io.SEEK_END)
            if size < _LARGE * reach or not size:
                break
            stream.seek(size - reach)
            tail = stream.readlines()[1:]
        try:
            return _read(content, head, tail, size, reading)
        except ValueError:
            del reading.notes[noted:]
    return None
