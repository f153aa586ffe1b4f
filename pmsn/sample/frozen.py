"""Immutability that reaches into arrays."""

from typing import Any

import numpy as np


class Frozen:
    """A base for frozen dataclasses: their arrays are read-only, also after unpickling."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()
