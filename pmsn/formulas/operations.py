"""What the operators and transforms of a formula do to columns."""

from typing import Any

import numpy as np
from formulaic import transforms

from pmsn.formulas.spelling import normal_form

# These give integers when they are given integers.
_KEEP_INTEGERS = {
    np.positive,
    np.negative,
    np.add,
    np.subtract,
    np.multiply,
    np.floor_divide,
    np.remainder,
    np.power,
    np.abs,
    np.square,
    np.minimum,
    np.maximum,
}
# Integers stay well inside int64, which would wrap around silently. Larger ones become floats.
LARGEST_INTEGER = 2**62


def is_numeric(values: Any) -> bool:
    """Whether `values` is one number, or one column of numbers or of true and false."""
    return getattr(values, "ndim", 2) <= 1 and values.dtype.kind in "fiub"


def _is_whole(values: np.ndarray) -> bool:
    return bool(np.all((np.abs(values) < LARGEST_INTEGER) & (values == np.round(values))))


def calculate(function: np.ufunc, operands: list[np.ndarray]) -> np.ndarray:
    """Apply `function` in floats, or in integers where that is exact, so that 1 is not 1.0."""
    floats = [np.asarray(operand, float) for operand in operands]
    result = function(*floats)
    if function not in _KEEP_INTEGERS or any(operand.dtype.kind == "f" for operand in operands):
        return result
    negative_power = function is np.power and np.any(floats[1] < 0)
    if negative_power or not all(map(_is_whole, [*floats, result])):
        return result
    return function(*(operand.astype(np.int64) for operand in operands))


def bitwise(function: np.ufunc, operands: list[np.ndarray]) -> np.ndarray:
    """Apply ``&`` or ``|`` to true and false, or to the bits of whole numbers of any type."""
    if all(operand.dtype.kind == "b" for operand in operands):
        return function(*operands)
    if not all(_is_whole(np.asarray(operand, float)) for operand in operands):
        raise TypeError(
            "& and | take comparisons in brackets, as in (x > 0) & (z > 0), or whole numbers"
        )
    return function(*(operand.astype(np.int64) for operand in operands))


def equal(left: Any, right: Any) -> np.ndarray:
    """Compare numbers with numbers, or labels with labels, however their spaces were typed."""
    if is_numeric(left) and is_numeric(right):
        return np.asarray(left, float) == np.asarray(right, float)
    if not all(isinstance(side, str) or getattr(side, "ndim", 2) <= 1 for side in (left, right)):
        raise TypeError("each side of a comparison must be one column")
    cells = [np.atleast_1d(np.asarray(side, object)) for side in (left, right)]
    has_text = any(isinstance(cell, str) for side in cells for cell in side)
    if has_text and (is_numeric(left) or is_numeric(right)):
        raise TypeError("it compares numbers with text, which are never equal")
    normalise = np.frompyfunc(normal_form, 1, 1)
    return normalise(cells[0]) == normalise(cells[1])


def transform(
    name: str, x: np.ndarray, args: list[Any], keywords: dict[str, Any], learnt: dict[str, Any]
) -> Any:
    """Apply one of formulaic's transforms, which fills `learnt` if that is empty."""
    result = transforms.TRANSFORMS[name](x, *args, **keywords, _state=learnt)
    if name == "bs":
        # At degree 0 formulaic turns NaN into a row of zeros, which stands for the lowest bin.
        undefined = np.isnan(x)
        if "na" in (*args, keywords.get("extrapolation")):
            undefined |= (x < learnt["lower_bound"]) | (x > learnt["upper_bound"])
        for column in result.values():
            column[undefined] = np.nan
    return result
