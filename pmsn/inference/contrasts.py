"""Reading contrasts: linear combinations of coefficients, as text or as weights by name."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pmsn.sample.checks import check_number

# Text that is longer than this is refused unread.
_MOST_CHARACTERS = 20_000
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# Anything else, up to an operator that is outside its brackets.
_UNKNOWN = r"(?:[^-+*/=,()\[\s]|\[[^\]]*\]?)(?:[^-+*/=,()\[\s]|\[[^\]]*\]?|\([^()]*\))*"


class Contrasts(NamedTuple):
    """Each is `weights` @ coefficients + its constant."""

    labels: list[str]
    weights: np.ndarray
    constants: np.ndarray


class _Contrast(NamedTuple):
    label: str
    weights: np.ndarray
    constant: float


def read_contrasts(spec: Any, names: Sequence[str]) -> Contrasts:
    """Return the contrasts in `spec`: text, a dict from `names` to weights, or a list of those."""
    specs = spec if isinstance(spec, list | tuple) else [spec]
    if not specs:
        raise ValueError("spec is empty; give at least one contrast")
    found = []
    for each in specs:
        if isinstance(each, str):
            found.append(_from_text(each, names))
        elif isinstance(each, Mapping):
            found.append(_from_weights(each, names))
        else:
            raise TypeError(
                "a contrast must be text such as 'a - b', or a dict from names to weights, "
                f"not {each!r}"
            )
        if not found[-1].weights.any():
            raise ValueError(f"the contrast {found[-1].label!r} gives no coefficient any weight")
        if not np.isfinite([*found[-1].weights, found[-1].constant]).all():
            raise ValueError(f"the contrast {found[-1].label!r} has a weight that is not finite")
    labels, weights, constants = zip(*found, strict=True)
    return Contrasts(list(labels), np.array(weights), np.array(constants))


def _not_a_coefficient(name: object, names: Sequence[str]) -> ValueError:
    return ValueError(
        f"{name!r} is not a coefficient of the mean; they are {', '.join(map(repr, names))}"
    )


def _from_weights(spec: Mapping[Any, Any], names: Sequence[str]) -> _Contrast:
    weights = np.zeros(len(names))
    parts = []
    for name, given in spec.items():
        if name not in names:
            raise _not_a_coefficient(name, names)
        weight = weights[names.index(name)] = check_number(f"the weight of {name!r}", given)
        factor = "" if abs(weight) == 1 else f"{abs(weight):g}*"
        parts.append(f"{'-' if weight < 0 else '+'} {factor}{name}")
    return _Contrast(" ".join(parts).removeprefix("+ "), weights, 0.0)


def _from_text(text: str, names: Sequence[str]) -> _Contrast:
    """Parse with formulaic, which runs no code, once each name is one that it can read."""
    from formulaic.errors import FormulaicError
    from formulaic.utils.constraints import LinearConstraints

    if len(text) > _MOST_CHARACTERS:
        raise ValueError(f"a contrast may have at most {_MOST_CHARACTERS:,} characters")
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    token = re.compile(
        rf"(?P<tick>`?)(?P<name>{known})(?P=tick)(?=[-+*/=,)\s]|$)"
        rf"|(?P<number>{_NUMBER})(?=[-+*/=,)\s]|$)|(?P<unknown>{_UNKNOWN})"
    )

    def simplified(match: re.Match[str]) -> str:
        if match["unknown"]:
            raise _not_a_coefficient(match["unknown"], names)
        if match["number"]:
            return np.format_float_positional(min(float(match["number"]), 1e308), trim="0")
        return f"c{names.index(match['name'])}"

    simple = token.sub(simplified, text)
    try:
        with np.errstate(all="ignore"):
            parsed = LinearConstraints.from_spec(simple, [f"c{at}" for at in range(len(names))])
    except (FormulaicError, RuntimeError, ArithmeticError, LookupError, ValueError) as error:
        raise ValueError(
            f"the contrast {text!r} cannot be read: write a sum of coefficients, each times a "
            "number, such as '(a + b)/2 - c'"
        ) from error
    if len(parsed.constraint_matrix) != 1:
        raise ValueError(f"{text!r} must be one contrast; give several as a list")
    return _Contrast(text, parsed.constraint_matrix[0], -float(parsed.constraint_values[0]))
