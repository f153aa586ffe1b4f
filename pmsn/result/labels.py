"""A pandas index as plain data, so that a loaded regression keeps its rows' labels."""

import contextlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def _plain(label: Any) -> Any:
    """Keep what JSON can hold. Anything else, such as a date, becomes its text."""
    return label if label is None or isinstance(label, str | int | float) else str(label)


def pack(index: "pd.Index") -> list[dict[str, Any]]:
    """Return the name, the type and the labels of each level."""
    levels = (index.get_level_values(level) for level in range(index.nlevels))
    return [
        {
            "name": _plain(level.name),
            "dtype": str(level.dtype),
            "labels": [
                None if missing else _plain(label)
                for label, missing in zip(level.tolist(), level.isna(), strict=True)
            ],
        }
        for level in levels
    ]


def unpack(stored: list[dict[str, Any]], rows: int) -> "pd.Index":
    """Undo `pack`. Labels whose text pandas cannot turn back into their type stay text."""
    import pandas as pd

    levels = []
    for level in stored:
        index = pd.Index(level["labels"], dtype=object, name=level["name"])
        if len(index) != rows:
            raise ValueError(f"it has {len(index)} labels for {rows} rows")
        with contextlib.suppress(TypeError, ValueError, ImportError):
            index = index.astype(level["dtype"])
        levels.append(index)
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
