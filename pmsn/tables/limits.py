"""How wide and how large a table may be, so that one that cannot be read is refused at once."""

from pmsn.tables.reading import MAX_SIZE, Reading

# Each column takes about 0.2 ms. This admits a column for each transcript of a genome.
MOST_COLUMNS = 250_000
# Rows times columns, where they are read cell by cell. Each takes up to 80 bytes.
MOST_CELLS = 50_000_000
# The same in a workbook: about as many as fill `MAX_SIZE` megabytes of it.
MOST_SHEET_CELLS = 20_000_000
# A line with so many bytes for each column that is allowed is too long, whatever divides it.
_BYTES_PER_COLUMN = 100


class TooLargeError(ValueError):
    """The table is past a limit."""


def allowed(limit: int, reading: Reading) -> float:
    """Return a limit, which grows in step with a `max_size` above the default."""
    return limit * max(1, reading.max_size / MAX_SIZE)


def check(count: float, limit: int, unit: str, reading: Reading) -> None:
    if count > (most := allowed(limit, reading)):
        raise TooLargeError(
            f"the table exceeds the limit of {most:,.0f} {unit}; "
            f"a {reading.option('max_size')} above {MAX_SIZE} raises it in proportion"
        )


def check_extent(rows: int, columns: int, most_cells: int, reading: Reading) -> None:
    """Refuse too large a rectangle, which a few cells far to the right can make of a small file."""
    check(columns, MOST_COLUMNS, "columns", reading)
    check(rows * columns, most_cells, f"cells, with rows of {columns:,} columns", reading)


def check_line(line: bytes, reading: Reading) -> None:
    """Refuse a line of too many cells, without cutting it into them."""
    if len(line) <= allowed(MOST_COLUMNS, reading):
        return
    candidates = (reading.sep or "\t;|,").strip(" ")
    separators = max((line.count(sep.encode()) for sep in candidates), default=0)
    enough = int(allowed(MOST_COLUMNS, reading))
    columns = separators + 1 if separators else len(line.split(maxsplit=enough))
    check(columns, MOST_COLUMNS, "columns", reading)
    check(len(line), _BYTES_PER_COLUMN * MOST_COLUMNS, "bytes in one row", reading)
