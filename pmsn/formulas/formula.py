"""A formula with what it learnt from its data, and the design that it makes of any rows."""

import itertools
import json
import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pmsn.formulas import grammar
from pmsn.formulas.cells import EmptyCells, find_empty_cells
from pmsn.formulas.expression import Columns, Expression, Scope, check_size
from pmsn.formulas.factors import (
    Basis,
    Coding,
    Column,
    Levels,
    Part,
    evaluate,
    learn_levels,
    lookalike_note,
)
from pmsn.wording import listed

# A column beyond this size, or its reciprocal, leaves no room for its norm and its coefficient.
_LARGEST = 1e290
# A number that ends a level's name, as in "C(dose)[T.1.0]".
_NUMERIC_LEVEL = re.compile(r"-?\d+(\.\d+)?(e[-+]?\d+)?(?=\])")


class Term(NamedTuple):
    """A term of a formula, such as ``g:x``. It contains each term whose factors it has."""

    name: str
    factors: frozenset[str]  # their labels; the intercept has none
    columns: tuple[int, ...]  # positions in the design; none, if empty cells took them all
    source: str  # as a formula spells it, with any backticks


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
    # JSON, which nothing can change. It always holds
    #   others       the columns behind a dot
    #   levels       each categorical factor's levels
    #   transforms   the means, knots and the like of each transform
    # and only where they are needed, since files of version 2 cannot hold them,
    #   right_only   true if the text has no response
    #   has_offset   true if it has an offset
    #   operators    2 if it has an operator that files of version 2 took otherwise
    #   spanning     the bases that lose a column because they hold the intercept
    #   empty_cells  an `EmptyCells` for each interaction that loses columns
    _learnt: str

    @classmethod
    def learn(
        cls,
        text: str,
        others: tuple[str, ...],
        columns: Columns,
        rows: int,
        *,
        right_only: bool = False,
    ) -> tuple["Formula", np.ndarray]:
        """Return the formula as fitted to `columns`, which have no gaps, and their design.

        With `right_only`, `text` has no response: it is ``"x + g"`` or ``"~ x + g"``.
        """
        learnt: dict[str, Any] = {"others": others, "levels": {}, "transforms": {}}
        if right_only:
            learnt["right_only"] = True
        right = _right_side(text, learnt)
        if any(factor.has_revised_operator for factor in right.factors + right.offsets):
            learnt["operators"] = 2
        if right.offsets:
            learnt["has_offset"] = True
            # A transform inside an offset learns from these rows too.
            _sum_offsets(right, learnt, columns)
        terms, design = _build(right, learnt, columns, rows, learning=True)
        return cls(text, terms, json.dumps(learnt, default=lambda array: array.tolist())), design

    def right_side(
        self, columns: Columns, rows: int, *, with_intercept: bool = False
    ) -> tuple["Formula", np.ndarray]:
        """Return this formula's terms as a formula with no response, as `learn` would.

        The offsets are left out, since they are in the units of this formula's response.
        `with_intercept` adds an intercept where there is none.
        """
        text = _right_side(self.text, json.loads(self._learnt)).spell_terms(with_intercept)
        return self.learn(text, (), columns, rows, right_only=True)

    @property
    def covariates(self) -> list[str]:
        """The columns of a table that the right side reads."""
        return _right_side(self.text, json.loads(self._learnt)).columns

    def design(self, columns: Columns, rows: int) -> np.ndarray:
        """Return the design of any rows. `columns` holds the `covariates`, with no gaps."""
        if rows == 0:
            return np.empty((0, len(self.terms)))
        learnt = json.loads(self._learnt)
        right = _right_side(self.text, learnt)
        terms, design = _build(right, learnt, columns, rows, learning=False)
        if _by_value(terms) != _by_value(self.terms):
            raise ValueError(
                f"these data give the columns {listed(terms)}, but the fit has {listed(self.terms)}"
            )
        return design

    def offset(self, columns: Columns, rows: int) -> np.ndarray | None:
        """Return the sum of the offsets in any rows, given as to `design`; None if it has none."""
        learnt = json.loads(self._learnt)
        right = _right_side(self.text, learnt)
        if not right.offsets:
            return None
        return _sum_offsets(right, learnt, columns) if rows else np.empty(0)

    def term_columns(self) -> tuple[Term, ...]:
        """Return each term with its columns, in the design's order. It needs no data."""
        learnt = json.loads(self._learnt)
        right = _right_side(self.text, learnt)
        factors = [_outline(factor, learnt) for factor in right.factors]
        by_term = _blocks_by_term(right, factors, learnt.get("spanning", []))
        widths = [sum(_widths(blocks, factors)) for blocks in by_term]
        dropped = [at for record in _empty_cells(learnt) for at in record.positions]
        term_of_column = np.delete(np.repeat(np.arange(len(widths)), widths), dropped)
        if len(term_of_column) != len(self.terms):
            raise ValueError("the formula's stored state is not valid")
        terms = []
        for number, term in enumerate(right.terms):
            labels = [factors[at].label for at in term]
            columns = tuple(np.flatnonzero(term_of_column == number).tolist())
            source = ":".join(right.factors[at].source for at in term) or "1"
            terms.append(Term(":".join(labels) or "Intercept", frozenset(labels), columns, source))
        return tuple(terms)

    def codings(self) -> dict[str, Coding]:
        """Return the coding of each categorical factor that is a term by itself, by its label."""
        learnt = json.loads(self._learnt)
        alone = {term.name: term.columns for term in self.term_columns() if len(term.factors) == 1}
        codings = {}
        for factor in _right_side(self.text, learnt).factors:
            if factor.label in alone and (levels := learnt["levels"].get(factor.label)):
                columns = alone[factor.label]
                coded = Levels(factor, np.array(levels, object), levels)
                made = [make() for _, make in coded.columns(reduced=len(columns) < len(levels))]
                codings[factor.label] = Coding(levels, columns, np.transpose(made))
        return codings

    @property
    def notes(self) -> tuple[str, ...]:
        """What may mislead in the design: levels that look alike, and empty cells."""
        learnt = json.loads(self._learnt)
        notes = [lookalike_note(*factor) for factor in sorted(learnt["levels"].items())]
        notes += [record.note() for record in _empty_cells(learnt)]
        return tuple(note for note in notes if note)

    def state(self) -> dict[str, Any]:
        """Return plain data from which `from_state` makes this formula again."""
        return {"text": self.text, "terms": list(self.terms), **json.loads(self._learnt)}

    @classmethod
    def from_state(cls, state: Any) -> "Formula":
        """Return the formula that has this state. It is checked again, and no code is run."""
        learnt = dict(state) if isinstance(state, dict) else {}
        text = learnt.pop("text", None)
        terms: Any = learnt.pop("terms", None)
        if isinstance(text, str) and _is_list_of(str, terms) and _is_valid(learnt):
            _right_side(text, learnt)
            return cls(text, tuple(terms), json.dumps(learnt))
        raise ValueError("the formula's stored state is not valid")


