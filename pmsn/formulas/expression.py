"""One factor of a formula, such as ``log(x)`` or ``C(tissue)``: checked, then interpreted.

formulaic would hand it to ``eval``, even while parsing. Here its syntax tree is held against one
short list and then walked, so that a formula from a file can run no code.
"""

import ast
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from formulaic import transforms
from formulaic.transforms import contrasts

from pmsn.formulas import hints, operations

# A fit takes time as the square of this: minutes at 300 columns and 10,000 rows.
MOST_COLUMNS = 300
# 800 MB of design, and several times that to fit it.
MOST_CELLS = 100_000_000

_ELEMENTWISE = (
    "log log2 log10 log1p exp exp2 expm1 sqrt cbrt square abs sin cos tan tanh arcsin arctan "
    "arcsinh floor ceil minimum maximum power"
)
_FUNCTIONS: dict[str, Any] = {
    prefix + name: getattr(np, name) for name in _ELEMENTWISE.split() for prefix in ("", "np.")
}
# These learn from the data, and take one column and then constants.
_LEARNING = ("center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc")
_CONTRASTS = {
    name: transforms.TRANSFORMS[name] for name in ("Treatment", "Sum", "Helmert", "Diff", "Poly")
} | {
    f"contr.{name}": getattr(contrasts.ContrastsRegistry, name)
    for name in ("treatment", "sum", "helmert", "diff", "poly", "SAS")
}
_OPERATORS: dict[type, Any] = {
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.remainder,
    ast.Pow: np.power,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_BITWISE: dict[type, Any] = {ast.BitAnd: np.bitwise_and, ast.BitOr: np.bitwise_or}
_LOGICAL: dict[type, Any] = {ast.BitAnd: np.logical_and, ast.BitOr: np.logical_or}
# A name in backticks; one beyond ASCII, which Python would respell (µ as μ); the keyword that
# starts R's as.factor; or else a string.
_QUOTED = re.compile(
    r"""(`[^`]*`|\b\w*[^\W\x00-\x7f]\w*|\bas(?=\.))|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
)
_ALIAS = re.compile(r"_pmsn_(\d+)_")

Columns = Mapping[str, Any]


class Scope(NamedTuple):
    """What an expression is evaluated on."""

    columns: Columns
    # The means, knots and the like of each transform, which fills in its own where it has none.
    learnt: dict[str, Any]
    # A fit from a file of version 2 took & and | as logical, and compared text as it was typed.
    # It must predict as it was fitted.
    old_operators: bool


Evaluator = Callable[[Scope], Any]


class Expression:
    """A checked factor.

    Attributes
    ----------
    label : str
        Its text, as formulaic spells it.
    columns : list of str
        The columns that it reads.
    evaluate : callable
        Of a `Scope`. It gives a vector, or a basis of several.
    probe : callable
        Of a `Scope` with no columns. It gives one row as wide as `evaluate` gives.
    source : str
        Text that a formula reads as this factor.
    is_offset : bool
        Whether it is ``offset(...)``, whose value is that of its argument.
    contrast, levels
        The options of ``C(...)``. `contrast` is None for any other factor.
    has_revised_operator : bool
        Whether its value can depend on `Scope.old_operators`.
    """

    def __init__(self, text: str, is_name: bool) -> None:
        self.columns: list[str] = []
        self.contrast: Any = None
        self.levels: list[Any] | None = None
        self.label = text
        self.is_offset = False
        self.has_revised_operator = False
        self.probe = _always(np.zeros(1))
        self._quoted: list[str] = []
        if is_name:
            self.source = text if text.isidentifier() and text != "in" else f"`{text}`"
            self.evaluate = self._column(text)
            return
        try:
            tree = ast.parse(_QUOTED.sub(self._alias, text).strip(), mode="eval").body
            self.label = self._text(tree)
            self.source = self.label if isinstance(tree, ast.Call) else f"{{{self.label}}}"
            self.evaluate = self._compile_factor(tree)
        except (SyntaxError, RecursionError, MemoryError, OverflowError) as error:
            raise ValueError(f"the formula's {text[:80]!r} is not a valid expression") from error
        if not self.columns:
            raise ValueError(f"the formula's {self.label!r} uses no column")

    def _alias(self, match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        self._quoted.append(match[1])
        return f" _pmsn_{len(self._quoted) - 1}_ "

    def _text(self, node: ast.AST) -> str:
        names = {str(at): name for at, name in enumerate(self._quoted)}
        return _ALIAS.sub(lambda match: names.get(match[1], match[0]), ast.unparse(node))

    def _refusal(self, node: ast.AST) -> ValueError:
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "offset":
            return ValueError(
                f"{self._text(node)[:80]!r} is not allowed here: an offset has one argument, and "
                "is a term of its own, as in x + offset(log(z))"
            )
        if spelling := hints.from_r(node, self._text):
            return ValueError(
                f"{self._text(node)[:80]!r} is not allowed in a formula; pmsn spells it {spelling}"
            )
        return ValueError(
            f"{self._text(node)[:80]!r} is not allowed in a formula, which may hold only columns, "
            "numbers, arithmetic (a power is **) and functions such as log, I, C, center, poly and "
            "bs; compute it yourself and add it to the data as a column"
        )

    def _column(self, name: str) -> Evaluator:
        self.columns.append(name)
        return lambda scope: scope.columns[name]

    def _constant(self, node: ast.expr) -> Any:
        try:
            return ast.literal_eval(node)
        except (ValueError, TypeError):
            raise self._refusal(node) from None

    def _options(self, args: list[ast.expr], call: ast.Call) -> tuple[list[Any], dict[str, Any]]:
        if any(item.arg is None or item.arg.startswith("_") for item in call.keywords):
            raise self._refusal(call)
        named = {str(item.arg): self._constant(item.value) for item in call.keywords}
        return [self._constant(arg) for arg in args], named

    def _compile_factor(self, node: ast.expr) -> Evaluator:
        """Compile the outermost call, where alone ``C``, ``offset`` and a basis have a meaning."""
        match node:
            case ast.Call(func=ast.Name(id="C"), args=[_, *_]):
                return self._compile(self._categorical(node))
            case ast.Call(func=ast.Name(id="offset"), args=[argument], keywords=[]):
                self.is_offset = True
                return self._numbers(argument)
        evaluate = self._compile(node)
        while isinstance(node, ast.Call) and ast.unparse(node.func) == "I":
            node = node.args[0]
        if isinstance(node, ast.Call) and ast.unparse(node.func) in _LEARNING:
            key = self._text(node)
            # A spline may refuse what is outside its bounds.
            self.probe = self._learn(
                node, lambda scope: [scope.learnt.get(key, {}).get("lower_bound", 0.0)]
            )
        return evaluate

    def _compile(self, node: ast.expr) -> Evaluator:
        match node:
            case ast.Constant(value=int() | float() as number):
                whole = isinstance(number, int) and number < operations.LARGEST_INTEGER
                return _always(np.int64(number) if whole else np.float64(number))
            case ast.Attribute(value=ast.Name(id="np"), attr="pi"):
                return _always(np.float64(np.pi))
            case ast.Name() | ast.Attribute() if re.fullmatch(r"[\w.]+", ast.unparse(node)):
                # With dots, it is a name such as Sepal.Length. No attribute is ever looked up.
                return self._column(self._text(node).strip("`"))
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return self._apply(_OPERATORS[type(op)], [operand])
            case ast.Compare(left=left, ops=[ast.Eq() | ast.NotEq() as op], comparators=[right]):
                return self._equality(left, right, negated=isinstance(op, ast.NotEq))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _BITWISE:
                return self._bitwise(type(op), [left, right])
            case (
                ast.BinOp(left=left, op=op, right=right)
                | ast.Compare(left=left, ops=[op], comparators=[right])
            ) if type(op) in _OPERATORS:
                return self._apply(_OPERATORS[type(op)], [left, right])
            case ast.Call(args=[first, *rest], keywords=keywords):
                name = ast.unparse(node.func)
                if name in _LEARNING:
                    return self._learn(node, self._numbers(first))
                if name in _FUNCTIONS and len(node.args) == _FUNCTIONS[name].nin and not keywords:
                    return self._apply(_FUNCTIONS[name], node.args)
                if name == "I" and not rest and not keywords:
                    return self._compile(first)
                if name == "Q" and not rest and not keywords:
                    return self._column(str(self._constant(first)))
        raise self._refusal(node)

    def _numbers(self, node: ast.expr) -> Evaluator:
        """Compile `node`, whose value must be one number or one column of them."""
        evaluate = self._compile(node)
        text = self._text(node)

        def numbers(scope: Scope) -> np.ndarray:
            values = evaluate(scope)
            if not operations.is_numeric(values):
                raise TypeError(f"{text!r} is not one column of numbers")
            return np.asarray(values)

        return numbers

    def _apply(self, function: np.ufunc, nodes: list[ast.expr]) -> Evaluator:
        operands = [self._numbers(node) for node in nodes]
        return lambda scope: operations.calculate(function, [each(scope) for each in operands])

    def _bitwise(self, operator: type, nodes: list[ast.expr]) -> Evaluator:
        self.has_revised_operator = True
        operands = [self._numbers(node) for node in nodes]

        def combine(scope: Scope) -> np.ndarray:
            values = [operand(scope) for operand in operands]
            if scope.old_operators:
                return _LOGICAL[operator](*values)
            return operations.bitwise(_BITWISE[operator], values)

        return combine

    def _equality(self, left: ast.expr, right: ast.expr, negated: bool) -> Evaluator:
        if isinstance(right, ast.Constant) and isinstance(right.value, str):
            self.has_revised_operator = True
        sides = [self._text_or_value(node) for node in (left, right)]

        def compare(scope: Scope) -> np.ndarray:
            first, second = (side(scope) for side in sides)
            if scope.old_operators and isinstance(second, str):
                same = np.asarray(first, object) == second
            else:
                same = operations.equal(first, second)
            return ~same if negated else same

        return compare

    def _text_or_value(self, node: ast.expr) -> Evaluator:
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            return _always(node.value)
        return self._compile(node)

    def _learn(self, call: ast.Call, column: Evaluator) -> Evaluator:
        """Compile a transform that learns from the fitted rows, such as ``center`` or ``bs``."""
        name = ast.unparse(call.func)
        key = self._text(call)
        args, keywords = self._options(call.args[1:], call)
        sizes = [*args, keywords.get("df"), keywords.get("degree"), keywords.get("knots")]
        width = max(map(_implied_width, sizes))

        def learn(scope: Scope) -> Any:
            x = np.asarray(column(scope), float)
            learnt = scope.learnt.setdefault(key, {})
            for item, value in learnt.items():
                if isinstance(value, list):
                    learnt[item] = np.array(value)
            if name not in ("center", "scale", "standardize"):
                # Stored knots count too. They are padded, to at most three for each column.
                check_size(x.size, max(width, len(learnt.get("knots", ())) // 3), key)
            return operations.transform(name, x, args, keywords, learnt)

        return learn

    def _categorical(self, call: ast.Call) -> ast.expr:
        given = dict(zip(["data", "contrasts"], call.args, strict=False))
        given |= {str(item.arg): item.value for item in call.keywords}
        if len(given) < len(call.args) + len(call.keywords):
            raise self._refusal(call)
        data, coding = given.pop("data"), given.pop("contrasts", ast.Name("Treatment"))
        levels = self._constant(given.pop("levels", ast.Constant(None)))
        maker = coding.func if isinstance(coding, ast.Call) else coding
        if given or ast.unparse(maker) not in _CONTRASTS:
            raise self._refusal(call)
        args, named = (
            self._options(coding.args, coding) if isinstance(coding, ast.Call) else ([], {})
        )
        try:
            self.contrast = _CONTRASTS[ast.unparse(maker)](*args, **named)
            self.levels = None if levels is None else list(levels)
        except TypeError as error:
            raise ValueError(f"the formula's {self.label!r} is not valid: {error}") from error
        return data


def _always(value: Any) -> Evaluator:
    return lambda scope: value


def _implied_width(option: Any) -> int:
    """Return about how many columns an option of a transform asks for."""
    if isinstance(option, list | tuple):
        return len(option)
    return option if isinstance(option, int) else 0


def check_size(rows: int, columns: int, cause: str) -> None:
    """Refuse a design that is too large, before it is built. `cause` is its widest part."""
    if columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise ValueError(
            f"the design would have {rows:,} rows and {columns:,} or more columns, above all for "
            f"{cause!r}; the limit is {MOST_COLUMNS} columns and {MOST_CELLS:,} cells. An ID "
            "column, or numbers held as text, used as a factor is the usual cause"
        )
