"""From the recorded values, with their rounding and limits, to where the true values lie."""

from typing import Any, NamedTuple

import numpy as np

from pmsn.sample.caller import warn
from pmsn.sample.ends import Ends
from pmsn.sample.vectors import check_per_row, float_type, refuse, rounding_error

# A rounded value within this share of a step from a limit is at it, as 0.1 · 7 is at 0.7.
_SAME_STEP = 1e-4
# Where a smaller share of the rows may or may not start at a limit, the fit hardly depends on it.
_FEW_IN_DOUBT = 0.05


class Instrument(NamedTuple):
    """How each row was recorded: its rounding and its limits. None where there are none.

    A limit keeps the precision that it came in.
    """

    resolution: np.ndarray | None = None
    censor_below: np.ndarray | None = None
    censor_above: np.ndarray | None = None

    @classmethod
    def of(cls, size: int, resolution: Any, censor_below: Any, censor_above: Any) -> "Instrument":
        """Check options that are numbers, or have one for each of `size` rows."""
        step, below, above = (
            None if value is None else check_per_row(name, value, size)
            for name, value in zip(
                cls._fields, (resolution, censor_below, censor_above), strict=True
            )
        )
        if step is not None:
            refuse((step <= 0) | np.isinf(step), "resolution must be positive and finite", step)
        if below is not None:
            refuse(below == np.inf, "censor_below would censor every value", below)
        if above is not None:
            refuse(above == -np.inf, "censor_above would censor every value", above)
        if below is not None and above is not None:
            rule = "the limits cross: censor_below must be less than censor_above"
            refuse(below >= above, rule, below, above)
        return cls(
            step,
            None if below is None else below.astype(float_type(censor_below), copy=False),
            None if above is None else above.astype(float_type(censor_above), copy=False),
        )

    def limits(self) -> dict[str, np.ndarray]:
        """Return the limits that were given, by their options' names."""
        both = {"censor_below": self.censor_below, "censor_above": self.censor_above}
        return {name: limit for name, limit in both.items() if limit is not None}

    def snap(self, ends: Ends, error: np.ndarray) -> Ends:
        """Move onto a limit each end that is within its own rounding `error` of it, or the limit's.

        As float32, 5.3 is 5.3000002, and would otherwise escape ``censor_below=5.3``.
        """

        def snapped(values: np.ndarray) -> np.ndarray:
            for limit in self.limits().values():
                slack = np.maximum(error, rounding_error(limit, limit.dtype))
                with np.errstate(invalid="ignore", over="ignore"):
                    values = np.where(np.abs(values - limit) < slack, limit, values)
            return values

        low = snapped(ends.low)
        return Ends(low, low if ends.exact else snapped(ends.high))

    def apply(self, ends: Ends, kept: np.ndarray) -> Ends:
        """Return where the true values lie, given the recorded ones. Only `kept` rows matter."""
        if all(option is None for option in self):
            return ends
        for name, option in self._asdict().items():
            if option is not None:
                advice = "" if name == "resolution" else " (an infinite limit is none)"
                refuse(np.isnan(option) & kept, f"{name} must not be missing{advice}", option)
        low, high = ends
        with np.errstate(invalid="ignore", over="ignore"):
            if self.censor_above is not None:
                low, high = _open_above(low, high, self.censor_above, self.resolution)
            if self.censor_below is not None:
                mirrored = _open_above(-high, -low, -self.censor_below, self.resolution)
                low, high = mirrored.mirrored()
            if self.resolution is not None:
                low, high = self._widen(ends, Ends(low, high), self.resolution, kept)
        lost = (low == -np.inf) & (high == np.inf) & kept
        refuse(lost, "an interval reaches past both limits, so it says nothing", *ends)
        return Ends(low, high)

    def _widen(self, given: Ends, censored: Ends, step: np.ndarray, kept: np.ndarray) -> Ends:
        """Widen the `censored` ends by half a `step`, but not the limits that were `given`."""
        stated_below = kept & (given.low == -np.inf) & np.isfinite(given.high)
        stated_above = kept & (given.high == np.inf) & np.isfinite(given.low)
        wide = Ends(censored.low - step / 2, censored.high + step / 2)
        # A row that an option censors shares its class with the values at that option's limit.
        if self.censor_below is not None:
            stated_below &= given.high > self.censor_below + _SAME_STEP * step
            wide = _meet_at_limit(wide.mirrored(), given.mirrored(), -self.censor_below, step, kept)
            wide = wide.mirrored()
        if self.censor_above is not None:
            stated_above &= given.low < self.censor_above - _SAME_STEP * step
            wide = _meet_at_limit(wide, given, self.censor_above, step, kept)
        wide = _restore_lower_limits(wide, given.high, stated_below, step, kept)
        mirrored = _restore_lower_limits(wide.mirrored(), -given.low, stated_above, step, kept)
        wide = mirrored.mirrored()
        _warn_of_split_classes(wide, wide.high[stated_below], step, kept, "censor_below")
        _warn_of_split_classes(wide, wide.low[stated_above], step, kept, "censor_above")
        return wide


