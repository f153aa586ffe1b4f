"""A plain table, which is read whole, with no guess at where it begins or ends.

A file is plain if it has a first row of words, no empty row, and as many cells in every row.
"""

from typing import NamedTuple

import numpy as np

from pmsn.tables.cells import EMPTY, GAP, VALUE, WORD, Grid
from pmsn.tables.header import is_prose, is_units, top_of_header
from pmsn.tables.reading import Reading
from pmsn.tables.shape import FOREIGN, Shape


class Plain(NamedTuple):
    """Where a plain table lies, as positions in the grid."""

    shape: Shape
    start: int  # the header, if there is one
    data: int  # no row from here on is part of the header
    stop: int


def _is_even(grid: Grid, start: int) -> bool:
    """Tell whether the rows from `start` on are equally long, and no empty one parts them."""
    same = (grid.lengths[start:] == grid.lengths[start]).all()
    # Among nothing but numbers, an empty row is a row of gaps.
    parted = grid.apart[start + 1 :].any() and WORD in grid.kinds[start + 1 :]
    return bool(same and not parted)


def _is_full(grid: Grid, row: int) -> bool:
    """Tell whether a row has a cell over every column, but perhaps that of the rows' names."""
    used = np.flatnonzero(grid.kinds[row:].any(axis=0))
    return EMPTY not in grid.kinds[row, used[1:]]


def _is_words(shape: Shape, row: int) -> bool:
    """Tell whether a row is words that could name the columns."""
    grid = shape.grid
    # A sentence falls into cells too, between blanks or in a comment. A lone # names a column.
    comment = grid.comments[row] and grid.cells[row, 0] != "#"
    sentence = (comment or grid.sep == " ") and is_prose(grid, row)
    # A label beside gaps, as in "s1, NA", is data.
    over_numbers = GAP not in grid.kinds[row] or shape.names(row) or not len(shape.numeric)
    words = VALUE not in grid.kinds[row] and WORD in grid.kinds[row]
    return bool(words and over_numbers and not sentence and _is_full(grid, row))


def _shape(grid: Grid, body: np.ndarray) -> Shape:
    """Return the shape of the rows `body`. A table of text, with stray numbers, has none."""
    measured = body[(grid.kinds[body] == VALUE).any(axis=1)]
    if len(measured):
        shape = Shape(grid, measured)
        kinds = grid.kinds[np.ix_(body, shape.numeric)]
        if (kinds[: np.searchsorted(body, measured[0])] == WORD).sum() <= (kinds == VALUE).sum():
            return shape
    return Shape(grid, np.array([0]))


def _continues_header(shape: Shape, row: int) -> bool:
    """Tell whether a row without a number may hold units, or more of the names."""
    names = shape.names(row)
    fills = len(names) == len(shape.numeric) or not shape.labels[row]
    return is_units(names) or bool(shape.named[row] and fills)


def _is_footnote(shape: Shape, row: int) -> bool:
    """Tell whether a row has no number, and words that would spoil a column of them."""
    foreign = shape.signs[row] >= FOREIGN and VALUE not in shape.grid.kinds[row]
    return bool(foreign and shape.names(row))


def find_plain(grid: Grid, start: int, reading: Reading) -> Plain | None:
    """Return the table that begins in the row `start`, if it is plain or the options say so."""
    given = reading.header_row
    # With its header and its last row given, nothing is left to guess.
    settled = given and grid.rows[-1] == reading.rows[1]
    if not (settled or _is_even(grid, start)) or (given == 0 and not _is_full(grid, start)):
        return None
    body = np.arange(start + (given != 0), len(grid.rows))
    shape = _shape(grid, body)
    numbers = (grid.kinds[body] == VALUE).any(axis=1) & ~grid.comments[body]
    first_number = int(body[numbers].min(initial=len(grid.rows)))
    data = start + 1
    if given is None:
        if not _is_words(shape, start):
            return None
        # The first row may be a title with as many cells as the header under it.
        lower = (row for row in range(first_number - 1, start, -1) if shape.named[row])
        nearest = next((row for row in lower if _is_words(shape, row)), start)
        start = top_of_header(shape, nearest, start)
        data = nearest + 1
    while data < first_number and _continues_header(shape, data):
        data += 1
    stop = len(grid.rows)
    while stop > first_number and not settled and _is_footnote(shape, stop - 1):
        stop -= 1
    # Under an empty corner, the first row is not all words, and numbers may complete its names.
    cornered = data == first_number < stop and not grid.kinds[start : data + 1, 0].any()
    return Plain(shape, start, data + cornered, stop)
