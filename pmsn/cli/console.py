"""Writing to a terminal, whatever it can show."""

import codecs
import sys
from typing import TextIO

_SPELLED = str.maketrans(
    {"α": "alpha", "γ": "gamma", "δ": "delta", "η": "eta", "θ": "theta", "λ": "lambda"}
    | {"μ": "mu", "ξ": "xi", "σ": "sigma", "ω": "omega", "∞": "inf", "±": "+/-", "−": "-"}
)


def printable(text: str) -> str:
    """Return one line. Text from a file must not be able to move the cursor."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def encodable(text: str, stream: TextIO) -> str:
    """Spell out or escape what the stream's encoding lacks."""
    encoding = stream.encoding or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return text.translate(_SPELLED).encode(encoding, "backslashreplace").decode(encoding)
    return text


def show(text: str) -> None:
    """Write a result to standard output."""
    sys.stdout.write(encodable(text, sys.stdout))


def show_exactly(text: str) -> None:
    """Write data to standard output: in UTF-8, since a respelled name would be another name."""
    encoding = codecs.lookup(sys.stdout.encoding or "utf-8").name
    if text.isascii() or encoding.startswith("utf") or not hasattr(sys.stdout, "buffer"):
        sys.stdout.write(text)
        return
    note(f"the results are in UTF-8, not in this terminal's {encoding}")
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode())


def tell(message: str) -> None:
    """Write one line to standard error."""
    line = printable(" ".join(map(str.strip, message.strip().splitlines())))
    print(encodable(f"pmsn: {line}", sys.stderr), file=sys.stderr)


def note(message: str) -> None:
    tell(f"note: {message}")
