"""The values of λ that cross-validation tries."""

from typing import Any

import numpy as np

from pmsn.maths.penalties import Penalty
from pmsn.sample.checks import check_vector

# Neighbours differ by a quarter at n = 100, far less than CV can tell apart.
_GRID_SIZE = 40


def default_grid(penalty: Penalty, n: int) -> np.ndarray:
    """Return 40 values, geometric, from the penalty's smallest default λ up to n."""
    return np.geomspace(penalty.smallest_lam(n), n, _GRID_SIZE)


def check_grid(lams: Any) -> np.ndarray:
    """Return a user's grid in ascending order, without repeats."""
    grid = check_vector("lams", lams)
    if len(grid) == 0:
        raise ValueError("lams is empty")
    bad = ~(np.isfinite(grid) & (grid > 0))
    if bad.any():
        raise ValueError(f"every value in lams must be positive and finite, not {grid[bad][0]:g}")
    return np.unique(grid)
