"""Finding the table in a grid, by one rule.

The table is the largest block of rows that share one shape, mostly numbers. Its header is the
nearest line above that fits that shape. All else is set aside, and told in a note.
"""

from dataclasses import dataclass

import numpy as np

from pmsn.tables.cells import GAP, VALUE, Grid
from pmsn.tables.doubts import without_summaries
from pmsn.tables.header import find_header, read_header
from pmsn.tables.reading import Reading
from pmsn.tables.shape import FEWEST_ROWS, FOREIGN, Shape

# Blocks that are weighed, largest first. Each costs a pass over all the rows.
_MOST_BLOCKS = 30
# Rows past a foreign one that may show that the table goes on, and other tables that a note lists.
_FEW = 5


@dataclass(eq=False)
class _Block:
    """Rows of one shape, as positions in the grid."""

    shape: Shape
    header: int | None
    start: int  # the header, if there is one
    stop: int

    def __post_init__(self) -> None:
        self.length = self.shape.measured[self.start : self.stop].sum()
        self.size = self.length * len(self.shape.numeric)
        # A label and one number in each row is also the shape of an instrument's settings.
        self.is_list = self.shape.labelled and len(self.shape.numeric) == 1


def _headers(shape: Shape, run: np.ndarray) -> np.ndarray:
    """Return the rows that begin a table of this shape, or of another."""
    grid, foreign = shape.grid, shape.signs >= FOREIGN
    after_break = grid.apart | np.r_[False, foreign[:-1] | grid.apart[:-1]]
    heads = shape.named & ~shape.measured & (foreign | after_break)
    # Under a title, the labels of the rows may begin again.
    again = np.r_[shape.labels[1:] == shape.labels[shape.core[0]], False]
    heads |= again & grid.apart & ~shape.measured & shape.odd
    like_first = (
        grid.cells[:, shape.numeric[-_FEW:]] == grid.cells[run[0], shape.numeric[-_FEW:]]
    ).all(axis=1)
    for row in np.flatnonzero(shape.measured & (after_break | like_first)):
        heads[row] = shape.is_numbered(row)
    return np.flatnonzero(heads)


def _reach(shape: Shape, rows: np.ndarray, apart: np.ndarray) -> np.ndarray:
    """Cut `rows`, which lead outward from a block, at a foreign row past which it does not go on."""
    signs, measured, grid = shape.signs[rows], shape.measured[rows], shape.grid
    # An empty row counts against the first few rows past it.
    past_gap = np.convolve(apart, np.ones(FEWEST_ROWS))[: len(rows)] > 0
    in_series = shape.coded & ~shape.odd[rows] & (grid.lengths[rows] == shape.length)
    sure = measured & (shape.whole[rows] | (in_series & (signs < FOREIGN - (grid.sep == " "))))
    good = measured & (signs == 0) & ~shape.sparse[rows]
    for at in np.flatnonzero(signs + past_gap * (1 + shape.sparse[rows]) >= FOREIGN):
        if at and not (sure[at : at + _FEW].any() or good[at : at + 2 * _FEW].mean() > 0.5):
            gaps = np.flatnonzero(apart[: at + 1])
            return rows[: gaps[-1] if past_gap[at] and not sure[at - 1] else at]
    return rows


