"""The values of a formula's factor as columns of a design: numbers, or coded levels."""

import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.transforms.contrasts import TreatmentContrasts
from formulaic.utils.cast import as_columns

from pmsn.formulas.expression import Columns, Expression, Scope, check_size
from pmsn.formulas.json_label import json_label
from pmsn.formulas.kinds import kind_of
from pmsn.formulas.spelling import lookalikes, merge_spellings, normal_form
from pmsn.wording import listed

# Whole numbers may well be the names of groups, but numbers with decimals seldom are.
_DECIMAL = re.compile(r"\s*[-+]?\d*[.,]\d+([eE][-+]?\d+)?\s*")

# A basis adds up to a constant if each row's sum is this close to 1.
_ROUNDING = 1e-9

# Each column's name, and a function that makes it, so that only one need be in memory.
Named = list[tuple[str, Callable[[], np.ndarray]]]


class Part(NamedTuple):
    """One column of one factor."""

    factor: int  # its position among the formula's factors
    name: str
    values: Callable[[], np.ndarray]


class Column(NamedTuple):
    """A column of the design: the product of its parts, of which the intercept has none."""

    parts: tuple[Part, ...]

    @property
    def name(self) -> str:
        return ":".join(part.name for part in self.parts) or "Intercept"


class Grouping(NamedTuple):
    """The levels of a factor, and the position among them of each row's."""

    levels: list[Any]
    codes: np.ndarray


class Coding(NamedTuple):
    """How a factor's levels stand in some columns of a design."""

    levels: list[Any]
    columns: tuple[int, ...]
    matrix: np.ndarray  # a row for each level

    def decode(self, design: np.ndarray) -> pd.Categorical:
        """Return the level of each row of `design`."""
        block = design[:, self.columns]
        # The nearest row of the matrix, since a polynomial contrast may differ in its last digit.
        nearness = 2 * block @ self.matrix.T - np.square(self.matrix).sum(axis=1)
        return pd.Categorical.from_codes(nearness.argmax(axis=1), pd.Index(self.levels, object))


def evaluate(
    factor: Expression, columns: Columns, state: dict[str, Any], old_operators: bool = False
) -> Any:
    """Return the factor's values. The other arguments are those of `Scope`."""
    try:
        with np.errstate(all="ignore"):
            return factor.evaluate(Scope(columns, state, old_operators))
    except (TypeError, ValueError, LookupError, ArithmeticError, AttributeError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"cannot compute {factor.label!r}: {error}") from error


class Basis:
    """A numerical factor: one column, or several as from ``poly`` and ``bs``."""

    def __init__(self, label: str, values: Any) -> None:
        self.label = label
        if isinstance(values, pd.api.extensions.ExtensionArray):
            raise TypeError(
                f"{label!r} must hold numbers, but holds {values[0]!r} ({values.dtype}); "
                "convert it, or use C() to fit it as a factor"
            )
        about = getattr(values, "__formulaic_metadata__", None)
        self.spans = bool(about and about.spans_intercept)
        split = as_columns(values)
        self._columns = (
            {f"{label}[{field}]": column for field, column in split.items()}
            if isinstance(split, dict)
            else {label: split}
        )
        if not self._columns:
            raise ValueError(f"{label!r} gives no column")
        for name, column in self._columns.items():
            self._columns[name] = column = np.asarray(column, float)
            if bad := np.count_nonzero(~np.isfinite(column)):
                raise ValueError(f"{name!r} is infinite or undefined in {bad} row(s)")

    def width(self, reduced: bool) -> int:
        return len(self._columns) - reduced

    def columns(self, reduced: bool) -> Named:
        return [(name, column.view) for name, column in self._columns.items()][reduced:]

    def sums_to_one(self) -> bool:
        """Whether the columns hold the intercept, as those of a cubic spline do."""
        if len(self._columns) == 1:
            return False
        with np.errstate(over="ignore", invalid="ignore"):
            return bool(np.all(np.abs(sum(self._columns.values()) - 1) < _ROUNDING))

    def grouping(self) -> Grouping | None:
        """Return the two groups of a single column that has just two values; otherwise None."""
        values, *others = self._columns.values()
        levels = [float(values.min()), float(values.max())]
        if others or levels[0] == levels[1] or not np.isin(values, levels).all():
            return None
        return Grouping(levels, (values == levels[1]).astype(int))

    def needs(self, levels: list[Any], at: int) -> np.ndarray:
        """Return the rows whose mean depends on that at one of the two fitted values."""
        values = next(iter(self._columns.values()))
        other = levels[1 - at]
        return np.abs(values - other) > _ROUNDING * abs(levels[1] - levels[0])


