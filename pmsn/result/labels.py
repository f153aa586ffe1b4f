"""A pandas index as plain data, so that a loaded regression keeps its rows' labels."""

import contextlib
from typing import TYPE_CHECKING, Any

from pmsn.formulas.json_label import json_label

if TYPE_CHECKING:
    import pandas as pd


def pack(index: "pd.Index") -> list[dict[str, Any]]:
    """Return the name, the type and the labels of each level."""
    levels = (index.get_level_values(level) for level in range(index.nlevels))
    return [
        {
            "name": None if level.name is None else json_label(level.name),
            "dtype": str(level.dtype),
            "labels": [
                None if missing else json_label(label)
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
