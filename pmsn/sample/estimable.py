"""Refusing data whose likelihood has no single maximum.

At a fixed θ the log-likelihood is concave in (β/σ, 1/σ). So it has one maximum unless it rises
for ever, or is flat, along a line: a perfect fit, a mean that can run off past a limit, or
collinear columns. If every value is censored, it may also be highest at 1/σ = 0.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from pmsn.formulas.collinearity import dependence, triangle
from pmsn.sample.record import Sample
from pmsn.wording import listed

# Rows added to a linear programme at once. A few hundred nearly always settle it.
_CONSTRAINTS = 500
# How far, in standard units, a solution may break a constraint. HiGHS promises 1e-7.
_SLACK = 1e-6
# A row that moves by less than this share of the others has not moved, but for rounding.
_STILL = 3e-5


def check_intervals(low: np.ndarray, high: np.ndarray, label: str) -> None:
    """Refuse intervals that have no estimate, whatever the design."""
    if _all_censored(low, high):
        _check_overlap(low, high, label)
        return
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


def _all_censored(low: np.ndarray, high: np.ndarray) -> bool:
    """Whether these are current status data: each value is only above or below its own limit."""
    return not np.any(np.isfinite(low) & np.isfinite(high))


def _check_overlap(low: np.ndarray, high: np.ndarray, label: str) -> None:
    if np.isinf(low).all() or np.isinf(high).all():
        raise ValueError(
            f"every value of {label} is censored on the same side, so there is no estimate"
        )
    if low.max() <= high.min():
        raise ValueError(
            f"every value of {label} is censored, and all may equal {low.max():g}, so there is no "
            "estimate of their scale; that needs a value above one limit, and another below a "
            "lower limit"
        )


def check_finite_scale(sample: Sample, basis: np.ndarray | None = None) -> None:
    """Refuse a wholly censored sample whose likelihood is highest at an infinite σ.

    There the limits count for nothing, and the model is a probit regression of each value's side
    on `basis`, an orthonormal design (by default one mean). The likelihood is concave, so σ is
    finite just if its slope in 1/σ is positive at that regression's maximum.
    """
    from scipy import optimize

    if sample.low is None or sample.high is None or not _all_censored(sample.low, sample.high):
        return
    rows = len(sample.values)
    design = np.ones((rows, 1)) if basis is None else basis
    shares = np.full(rows, 1 / rows) if sample.weights is None else sample.weights / sample.n
    side = np.where(np.isinf(sample.high), 1.0, -1.0)
    signed = design * side[:, None]

    def loss_and_gradient(coef: np.ndarray) -> tuple[float, np.ndarray]:
        z = signed @ coef
        return -shares @ special.log_ndtr(z), -(shares * _inverse_mills(z)) @ signed

    start = np.zeros(design.shape[1])
    probit = optimize.minimize(loss_and_gradient, start, jac=True, tol=_SLACK / 100).x
    # The part of the limits that the design explains adds nothing to the slope but rounding.
    limits = sample.values - design @ (sample.values @ design) / rows
    limits /= np.abs(limits).max()
    scores = shares * _inverse_mills(signed @ probit) * side * limits
    if -scores.sum() <= _SLACK * np.abs(scores).sum():
        raise ValueError(
            f"every value of {sample.name or 'y'} is censored, and a higher limit is exceeded no "
            "less often than a lower one, so there is no estimate: the scale would be infinite"
        )


def _inverse_mills(z: np.ndarray) -> np.ndarray:
    """Return φ(z)/Φ(z), the derivative of log Φ."""
    return np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))


def check_columns(found: np.ndarray | None, terms: Sequence[str], whose: str) -> None:
    """Refuse a design if the `dependence` that was `found` lies among its own columns."""
    if found is None or len(found) > len(terms):
        return
    last = terms[len(found) - 1]
    if not found[:-1].any():
        raise ValueError(f"{whose} column {last!r} is zero in every row; remove it")
    raise ValueError(
        f"{whose} columns are collinear: {last!r} is a combination of "
        f"{_involved(terms, found[:-1])}; remove one of them, or center() a covariate "
        "whose spread is lost beside its offset"
    )


def check_design(sample: Sample, design: np.ndarray) -> None:
    """Refuse a regression that has no estimate, and name the columns at fault."""
    label, terms = sample.name, sample.terms
    factor = triangle(design, sample.values)
    found = dependence(factor)
    check_columns(found, terms, "the")
    low = sample.low
    high = sample.high
    if found is not None and low is not None and high is not None and _all_censored(low, high):
        raise ValueError(
            f"every value of {label} is censored, at limits that are a combination of "
            f"{_involved(terms, found[:-1])}, so there is no estimate of the scale; that needs "
            "limits which differ among rows with the same covariates"
        )
    if found is not None:
        raise ValueError(
            f"the fit is perfect: {label} is a combination of {_involved(terms, found[:-1])}, "
            "so there are no errors whose distribution could be estimated"
        )
    if low is not None and high is not None:
        _check_censored_design(sample, design, low, high, factor)


def _check_censored_design(
    sample: Sample, design: np.ndarray, low: np.ndarray, high: np.ndarray, factor: np.ndarray
) -> None:
    p, rows = design.shape[1], len(design)
    # In an orthonormal basis, about the least squares fit, units and offsets cannot hurt.
    to_design = np.linalg.inv(factor[:p, :p]) * np.sqrt(rows)
    basis = design @ to_design
    bounded = np.isfinite(low) & np.isfinite(high)
    inner = triangle(design[bounded], sample.values[bounded])
    if (found := dependence(inner)) is not None and len(found) <= p:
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
    check_finite_scale(sample, basis)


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
            f"there is no estimate for {_involved(sample.terms, moved)}: the {len(rows)} row(s) "
            f"that decide it, the first at position {first}, are all censored on the same side, as "
            "when a whole level is past a limit; leave them out, or merge their level with another"
        )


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


def _involved(terms: Sequence[str], sizes: np.ndarray) -> str:
    """List the terms that take part in a combination with these coefficients."""
    large = np.flatnonzero(np.abs(sizes) > _SLACK * np.abs(sizes).max())
    return listed([terms[at] for at in large.tolist()])