class Levels:
    """A categorical factor, coded by one of formulaic's contrasts."""

    spans = True

    def __init__(self, factor: Expression, values: Any, levels: list[Any]) -> None:
        self.label, self._levels = factor.label, levels
        self._contrast = factor.contrast or TreatmentContrasts()
        codes, found = pd.factorize(values)
        # A level's own spelling comes first, since C(levels=...) may keep two spellings apart.
        positions = {normal_form(level): at for at, level in enumerate(levels)}
        positions |= {level: at for at, level in enumerate(levels)}
        found = [json_label(level) for level in found]
        found = [level if level in positions else normal_form(level) for level in found]
        if unseen := [level for level in found if level not in positions]:
            raise ValueError(
                f"{self.label!r} has the level(s) {listed(unseen)}, which the fit has not seen; "
                f"its levels are {listed(levels)}"
            )
        self._codes = np.array([positions[level] for level in found])[codes]

    def width(self, reduced: bool) -> int:
        return len(self._levels) - reduced

    def grouping(self) -> Grouping:
        return Grouping(self._levels, self._codes)

    def needs(self, levels: list[Any], at: int) -> np.ndarray:
        """Return the rows whose mean depends on that of one level."""
        return self._codes == at

    def columns(self, reduced: bool) -> Named:
        contrast, levels = self._contrast, self._levels
        try:
            matrix = np.asarray(contrast.get_coding_matrix(levels, reduced), float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"cannot code {self.label!r}: {error}") from error
        spelling = contrast.get_factor_format(levels, reduced)
        fields = contrast.get_coding_column_names(levels, reduced)
        return [
            (
                spelling.format(name=self.label, field=field),
                functools.partial(row.take, self._codes),
            )
            for field, row in zip(fields, matrix.T, strict=True)
        ]


def learn_levels(factor: Expression, values: Any) -> list[Any] | None:
    """Return the levels that occur, in order; None for a factor that is not categorical."""
    if factor.contrast is None:
        if not isinstance(values, pd.api.extensions.ExtensionArray):
            return None
        kind = kind_of(values)
        if kind.startswith("mixed"):
            raise TypeError(_mixture(factor.label, values))
        if kind not in ("string", "categorical"):
            return None
    if getattr(values, "ndim", 2) != 1:
        raise TypeError(f"{factor.label!r} must be given one column")
    found = pd.unique(np.asarray(values) if values.dtype.name == "object" else values)
    check_size(len(values), len(found), factor.label)
    if pd.isna(found).any():
        raise ValueError(f"{factor.label!r} is undefined in some rows")
    if factor.levels:
        levels = [json_label(level) for level in factor.levels]
    else:
        levels = merge_spellings([json_label(level) for level in pd.factorize(found, sort=True)[1]])
    if factor.contrast is None and kind == "string":
        _check_labels(factor.label, levels)
    if len(levels) < 2:
        raise ValueError(
            f"{factor.label!r} has only one level, {levels[0]!r}, in the rows that are fitted, "
            "so it is constant; remove it"
        )
    return levels


def lookalike_note(label: str, levels: list[Any]) -> str | None:
    """Return a note if some of a factor's levels may be one level, typed in two ways."""
    alike = [level for group in lookalikes(levels) for level in group]
    if not alike:
        return None
    return (
        f"{label!r} has levels that differ only in case or blanks: {listed(alike)}. They are "
        "fitted apart; if they are the same, give them one spelling."
    )


def _check_labels(label: str, levels: list[str]) -> None:
    """Refuse measurements that are held as text, which one stray cell in a file can cause."""
    if 2 * sum(bool(_DECIMAL.fullmatch(level)) for level in levels) > len(levels):
        stray = [level for level in levels if not re.fullmatch(r"[-+.,\deE\s]*\d\s*", level)]
        raise TypeError(
            f"{label!r} holds numbers as text, such as {listed(stray or levels[:1])}; convert it, "
            "or use C() to fit it as a factor"
        )


def _mixture(label: str, values: Any) -> str:
    text = [isinstance(cell, str) for cell in values]
    odd = values[text.index(0 < sum(text) < len(text) / 2)]
    return f"{label!r} mixes kinds of values, such as {odd!r}; correct it, or use C() for a factor"
