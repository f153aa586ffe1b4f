"""The library's messages, with the command's flags in place of Python's keywords."""

import ast
import re
import shlex
from argparse import Namespace
from contextlib import suppress

_OPERANDS = {"command", "file", "formula"}
_QUOTED = r"'(?:[^'\\]|\\.)*'" + r'|"(?:[^"\\]|\\.)*"'
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_MENTION = re.compile(
    # Quoted text is the user's, and a call such as bs(x, df=4) is Python or a formula.
    rf"(?<!\w)(?:{_QUOTED})|\w\([^()]*\)"
    rf"|(?<![^\s(])(?P<name>[a-z_]+)(?P<equals>=(?P<value>{_QUOTED}|{_NUMBER}|True|\.\.\.)?)?"
    r"(?=[.,;:)]*(?:\s|$))"
)


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _unquoted(literal: str) -> str:
    with suppress(SyntaxError, ValueError):
        return ast.literal_eval(literal)
    return literal[1:-1]


def as_flags(message: str, options: Namespace) -> str:
    """Turn ``lam='cv'`` into ``--lam cv``, and so for every keyword that is one of `options`."""
    known = vars(options).keys() - _OPERANDS

    def respell(mention: re.Match[str]) -> str:
        name, value = mention.group("name", "value")
        # Alone, "weights" is a word of English, and "censor_below" is not.
        if name not in known or not (mention["equals"] or "_" in name):
            return mention[0]
        if value in (None, "True"):
            return flag(name)
        if value[0] in "'\"":
            value = _unquoted(value)
        # After a space, a value such as -x would be taken for an option.
        is_dashed = value.startswith("-") and not re.fullmatch(_NUMBER, value)
        return f"{flag(name)}{'=' if is_dashed else ' '}{shlex.quote(value)}"

    return _MENTION.sub(respell, message)
