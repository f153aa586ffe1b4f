"""Which columns of a matrix are combinations of earlier ones."""

import numpy as np

# A column is dependent if others rebuild it to this share of their size. It is about a hundred
# roundings, which leaves room for an offset of 1e12 times a covariate's spread.
_ROUNDING = 2e-14
# Rows factorised at once. Few enough to stay in the cache, and to keep rounding errors small.
_BLOCK = 1024


def dependent_columns(matrix: np.ndarray) -> list[int]:
    """Return the positions of the columns that are combinations of earlier ones."""
    independent: list[int] = []
    dependent = []
    for at in range(matrix.shape[1]):
        if dependence(triangle(matrix[:, independent], matrix[:, at])) is None:
            independent.append(at)
        else:
            dependent.append(at)
    return dependent


def triangle(design: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the square R of the QR factorisation of [design, y], without a copy of either."""
    factor = np.zeros((design.shape[1] + 1,) * 2)
    for at in range(0, len(y), _BLOCK):
        block = np.column_stack([design[at : at + _BLOCK], y[at : at + _BLOCK]])
        factor = np.asarray(np.linalg.qr(np.vstack([factor, np.linalg.qr(block, "r")]), "r"))
    return factor


def dependence(factor: np.ndarray) -> np.ndarray | None:
    """Return the combination that cancels the first dependent column, which it ends with."""
    sizes = np.abs(factor).max(axis=0)
    unit = factor / np.where(sizes > 0, sizes, 1)
    pivots = np.diag(unit)
    with np.errstate(all="ignore"):
        rows = np.triu(unit, 1) / np.copysign(np.maximum(abs(pivots), _ROUNDING), pivots)[:, None]
        # Column j is the combination of the first j + 1 columns that leaves pivot j.
        combinations = np.linalg.inv(rows + np.eye(len(rows)))
        dependent = ~(np.abs(pivots) > _ROUNDING * np.abs(combinations).sum(axis=0))
    first = dependent.argmax()
    return combinations[: first + 1, first] if dependent.any() else None
