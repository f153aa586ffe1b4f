"""The terms of a formula, from formulaic, which is shown stand-ins for the factors."""

import contextlib
import functools
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import formulaic
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Token

from pmsn.formulas import hints
from pmsn.formulas.expression import MOST_COLUMNS, Expression

# Products of terms that formulaic may form before it drops the repeats: about half a second.
_MOST_PRODUCTS = 30_000
# Formulas remembered. Parsing one takes as long as a small fit.
_REMEMBERED = 256
_TOO_MANY = f"the formula has too many terms: the limit is {MOST_COLUMNS} columns"
_FACTOR_TOKENS = (Token.Kind.NAME, Token.Kind.PYTHON)

# Some columns of a design: their factors' positions, each with whether it loses a column.
Block = list[tuple[int, bool]]


class RightSide(NamedTuple):
    """A formula's terms. A term is a tuple of positions in `factors`; () is the intercept."""

    factors: tuple[Expression, ...]
    terms: tuple[tuple[int, ...], ...]
    offsets: tuple[Expression, ...]

    @property
    def columns(self) -> list[str]:
        """The columns that the terms and the offsets read, each once."""
        expressions = self.factors + self.offsets
        return list(dict.fromkeys(name for each in expressions for name in each.columns))

    def spell_terms(self, with_intercept: bool) -> str:
        """Return a formula of the terms, one by one, without the offsets."""
        words = [":".join(self.factors[at].source for at in term) for term in self.terms if term]
        if not with_intercept and () not in self.terms:
            words.insert(0, "0")
        return " + ".join(words) or "1"


class Parsed(NamedTuple):
    """A formula's response, and then the fields of its `RightSide`."""

    left: Expression
    factors: tuple[Expression, ...]
    terms: tuple[tuple[int, ...], ...]
    offsets: tuple[Expression, ...]

    @property
    def right(self) -> RightSide:
        return RightSide(self.factors, self.terms, self.offsets)


def parse(text: str, others: tuple[str, ...] = (), names: Iterable[Any] = ()) -> Parsed:
    """Parse and check `text`. A dot stands for those of `others` that are not on its left.

    `names` are the table's columns. They serve only to tell when one of them lacks its backticks.
    """
    with _explained(text, others, names) as used:
        parsed = _parse(text, others)
        used += parsed.left.columns + parsed.right.columns
    return parsed


def parse_right(text: str, others: tuple[str, ...] = (), names: Iterable[Any] = ()) -> RightSide:
    """Parse and check a formula with no response, ``"x + g"`` or ``"~ x + g"``, as `parse` does."""
    with _explained(text, others, names) as used:
        right = _parse_right(text, others)
        used += right.columns
    return right


@contextlib.contextmanager
def _explained(text: str, others: tuple[str, ...], names: Iterable[Any]) -> Iterator[list[str]]:
    """Reword the errors of parsing `text`. The caller adds its columns to the list it is given."""
    known = set(map(str, names))
    used: list[str] = []
    try:
        yield used
    except (FormulaicError, RecursionError, StopIteration, ValueError) as error:
        message = str(error).partition("\n")[0]
        if isinstance(error, FormulaicError) or not isinstance(error, ValueError):
            message = f"the formula {text[:200]!r} cannot be parsed: {message}"
        advice = hints.backticks(text, known or others)
        raise ValueError(f"{message}; {advice}" if advice else message) from error
    if advice := hints.backticks(text, known):
        # Names that a minus removes count too, or the column dose-a would be read as dose alone.
        used += [token.token for token in tokenize(text) if token.kind is Token.Kind.NAME]
        if missing := [name for name in used if name not in known and name not in (".", "in")]:
            raise ValueError(f"the data have no column {missing[0]!r}; {advice}")


def _factor(token: Token) -> Expression:
    return Expression(token.token, is_name=token.kind is Token.Kind.NAME)


def _is_tilde(token: Token) -> bool:
    # Adjacent operators are one token, as in "y ~ -1".
    return token.kind is Token.Kind.OPERATOR and token.token.startswith("~")


@functools.lru_cache(maxsize=_REMEMBERED)
def _parse(text: str, others: tuple[str, ...]) -> Parsed:
    tokens = list(tokenize(text))
    if len(tokens) < 3 or tokens[0].kind not in _FACTOR_TOKENS or not _is_tilde(tokens[1]):
        raise ValueError(
            "a formula must have one response, then ~, then its terms, as in 'y ~ x', "
            f"'log(y) ~ 1', 'I(a - b) ~ x' or '`a name` ~ x'; found {text[:200]!r}"
        )
    left = _factor(tokens[0])
    if left.is_offset:
        raise ValueError(f"{left.label!r} cannot be the response; an offset goes after the ~")
    behind_a_dot = [name for name in others if name not in left.columns]
    return Parsed(left, *_right_side(tokens[1:], behind_a_dot))


@functools.lru_cache(maxsize=_REMEMBERED)
def _parse_right(text: str, others: tuple[str, ...]) -> RightSide:
    tokens = list(tokenize("~ " + text.strip().removeprefix("~")))
    tildes = sum(token.token.count("~") for token in tokens if token.kind is Token.Kind.OPERATOR)
    if len(tokens) < 2 or tildes > 1:
        raise ValueError(
            "this formula must have terms and no response, as in 'x + g', '~ x' or '1'; "
            f"found {text[:200]!r}"
        )
    return _right_side(tokens, list(others))


