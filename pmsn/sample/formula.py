"""A formula with what it learnt from its data, and the design that it makes of any rows."""

import copy
import itertools
import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pmsn.sample import grammar, table
from pmsn.sample.expression import Columns, Expression, check_size
from pmsn.sample.factors import Basis, Levels, evaluate, learn_levels

# A column beyond this size, or its reciprocal, leaves no room for its norm and its coefficient.
_LARGEST = 1e290


@dataclass(frozen=True)
class Formula:
    """A checked formula.

    Attributes
    ----------
    text : str
    terms : tuple of str
        The names of the design's columns, as formulaic gives them.
    """

    text: str
    terms: tuple[str, ...]
    # JSON, which nothing can change: the columns behind a dot, each factor's levels, and the
    # means, knots and the like of each transform.
    _learnt: str

    @classmethod
    def learn(
        cls, text: str, others: tuple[str, ...], columns: Columns, rows: int
    ) -> tuple["Formula", np.ndarray]:
        """Return the formula as fitted to `columns`, which have no gaps, and their design."""
        learnt: dict[str, Any] = {"others": others, "levels": {}, "transforms": {}}
        terms, design = _build(grammar.parse(text, others), learnt, columns, rows, learning=True)
        return cls(text, terms, json.dumps(learnt, default=lambda array: array.tolist())), design

    def design(self, data: Any) -> tuple[np.ndarray, pd.Index]:
        """Return the design for the rows of a table, which needs no response, and its index."""
        frame, learnt = table.as_frame(data), json.loads(self._learnt)
        parsed = grammar.parse(self.text, tuple(learnt["others"]))
        names = dict.fromkeys(name for factor in parsed.factors for name in factor.columns)
        series = {name: table.column(frame, name) for name in names}
        if len(frame) == 0:
            return np.empty((0, len(self.terms))), frame.index
        find_gaps(series, np.ones(len(frame), bool), "fill them, or leave those rows out")
        columns = {name: table.as_operand(column) for name, column in series.items()}
        terms, design = _build(parsed, learnt, columns, len(frame), learning=False)
        if terms != self.terms:
            raise ValueError(
                f"these data give the columns {table.listed(list(terms))}, "
                f"but the fit has {table.listed(list(self.terms))}"
            )
        return design, frame.index

    def state(self) -> dict[str, Any]:
        """Return plain data from which `from_state` makes this formula again."""
        return {"text": self.text, "terms": list(self.terms), **json.loads(self._learnt)}

    @classmethod
    def from_state(cls, state: Any) -> "Formula":
        """Return the formula that has this state. It is checked again, and no code is run."""
        match copy.deepcopy(state):
            case {
                "text": str(text),
                "terms": list(terms),
                "others": list(others),
                "levels": dict(levels),
                "transforms": dict(transforms),
            } if (
                all(isinstance(name, str) for name in terms + others)
                and all(isinstance(each, list) for each in levels.values())
                and all(isinstance(each, dict) for each in transforms.values())
            ):
                grammar.parse(text, tuple(others))
                learnt = {"others": others, "levels": levels, "transforms": transforms}
                return cls(text, tuple(terms), json.dumps(learnt))
        raise ValueError("the formula's stored state is not valid")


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


def _build(
    parsed: grammar.Parsed, learnt: dict[str, Any], columns: Columns, rows: int, learning: bool
) -> tuple[tuple[str, ...], np.ndarray]:
    factors = [_encode(factor, learnt, columns, learning) for factor in parsed.factors]
    if learning:
        # One term alone bounds the size, and must do so before formulaic expands it.
        for term in parsed.terms:
            width = math.prod(factors[at].width(False) for at in term)
            check_size(rows, width, ":".join(factors[at].label for at in term))
    blocks = grammar.coding(parsed.terms, tuple(factor.spans for factor in factors))
    widths = [math.prod(factors[at].width(reduced) for at, reduced in block) for block in blocks]
    widest = ":".join(factors[at].label for at, _ in blocks[np.argmax(widths)])
    check_size(rows, sum(widths), widest)

    design = np.empty((rows, sum(widths)))
    names: list[str] = []
    for block in blocks:
        parts = [factors[at].columns(reduced) for at, reduced in block]
        # As in formulaic, the first factor varies fastest.
        for product in itertools.product(*reversed(parts)):
            name = ":".join(part for part, _ in reversed(product)) or "Intercept"
            with np.errstate(over="ignore", invalid="ignore"):
                values = math.prod(make() for _, make in product)
            largest = np.abs(values).max()
            if not largest <= _LARGEST or (learning and 0 < largest < 1 / _LARGEST):
                raise ValueError(f"{name!r} is too extreme for floating point; rescale it")
            design[:, len(names)] = values
            names.append(name)
    if len(set(names)) < len(names):
        twice = max(names, key=names.count)
        raise ValueError(f"two columns of the design are called {twice!r}; rename one")
    return tuple(names), design


def _encode(
    factor: Expression, learnt: dict[str, Any], columns: Columns, learning: bool
) -> Basis | Levels:
    state = learnt["transforms"]
    values = evaluate(factor, columns, state)
    if learning:
        # poly keys its coefficients by 0, 1, 2, ..., which JSON would turn to text.
        for each in state.values():
            each |= {key: [*map(x.get, sorted(x))] for key, x in each.items() if type(x) is dict}
        if (levels := learn_levels(factor, values)) is not None:
            learnt["levels"][factor.label] = levels
    if factor.label in learnt["levels"]:
        return Levels(factor, values, learnt["levels"][factor.label])
    return Basis(factor.label, values)