def _to_next_step(start: np.ndarray, value: np.ndarray | float, step: np.ndarray) -> np.ndarray:
    """Return how far above `start` the next value lies that is whole steps away from `value`."""
    slack = _SAME_STEP * step
    distance = np.remainder(value - start, step)
    return np.where((slack < distance) & (distance < step - slack), distance, 0.0)


def _is_multiple(values: np.ndarray, step: np.ndarray) -> np.ndarray:
    return np.isfinite(values) & (_to_next_step(values, 0.0, step) == 0)


def _meet_at_limit(
    wide: Ends, given: Ends, limit: np.ndarray, step: np.ndarray, kept: np.ndarray
) -> Ends:
    """Return the `wide` ends, mended if rows past an upper `limit` hold no rounded value.

    Beside whole numbers, a 9.25 at the limit of 9.25 is a mark that the limit was passed, before
    any rounding. So its class starts at 9.25, not half a step lower, and the 9s end there. Under a
    limit of 9.75 the class starts at 9.5, since the 10s are censored with it.
    """
    closed = kept & np.isfinite(wide.low) & np.isfinite(wide.high)
    is_rounded = _is_multiple(given.low, step) & _is_multiple(given.high, step)
    past = kept & (given.low >= limit - _SAME_STEP * step)
    marks = past & ~_is_multiple(given.low, step)
    if not (marks.any() and closed.any() and is_rounded[closed].all()):
        return wide
    first_step = limit + _to_next_step(limit, 0.0, step)
    low = np.where(past, np.minimum(first_step - step / 2, limit), wide.low)
    return Ends(low, np.where(closed, np.minimum(wide.high, limit), wide.high))


def _warn_of_split_classes(
    wide: Ends, limits: np.ndarray, step: np.ndarray, kept: np.ndarray, option: str
) -> None:
    """Warn if stated `limits` lie inside the classes of rows to which they may have applied."""
    if not len(limits):
        return
    limits = np.unique(limits)
    slack = _SAME_STEP * step
    closed = kept & np.isfinite(wide.low) & np.isfinite(wide.high)
    holds_one = limits.searchsorted(wide.low + slack) < limits.searchsorted(wide.high - slack)
    if np.count_nonzero(closed & holds_one) > _FEW_IN_DOUBT * np.count_nonzero(kept):
        warn(
            "The data state a limit that did not apply to every row, and values next to it are "
            "rounded across it. Those are fitted as if they had no such limit, which can distort "
            f"alpha. Give each row's own limit in {option}."
        )


def _restore_lower_limits(
    wide: Ends, limits: np.ndarray, stated: np.ndarray, step: np.ndarray, kept: np.ndarray
) -> Ends:
    """Return the `wide` ends with the `stated` rows, such as "<3", back at their `limits`.

    A detection limit is not rounded. What fell below it was reported so, and hence the 3s start at
    3 and not at 2.5, unless some value shows that the limit did not apply to every row.
    """
    others = kept & ~stated
    if not stated.any() or not others.any():
        return wide
    slack = _SAME_STEP * step
    # "Up to 19" beside "20 to 29" is the lowest class of rounded values, and the two must meet.
    lowest_class = np.abs(wide.high - wide.low[others].min()) <= slack
    high = np.where(stated & ~lowest_class, limits, wide.high)
    floor = high[stated].min()
    if np.any((high <= floor + slack) & others):
        return Ends(wide.low, high)
    return Ends(np.where(others, np.maximum(wide.low, floor), wide.low), high)


def _open_above(
    low: np.ndarray, high: np.ndarray, limit: np.ndarray, step: np.ndarray | None
) -> Ends:
    """Open upwards each row that is at or past its limit, or reaches past it."""
    start = limit
    slack = 0.0
    if step is not None:
        # A rounded value is censored from the first step at or past the limit.
        slack = _SAME_STEP * step
        start = limit + _to_next_step(limit, low, step)
    past = low >= limit - slack
    return Ends(np.where(past, start, low), np.where(past | (high > limit + slack), np.inf, high))
