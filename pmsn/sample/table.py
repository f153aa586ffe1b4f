"""A caller's table, of any library, as pandas columns."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pmsn.formulas.kinds import kind_of
from pmsn.sample.ends import (
    holds_intervals,
    is_censored_data,
    is_regrouped,
    read_ends,
    regrouping_error,
)
from pmsn.sample.vectors import check_vector
from pmsn.wording import listed


def as_frame(data: Any, *, samples: bool = False, in_order: bool = True) -> pd.DataFrame:
    """Return a pandas or polars table, or a dict of columns, as a DataFrame.

    With `samples`, each column is a sample of its own: a dict's columns may differ in length, and
    a 2-D array needs no names. `in_order` says that the rows must match those of other arguments.
    """
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "get_columns"):  # polars, without its need for pyarrow
        return _equal_columns({column.name: as_column(column) for column in data.get_columns()})
    if isinstance(data, Mapping):
        columns = {name: as_column(column, in_order) for name, column in data.items()}
        return _padded_columns(columns) if samples else _equal_columns(columns)
    if not samples:
        raise TypeError(
            "data must be a pandas or polars DataFrame, or a dict of columns, "
            f"not a {type(data).__name__}; pmsn.read_table reads a file"
        )
    if np.ndim(data) != 2:
        raise ValueError(
            f"table must be a DataFrame or a 2-D array, not {np.ndim(data)}-D; "
            "pmsn.fit takes a single sample, and pmsn.read_table reads a file"
        )
    return pd.DataFrame(data)


def _equal_columns(columns: dict[Any, Any]) -> pd.DataFrame:
    """Join columns of one length. A single value fills its column."""
    lengths = {name: len(x) for name, x in columns.items() if pd.api.types.is_list_like(x)}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"the columns of data differ in length: {lengths}")
    return pd.DataFrame(columns, index=None if lengths else [0], copy=False)


def _padded_columns(columns: dict[Any, Any]) -> pd.DataFrame:
    """Join columns of any lengths, with gaps below the shorter ones."""
    series = {name: pd.Series(column) for name, column in columns.items()}
    labelled = pd.DataFrame({name: x for name, x in columns.items() if isinstance(x, pd.Series)})
    for name, column in columns.items():
        # As in pandas, a column without labels goes with the others' rows by position.
        if not isinstance(column, pd.Series | Mapping) and len(series[name]) == len(labelled):
            series[name] = series[name].set_axis(labelled.index)
    return pd.DataFrame(series)


def as_column(column: Any, in_order: bool = True) -> Any:
    """Return a column as pandas takes it. `in_order` says that its rows must match others."""
    if is_censored_data(column):
        if in_order and is_regrouped(column):
            raise regrouping_error("other columns")
        return pd.arrays.IntervalArray.from_arrays(*read_ends("y", column), closed="both")
    if isinstance(column, Iterator):
        return list(column)
    if isinstance(column, pd.IntervalIndex):
        return column.array
    if not type(column).__module__.startswith("polars"):
        return column
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_numpy(), column.dtype.categories.to_list())
    return column.to_numpy()


def locate(frame: pd.DataFrame, name: Any) -> int:
    """Return the position of the one column that has `name`, or that name as text."""
    names = frame.columns.tolist()
    found = [at for at, other in enumerate(names) if other == name]
    found = found or [at for at, other in enumerate(names) if str(other) == str(name)]
    if len(found) > 1:
        raise ValueError(f"the data have {len(found)} columns called {name!r}")
    if not found:
        raise ValueError(f"the data have no column {name!r}; they have {listed(names)}")
    return found[0]


def column(frame: pd.DataFrame, name: Any) -> pd.Series:
    return frame[frame.columns[locate(frame, name)]]


def per_row(frame: pd.DataFrame, option: Any) -> Any:
    """Return an option that has a value for each row, which may be given as a column's name."""
    return column(frame, option) if isinstance(option, str) else option


def as_operand(series: pd.Series, rows: Any = slice(None)) -> Any:
    """Return `rows`, which have no gaps, as an array of numbers or else as pandas holds them."""
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "fiub":
        return series.to_numpy()[rows]
    cells = series.array[rows]
    if isinstance(series.dtype, pd.CategoricalDtype) or holds_intervals(series):
        return cells
    kind = kind_of(cells)
    if kind in ("floating", "mixed-integer-float", "decimal"):
        return check_vector(f"the column {series.name!r}", np.asarray(cells))
    return np.array(cells.tolist()) if kind in ("boolean", "integer") else cells
