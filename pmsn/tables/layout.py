"""Cutting the table out of a grid: without titles, comments, units and footnotes."""

import re

import numpy as np

from pmsn.tables.cells import Grid, is_comment, is_value, is_word, quoted
from pmsn.tables.header import Head, find_header, is_units


def _describe(grid: Grid) -> str:
    more = f" and {len(grid.rows) - 1:,} more" if len(grid.rows) > 1 else ""
    return f"row {grid.rows[0]} ({quoted(*grid.cells[0])}){more}"


def _remarks(body: Grid, width: int) -> np.ndarray:
    """Mark the comments among the data, and the footnotes under them."""
    marked = np.zeros(len(body.rows), bool)
    # Comparing in bulk spares a Python call for each row. Comments sort before the digits.
    first = body.cells[:, 0]
    for row in np.flatnonzero((first < "$") | ((first >= "/") & (first < "0")) | (first == "```")):
        cell = first[row]
        marked[row] = is_comment(cell) and (
            cell.startswith("# ") or not any(map(is_value, body.cells[row, 1:]))
        )
    end = len(first)
    while width > 1 and end > 1 and is_word(first[end - 1]) and not any(body.cells[end - 1, 1:]):
        end -= 1
        # A label with gaps beside it is data, unless it is set apart or has no separators.
        if body.rows[end] > body.rows[end - 1] + 1 or (body.sep and body.lengths[end] == 1):
            marked[end:] = True
    return marked


def _has_row_names(body: Grid, width: int) -> bool:
    """Tell whether the header is one cell short because R wrote it."""
    if body.sep is None or not (body.lengths == width + 1).all():
        return False
    labels = body.cells[:, 0]
    return (
        any(body.cells[:, width])
        and len(set(labels)) == len(labels)
        and all(cell.isdecimal() or is_word(cell) for cell in labels)
    )


def _check_lengths(body: Grid, width: int, notes: list[str]) -> None:
    """Refuse rows whose cells may have slid into the wrong columns."""
    if body.sep is None:
        return
    wrong = body.lengths != width if body.sep == " " else (body.cells[:, width:] != "").any(axis=1)
    if wrong.any():
        at = wrong.argmax()
        raise ValueError(
            f"row {body.rows[at]} ({quoted(*body.cells[at])}) has {body.lengths[at]} cells where "
            f"the table has {width}, so their columns are unclear; quote cells that hold "
            f"{body.sep!r}, write NA in gaps, or give --sep or --header-row"
        )
    needed = np.flatnonzero((body.cells != "").any(axis=0))[-1] + 1
    if (short := body.lengths < needed).any():
        notes.append(f"too few cells, so the last count as missing: {_describe(body.take(short))}")
    # Separators after every row are a habit. After a few, they may be a split cell.
    if 0 < 2 * (long := body.lengths > width).sum() < len(long):
        notes.append(f"check for a separator too many in {_describe(body.take(long))}")


def _holds_units(head: Head, row: int) -> bool:
    return row < len(head.rows) and not head.has_value[row] and is_units(head.names_in(row))


def _locate(grid: Grid, head: Head, given: int | None, notes: list[str]) -> tuple[int | None, int]:
    if given is None:
        return find_header(head, notes)
    if given == 0:
        return None, int(head.comment.argmin())
    if given not in grid.rows:
        raise ValueError(f"row {given} is empty or past the end, so it cannot be the header")
    header = int(np.searchsorted(grid.rows, given))
    return header, header + 1


def find_table(grid: Grid, header_row: int | None, notes: list[str]) -> tuple[list[str], Grid]:
    """Return a name for each column, empty where it has none, and the rows of data."""
    if not grid.cells.size:
        raise ValueError("the file is empty" if grid.sep else "the sheet is empty")
    head = Head(grid)
    header, start = _locate(grid, head, header_row, notes)
    if (top := start if header is None else header) and header_row is None:
        notes.append(f"skipped above the table: {_describe(grid.take(slice(top)))}")
    if header is not None and _holds_units(head, start):
        notes.append(f"skipped as units: {_describe(grid.take(slice(start, start + 1)))}")
        start += 1
    body = grid.take(slice(start, None))
    if (remarks := _remarks(body, int(head.used.sum()))).any():
        notes.append(f"skipped as remarks: {_describe(body.take(remarks))}")
        body = body.take(~remarks)
    if not body.cells.size:
        raise ValueError(f"there are no rows of data under {_describe(grid.take(slice(1)))}")
    if header is None:
        names = [""] * int(np.bincount(body.lengths).argmax())
    else:
        names = list(grid.cells[header, : grid.lengths[header]])
        # numpy.savetxt writes its header as a comment.
        names[0] = re.sub(r"^# +(?!of )", "", names[0])
        if _has_row_names(body, len(names)):
            names.insert(0, "")
    _check_lengths(body, len(names), notes)
    return names + [""] * (body.cells.shape[1] - len(names)), body
