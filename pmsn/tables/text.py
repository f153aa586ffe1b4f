"""Cutting text into a grid of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import repeat

import numpy as np

from pmsn.tables.cells import PHRASE, TOKEN, Grid, is_comment, is_value, make_grid, pack
from pmsn.tables.separators import NO_SEPARATOR, find_separator

Rows = Iterator[tuple[int, list[str]]]
Spans = list[tuple[int, int]]

# Lines from which the positions of aligned columns are taken. More cost time.
_MEASURED = 1000
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*', re.I)
# The line under a header, in Markdown and in printed tables.
_RULE = re.compile(r"[-=+|: ]*[-=]{3}[-=+|: ]*")


def _delimited(lines: list[str], sep: str) -> Rows:
    reader = csv.reader((line + "\n" for line in lines), delimiter=sep, skipinitialspace=True)
    done = 0
    try:
        for row in reader:
            if reader.line_num > done + 1:
                # A cell may hold a line break, but a stray quote swallows whole rows.
                spanned = lines[done : reader.line_num]
                list(csv.reader(spanned, delimiter=sep, skipinitialspace=True, strict=True))
                if all(line.count(sep) >= len(row) - 1 for line in spanned):
                    raise csv.Error
            yield done + 1, [*map(str.strip, row)]
            done = reader.line_num
    except csv.Error:
        raise ValueError(
            f"row {done + 1} has a quote that is not closed, or a cell of enormous length"
        ) from None


def _unquoted_grid(lines: list[str], sep: str, max_size: float) -> Grid:
    """Split text that has no quotes all at once, several times faster than row by row."""
    rows = np.flatnonzero(np.fromiter(map(bool, lines), bool, len(lines))) + 1
    lines = [*filter(None, lines)]
    lengths = np.fromiter(map(str.count, lines, repeat(sep)), int, len(lines)) + 1
    cells = sep.join(lines).split(sep) if lines and sep != NO_SEPARATOR else lines
    return pack([*map(str.strip, cells)], rows, lengths, sep, max_size)


def _unquoted(cell: str) -> str:
    return cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


def _single(lines: list[str]) -> Rows:
    for number, line in enumerate(lines, 1):
        if cell := line.strip():
            # pandas writes "" for a gap, to tell it from an empty row.
            yield number, [_unquoted(cell) or "NA"]


def _placed(line: str, token: re.Pattern[str], spans: Spans) -> list[str] | None:
    """Put each cell in the one column that it lies under, or return None."""
    row = [""] * len(spans)
    for cell in token.finditer(line):
        under = [i for i, (a, b) in enumerate(spans) if cell.start() < b and a < cell.end()]
        if len(under) != 1:
            return None
        row[under[0]] = f"{row[under[0]]} {cell[0]}".lstrip()
    return row


def _has_wide_gaps(data: list[str]) -> bool:
    """Tell whether wider gaps part all the numbers, so that "HeLa S3" is one cell."""
    rows = [PHRASE.findall(line) for line in data]
    ends = (cell.split()[-2:] for row in rows for cell in row if " " in cell)
    return 2 * sum(len(row) > 1 for row in rows) > len(rows) and not any(
        all(map(is_value, end)) for end in ends
    )


def _measure(top: list[str], data: list[str], token: re.Pattern[str]) -> tuple[int, Spans]:
    """Return the number of columns and, if the cells line up, the characters that each covers."""
    found = [[cell.span() for cell in token.finditer(line)] for line in data]
    counts = Counter(map(len, found))
    # A title may hold a number too, but no other line has its width.
    seen = Counter(len(token.findall(line)) for line in top)
    width = max((n for n in counts if seen[n] > 1), default=len(found[-1]) if found else 0)
    spans = []
    for column in zip(*(row for row in found if len(row) == width), strict=True):
        starts, ends = zip(*column, strict=True)
        if max(starts) >= min(ends):
            return width, []
        spans.append((min(starts), max(ends)))
    return width, spans


def _aligned(lines: list[str]) -> Rows:
    lines = [line.expandtabs() for line in lines]
    top = [line for line in lines[:_MEASURED] if not is_comment(line)]
    data = [line for line in top if any(map(is_value, line.split()))]
    token = PHRASE if _has_wide_gaps(data) else TOKEN
    width, spans = _measure(top, data, token)
    for number, line in enumerate(lines, 1):
        row = token.findall(line)
        if is_comment(line):
            # numpy.savetxt writes its header as a comment.
            row = line.lstrip("#").split()
            row = [f"# {row[0]}", *row[1:]] if len(row) == width and line[1:2] == " " else row
            row = row if len(row) == width else [line.strip()]
        elif len(row) != width:
            others = (cut.findall(line) for cut in (PHRASE, TOKEN))
            placed = _placed(line, token, spans)
            named = not any(map(is_value, row))
            row = next((r for r in others if len(r) == width and named), placed or row)
        yield number, [*map(_unquoted, row)] if '"' in line else row


def split_text(
    text: str, sep: str | None, decimal: str | None, max_size: float, notes: list[str]
) -> Grid:
    """Return the cells of delimited or aligned text."""
    lines = text.split("\n")
    if declared := _SEP_LINE.fullmatch(lines[0]):
        sep, lines[0] = sep or declared[1], ""
    sep = sep or find_separator(lines, decimal, notes)
    if sep in "| ":
        lines = ["" if _RULE.fullmatch(line) else line for line in lines]
    if sep != " " and '"' not in text:
        return _unquoted_grid(lines, sep, max_size)
    if sep == NO_SEPARATOR:
        return make_grid(_single(lines), sep, max_size)
    return make_grid(_aligned(lines) if sep == " " else _delimited(lines, sep), sep, max_size)
