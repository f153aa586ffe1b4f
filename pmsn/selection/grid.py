"""The values of λ that cross-validation tries."""

from typing import Any

import numpy as np

from pmsn.maths.penalties import PENALTIES, Q_LAM, Penalty
from pmsn.sample.checks import check_vector

# Neighbours differ by a quarter at n = 100, far less than CV can tell apart.
_STEPS = np.linspace(0, 1, 40)
GRID_SIZE = len(_STEPS)
# Stands in for θ = 0, where the ratio of two penalties' slopes is only a limit.
_NEARLY_ZERO = 1e-9


def smallest_lam(penalty: Penalty, n: float, theta_q: float = 0.0, p: int = 1) -> float:
    """Return where the default grid starts, given the Q fit's θ and the `p` coefficients.

    A start that is fixed for each n would cap α̂. So it is lowered, if need be, to the λ at which
    `penalty` gives the Q fit. The factor p² keeps a regression from hugging a half-normal's edge.
    """
    theta = np.float64(max(abs(theta_q), _NEARLY_ZERO))
    ratio = PENALTIES["log_cauchy"].slope(theta) / penalty.slope(theta)
    # Rounded to seven digits, so that the sample's units cannot show in the grid's last ones.
    return min(penalty.smallest_lam(n), p * p * Q_LAM * float(np.float32(ratio)))


def default_grid(penalty: Penalty, n: float, theta_q: float = 0.0, p: int = 1) -> np.ndarray:
    """Return 40 values, geometric, from `smallest_lam` up to n."""
    first = smallest_lam(penalty, n, theta_q, p)
    grid = first * (n / first) ** _STEPS
    grid[-1] = n
    return grid


def check_grid(lams: Any) -> np.ndarray:
    """Return a user's grid in ascending order, without repeats."""
    grid = check_vector("lams", lams)
    if len(grid) == 0:
        raise ValueError("lams is empty")
    bad = ~(np.isfinite(grid) & (grid > 0))
    if bad.any():
        raise ValueError(f"every value in lams must be positive and finite, not {grid[bad][0]:g}")
    return np.unique(grid)
