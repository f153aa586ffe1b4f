"""Reading a large text file: its two ends give the layout, and pandas' C parser reads the body.

The result is that of reading it all cell by cell, which is done if the body proves irregular.
"""

import copy
import io
import re
import warnings
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_string_dtype

from pmsn.tables.cells import GAP, GAPS, VALUE, WORD, kinds_of
from pmsn.tables.columns import Body
from pmsn.tables.layout import find_table
from pmsn.tables.notation import Column
from pmsn.tables.reading import Reading
from pmsn.tables.separators import NO_SEPARATOR
from pmsn.tables.source import Content, chunks, opened
from pmsn.tables.text import split_text

# Bytes, and at least lines, at each end. They must hold the preamble or the footer, and some data;
# the longer ends are tried only then, as they take time.
_EDGES, _EDGE_LINES = (2**10, 2**14, 2**18), 20
# A file is large if it is this many times as long as one end.
_LARGE = 8
# Cells of a column that show whether it is text.
_SAMPLED = 1000
_NEWLINE, _QUOTE, _SPACE = b'\n" '
_DIALECT: dict[str, Any] = {"header": None, "compression": None, "keep_default_na": False}
if pd.__version__.startswith(("2.", "3.0")):
    # Since 3.1 the default gives the nearest float, and this option is deprecated.
    _DIALECT["float_precision"] = "round_trip"


def _require(regular: object) -> None:
    if not regular:
        raise ValueError("the body is irregular")


def _count(content: Content, middle: tuple[int, int], sep: str) -> tuple[int, int]:
    """Return the number of lines and of separators; between blanks, that of cells."""
    lines = marks = 0
    for chunk in chunks(content, *middle):
        codes = np.frombuffer(chunk, np.uint8)
        ends, found = codes == _NEWLINE, codes > _SPACE if sep == " " else codes == ord(sep)
        if _QUOTE in chunk:
            inside = np.logical_xor.accumulate(codes == _QUOTE)
            found = found | inside if sep == " " else found & ~inside
            _require(not (ends & inside).any())
        lines += int(np.count_nonzero(ends))
        found = np.diff(found, prepend=False) & found if sep == " " else found
        marks += int(np.count_nonzero(found))
    return lines, marks


def _filled(chunk: bytes, sep: str) -> np.ndarray:
    """Mark the lines that hold more than blanks and separators."""
    ends = np.frombuffer(chunk.translate(None, f"{sep} \r".encode()), np.uint8) == _NEWLINE
    return ~np.r_[True, ends[:-1]][ends]


def _parse(content: Content, before: list[bytes], count: int, **options: Any) -> pd.DataFrame:
    """Return `count` rows, after the lines `before`."""
    # Only a path is read on several cores. To skip lines there, pandas must count them as we do.
    named = isinstance(content, Path) and all(line.count(b'"') % 2 == 0 for line in before)
    with opened(content) as stream, warnings.catch_warnings():
        # A column of mixed types is read again, as text.
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        stream.seek(sum(map(len, before)))
        source = content if named else stream
        frame = pd.read_csv(source, skiprows=len(before) * named, **_DIALECT, **options)
    _require(len(frame) == count and isinstance(frame.index, pd.RangeIndex))
    return frame


