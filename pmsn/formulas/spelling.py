"""Text that looks the same, or nearly so, but was typed in another way."""

import re
import unicodedata
from collections import defaultdict
from typing import Any

# Unicode's space separators, of which the no-break space is the usual one in a spreadsheet.
_SPACES = re.compile("[\u00a0\u1680\u2000-\u200a\u202f\u205f\u3000]")
# White space, and the characters that have no width.
_BLANKS = re.compile("[\\s\u200b-\u200d\u2060\ufeff]")


def normal_form(level: Any) -> Any:
    """Return text with plain spaces and composed accents, and anything else as it is."""
    if not isinstance(level, str):
        return level
    return _SPACES.sub(" ", unicodedata.normalize("NFC", level))


def merge_spellings(levels: list[Any]) -> list[Any]:
    """Keep one level for each normal form. A level with only one spelling keeps it."""
    merged: dict[Any, Any] = {}
    for level in levels:
        normal = normal_form(level)
        merged[normal] = normal if normal in merged else level
    return list(merged.values())


def lookalikes(levels: list[Any]) -> list[list[str]]:
    """Return the groups of levels that differ only in case or blanks."""
    groups = defaultdict(list)
    for level in levels:
        if isinstance(level, str):
            groups[_BLANKS.sub("", normal_form(level)).casefold()].append(level)
    return [group for group in groups.values() if len(group) > 1]
