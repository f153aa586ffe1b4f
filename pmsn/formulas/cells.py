"""Empty cells of an interaction: the columns that they cost, and the rows that fall in them.

A cell is a combination of levels. A numerical factor with just two values, such as true and false,
has levels too. A column is dropped if, in the occupied cells, it is a combination of earlier
columns of the same factors. Any other collinearity is left for the sample's checks to refuse.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pmsn.formulas.collinearity import dependent_columns
from pmsn.formulas.factors import Basis, Column, Levels
from pmsn.wording import listed

# An interaction with more cells is not searched. Only a dozen two-valued factors reach this.
_MOST_CELLS = 4096
# A note names this many cells.
_MOST_NAMED = 3


class EmptyCells(NamedTuple):
    """The empty cells of one interaction, as plain data."""

    factors: list[str]  # their labels
    levels: list[list[Any]]  # of each factor
    cells: list[list[int]]  # for each empty cell, the position of each factor's level
    positions: list[int]  # of the dropped columns, in the full design
    names: list[str]  # of the dropped columns

    def describe(self, cell: list[int]) -> str:
        parts = zip(self.factors, self.levels, cell, strict=True)
        return " and ".join(f"{label} = {levels[at]!r}" for label, levels, at in parts)

    def note(self) -> str:
        named = ", or ".join(map(self.describe, self.cells[:_MOST_NAMED]))
        others = len(self.cells) - _MOST_NAMED
        if others > 0:
            named += f" (and {others} more cell(s) are empty)"
        return (
            f"No row has {named}, so the fit leaves out {listed(self.names)} and cannot predict "
            "there. That can change what the other coefficients of these factors compare; "
            "predict() gives each cell's mean."
        )

    def refuse_rows(self, factors: Sequence[Basis | Levels]) -> None:
        """Refuse new rows whose mean depends on that of an empty cell."""
        by_label = {factor.label: factor for factor in factors}
        for cell in self.cells:
            parts = zip(self.factors, self.levels, cell, strict=True)
            inside = np.all([by_label[name].needs(levels, at) for name, levels, at in parts], 0)
            if inside.any():
                raise ValueError(
                    f"cannot predict {inside.sum()} row(s), the first at position "
                    f"{inside.argmax()}: no row that was fitted has {self.describe(cell)}"
                )


def find_empty_cells(factors: Sequence[Basis | Levels], columns: list[Column]) -> list[EmptyCells]:
    """Return a record for each interaction that loses some of `columns` to its empty cells."""
    interacting = {part.factor for each in columns if len(each.parts) > 1 for part in each.parts}
    groupings = {at: found for at in interacting if (found := factors[at].grouping())}
    crossings = [
        tuple(sorted(part.factor for part in column.parts if part.factor in groupings))
        for column in columns
    ]
    records = []
    for crossed in dict.fromkeys(crossings):
        shape = [len(groupings[at].levels) for at in crossed]
        if len(crossed) < 2 or math.prod(shape) > _MOST_CELLS:
            continue
        cell_of_row = np.ravel_multi_index([groupings[at].codes for at in crossed], shape)
        occupied, first_rows = np.unique(cell_of_row, return_index=True)
        empty = np.setdiff1d(np.arange(math.prod(shape)), occupied)
        if len(empty) == 0:
            continue
        dependent = _dependent_in_cells(columns, crossings, crossed, first_rows)
        if dropped := sorted(at for at in dependent if crossings[at] == crossed):
            records.append(
                EmptyCells(
                    factors=[factors[at].label for at in crossed],
                    levels=[groupings[at].levels for at in crossed],
                    cells=np.transpose(np.unravel_index(empty, shape)).tolist(),
                    positions=dropped,
                    names=[columns[at].name for at in dropped],
                )
            )
    return records


def _dependent_in_cells(
    columns: list[Column],
    crossings: list[tuple[int, ...]],
    crossed: tuple[int, ...],
    rows: np.ndarray,
) -> list[int]:
    """Return the columns of the factors `crossed` that earlier ones rebuild in each cell's row."""
    # The columns that multiply one covariate, or none, are compared without that covariate.
    by_covariate: dict[frozenset[str], dict[int, np.ndarray]] = defaultdict(dict)
    for at, column in enumerate(columns):
        if set(crossings[at]) <= set(crossed):
            covariate = frozenset(part.name for part in column.parts if part.factor not in crossed)
            codings = [part.values()[rows] for part in column.parts if part.factor in crossed]
            by_covariate[covariate][at] = math.prod(codings, start=np.ones(len(rows)))
    dependent = []
    for coded in by_covariate.values():
        positions = list(coded)
        matrix = np.column_stack(list(coded.values()))
        if np.isfinite(matrix).all():
            dependent += [positions[at] for at in dependent_columns(matrix)]
    return dependent