def _columns(parse: Any, ends: np.ndarray, sep: str, reading: Reading) -> tuple[list, set[str]]:
    """Return each column as `Body` holds it, and the decimal marks that the `ends` prove."""
    seen = [Column(cells, reading.missing) for cells in ends.T]
    proven = [reading.decimal or column.proven_mark() for column in seen]
    marks = set(filter(None, proven))
    mark = "," if proven.count(",") > proven.count(".") and sep != "," else "."
    agreed = marks == {mark} or (not marks and sep != ";")
    text = (kinds_of(ends, reading.missing) == WORD).any(axis=0) | [c.percent for c in seen]
    gaps = dict.fromkeys(np.flatnonzero(~text).tolist(), (*GAPS, *reading.missing))
    columns = dict(parse(decimal=mark, na_values=gaps).items())
    floats = {
        i
        for i in gaps
        if columns[i].dtype.kind in ("if" if agreed or proven[i] == mark else "i")
        # Zeros in front may be part of a row's name.
        and (i or not re.search(r"(?m)^0\d", seen[i].text))
    }
    again = [
        i for i in columns if i not in floats and not (text[i] and is_string_dtype(columns[i]))
    ]
    columns |= parse(usecols=again, dtype=str, na_filter=False).items() if again else {}
    for i, column in columns.items():
        if i in floats:
            columns[i] = column.to_numpy(float)
            continue
        column = column.str.strip()
        sample = kinds_of(column.iloc[:: len(column) // _SAMPLED + 1].to_numpy(object), [])
        is_text = VALUE not in sample and 2 * np.sum(sample == WORD) > len(sample)
        columns[i] = column if is_text else column.to_numpy(object)
    return [*columns.values()], marks


def _kinds(column: Any, reading: Reading) -> np.ndarray:
    """Return the kinds of cells as far as they bear on the layout: a label counts as a gap."""
    if column.dtype.kind == "f":
        return ~np.isnan(column) * np.int8(VALUE)
    if isinstance(column, pd.Series):
        return (column != "").to_numpy(bool) * np.int8(GAP)
    return kinds_of(column, reading.missing)


def _read(
    content: Content, head: list[bytes], tail: list[bytes], size: int, reading: Reading
) -> Body | None:
    """Return the body, or None if these ends do not both reach into it."""
    reading = copy.copy(reading)
    sep = reading.sep = split_text(b"".join(head + tail), reading).sep or ""
    parting = "\x1f" if sep == NO_SEPARATOR else sep
    middle = sum(map(len, head)), size - sum(map(len, tail))
    count, found = _count(content, middle, parting)
    grid = split_text(b"".join(head + tail), reading, (len(head), count))
    names, body = find_table(grid, reading)
    rows, width = np.arange(grid.rows[body[0]], grid.rows[body[-1]] + 1), grid.lengths[body[0]]
    first, last = rows[[0, -1]] + 1 - (reading.rows[0] or 1)
    opening = body[grid.rows[body] - rows[0] <= len(head) - first]
    if VALUE not in grid.kinds[opening] or last <= len(head) + count or not sep.isascii():
        return None
    _require((np.diff(body) == 1).all() and (grid.lengths[body] == width).all())
    parse = partial(_parse, content, head[: first - 1], len(rows), names=range(width))
    trailed = last < len(head) + count + len(tail)
    parse = partial(
        parse, sep=r"\s+" if sep == " " else parting, nrows=len(rows) if trailed else None
    )
    # Skipping blanks takes half as long again, so only where there are some.
    blanks = any(f"{parting} ".encode() in parting.encode() + line for line in head)
    parse = partial(parse, skip_blank_lines=False, skipinitialspace=blanks)
    columns, marks = _columns(parse, grid.cells[body, :width], sep, reading)

    # What would have changed the layout: another header, a comment, one more column, a short row.
    kinds = np.array([_kinds(column, reading) for column in columns])
    _require(not ((kinds == WORD).any(axis=0) & (kinds != VALUE).all(axis=0)).any())
    labels = pd.Series([""] if columns[0].dtype.kind == "f" else columns[0])
    _require(not labels.str.startswith(("# ", "//")).any() and not any(names[width:]))
    _require(all(names[i] or grid.kinds[body, i].any() or not kinds[i].any() for i in range(width)))
    kept: Any = slice(None)
    filled = count
    if not kinds.any(axis=0).all():
        # A line that has only separators is no row, but one that says NA is.
        kept, at = np.isin(rows, grid.rows[body]), len(head) + 1 - first
        kept[at : at + count] = np.concatenate(
            [_filled(c, parting) for c in chunks(content, *middle)]
        )
        filled = kept[at : at + count].sum()
    _require(found in [lines * (width - (sep != " ")) for lines in (count, filled)])

    def written(at: int) -> pd.Series:
        return parse(usecols=[at], dtype=str, na_filter=False)[at].str.strip()[kept]

    return Body(names[:width], [c[kept] for c in columns], rows[kept], written, sep, marks)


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
            if body := _read(content, head, tail, size, reading):
                return body
        except ValueError:
            break
        del reading.notes[noted:]
    del reading.notes[noted:]
    return None
