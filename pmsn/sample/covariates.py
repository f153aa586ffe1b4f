"""The columns of a caller's table that formulas read."""

from typing import Any

import numpy as np
import pandas as pd

from pmsn.formulas.expression import Columns
from pmsn.formulas.formula import Formula
from pmsn.sample import table


def read_covariates(data: Any, *formulas: Formula) -> tuple[Columns, pd.Index]:
    """Return what `formulas` read in new rows, which need no response, and the rows' index."""
    frame = table.as_frame(data)
    series = {name: table.column(frame, name) for each in formulas for name in each.covariates}
    find_gaps(series, np.ones(len(frame), bool), "fill them, or leave those rows out")
    return {name: table.as_operand(column) for name, column in series.items()}, frame.index


def find_gaps(series: dict[str, pd.Series], kept: np.ndarray, advice: str | None) -> np.ndarray:
    """Return the `kept` rows that have a gap. With `advice`, a gap is an error."""
    gaps = np.zeros(len(kept), bool)
    for name, column in series.items():
        missing = np.asarray(pd.isna(column.array)) & kept
        if advice and missing.any():
            raise ValueError(
                f"the column {name!r} has {missing.sum()} missing (NaN) value(s), the first at "
                f"position {missing.argmax()}; {advice}"
            )
        gaps |= missing
    return gaps
