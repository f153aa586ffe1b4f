"""The columns of a caller's table that formulas read."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pmsn.formulas.formula import Formula
from pmsn.sample import table
from pmsn.sample.record import Covariates


class NewRows(NamedTuple):
    """The `covariates` of those rows of a table that are `complete`, and the table's index."""

    covariates: Covariates
    complete: np.ndarray
    labels: pd.Index


class Formulas(NamedTuple):
    """A regression's formula, and that of its scale if one was given."""

    mean: Formula
    scale: Formula | None = None

    def state(self) -> dict[str, Any]:
        """Return plain data from which `from_state` makes these again."""
        state = {"formula": self.mean.state()}
        return state if self.scale is None else state | {"scale_formula": self.scale.state()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Formulas":
        scale = state.get("scale_formula")
        mean = Formula.from_state(state["formula"])
        return cls(mean, None if scale is None else Formula.from_state(scale))

    def read(self, data: Any, on_gaps: str | None) -> NewRows:
        """Return new rows, which need no response. A gap is an error with the advice `on_gaps`."""
        frame = table.as_frame(data)
        names = [name for formula in self if formula is not None for name in formula.covariates]
        series = {name: table.column(frame, name) for name in names}
        complete = ~find_gaps(series, np.ones(len(frame), bool), on_gaps)
        rows = slice(None) if complete.all() else complete
        columns = {name: table.as_operand(column, rows) for name, column in series.items()}
        count = int(complete.sum())
        found = Covariates(self.mean.design(columns, count), self.mean.offset(columns, count))
        if self.scale is not None:
            found = found._replace(
                scale_design=self.scale.design(columns, count),
                scale_offset=self.scale.offset(columns, count),
            )
        return NewRows(found, complete, frame.index)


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
