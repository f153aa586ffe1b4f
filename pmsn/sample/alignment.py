"""Matching an option that is a pandas Series to the rows of the data.

pandas is looked up, never imported: whoever passes its types has loaded it.
"""

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pmsn.sample.caller import warn

if TYPE_CHECKING:
    import pandas as pd


def row_labels(data: Any, frame: "pd.DataFrame | None" = None) -> "pd.Index | None":
    """Return the labels of the rows of `data`, or None if the caller gave them none.

    A dict that holds a Series has the labels of the `frame` that was made from it.
    """
    pd = sys.modules.get("pandas")
    if pd is None:
        return None
    if isinstance(data, pd.Series | pd.DataFrame):
        return data.index
    if frame is None or not isinstance(data, Mapping):
        return None
    return frame.index if any(isinstance(column, pd.Series) for column in data.values()) else None


def align(name: str, option: Any, labels: "pd.Index | None") -> Any:
    """Return the option `name` in the order of the data's rows, which have these `labels`.

    A Series with the same labels in another order is matched by label. Anything else is matched
    by position. A warning says which, wherever the caller may have meant the other.
    """
    if labels is None:
        return option
    pd = sys.modules["pandas"]
    # A wrong length is an error, which the option's own check words.
    if not isinstance(option, pd.Series) or len(option) != len(labels):
        return option
    if option.index.equals(labels):
        return option

    # Equal labels get equal codes. `get_indexer` would refuse repeats, and find points in bins.
    both = labels.to_flat_index().astype(object).append(option.index.to_flat_index().astype(object))
    wanted, given = np.split(both.factorize(use_na_sentinel=False)[0], 2)
    if np.array_equal(wanted, given):
        return option
    if not np.array_equal(np.sort(wanted), np.sort(given)):
        default = pd.RangeIndex(len(labels))
        if not labels.equals(default) and not option.index.equals(default):
            _warn_of_position(name, "has other index labels than the data")
        return option
    if not labels.is_unique:
        _warn_of_position(name, "has the data's index labels in another order, but some repeat")
        return option
    warn(
        f"{name} is a Series with the data's index labels in another order, so it was matched to "
        "the rows by label. To match by position, pass its .to_numpy()."
    )
    return option.iloc[np.argsort(given)[wanted]].set_axis(labels)


def _warn_of_position(name: str, cause: str) -> None:
    warn(
        f"{name} is a Series that {cause}, so it was matched to the rows by position. If that is "
        "what you mean, pass its .to_numpy()."
    )
