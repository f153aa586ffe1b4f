"""The header: the nearest line above a block that fits its shape."""

import re

import numpy as np

from pmsn.tables.cells import EMPTY, VALUE, WORD, Grid
from pmsn.tables.reading import Reading
from pmsn.tables.shape import FOREIGN, SPOILT, Shape

_UNIT = re.compile(
    r"[(\[]\D.*[)\]]|(?!\W*\d).{0,6}[/%°].{0,6}|[kcdmnpuµμ]?(g|m|l|s|mol|v|hz|pa)|sec|min|hr?"
    r"|days?|years?|units?|a\.?u\.?|pcs|eur|usd|ft|cfs|pp[mb]|deg ?\w?|percent"
    # Formats and types: 14n, F8.2, %5.1f, float64.
    r"|\d+[snd]|[efg]\d+\.\d+|%[\d.]*[defgs]|<?(float|int|double|dbl|real|numeric|number)\d*>?",
    re.I,
)
# Marks of a sentence or a banner, which may have as many words as the table has columns.
_PROSE = re.compile(
    r"^([^\w\s#])\1\1|^# \w{3,}[^e]ed |[.:!]$|: "
    r"| (of|the|in|at|by|for|from|on|per|with|and|is|are|was|data|file"
    r"|results?|measurements|readings|\w{3,}ly(?<!anomaly)(?<!supply))( |$)",
    re.I,
)


def is_units(names: list[str]) -> bool:
    return 2 * sum(bool(_UNIT.fullmatch(name)) for name in names) > len(names)


def is_prose(grid: Grid, row: int) -> bool:
    return bool(_PROSE.search(" ".join(grid.cells[row]).strip()))


def _cover(shape: Shape, row: int, near: bool = True) -> float:
    """Return the share of the columns, but for the first, that a row with words could name."""
    grid, kinds = shape.grid, shape.grid.kinds[row, shape.over(row)]
    excess = grid.lengths[row] - shape.length if grid.sep == " " else 0
    if WORD not in kinds[shape.numeric] or excess > 0 or (grid.comments[row] and VALUE in kinds):
        return 0
    short = grid.lengths[row] < shape.width
    doubtful = grid.comments[row] or short or (grid.sep == " " and (VALUE in kinds or not near))
    # The last of some settings may look like a header, but for the empty row under it.
    listed = row > 0 and not grid.apart[row] and VALUE in grid.kinds[row - 1]
    prose = doubtful and is_prose(grid, row)
    if prose or ((short or listed) and not near):
        return 0
    return float(np.mean(kinds[shape.used[1:] if len(shape.used) > 1 else shape.used] != EMPTY))


def _repeats(shape: Shape, row: int) -> bool:
    names = [*filter(None, shape.grid.cells[row, shape.numeric])]
    return len(set(names)) < len(names)


def completes_names(shape: Shape, header: int, row: int) -> bool:
    """Tell whether a row of numbers may complete names that repeat, as "1, 2" does "OD, OD"."""
    return bool(row == header + 1 and _repeats(shape, header) and shape.is_numbered(row))


def _leans_up(shape: Shape, row: int) -> bool:
    """Tell whether a row that could be the header needs the row above it."""
    grid, cover = shape.grid, _cover(shape, row - 1)
    if grid.apart[row] or grid.comments[row - 1] or not (cover or shape.measured[row - 1]):
        return False
    if grid.lengths[row - 1] == 1 < grid.lengths[row]:
        return False
    if VALUE in grid.kinds[row - 1]:
        return is_units(shape.names(row)) and shape.is_numbered(row - 1)
    cornered = cover == 1 and not all(shape.labels[row - 1 : row + 1])
    lesser = cornered or is_units(shape.names(row)) or not shape.named[row]
    lesser = lesser and cover >= _cover(shape, row) and VALUE not in grid.kinds[row]
    return lesser or _repeats(shape, row) or _repeats(shape, row - 1)


def top_of_header(shape: Shape, row: int, floor: int) -> int:
    """Return the first row, from `floor` on, of a header that includes `row`."""
    while row > floor and _leans_up(shape, row):
        row -= 1
    return row


def find_header(shape: Shape, first: int, floor: int) -> int | None:
    """Return the header's first row, from `floor` down to the block's `first` row itself."""
    grid, figures, words, best, near = shape.grid, None, None, (False, 0.0), True
    for row in range(first, floor - 1, -1):
        # Further up, a lone cell is a line of the preamble, and no header that is one cell short.
        lone = grid.lengths[row] == 1 < shape.width and row < first - 1
        cover = 0 if lone else _cover(shape, row, near)
        rank = not grid.comments[row]
        if VALUE in grid.kinds[row] and rank:
            if figures is not None or words is not None:
                break
            mixed = near and cover > 0.5 and shape.named[row] and row >= first - 1
            if mixed or shape.is_numbered(row):
                figures = row
            elif not near:
                break
        # Only a line that names every column reaches over empty rows, or over rows of numbers.
        elif cover == 1 or (cover and near and not shape.measured[row:first].any()):
            words, best = (row, (rank, cover)) if (rank, cover) > best else (words, best)
        if best == (True, 1):
            break
        near &= not grid.apart[row]
    header = words if figures is None else figures
    if figures is not None and words is not None and best[1] == 1:
        # Under a full line of names, numbers are data, unless that line is only a title.
        title = (not near and words > floor) or not _cover(shape, words, False)
        title = (title and shape.odd[figures]) or not shape.labels[figures]
        header = figures if title and shape.is_numbered(figures) else words
    return None if header is None else top_of_header(shape, header, floor)


def read_header(shape: Shape, header: int, stop: int, reading: Reading) -> tuple[list[str], int]:
    """Return the names, from one row or several, and the row where the data begin."""
    grid, named, start = shape.grid, [header], header + 1
    plain = re.fullmatch(r"#( [a-zA-Z]{3,})+ *", " ".join(grid.cells[header]))
    like_data = VALUE in grid.kinds[header] or any(map(SPOILT.fullmatch, shape.names(header)))
    if (plain or like_data) and reading.header_row is None:
        reading.notes.append(
            f"took {grid.describe([header])} for the column names; "
            f"if it holds no names, give {reading.option('header_row', 0)}"
        )
    while start < stop and len(shape.numeric):
        title = shape.signs[start] >= FOREIGN and not shape.names(start)
        if shape.measured[start]:
            if reading.header_row or not completes_names(shape, header, start):
                break
            named.append(start)
        elif is_units(shape.names(start)):
            grid.tell("skipped as units:", [start], reading)
        elif shape.named[start] and not reading.header_row:
            named.append(start)
        elif grid.comments[start] or shape.named[start] or title:
            grid.tell("skipped as a remark:", [start], reading)
        else:
            break
        start += 1
    lines = [grid.cells[row, shape.over(row)].tolist() for row in named]
    for line in lines[:-1]:
        # A merged cell has its text over the first of its columns only.
        for column in shape.numeric[1:]:
            line[column] = line[column] or (line[column - 1] if lines[-1][column] else "")
    names = [" ".join(dict.fromkeys(filter(None, parts))) for parts in zip(*lines, strict=True)]
    grid.tell("joined into one header:", named if len(named) > 1 else [], reading)
    # numpy.savetxt writes its header as a comment.
    names[0] = re.sub(r"^# +(?!of )", "", names[0])
    return names[: max(grid.lengths[named].max(), np.flatnonzero(names).max(initial=0) + 1)], start
