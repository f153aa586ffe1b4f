"""Which columns to fit."""

import difflib
import re
import unicodedata

import pandas as pd

from pmsn.cli.console import note
from pmsn.tables.columns import Table
from pmsn.wording import listed

# Near misses that an error offers.
_MOST_SUGGESTED = 4
# COSMIC_ID, "Sample no." and subjectId, but neither "acid" nor ID50.
_IDENTIFIER = re.compile(r"(?i:(.*[\W_])?id|.+[\W_](no|nr)\.?|no\.|row|index|date|#)|.*[a-z]I[dD]")


def _loose(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def find(flag: str, wanted: str, names: list[str]) -> str | None:
    """Return the column that is named, if any. Case and spaces matter only where they must."""
    for exact in wanted, wanted.strip():
        if exact in names:
            return exact
    key = _loose(wanted)
    same = [name for name in names if _loose(name) == key]
    if len(same) > 1:
        raise ValueError(f"{flag} {wanted!r} matches {listed(same)}; give one of them exactly")
    return same[0] if same else None


def match(flag: str, wanted: str, names: list[str]) -> str:
    """Return the column that an option names, or say which it may have meant."""
    if (found := find(flag, wanted, names)) is not None:
        return found
    key = _loose(wanted)
    loose = {name: _loose(name) for name in names}
    close = difflib.get_close_matches(key, set(loose.values()), _MOST_SUGGESTED)
    near = [name for name in names if key and key in loose[name]]
    near += [name for each in close for name in names if loose[name] == each and name not in near]
    hint = f"did you mean {listed(near)}?" if near else f"the columns are {listed(names)}"
    raise ValueError(f"no column {wanted!r}; {hint}")


def _is_whole(column: pd.Series) -> bool:
    return column.dtype.kind == "f" and bool((column.dropna() % 1 == 0).all())


def not_numeric(table: Table, name: str) -> str:
    example = next(iter(table.frame[name].dropna()), "")
    return f"holds text or dates, such as {example[:40]!r}"


def choose_columns(table: Table, wanted: list[str] | None, roles: dict[str, str]) -> list[str]:
    """Return the columns that were asked for, or else all that hold measurements.

    `roles` gives, for each column that serves another purpose, the option that says so.
    """
    if wanted:
        names = list(dict.fromkeys(match("--column", name, list(table.frame)) for name in wanted))
        for name in roles.keys() & names:
            raise ValueError(f"{name!r} cannot be both the --column and the {roles[name]}")
        return names
    names = [name for name in table.frame if name not in roles]
    if not names:
        raise ValueError(f"no column is left to fit beside that of {' and '.join(roles.values())}")
    text = [name for name in table.text if name not in roles]
    if len(text) == len(names):
        raise ValueError(
            f"no column is numeric: {names[0]!r} {not_numeric(table, names[0])}; "
            "if the file was misread, see --sep, --decimal and --header-row"
        )
    if text:
        note(f"skipped as text or dates: {listed(text)}")
    numeric = pd.Index(names).difference(text, sort=False).tolist()
    # Whole numbers alone may be counts, so the name must say so too.
    labels = [n for n in numeric if _IDENTIFIER.fullmatch(n) and _is_whole(table.frame[n])]
    if labels and len(labels) < len(numeric):
        note(f"skipped as identifiers: {listed(labels)}; --column fits any column by name")
        return [name for name in numeric if name not in labels]
    return numeric
