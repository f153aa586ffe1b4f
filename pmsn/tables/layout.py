"""Finding the table in a grid.

A plain table is the whole grid. Any other is the largest block of rows that share one shape,
mostly numbers. Its header is the nearest line above that fits that shape. All else is set aside,
and told in a note.
"""

from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from pmsn.tables.cells import GAP, VALUE, WORD, Grid
from pmsn.tables.doubts import without_summaries
from pmsn.tables.header import completes_names, find_header, read_header
from pmsn.tables.plain import find_plain
from pmsn.tables.reading import Reading
from pmsn.tables.shape import FEWEST_ROWS, FOREIGN, Shape

# Blocks that are weighed, largest first. Each costs a pass over all the rows.
_MOST_BLOCKS = 30
# Rows past a foreign one that may show that the table goes on, and other tables that a note lists.
_FEW = 5
# One number to this many words is a stray, as the label INF or ND is.
_STRAY = 30


@dataclass(eq=False)
class _Block:
    """Rows of one shape, as positions in the grid."""

    shape: Shape
    headed: bool
    start: int  # the header, if there is one
    stop: int

    def __post_init__(self) -> None:
        self.length = self.shape.measured[self.start : self.stop].sum()
        self.size = self.length * len(self.shape.numeric)
        # A label and one number in each row is also the shape of an instrument's settings.
        self.is_list = self.shape.labelled and len(self.shape.numeric) == 1


def _headers(shape: Shape, run: np.ndarray) -> np.ndarray:
    """Return the rows that begin a table, of this shape or of another."""
    grid, foreign = shape.grid, shape.signs >= FOREIGN
    after_break = grid.apart | np.r_[False, (foreign | grid.apart & ~shape.measured)[:-1]]
    heads = shape.named & (foreign | after_break)
    # Under a title, the labels of the rows may begin again.
    titles = grid.apart & shape.odd & (np.count_nonzero(grid.kinds, axis=1) == 1)
    heads[:-1] |= titles[:-1] & (shape.labels[1:] == shape.labels[shape.core[0]])
    heads &= ~shape.measured
    cells = grid.cells[:, shape.numeric[-_FEW:]]
    again = (cells == cells[run[0]]).all(axis=1)
    # Only a header can come again. Other numbers that repeat are ties.
    again &= again.sum() > 1 and shape.is_numbered(run[0])
    after_break[shape.core[0]] |= not shape.sure[shape.core[0] - 1]
    for row in np.flatnonzero(shape.measured & (after_break | again)).tolist():
        # Among the data, it takes one more sign to make names of numbers.
        heads[row] = shape.is_numbered(row, FOREIGN + 1 - again[row])
    return np.flatnonzero(heads)


def _reach(shape: Shape, rows: np.ndarray, apart: np.ndarray) -> np.ndarray:
    """Cut rows that lead out of a block at a foreign one, unless the block goes on past it."""
    signs, sure, sparse = shape.signs[rows], shape.sure[rows], shape.sparse[rows]
    passable = shape.measured[rows] & (signs <= shape.odd[rows])
    good = passable & (signs == 0) & ~sparse
    # An empty row counts against the first few rows past it.
    past_gap = np.convolve(np.r_[False, apart], np.ones(FEWEST_ROWS))[: len(rows)] > 0
    even = ~shape.named[rows] & (shape.grid.lengths[rows] == shape.length) & ~(sparse & past_gap)
    passed = 0
    for at in np.flatnonzero(signs + past_gap * (1 + sparse) >= FOREIGN):
        ahead = (good if past_gap[at] else passable)[at : at + 2 * _FEW]
        # Where the labels have no scheme to go by, a long stretch of even rows is data.
        if at > passed and not shape.coded and even[at : at + 2 * _FEW].sum() == 2 * _FEW:
            passed = at + np.r_[even[at:], False].argmin() - 1
        if at > passed and not (sure[at : at + _FEW].any() or ahead.mean() > 0.5):
            with_gap = past_gap[at] and not sure[at - 1]
            return rows[: np.flatnonzero(apart[:at])[-1] + 1 if with_gap else at]
    return rows