def _grow(grid: Grid, run: np.ndarray, taken: np.ndarray) -> _Block:
    """Extend a run of rows up and down, and find its header."""
    shape = Shape(grid, run)
    middle, heads, bounds = (
        shape.core[len(shape.core) // 2],
        _headers(shape, run),
        np.flatnonzero(taken),
    )
    floor = bounds[bounds < middle].max(initial=-1) + 1
    up = np.arange(middle, heads[heads <= middle].max(initial=floor) - 1, -1)
    down = np.arange(
        middle, min(each[each > middle].min(initial=len(taken)) for each in (heads, bounds))
    )
    up, down = (
        _reach(shape, up, np.r_[False, grid.apart[up[:-1]]]),
        _reach(shape, down, np.r_[False, grid.apart[down[1:]]]),
    )
    first, stop = (
        up[shape.measured[up]].min(initial=middle),
        down[shape.measured[down]].max(initial=middle) + 1,
    )
    # Rows of gaps, or with words for numbers, may follow the last number.
    while stop <= down[-1] and not (
        grid.apart[stop] or grid.comments[stop] or grid.lengths[stop] == 1 < shape.width
    ):
        stop += 1
    header = find_header(shape, first, floor)
    while (
        header is None
        and first > up[-1]
        and not (
            grid.apart[first]
            or shape.signs[first - 1]
            or shape.named[first - 1]
            or grid.comments[first - 1]
        )
    ):
        first -= 1
    return _Block(shape, header, first if header is None else header, stop)


def _blocks(grid: Grid, start: int) -> list[_Block]:
    """Return the blocks from the row `start` on, in the order of the file."""
    taken, blocks = np.arange(len(grid.rows)) < start, list[_Block]()
    sizes = (grid.kinds == VALUE).sum(axis=1) * ~grid.comments
    runs = np.cumsum(grid.apart | ((sizes == 0) & (grid.kinds != GAP).all(axis=1)))
    while (free := (sizes > 0) & ~taken).any() and len(blocks) < _MOST_BLOCKS:
        stretches = runs + np.cumsum(taken)
        largest = np.bincount(stretches, sizes * free).argmax()
        blocks.append(_grow(grid, np.flatnonzero(free & (stretches == largest)), taken))
        taken[blocks[-1].start : blocks[-1].stop] = True
    return sorted(blocks, key=lambda block: block.start)


def _choose(blocks: list[_Block], reading: Reading) -> _Block:
    """Return the largest block, or an earlier one that has its header or is near its size."""
    tables = [block for block in blocks if block.length >= FEWEST_ROWS] or blocks
    tables = [block for block in tables if block.header is not None or not block.is_list] or tables
    best = max(tables, key=lambda block: block.size)
    grid, names = best.shape.grid, best.shape.grid.cells[:, best.shape.numeric]
    twins = [
        b for b in blocks if b.header is not None and (names[b.start] == names[best.start]).all()
    ]
    tables = [b for b in blocks if b in twins or (b in tables and b.is_list <= best.is_list)]
    chosen = next(
        b for b in tables if b is best or b in twins or (2 * b.size >= best.size and not b.is_list)
    )
    spans = {b: (int(grid.rows[b.start]), int(grid.rows[b.stop - 1])) for b in tables}
    if others := [reading.option("rows", spans[b]) for b in tables if b is not chosen]:
        reading.notes.append(
            "read only the table in rows {} to {}; ".format(*spans[chosen])
            + f"for another, give {' or '.join(others[:_FEW])}"
        )
    return chosen


def _locate(grid: Grid, reading: Reading) -> _Block:
    """Return the block to read, as far as the options leave a choice."""
    given, count = reading.header_row, len(grid.rows)
    if given and given not in grid.rows:
        raise ValueError(f"row {given} is empty or past the end, so it cannot be the header")
    start = int(np.searchsorted(grid.rows, given)) + 1 if given else 0
    blocks = _blocks(grid, start)
    if sum(block.length for block in blocks) < min(FEWEST_ROWS, count / _MOST_BLOCKS):
        # A table of text, with at most a stray number, has no shape to go by.
        blocks = [_Block(Shape(grid, np.array([count - 1])), 0, 0, count)]
    if given:
        blocks = blocks[
            : next((i for i, b in enumerate(blocks) if i and b.header is not None), None)
        ]
    block = _choose(blocks, reading)
    if given is not None:
        block.header, block.start = (start - 1, start - 1) if given else (None, block.start)
    if grid.rows[-1] == reading.rows[1] and not any(
        b.start >= block.stop and b.header is not None for b in blocks
    ):
        # The user has said where the table ends.
        block.stop = max(block.stop, blocks[-1].stop)
    return block


def _check_rows(shape: Shape, body: np.ndarray, width: int, reading: Reading) -> None:
    """Refuse rows whose cells may have slid into the wrong columns, and tell of doubtful ones."""
    grid, lengths = shape.grid, shape.grid.lengths[body]
    wrong = lengths != width if grid.sep == " " else grid.kinds[body, width:].any(axis=1)
    if wrong.any():
        raise ValueError(
            f"{grid.describe(body[wrong][:1])} has {lengths[wrong][0]} cells where the table has "
            f"{width}, so their columns are unclear; quote cells that hold {grid.sep!r}, write NA "
            f"in gaps, or see {', '.join(map(reading.option, ('sep', 'header_row', 'rows')))}"
        )
    last = np.arange(len(body)) >= len(body) - FEWEST_ROWS
    unlike = shape.odd[body] & (shape.signs[body] + (last & shape.coded) >= FOREIGN)
    if shape.labelled and len(shape.numeric) == 1 and grid.apart[body[1:]].sum() == 1:
        unlike[1:] |= grid.apart[body[1:]] & (not shape.coded)
    long = lengths > width
    for what, rows in {
        "too few cells, so the last count as missing:": lengths
        <= np.flatnonzero(grid.kinds[body].any(axis=0))[-1],
        # Separators after every row are a habit. After a few, they may be a split cell.
        "check for a separator too many in": long & (2 * long.sum() < len(long)),
        f"kept as data, though unlike the rest (see {reading.option('rows')}):": unlike
        & shape.measured[body],
    }.items():
        if rows.any():
            reading.notes.append(f"{what} {grid.describe(body[rows])}")


def find_table(grid: Grid, reading: Reading) -> tuple[list[str], np.ndarray]:
    """Return a name for each column, empty where it has none, and the positions of the data."""
    if not len(grid.rows):
        where = "range of rows" if any(reading.rows) else "file" if grid.sep else "sheet"
        raise ValueError(f"the {where} is empty")
    block, notes, everything = _locate(grid, reading), reading.notes, np.arange(len(grid.rows))
    if block.start and not reading.header_row:
        notes.append(f"skipped above the table: {grid.describe(everything[: block.start])}")
    names, start = [""] * block.shape.length, block.start
    if block.header is not None:
        names, start = read_header(block.shape, block.header, block.stop, reading)
    elif reading.header_row is None:
        cure = reading.option("header_row", number := int(grid.rows[start]))
        notes.append(f"found no header; if row {number} holds names, give {cure}")
    inside = everything[start : block.stop]
    remarks = inside[grid.comments[inside]]
    if len(remarks) == len(inside):
        raise ValueError(f"there are no rows of data under {grid.describe([block.start])}")
    for where, rows in ("as remarks", remarks), ("below the table", everything[block.stop :]):
        if len(rows):
            notes.append(f"skipped {where}: {grid.describe(rows)}")
    body = without_summaries(grid, inside[~grid.comments[inside]], notes)
    _check_rows(block.shape, body, len(names), reading)
    return names + [""] * (grid.cells.shape[1] - len(names)), body
