"""The values of θ at which the profile is solved, out to where no mode could win."""

import functools
import math
from typing import NamedTuple

import numpy as np

from pmsn.maths.penalties import Penalty
from pmsn.solver.batch import LARGEST_THETA, Batch

# p(θ) has features about one unit wide, and is ever smoother as θ grows.
_USUAL = np.array([0.5, 1, 1.5, 2, 2.6, 3.3, 4.1, 5, 6, *np.linspace(7.2, LARGEST_THETA, 20)])
# The series about zero holds while θ times the farthest standardised value is below this.
_SERIES_RADIUS = 2.5
# The largest value of u·φ(u)/Φ(u).
_LARGEST_TERM = 0.3
# Once the mean of φ/Φ is below the first, the bound on p′ falls as 1/α. Its integral from there
# to infinity is then at most the second times itself.
_FALLING_FROM, _INTEGRAL_RATIO = 0.1, 1.3
# Past α = this times n, every z of a plain sample is positive, so p rises to its limit.
_ALL_POSITIVE = 1.5

#: The weakest penalties that a trace must serve, each as its λ and its kind.
Weakest = tuple[tuple[float, Penalty], ...]


class Knots(NamedTuple):
    theta: np.ndarray
    headroom: np.ndarray  # the most that p can rise beyond each


def knots_for(batch: Batch, farthest: float | None, weakest: Weakest) -> Knots:
    """Return the knots for `batch`, whose largest standardised residual is `farthest`."""
    # The first cell is halved until the series holds across it, or once if there is no series.
    halvings = 1
    if farthest is not None:
        halvings = math.ceil(math.log2(max(_USUAL[0] * farthest / _SERIES_RADIUS, 1)))
    # Nodes' weights add up to n only within rounding, which would defeat the cache.
    n = round(float(batch.n.max()), 3)
    return _knots(halvings, batch.fineness, n, batch.mills_bound, batch.largest_theta, weakest)


@functools.lru_cache(maxsize=256)
def _knots(
    halvings: int, fineness: int, n: float, mills_bound: float, largest: float, weakest: Weakest
) -> Knots:
    """Return the knots up to the first one past which p − λ·pen can have no finite mode."""
    cuts = np.linspace([0, *_USUAL[:-1]], _USUAL, fineness + 1)[1:].T.ravel()
    theta = np.concatenate([cuts[0] / 2.0 ** np.arange(halvings, 0, -1), cuts])
    theta = theta[theta < largest + 1e-9]
    alpha = np.sinh(theta)
    # p′·tanh θ = Σ u·φ(u)/Φ(u), where u = αz. The mean of φ/Φ is at most `mills_bound`/α, which
    # bounds the sum by Jensen's inequality.
    mills = np.minimum(mills_bound / alpha, _LARGEST_TERM)
    mean_term = np.minimum(mills * np.sqrt(-2 * np.log(mills)), _LARGEST_TERM)
    steepest = n * mean_term / np.tanh(theta)
    headroom = np.where(mills < _FALLING_FROM, _INTEGRAL_RATIO * steepest, np.inf)
    no_mode_beyond = np.ones(len(theta), bool)
    for lam, penalty in weakest:
        if lam > 0:
            no_mode_beyond &= lam > steepest / penalty.slope(theta)
        else:
            no_mode_beyond &= alpha > _ALL_POSITIVE * n
    count = no_mode_beyond.argmax() + 1 if no_mode_beyond.any() and weakest else len(theta)
    return Knots(theta[:count], headroom[:count])
