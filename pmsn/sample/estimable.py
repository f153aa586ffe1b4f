"""Refusing data whose likelihood has no single maximum.

At a fixed θ the log-likelihood is concave in (β/σ, 1/σ). So it has one maximum unless it rises
for ever, or is flat, along a line: a perfect fit, a mean that can run off past a limit, or
collinear columns.
"""

from collections.abc import Sequence

import numpy as np

from pmsn.sample.record import Sample

# A column is dependent if others rebuild it to this share of their size. It is about a hundred
# roundings, which leaves room for an offset of 1e12 times a covariate's spread.
_ROUNDING = 2e-14
# Rows factorised at once. Few enough to stay in the cache, and to keep rounding errors small.
_BLOCK = 1024
# Rows added to a linear programme at once. A few hundred nearly always settle it.
_CONSTRAINTS = 500
# How far, in standard units, a solution may break a constraint. HiGHS promises 1e-7.
_SLACK = 1e-6
# A row that moves by less than this share of the others has not moved, but for rounding.
_STILL = 3e-5
# An error lists at most this many columns.
_MOST_NAMED = 6


def check_intervals(low: np.ndarray, high: np.ndarray, label: str) -> None:
    """Refuse intervals that have no estimate, whatever the design."""
    if not np.any(np.isfinite(low) & np.isfinite(high)):
        raise ValueError(
            f"every value of {label} is censored, so there is no estimate; "
            "some must be exact, or have two finite ends"
        )
    others = (low != low[0]) | (high != high[0])
    second = others.argmax()
    if not np.any(others & ((low != low[second]) | (high != high[second]))):
        raise ValueError(
            f"{label} has too few occupied bins: its values fall in {1 + others.any()} "
            "interval(s), and a fit needs at least 3"
        )
    if low.max() <= high.min():
        raise ValueError(
            f"every interval of {label} holds {low.max():g}, so the values may be constant, "
            "and there is no estimate of their scale"
        )


def check_design(sample: Sample, design: np.ndarray) -> None:
    """Refuse a regression that has no estimate, and name the columns at fault."""
    label, terms = sample.name, sample.terms
    factor = _triangle(design, sample.values)
    found = _dependence(factor)
    if found is not None and len(found) <= len(terms):
        last = terms[len(found) - 1]
        if not found[:-1].any():
            raise ValueError(f"the column {last!r} is zero in every row; remove it")
        raise ValueError(
            f"the columns are collinear: {last!r} is a combination of "
            f"{_listed(terms, found[:-1])}; remove one of them, or center() a covariate "
            "whose spread is lost beside its offset"
        )
    if found is not None:
        raise ValueError(
            f"the fit is perfect: {label} is a combination of {_listed(terms, found[:-1])}, "
            "so there are no errors whose distribution could be estimated"
        )
    if sample.low is not None and sample.high is not None:
        _check_censored_design(sample, design, sample.low, sample.high, factor)


def _check_censored_design(
    sample: Sample, design: np.ndarray, low: np.ndarray, high: np.ndarray, factor: np.ndarray
) -> None:
    p, rows = design.shape[1], len(design)
    # In an orthonormal basis, about the least squares fit, units and offsets cannot hurt.
    to_design = np.linalg.inv(factor[:p, :p]) * np.sqrt(rows)
    basis = design @ to_design
    bounded = np.isfinite(low) & np.isfinite(high)
    inner = _triangle(design[bounded], sample.values[bounded])
    if (found := _dependence(inner)) is not None and len(found) <= p:
        _check_runaway(sample, basis, bounded, np.isinf(high), design, to_design)

    # A mean inside every interval would leave residuals no larger than the half-widths.
    unit = abs(factor[p, p]) / np.sqrt(rows)
    half_widths = (high[bounded] / 2 - low[bounded] / 2) / unit
    if found is None and abs(inner[p, p]) / unit > np.linalg.norm(half_widths):
        return
    fitted = basis @ factor[:p, p] / np.sqrt(rows)
    if _feasible(basis, (low - fitted) / unit, (high - fitted) / unit) is not None:
        raise ValueError(
            f"the fit is perfect: one mean passes through every interval of {sample.name}, "
            "so there is no estimate of the errors' scale"
        )


def _check_runaway(
    sample: Sample,
    basis: np.ndarray,
    bounded: np.ndarray,
    upwards: np.ndarray,
    design: np.ndarray,
    to_design: np.ndarray,
) -> None:
    """Refuse coefficients that can move censored rows ever further out, and no others."""
    spread, directions = np.linalg.eigh(basis[bounded].T @ basis[bounded] / len(basis))
    free = directions[:, spread < _STILL**2]
    if not free.size:
        return
    outwards = (basis[~bounded] @ free) * np.where(upwards[~bounded], 1.0, -1.0)[:, None]
    outwards[np.abs(outwards) < _STILL * np.abs(outwards).max()] = 0
    # The first row asks for some movement, and the rest that none is inwards.
    matrix = np.vstack([outwards.mean(axis=0), outwards])
    least = np.r_[1.0, np.zeros(len(outwards))]
    step = _feasible(matrix, least, np.full(len(least), np.inf))
    if step is not None:
        moved = (to_design @ free @ step) * np.ptp(design, axis=0)
        rows = np.flatnonzero(~bounded)[outwards @ step > _STILL]
        first = rows[0] if sample.kept is None else np.flatnonzero(sample.kept)[rows[0]]
        raise ValueError(
            f"there is no estimate for {_listed(sample.terms, moved)}: the {len(rows)} row(s) that "
            f"decide it, the first at position {first}, are all censored on the same side, as when "
            "a whole level is past a limit; leave them out, or merge their level with another"
        )


def _triangle(design: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the square R of the QR factorisation of [design, y], without a copy of either."""
    factor = np.zeros((design.shape[1] + 1,) * 2)
    for at in range(0, len(y), _BLOCK):
        block = np.column_stack([design[at : at + _BLOCK], y[at : at + _BLOCK]])
        factor = np.asarray(np.linalg.qr(np.vstack([factor, np.linalg.qr(block, "r")]), "r"))
    return factor


def _dependence(factor: np.ndarray) -> np.ndarray | None:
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


def _feasible(matrix: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray | None:
    """Return an x with low ≤ matrix @ x ≤ high, or None, taking in the rows as they are broken."""
    from scipy import optimize

    x, taken = np.zeros(matrix.shape[1]), np.zeros(len(matrix), bool)
    while True:
        image = matrix @ x
        broken = np.where(taken, 0, np.maximum(low - image, image - high))
        if broken.max() <= _SLACK:
            return x
        taken[np.argsort(-broken)[:_CONSTRAINTS]] = True
        constraints = optimize.LinearConstraint(matrix[taken], low[taken], high[taken])
        found = optimize.milp(0 * x, constraints=constraints, bounds=optimize.Bounds())
        if not found.success:
            return None
        x = found.x


def _listed(terms: Sequence[str], sizes: np.ndarray) -> str:
    large = np.flatnonzero(np.abs(sizes) > _SLACK * np.abs(sizes).max())
    names = [repr(terms[at]) for at in large.tolist()]
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