def _grow(grid: Grid, run: np.ndarray, taken: np.ndarray) -> _Block:
    """Extend a run of rows up and down, and find its header."""
    shape = Shape(grid, run)
    middle, heads = shape.core[len(shape.core) // 2], _headers(shape, run)
    floor = np.flatnonzero(taken[:middle]).max(initial=-1) + 1
    walls = np.r_[heads, np.flatnonzero(taken), len(taken)]
    up = np.arange(middle, heads[heads <= middle].max(initial=floor) - 1, -1)
    down = np.arange(middle, walls[walls > middle].min())
    down, sure = _reach(shape, down, grid.apart[down[1:]]), _reach(shape, up, grid.apart[up[:-1]])
    # Only a header tells a few settings from rows that have a free label and one number.
    if shape.coded or len(shape.used) > 2 or shape.measured[up[len(sure) :]].sum() > _FEW:
        up = sure
    first = up[shape.measured[up]].min(initial=middle)
    stop = down[shape.measured[down]].max(initial=middle) + 1
    header = find_header(shape, first, int(floor))
    # Rows of gaps, or with words for numbers, may come before the first number and after the last.
    ends = grid.comments | (grid.lengths < min(2, shape.width))
    while stop <= down[-1] and not (grid.apart[stop] or ends[stop]):
        stop += 1
    while first > up[-1] and not (grid.apart[first] or ends[first - 1] or shape.odd[first - 1]):
        first -= 1
    return _Block(shape, header is not None, first if header is None else header, stop)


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
    tables = [block for block in tables if block.headed or not block.is_list] or tables
    best = max(tables, key=lambda block: block.size)
    grid, names = best.shape.grid, best.shape.grid.cells[:, best.shape.numeric]
    headed = [b for b in blocks if b.headed and b.shape.measured[b.start + 1 : b.stop].any()]
    twins = [b for b in headed if (names[b.start] == names[best.start]).all()]
    rivals = [b for b in tables if 2 * b.size >= best.size and not b.is_list]
    chosen = min([best, *twins, *rivals], key=lambda block: block.start)
    spans = {b: tuple(grid.rows[[b.start, b.stop - 1]].tolist()) for b in blocks}
    others = [b for b in blocks if b in twins or (b in tables and b.is_list <= best.is_list)]
    if cures := [reading.option("rows", spans[b]) for b in others if b is not chosen][:_FEW]:
        told = "read only the table in rows {} to {}; for another, give {}"
        reading.notes.append(told.format(*spans[chosen], " or ".join(cures)))
    return chosen


def _locate(grid: Grid, top: int, reading: Reading) -> _Block:
    """Return the block to read, from the row `top` on, as far as the options leave a choice."""
    given, count = reading.header_row, len(grid.rows)
    start = top + bool(given)
    blocks = _blocks(grid, start)
    numbers = sum(block.length for block in blocks)
    words = sum((grid.kinds[b.start : b.stop, b.shape.numeric] == WORD).sum() for b in blocks)
    if numbers < max(min(FEWEST_ROWS, count / _STRAY), words / _STRAY):
        # A table of text, with at most some stray numbers, has no shape to go by.
        blocks = [_Block(Shape(grid, np.array([0])), True, 0, count)]
    if given:
        blocks[1:] = takewhile(lambda block: not block.headed, blocks[1:])
    block = _choose(blocks, reading)
    if given is not None:
        block.headed, block.start = given > 0, start - 1 if given else block.start
    later = blocks[blocks.index(block) + 1 :]
    if later and grid.rows[-1] == reading.rows[1] and not any(other.headed for other in later):
        # The user has said where the table ends.
        block.stop = later[-1].stop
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
    short = lengths <= np.flatnonzero(grid.kinds[body].any(axis=0))[-1]
    grid.tell("too few cells, so the last count as missing:", body[short], reading)
    # Separators after every row are a habit. After a few, they may be a split cell.
    if 2 * (lengths > width).sum() < len(body):
        grid.tell("check for a separator too many in", body[lengths > width], reading)
    odd = shape.odd[body]
    # Above or below labels that follow a scheme, others may be settings, such as "Time [s]".
    outer = np.logical_and.accumulate(odd) | np.logical_and.accumulate(odd[::-1])[::-1]
    outer[-FEWEST_ROWS:] = True
    unlike = odd & ((shape.signs[body] >= FOREIGN) | (outer & shape.coded))
    unlike |= grid.comments[body]
    if not shape.coded and len(shape.numeric) == grid.apart[body[1:]].sum() == 1:
        unlike[1:] |= grid.apart[body[1:]]
    told = f"kept as data, though unlike the rest (see {reading.option('rows')}):"
    grid.tell(told, body[unlike & (grid.kinds[body] == VALUE).any(axis=1)], reading)


def _without_headers(shape: Shape, header: int, body: np.ndarray, reading: Reading) -> np.ndarray:
    """Leave out repeats of a plain table's header, and tell of rows that may head another table."""
    grid = shape.grid
    kinds = grid.kinds[body]
    wordy = body[(kinds[:, shape.numeric] == WORD).all(axis=1) & (kinds != VALUE).all(axis=1)]
    repeats = wordy[(grid.cells[wordy] == grid.cells[header]).all(axis=1)]
    told = f"read as one table (see {reading.option('rows')}), though the header comes again in"
    grid.tell(told, repeats, reading)
    others = np.setdiff1d(wordy[shape.named[wordy]], repeats)
    if not reading.header_row and completes_names(shape, header, body[0]):
        others = np.union1d(body[:1], others)
    told = f"kept as data, though it may be a header (see {reading.option('header_row')}):"
    grid.tell(told, others, reading)
    return np.setdiff1d(body, repeats, assume_unique=True)


def find_table(grid: Grid, reading: Reading) -> tuple[list[str], np.ndarray]:
    """Return a name for each column, empty where it has none, and the positions of the data."""
    if not len(grid.rows):
        where = "range of rows" if any(reading.rows) else "file" if grid.sep else "sheet"
        raise ValueError(f"the {where} is empty")
    given = reading.header_row
    if given and given not in grid.rows:
        raise ValueError(f"row {given} is empty or past the end, so it cannot be the header")
    everything = np.arange(len(grid.rows))
    top = int(np.searchsorted(grid.rows, given or 0))
    if plain := find_plain(grid, top, reading):
        block = _Block(plain.shape, given != 0, plain.start, plain.stop)
    else:
        block = _locate(grid, top, reading)
    if not given:
        grid.tell("skipped above the table:", everything[: block.start], reading)
    names, start = [""] * block.shape.length, block.start
    if block.headed:
        names, start = read_header(block.shape, start, plain.data if plain else block.stop, reading)
    elif given is None:
        cure = reading.option("header_row", number := int(grid.rows[start]))
        reading.notes.append(f"found no header; if row {number} holds names, give {cure}")
    inside = everything[start : block.stop]
    # In a plain table, a label may begin with #.
    remarks = grid.comments[inside] & (plain is None or 0 in block.shape.numeric)
    if remarks.all():
        raise ValueError(f"there are no rows of data under {grid.describe([block.start])}")
    grid.tell("skipped as remarks:", inside[remarks], reading)
    grid.tell("skipped below the table:", everything[block.stop :], reading)
    body = inside[~remarks]
    if plain and block.headed and len(block.shape.numeric):
        body = _without_headers(block.shape, block.start, body, reading)
    body = without_summaries(grid, body, reading.notes)
    _check_rows(block.shape, body, len(names), reading)
    return names + [""] * (grid.cells.shape[1] - len(names)), body
