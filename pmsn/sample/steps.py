"""Where the classes of rounded values end, next to a limit.

A value's class is the interval that rounds to it. `wide` ends are the recorded ones, moved out by
half a step. `counts` are the rows' weights, and 0 where a row is left out.
"""

import numpy as np

from pmsn.sample.ends import Ends

# A rounded value within this share of a step from a limit is at it, as 0.1 · 7 is at 0.7.
SAME_STEP = 1e-4
# A number this near a step may be its name, as 0.12 names 0.125 in a series of doublings.
_NEAR_STEP = 0.1


def _is_closed(wide: Ends, counts: np.ndarray) -> np.ndarray:
    return (counts > 0) & np.isfinite(wide.low) & np.isfinite(wide.high)


def _common_origin(values: np.ndarray, counts: np.ndarray, step: float) -> float | None:
    """Return the commonest of the `values`, if most of them lie whole steps away from it."""
    distinct, which = np.unique(values, return_inverse=True)
    totals = np.bincount(which, counts)
    origin = distinct[totals.argmax()]
    steps = (distinct - origin) / step
    is_whole = np.abs(steps - steps.round()) < _NEAR_STEP
    return float(origin) if totals[is_whole].sum() > totals.sum() / 2 else None


def meet_at_limit(
    wide: Ends, values: np.ndarray, limits: np.ndarray, steps: np.ndarray, counts: np.ndarray
) -> Ends:
    """Return the `wide` ends, with the class past each upper limit starting where the others end.

    That is half a step before the first step at or past the limit. The values short of the limit
    show where the steps lie, since those past it may be marks: the limit itself, or infinity. If
    most are, the limit applied before any rounding, so no class reaches across it: under a limit
    of 9.25 the 9s end at 9.25, and the marks start there.
    """
    low, high = wide.low.copy(), wide.high.copy()
    is_closed = _is_closed(wide, counts)
    is_past = (counts > 0) & (values >= limits - SAME_STEP * steps)
    is_mark = (values <= limits + SAME_STEP * steps) | (values == np.inf)
    for step in np.intersect1d(steps[is_past], steps[is_closed]):
        closed = is_closed & (steps == step)
        past = is_past & (steps == step)
        origin = _common_origin(values[closed], counts[closed], step)
        if origin is None:
            continue
        # A limit is no name for its nearest step if it lets the values there through.
        lets_through = np.any(limits[closed] - values[closed] < step / 2)
        tolerance = SAME_STEP if lets_through else _NEAR_STEP
        limit = limits[past].astype(float)
        first = origin + step * np.ceil((limit - origin) / step - tolerance)
        first = np.where(np.abs(first - limit) < SAME_STEP * step, limit, first)
        low[past] = first - step / 2
        marks = past & is_mark
        if counts[marks].sum() > counts[past].sum() / 2:
            low[past] = np.minimum(low[past], limit)
            high[closed] = np.minimum(high[closed], limits[closed])
        else:
            # A stray mark moves no other row, but its value may lie anywhere past its limit.
            low[marks] = np.minimum(low[marks], limits[marks])
    return Ends(low, high)


def restore_lower_limits(
    wide: Ends, limits: np.ndarray, stated: np.ndarray, step: np.ndarray, kept: np.ndarray
) -> Ends:
    """Return the `wide` ends with the `stated` rows, such as "<3", back at their `limits`.

    A detection limit is not rounded. What fell below it was reported so, and hence the 3s start at
    3 and not at 2.5, unless some value shows that the limit did not apply to every row.
    """
    others = kept & ~stated
    if not stated.any() or not others.any():
        return wide
    slack = SAME_STEP * step
    # "Up to 19" beside "20 to 29" is the lowest class of rounded values, and the two must meet.
    lowest_class = np.abs(wide.high - wide.low[others].min()) <= slack
    high = np.where(stated & ~lowest_class, limits, wide.high)
    floor = high[stated].min()
    if np.any((high <= floor + slack) & others):
        return Ends(wide.low, high)
    return Ends(np.where(others, np.maximum(wide.low, floor), wide.low), high)


def _count_up_to(values: np.ndarray, counts: np.ndarray, points: np.ndarray) -> np.ndarray:
    order = values.argsort()
    return np.append(0, counts[order].cumsum())[values[order].searchsorted(points, "right")]


def share_cut_short(wide: Ends, stated: np.ndarray, step: np.ndarray, counts: np.ndarray) -> float:
    """Estimate the share of the values whose class a lower limit cut short, unknown to us.

    The `stated` rows show the limits. Of the values in or below a class, the share that states a
    limit inside that class estimates the chance that a value in the class had such a limit too.
    """
    closed = _is_closed(wide, counts)
    slack = SAME_STEP * step[closed]
    bottom, top = wide.low[closed], wide.high[closed]
    limits = wide.high[stated], counts[stated]
    inside = _count_up_to(*limits, top - slack) - _count_up_to(*limits, bottom + slack)
    in_or_below = _count_up_to(wide.high, counts, top + slack)
    return float(counts[closed] @ (inside / in_or_below) / counts.sum())