def _is_list_of(kind: type, items: Any) -> bool:
    return isinstance(items, list) and all(isinstance(item, kind) for item in items)


def _is_valid(learnt: dict[str, Any]) -> bool:
    match learnt:
        case {"others": others, "levels": dict(levels), "transforms": dict(transforms)}:
            try:
                for record in _empty_cells(learnt):
                    record.note()
            except (TypeError, ValueError, LookupError):
                return False
            return (
                _is_list_of(str, others)
                and _is_list_of(list, [*levels.values()])
                and _is_list_of(dict, [*transforms.values()])
                and _is_list_of(str, learnt.get("spanning", []))
            )
    return False


def _right_side(text: str, learnt: dict[str, Any]) -> grammar.RightSide:
    others = tuple(learnt["others"])
    if learnt.get("right_only"):
        return grammar.parse_right(text, others)
    return grammar.parse(text, others).right


def _empty_cells(learnt: dict[str, Any]) -> list[EmptyCells]:
    return [EmptyCells(**record) for record in learnt.get("empty_cells", [])]


def _by_value(terms: tuple[str, ...]) -> list[str]:
    """Spell each numerical level in one way, since a tool may rewrite a file's 1.0 as 1."""
    return [_NUMERIC_LEVEL.sub(lambda match: str(float(match[0]) + 0.0), term) for term in terms]


def _build(
    right: grammar.RightSide, learnt: dict[str, Any], columns: Columns, rows: int, learning: bool
) -> tuple[tuple[str, ...], np.ndarray]:
    """Return the names of the design's columns, and the design. `learning` fills in `learnt`."""
    factors = [_encode(factor, learnt, columns, learning) for factor in right.factors]
    if learning:
        # One term alone bounds the size, and must do so before formulaic expands it.
        for term in right.terms:
            width = math.prod(factors[at].width(reduced=False) for at in term)
            check_size(rows, width, ":".join(factors[at].label for at in term))
        if spanning := _spanning_bases(right, factors):
            learnt["spanning"] = spanning

    blocks = _blocks(right, factors, learnt.get("spanning", []))
    widths = _widths(blocks, factors)
    widest = ":".join(factors[at].label for at, _ in blocks[np.argmax(widths)])
    check_size(rows, sum(widths), widest)
    full = [column for block in blocks for column in _columns(block, factors)]

    if learning and (records := find_empty_cells(factors, full)):
        learnt["empty_cells"] = [record._asdict() for record in records]
    dropped: set[int] = set()
    for record in _empty_cells(learnt):
        record.refuse_rows(factors)
        dropped.update(record.positions)
    kept = [column for at, column in enumerate(full) if at not in dropped]
    if not kept:
        raise ValueError(f"the column {full[0].name!r} is zero in every row; remove it")

    design = _multiply(kept, rows, learning)
    names = [column.name for column in kept]
    if len(set(names)) < len(names):
        twice = max(names, key=names.count)
        raise ValueError(f"two columns of the design are called {twice!r}; rename one")
    return tuple(names), design


