"""Phrases that errors and notes share."""

from collections.abc import Sequence
from typing import Any

# Names that a message lists: enough to recognise, few enough to read.
_MOST_LISTED = 12


def listed(names: Sequence[Any]) -> str:
    """Return the first few of `names` in quotes, and a count of the rest."""
    shown = ", ".join(map(repr, names[:_MOST_LISTED]))
    rest = len(names) - _MOST_LISTED
    return f"{shown} and {rest:,} more" if rest > 0 else shown
