"""The three penalties on θ.

``value(theta, xp)`` takes the array module, so one formula serves PyTensor graphs
(``xp=pytensor.tensor``) and the solver's search along θ (NumPy, the default).
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

# The constants of the Q penalty (Azzalini and Arellano-Valle, 2013).
Q_LAM = 0.875913
Q_SCALE = 0.856250

# Past this |θ| the log-Cauchy penalty is a straight line to 1e-17, and sinh²θ heads for overflow.
_LINEAR_FROM = 20.0


@dataclass(frozen=True)
class Penalty:
    """A penalty, with its first two derivatives and the start of its default λ grid."""

    name: str
    value: Callable[..., Any]
    slope: Callable[[Any], Any]
    curvature: Callable[[Any], Any]
    smallest_lam: Callable[[float], float]


def _hyperbolic(theta: Any, xp: ModuleType = np) -> Any:
    return xp.sinh(theta) ** 2


def _ridge(theta: Any, xp: ModuleType = np) -> Any:
    return theta**2


def _log_cauchy(theta: Any, xp: ModuleType = np) -> Any:
    inner = xp.clip(theta, -_LINEAR_FROM, _LINEAR_FROM)
    return xp.log1p(Q_SCALE * xp.sinh(inner) ** 2) + 2 * xp.abs(theta - inner)


def _log_cauchy_slope(theta: Any) -> Any:
    return Q_SCALE * np.sinh(2 * theta) / (1 + Q_SCALE * np.sinh(theta) ** 2)


def _log_cauchy_curvature(theta: Any) -> Any:
    alpha2 = np.sinh(theta) ** 2
    return 2 * Q_SCALE * (1 + (2 - Q_SCALE) * alpha2) / (1 + Q_SCALE * alpha2) ** 2


PENALTIES = {
    penalty.name: penalty
    for penalty in (
        Penalty(
            "hyperbolic",
            _hyperbolic,
            slope=lambda theta: np.sinh(2 * theta),
            curvature=lambda theta: 2 * np.cosh(2 * theta),
            smallest_lam=lambda n: 3 / n,
        ),
        Penalty(
            "ridge",
            _ridge,
            slope=lambda theta: 2 * theta,
            curvature=lambda theta: np.full_like(theta, 2.0),
            smallest_lam=lambda n: 0.4,
        ),
        Penalty(
            "log_cauchy",
            _log_cauchy,
            slope=_log_cauchy_slope,
            curvature=_log_cauchy_curvature,
            smallest_lam=lambda n: Q_LAM,
        ),
    )
}
