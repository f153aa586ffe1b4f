"""Warnings that point at the user's own line."""

import inspect
import warnings


def warn(message: str) -> None:
    """Warn from the first frame outside pmsn, however deep the check that found the cause."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("pmsn."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)
