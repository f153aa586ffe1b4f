"""From the recorded values, with their rounding and limits, to where the true values lie."""

from typing import Any, NamedTuple

import numpy as np

from pmsn.sample.caller import warn
from pmsn.sample.ends import Ends
from pmsn.sample.steps import SAME_STEP, meet_at_limit, restore_lower_limits, share_cut_short
from pmsn.sample.vectors import check_per_row, float_type, refuse, rounding_error

# Where a smaller share of the values have too wide a class, an α of 3 moves by about 0.1 or less.
_HARMLESS_SHARE = 0.02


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

    def apply(self, ends: Ends, kept: np.ndarray, weights: np.ndarray | None, label: str) -> Ends:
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
                counts = kept * (1.0 if weights is None else weights)
                low, high = self._widen(ends, Ends(low, high), counts, label)
        lost = (low == -np.inf) & (high == np.inf) & kept
        refuse(lost, "an interval reaches past both limits, so it says nothing", *ends)
        return Ends(low, high)

    def _widen(self, given: Ends, censored: Ends, counts: np.ndarray, label: str) -> Ends:
        """Widen the `censored` ends by half a step, but not the limits that were `given`."""
        step = self.resolution
        assert step is not None
        kept = counts > 0
        stated_below = kept & (given.low == -np.inf) & np.isfinite(given.high)
        stated_above = kept & (given.high == np.inf) & np.isfinite(given.low)
        wide = Ends(censored.low - step / 2, censored.high + step / 2)
        # A row that an option censors shares its class with the values at that option's limit.
        if self.censor_below is not None:
            stated_below &= given.high > self.censor_below + SAME_STEP * step
            mirrored = meet_at_limit(wide.mirrored(), -given.high, -self.censor_below, step, counts)
            wide = mirrored.mirrored()
        if self.censor_above is not None:
            stated_above &= given.low < self.censor_above - SAME_STEP * step
            wide = meet_at_limit(wide, given.low, self.censor_above, step, counts)
        wide = restore_lower_limits(wide, given.high, stated_below, step, kept)
        mirrored = restore_lower_limits(wide.mirrored(), -given.low, stated_above, step, kept)
        wide = mirrored.mirrored()
        sides = {"censor_below": (wide, stated_below), "censor_above": (mirrored, stated_above)}
        for option, (ends, stated) in sides.items():
            if stated.any() and share_cut_short(ends, stated, step, counts) > _HARMLESS_SHARE:
                warn(
                    f"{label} states a limit that did not apply to every row, and values next to "
                    "it are rounded across it. Those are fitted as if they had no such limit, "
                    f"which can distort alpha. Give each row's own limit in {option}."
                )
        return wide


def _open_above(
    low: np.ndarray, high: np.ndarray, limit: np.ndarray, step: np.ndarray | None
) -> Ends:
    """Open upwards each row that is at or past its limit, or reaches past it."""
    start = limit
    slack = 0.0
    if step is not None:
        # A rounded value is censored from the first step at or past the limit.
        slack = SAME_STEP * step
        beyond = np.remainder(low - limit, step)
        start = np.where((slack < beyond) & (beyond < step - slack), limit + beyond, limit)
    past = low >= limit - slack
    return Ends(np.where(past, start, low), np.where(past | (high > limit + slack), np.inf, high))
