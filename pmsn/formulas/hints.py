"""pmsn's spelling of what a refused formula probably meant."""

import ast
import re
from collections.abc import Callable, Iterable

# R's functions, as pmsn spells them. {0} and {1} are the first two arguments.
_FROM_R = {
    "factor": "C({0})",
    "as.factor": "C({0})",
    "as.character": "C({0})",
    "ordered": "C({0}, contr.poly)",
    "relevel": "C({0}, Treatment({1}))",
    "interaction": "C({0}):C({1})",
    "pmin": "minimum({0}, {1})",
    "pmax": "maximum({0}, {1})",
    "ceiling": "ceil({0})",
    "asin": "arcsin({0})",
    "atan": "arctan({0})",
    "asinh": "arcsinh({0})",
    "s": "cr({0}, df=4)",
    "rcs": "cr({0}, df={1})",
    "ns": "cr({0}, df={1})",
}
_R_CONSTANTS = {"TRUE": "True", "T": "True", "FALSE": "False", "F": "False", "NULL": "None"}
_QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")


def from_r(node: ast.AST, text_of: Callable[[ast.AST], str]) -> str | None:
    """Return pmsn's spelling of `node`, if that is one of R's common functions or constants."""
    if isinstance(node, ast.Name):
        return _R_CONSTANTS.get(node.id)
    if not isinstance(node, ast.Call):
        return None
    name = text_of(node.func)
    arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
    if name == "c":
        return f"[{', '.join(map(text_of, arguments))}]"
    if name not in _FROM_R or not arguments:
        return None
    first = arguments[0]
    if isinstance(first, ast.Call) and first.args and text_of(first.func).endswith("factor"):
        first = first.args[0]
    second = text_of(arguments[1]) if len(arguments) > 1 else "..."
    if name == "ns":
        if not second.isdecimal():
            return f"cr({text_of(first)}, knots=[...])"
        # R's count leaves out the constant.
        second = str(int(second) + 1)
    return _FROM_R[name].format(text_of(first), second)


def backticks(formula: str, names: Iterable[str]) -> str | None:
    """Return advice if `formula` holds, unquoted, one of `names` that is not a single word."""
    unquoted = _QUOTED.sub(" ", formula)
    awkward = [
        name
        for name in names
        if name in unquoted
        and re.search(r"\w", name)
        and not re.fullmatch(r"[\w.]+", name)
        and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", unquoted)
    ]
    if not awkward:
        return None
    name = max(awkward, key=len)
    return f"to use the column {name!r}, put its name in backticks: `{name}`"
