"""The library's messages, with the command's flags in place of Python's keywords."""

import re
import shlex
from argparse import Namespace

_OPERANDS = {"command", "file", "formula"}
_QUOTED = r"""'[^']*'|"[^"]*\""""
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_MENTION = re.compile(
    # Quoted text is the user's, and a call such as bs(x, df=4) is Python or a formula.
    rf"(?<!\w)(?:{_QUOTED})|\w\([^()]*\)"
    rf"|(?<![^\s(])(?P<name>[a-z_]+)(?P<equals>=(?P<value>{_QUOTED}|{_NUMBER}|True|\.\.\.)?)?"
    r"(?=[.,;:)]*(?:\s|$))"
)


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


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
        text = value[1:-1] if value[0] in "'\"" else value
        return f"{flag(name)} {shlex.quote(text)}"

    return _MENTION.sub(respell, message)