def _sum_offsets(right: grammar.RightSide, learnt: dict[str, Any], columns: Columns) -> np.ndarray:
    parts = [np.asarray(_evaluate(offset, learnt, columns), float) for offset in right.offsets]
    with np.errstate(over="ignore", invalid="ignore"):
        total = np.sum(parts, axis=0)
    if bad := np.count_nonzero(~np.isfinite(total)):
        label = " + ".join(offset.label for offset in right.offsets)
        raise ValueError(f"{label!r} is infinite or undefined in {bad} row(s)")
    return total


def _blocks(
    right: grammar.RightSide, factors: list[Basis | Levels], spanning: list[str]
) -> list[grammar.Block]:
    return [block for blocks in _blocks_by_term(right, factors, spanning) for block in blocks]


def _blocks_by_term(
    right: grammar.RightSide, factors: list[Basis | Levels], spanning: list[str]
) -> list[list[grammar.Block]]:
    spans = tuple(factor.spans or factor.label in spanning for factor in factors)
    return grammar.coding(right.terms, spans)


def _widths(blocks: list[grammar.Block], factors: list[Basis | Levels]) -> list[int]:
    return [math.prod(factors[at].width(reduced) for at, reduced in block) for block in blocks]


def _spanning_bases(right: grammar.RightSide, factors: list[Basis | Levels]) -> list[str]:
    """Return the bases that hold the intercept unknown to formulaic, if that costs any column."""
    bases = [factor for factor in factors if isinstance(factor, Basis) and not factor.spans]
    spanning = [basis.label for basis in bases if basis.sums_to_one()]
    if not spanning:
        return []
    as_formulaic = sum(_widths(_blocks(right, factors, []), factors))
    reduced = sum(_widths(_blocks(right, factors, spanning), factors))
    return spanning if reduced < as_formulaic else []


def _columns(block: grammar.Block, factors: list[Basis | Levels]) -> list[Column]:
    """Return every product of one column from each factor of `block`."""
    choices = [
        [Part(at, name, values) for name, values in factors[at].columns(reduced)]
        for at, reduced in block
    ]
    # As in formulaic, the first factor varies fastest.
    return [Column(parts[::-1]) for parts in itertools.product(*reversed(choices))]


def _multiply(columns: list[Column], rows: int, learning: bool) -> np.ndarray:
    design = np.empty((rows, len(columns)))
    for at, column in enumerate(columns):
        with np.errstate(over="ignore", invalid="ignore"):
            values = math.prod(part.values() for part in reversed(column.parts))
        largest = np.abs(values).max()
        if not largest <= _LARGEST or (learning and 0 < largest < 1 / _LARGEST):
            raise ValueError(f"{column.name!r} is too extreme for floating point; rescale it")
        design[:, at] = values
    return design


def _evaluate(factor: Expression, learnt: dict[str, Any], columns: Columns) -> Any:
    return evaluate(factor, columns, learnt["transforms"], old_operators="operators" not in learnt)


def _outline(factor: Expression, learnt: dict[str, Any]) -> Basis | Levels:
    """Return a factor that has its fitted width, but none of the data."""
    if factor.label in learnt["levels"]:
        return Levels(factor, np.empty(0), learnt["levels"][factor.label])
    return Basis(factor.label, factor.probe(Scope({}, learnt["transforms"], old_operators=False)))


def _encode(
    factor: Expression, learnt: dict[str, Any], columns: Columns, learning: bool
) -> Basis | Levels:
    values = _evaluate(factor, learnt, columns)
    if learning:
        # poly keys its coefficients by 0, 1, 2, ..., which JSON would turn to text.
        for each in learnt["transforms"].values():
            each |= {key: [*map(x.get, sorted(x))] for key, x in each.items() if type(x) is dict}
        if (levels := learn_levels(factor, values)) is not None:
            learnt["levels"][factor.label] = levels
    if factor.label in learnt["levels"]:
        return Levels(factor, values, learnt["levels"][factor.label])
    return Basis(factor.label, values)
