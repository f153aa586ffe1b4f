"""Cutting text into a grid of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from pmsn.tables.cells import PHRASE, TOKEN, Grid, is_comment, is_value, make_grid
from pmsn.tables.reading import Reading
from pmsn.tables.separators import NO_SEPARATOR, find_separator

Rows = Iterator[tuple[int, list[str]]]
Spans = list[tuple[int, int]]

# Lines from which the positions of aligned columns are taken. More cost time.
_MEASURED = 1000
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*', re.I)
# The line under a header, in Markdown and in printed tables.
_RULE = re.compile(r"[-=+|: ]*[-=]{3}[-=+|: ]*")


def _delimited(lines: list[str], sep: str, before: int) -> Rows:
    reader = csv.reader((line + "\n" for line in lines), delimiter=sep, skipinitialspace=True)
    done = 0
    try:
        for row in reader:
            if reader.line_num > done + 1:
                # A cell may hold a line break, but a stray quote swallows whole rows.
                spanned = lines[done : reader.line_num]
                list(csv.reader(spanned, delimiter=sep, skipinitialspace=True, strict=True))
                parts = [line.replace('"', "").split(sep) for line in spanned]
                if all(len(part) >= len(row) and any(map(is_value, part)) for part in parts):
                    raise csv.Error
            yield done + 1, [*map(str.strip, row)]
            done = reader.line_num
    except csv.Error:
        raise ValueError(
            f"row {before + done + 1} has a quote that is not closed, or a cell of enormous length"
        ) from None


def _unquoted(cell: str) -> str:
    return cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


def _single(lines: list[str]) -> Rows:
    for number, line in enumerate(lines, 1):
        # pandas writes "" for a gap, to tell it from an empty row.
        yield number, [line.strip() and (_unquoted(line.strip()) or "NA")]


def _placed(line: str, token: re.Pattern[str], spans: Spans) -> list[str] | None:
    """Put each cell in the one column that it lies under, or return None."""
    row = [""] * len(spans)
    for cell in token.finditer(line):
        under = [i for i, (a, b) in enumerate(spans) if cell.start() < b and a < cell.end()]
        if len(under) != 1 or is_value(row[under[0]]):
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
    numbers: dict[int, list[int]] = {}
    for line, spans in zip(data, found, strict=True):
        numbers.setdefault(len(spans), []).append(sum(is_value(line[a:b]) for a, b in spans))
    width = max(numbers, key=lambda n: sum(numbers[n]), default=0)
    # Most rows may have gaps. Then a longer one has more numbers, which a line of prose has not.
    seen = Counter(len(token.findall(line)) for line in top)
    width = max(
        [width, *(n for n in numbers if seen[n] > 1 and min(numbers[n]) > max(numbers[width]))]
    )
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
            cuts = [cut.findall(line) for cut in (PHRASE, TOKEN) if not any(map(is_value, row))]
            placed = _placed(line, token, spans)
            # A header may lack the first name, and then need not stand over its columns.
            short = (
                [] if placed and placed.count("") == 1 else [c for c in cuts if len(c) == width - 1]
            )
            row = ([cut for cut in cuts if len(cut) == width] or short or [placed or row])[0]
        yield number, [*map(_unquoted, row)] if '"' in line else row


def split_text(data: bytes, reading: Reading, skipped: tuple[int, int] = (0, 0)) -> Grid:
    """Return the cells of delimited or aligned text.

    `skipped` tells that after so many lines, so many more of the file are left out of `data`.
    """
    # DOS programs end a file with Ctrl-Z.
    text = data.decode().replace("\ufeff", "").removesuffix("\x1a")
    text = re.sub(r"(?<=\d)．(?=\d)", ".", text) if "．" in text else text
    lines, sep = text.replace("\r\n", "\n").split("\n"), reading.sep
    if declared := _SEP_LINE.fullmatch(lines[0]):
        sep, lines[0] = sep or declared[1], ""
    sep = sep or find_separator(lines, reading)
    if sep in "| ":
        lines = ["" if _RULE.fullmatch(line) else line for line in lines]
    del text
    before = (reading.rows[0] or 1) - 1
    if sep in (NO_SEPARATOR, " "):
        rows = _aligned(lines) if sep == " " else _single(lines)
    else:
        rows = _delimited(lines, sep, before)
    numbered = ((before + n + skipped[1] * (n > skipped[0]), row) for n, row in rows)
    return make_grid(numbered, sep, reading)
