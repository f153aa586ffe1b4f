"""Telling what separates the cells of a text file."""

import csv
import re
from collections import Counter
from statistics import mode

from pmsn.tables.cells import (
    LIMIT,
    NUMBER,
    PATTERNS,
    PERCENT,
    TOKEN,
    is_comment,
    is_gap,
    is_value,
    quoted,
)
from pmsn.tables.reading import Reading

# Lines that are looked at, from the top and again from all over, and characters of each.
# More would cost time on every file, and help only under a longer preamble.
_LINES, _CHARACTERS = 100, 4000
# In order of preference: a comma turns up inside cells most often.
_DELIMITERS = "\t;|,"
# The separator of a file with one column. No line holds it.
NO_SEPARATOR = "\n"
# No whole number is written 05 or -0, so the comma in 1,05 and -0,5 is inside a number.
_INSIDE_NUMBER = re.compile(r"[, ]0\d|^[-−]0,")
# A line with a letter, unless it is a spoilt number such as 12,3x.
_NAME = re.compile(r"(?!.*\d[.,]\d).*[^\W\d]")


def _split(line: str, sep: str) -> list[str]:
    if sep == " ":
        return [cell.strip('"') for cell in TOKEN.findall(line)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=sep, skipinitialspace=True))]


def _digits(rows: list[list[str]]) -> int:
    """Count the digits that end up in numbers, in rows of one length. Prose has many lengths."""
    counts: Counter[int] = Counter()
    for row in rows:
        counts[len(row)] += sum(map(str.isdigit, "".join(filter(NUMBER.fullmatch, row))))
    return max(counts.values(), default=0)


def _fits(rows: list[list[str]], sep: str) -> bool:
    """Tell whether a header has as many cells as the data or, but for commas, all rows have."""
    width = mode(map(len, rows))
    first = next((i for i, row in enumerate(rows) if any(map(is_value, row))), len(rows))
    even = sep != "," and all(len(row) == width for row in rows[first:])
    return width > 1 and (even or any(len(row) == width for row in rows[:first]))


def _is_phrases(lines: list[str], rows: list[list[str]]) -> bool:
    """Tell whether one bare name heads cells such as "1.5 mg" or "Sample 1"."""
    numbers = [sum(map(is_value, row)) for row in rows]
    bare = len(rows[0]) == 1 and '"' not in lines[0]
    return bare and numbers[:2] == [0, 1] and max(numbers) == 1


def _is_one_column(lines: list[str], sep: str, reading: Reading) -> bool:
    """Tell whether a comma or a space lies inside numbers, as in 1,5 and 1 500."""
    decimal = reading.decimal
    bare = PATTERNS[decimal] if decimal else "|".join(PATTERNS.values())
    number = re.compile(f"(?:{LIMIT})?(?:{bare})(?:{PERCENT})?")
    lines = [line.strip() for line in lines]
    whole = [line for line in lines if number.fullmatch(line)]
    if not whole or 2 * len(whole) < sum(bool(re.match(r"\W*\d", line)) for line in lines):
        return False
    start = lines.index(whole[0])
    for line in lines:
        cells = _split(line, sep)
        complete = all(NUMBER.fullmatch(cell) or is_gap(cell) for cell in cells)
        if len(cells) > 1 and complete and not (cells[-1] and number.fullmatch(line)):
            return False
    header = next(filter(_NAME.match, lines[:start][::-1]), None)
    if header is not None and len(_split(header, sep)) == 1:
        return True
    uneven = len({line.count(sep) for line in whole}) > 1
    inside = uneven or any(map(_INSIDE_NUMBER.search, whole))
    if sep == " ":
        if not inside:
            cure = reading.option("sep", ";")
            reading.notes.append(f"split {quoted(whole[0])} into cells; if it is one, give {cure}")
        return inside
    # The header "Weight, kg" may be one name, but "weight,kg" is two.
    if header is not None and (", " not in header or '"' in header):
        return False
    if decimal or inside:
        return True
    mark = "," if all(re.fullmatch(PATTERNS[","], line) for line in whole) else "."
    raise ValueError(
        f"a line such as {quoted(whole[0])} may be one number or several; "
        f"give {reading.option('decimal', mark)} for one column, "
        f"or {reading.option('sep', ',')} for several"
    )


def _divides_some(rows: list[list[str]], sep: str) -> bool:
    """Tell whether a header and a few rows have several cells, the rest having left off gaps."""
    divided = [row for row in rows if len(row) > 1 and not NUMBER.fullmatch(sep.join(row))]
    numbers = [all(map(is_value, row)) for row in divided]
    return any(numbers) and not numbers[0]


def find_separator(lines: list[str], reading: Reading) -> str:
    """Return the separator: a space stands for any run of blanks."""
    chosen = lines[:_LINES] + lines[_LINES :: len(lines) // _LINES + 1]
    chosen = [line[:_CHARACTERS] for line in chosen if line.strip()]
    sample = [line for line in chosen if not is_comment(line.strip())]
    if 2 * len(sample) < len(chosen) and not any(re.search(r"\d", line) for line in sample):
        # The rows themselves begin with #, as in "#12,3.4".
        sample = chosen
    splits = {sep: [_split(line, sep) for line in sample] for sep in _DELIMITERS + " "}
    # Titles need not hold the separator, but most of the lines with a number must.
    scores = {}
    for sep, rows in splits.items():
        data = [row for row in rows if any(map(is_value, row))] or rows
        if data and 2 * sum(len(row) > 1 for row in data) >= len(data):
            scores[sep] = _digits(rows)
    spaces = scores.pop(" ", 0)
    sep = max(scores, key=scores.__getitem__, default=NO_SEPARATOR)
    # Spaces also free the 1 of "Sample 1", so they yield to a separator that fits the table.
    fits = scores.get(sep) and _fits(splits[sep], sep)
    if spaces > scores.get(sep, 0) and not fits and not _is_phrases(sample, splits[" "]):
        sep = " "
    if sep == NO_SEPARATOR:
        return next((s for s in _DELIMITERS if _divides_some(splits[s], s)), sep)
    if sep in ", " and _is_one_column(sample, sep, reading):
        if sep == "," and not reading.decimal:
            cure = reading.option("sep", ",")
            reading.notes.append(
                f"read as one column with commas in its numbers; if not, give {cure}"
            )
        return NO_SEPARATOR
    return sep