def _right_side(tokens: list[Token], behind_a_dot: list[str]) -> RightSide:
    """Return the terms of `tokens`, which start with the tilde."""
    found: dict[str, Expression] = {}
    stand_ins: dict[str, str] = {}

    def stand_in(factor: Expression) -> str:
        if found.setdefault(factor.label, factor).columns != factor.columns:
            raise ValueError(f"{factor.label!r} is both a column and an expression; rename it")
        return stand_ins.setdefault(factor.label, f"f{len(stand_ins)}")

    words = ["y"]
    for token in tokens:
        if token.token == ".":
            rest = [stand_in(Expression(name, is_name=True)) for name in behind_a_dot]
            words.append(f"({' + '.join(rest) or '1'})")
        elif token.kind in _FACTOR_TOKENS:
            words.append(stand_in(_factor(token)))
        elif token.kind is Token.Kind.VALUE and not token.token.isdecimal():
            raise ValueError(f"{token.token} cannot be a term; put a column's name in backticks")
        elif token.kind is Token.Kind.OPERATOR and "|" in token.token:
            raise ValueError("a formula takes no |: there are no random effects; use C(group)")
        else:
            words.append("%in%" if token.token == "in" else token.token)
    if len(found) > MOST_COLUMNS:
        raise ValueError(_TOO_MANY)
    meanings = {name: found[label] for label, name in stand_ins.items()}
    offsets = {name: factor for name, factor in meanings.items() if factor.is_offset}
    terms = _without_offsets(_expand(" ".join(words)), offsets)
    if not terms:
        raise ValueError("the formula has no terms and no intercept, so there is nothing to fit")
    used = list(dict.fromkeys(name for term in terms for name in term))
    factors = tuple(meanings[name] for name in used)
    positions = tuple(tuple(map(used.index, term)) for term in terms)
    return RightSide(factors, positions, tuple(offsets.values()))


def _without_offsets(terms: list[list[str]], offsets: dict[str, Expression]) -> list[list[str]]:
    """Return the terms that have coefficients. Each offset must be added, as a term of its own."""
    for name, offset in offsets.items():
        uses = [term for term in terms if name in term]
        if not uses:
            raise ValueError(
                f"{offset.label!r} cannot be subtracted; put the sign inside, as in + offset(-z)"
            )
        if uses != [[name]]:
            raise ValueError(
                f"{offset.label!r} cannot be in an interaction, since it has no coefficient; put "
                "the product inside, as in offset(x * z)"
            )
    return [term for term in terms if not offsets.keys() & term]


def _expand(text: str) -> list[list[str]]:
    parser = DefaultFormulaParser()
    if _count(parser.get_ast(text)) > _MOST_PRODUCTS:
        raise ValueError(_TOO_MANY)
    right = formulaic.Formula(text).rhs
    if len(right) > MOST_COLUMNS:
        raise ValueError(_TOO_MANY)
    terms = [[factor.expr for factor in term.factors if factor.expr != "1"] for term in right]
    if any(name.isdecimal() for term in terms for name in term):
        raise ValueError("a number cannot multiply a term; write I(2 * x)")
    return terms


def _count(root: Any) -> float:
    """Bound the number of terms that a syntax tree expands to, without expanding it."""
    nodes, counts = [root], dict[int, float]()
    for node in nodes:
        nodes += getattr(node, "args", ())
    for node in reversed(nodes):
        sizes = [counts[id(arg)] for arg in getattr(node, "args", ())]
        symbol = node.operator.symbol if sizes else "."
        count = sum(sizes) or 1.0
        if symbol in ("**", "^"):
            written = str(node.args[1])
            power = float(written) if written.isdecimal() else math.inf
            count = max(sizes[0], 2.0) ** min(power, math.log2(_MOST_PRODUCTS) + 1)
        elif symbol in ("*", ":"):
            count = math.prod(sizes) + (count if symbol == "*" else 0)
        counts[id(node)] = min(count, _MOST_PRODUCTS + 1)
    return counts[id(root)]


@functools.lru_cache(maxsize=_REMEMBERED)
def coding(terms: tuple[tuple[int, ...], ...], spans: tuple[bool, ...]) -> list[list[Block]]:
    """Return the blocks of columns that each of `terms` expands to.

    `spans` says which factors add up to a constant, as a set of levels does. formulaic decides
    which of those must be reduced, on a table of two rows.
    """
    probe = {
        f"f{at}": pd.Categorical(["a", "b"]) if span else [0.0, 1.0]
        for at, span in enumerate(spans)
    }
    names = [":".join(f"f{at}" for at in term) or "1" for term in terms]
    matrix = formulaic.Formula(names, _ordering="none").get_model_matrix(
        pd.DataFrame(probe, index=[0, 1]), output="numpy"
    )
    return [
        [
            [(int(part.factor.expr[1:]), part.reduced) for part in block.factors]
            for block in term.scoped_terms
        ]
        for term in matrix.model_spec.structure
    ]
