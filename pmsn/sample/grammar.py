"""The terms of a formula, from formulaic, which is shown stand-ins for the factors."""

import functools
import math
from typing import Any, NamedTuple

import formulaic
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Token

from pmsn.sample.expression import MOST_COLUMNS, Expression

# Products of terms that formulaic may form before it drops the repeats: about half a second.
_MOST_PRODUCTS = 30_000
# Formulas remembered. Parsing one takes as long as a small fit.
_REMEMBERED = 256
_TOO_MANY = f"the formula has too many terms: the limit is {MOST_COLUMNS} columns"


class Parsed(NamedTuple):
    """A formula's two sides. A term is a tuple of positions in `factors`; () is the intercept."""

    left: Expression
    factors: tuple[Expression, ...]
    terms: tuple[tuple[int, ...], ...]


@functools.lru_cache(maxsize=_REMEMBERED)
def parse(text: str, others: tuple[str, ...] = ()) -> Parsed:
    """Parse and check `text`. A dot stands for those of `others` that are not on its left."""
    try:
        return _parse(text, others)
    except (FormulaicError, RecursionError, StopIteration) as error:
        cause = str(error).partition("\n")[0]
        raise ValueError(f"the formula {text[:200]!r} cannot be parsed: {cause}") from error


def _parse(text: str, others: tuple[str, ...]) -> Parsed:
    tokens = list(tokenize(text))
    kinds = Token.Kind.NAME, Token.Kind.PYTHON
    if len(tokens) < 3 or tokens[0].kind not in kinds or not tokens[1].token.startswith("~"):
        raise ValueError(
            "a formula must have one response, then ~, then its terms, as in 'y ~ x', "
            f"'log(y) ~ 1' or 'I(a - b) ~ x'; found {text[:200]!r}"
        )
    left = Expression(tokens[0].token, tokens[0].kind is Token.Kind.NAME)
    found: dict[str, Expression] = {}
    stand_ins: dict[str, str] = {}

    def stand_in(factor: Expression) -> str:
        if found.setdefault(factor.label, factor).columns != factor.columns:
            raise ValueError(f"{factor.label!r} is both a column and an expression; rename it")
        return stand_ins.setdefault(factor.label, f"f{len(stand_ins)}")

    words = ["y"]
    for token in tokens[1:]:
        if token.token == ".":
            rest = [stand_in(Expression(name, True)) for name in others if name not in left.columns]
            words.append(f"({' + '.join(rest) or '1'})")
        elif token.kind in kinds:
            words.append(stand_in(Expression(token.token, token.kind is Token.Kind.NAME)))
        elif token.kind is Token.Kind.VALUE and not token.token.isdecimal():
            raise ValueError(f"{token.token} cannot be a term; put a column's name in backticks")
        elif token.kind is Token.Kind.OPERATOR and "|" in token.token:
            raise ValueError("a formula takes no |: there are no random effects; use C(group)")
        else:
            words.append("%in%" if token.token == "in" else token.token)
    if len(found) > MOST_COLUMNS:
        raise ValueError(_TOO_MANY)
    terms = _expand(" ".join(words))
    labels = {name: label for label, name in stand_ins.items()}
    used = list(dict.fromkeys(name for term in terms for name in term))
    factors = tuple(found[labels[name]] for name in used)
    return Parsed(left, factors, tuple(tuple(map(used.index, term)) for term in terms))


def _expand(text: str) -> list[list[str]]:
    parser = DefaultFormulaParser()
    if _count(parser.get_ast(text)) > _MOST_PRODUCTS:
        raise ValueError(_TOO_MANY)
    right = formulaic.Formula(text).rhs
    if len(right) > MOST_COLUMNS:
        raise ValueError(_TOO_MANY)
    terms = [[factor.expr for factor in term.factors if factor.expr != "1"] for term in right]
    if not terms:
        raise ValueError("the formula has no terms and no intercept, so there is no mean to fit")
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
def coding(
    terms: tuple[tuple[int, ...], ...], spans: tuple[bool, ...]
) -> list[list[tuple[int, bool]]]:
    """Return the blocks of columns: for each, its factors, and whether each loses a column.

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
        [(int(part.factor.expr[1:]), part.reduced) for part in block.factors]
        for term in matrix.model_spec.structure
        for block in term.scoped_terms
    ]
