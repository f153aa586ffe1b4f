"""The cut-offs of the likelihood ratio statistic that give intervals their coverage.

The law of the Q-penalised statistic for θ depends only on n and θ. `cutoffs.json` holds its
quantiles, which ``python -m benchmarks.calibrate`` simulates. Its last θ is the half-normal in all
but name, so an interval has no end on a side where the sample cannot be told from that limit.
"""

import functools
import json
import math
from importlib import resources

import numpy as np
from scipy import special

from pmsn import params
from pmsn.inference.region import Cutoff
from pmsn.maths.penalties import PENALTIES, Q_LAM
from pmsn.sample.checks import FEWEST_VALUES
from pmsn.sample.record import Sample
from pmsn.solver.q_fit import q_fit

# σ's cut-off stops growing at |α| = max(n, this). Further out σ no longer moves with θ.
_SETTLED_ALPHA = 30
# For n beyond the table, θ near this is regular: far from both zero and the boundary.
_REGULAR_THETA = 2.2
# An interval is integrated on this many nodes, out to this many standard deviations.
_NODES = 16
_FARTHEST = 6.0
# With few bins the share that is kept is near zero, and mostly noise. It is held above this.
_LEAST_KEPT = 0.2


@functools.cache
def _table() -> dict[str, np.ndarray]:
    stored = json.loads(
        resources.files("pmsn.inference").joinpath("cutoffs.json").read_text("utf-8")
    )
    return {key: np.array(stored[key]) for key in ("n", "theta", "level", "cutoff")}


def _chi2(level: float | np.ndarray) -> np.ndarray:
    return special.chdtri(1, 1 - level)


def information_kept(sample: Sample) -> float:
    """Return the share of the information on skewness that the sample's intervals keep.

    At a normal law the scores are He₁, He₂ and He₃. An interval loses their covariance within it.
    That law has the mean and sd of the Q fit, so that no interval depends on a fit's own λ.
    """
    if sample.low is None or sample.high is None or sample.design is not None:
        return 1.0
    solution = q_fit(sample)
    wide = sample.low < sample.high
    ends, kind = np.unique([sample.low[wide], sample.high[wide]], axis=1, return_inverse=True)
    shares = np.bincount(kind.ravel(), None if sample.weights is None else sample.weights[wide])
    sd = params.to_centred(0, solution.sigma, solution.theta).sd
    low, high = np.clip((ends - solution.coef[0]) / sd, -_FARTHEST, _FARTHEST)[..., None]
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    z = low + (high - low) * (1 + nodes) / 2
    mass = weights * np.exp(-z * z / 2)
    mass /= mass.sum(axis=1, keepdims=True)
    scores = np.polynomial.hermite_e.hermevander(z, 3)[..., 1:]
    scores -= np.einsum("in,inj->ij", mass, scores)[:, None]
    lost = np.einsum("in,inj,ink->jk", mass * (shares / sample.n)[:, None], scores, scores)
    kept = np.diag([1.0, 2, 6]) - lost
    if np.linalg.eigvalsh(kept)[0] <= 0:
        return _LEAST_KEPT
    return max(1 / np.linalg.inv(kept)[2, 2] / 6, _LEAST_KEPT)


def for_theta(n: float, level: float, kept: float = 1.0) -> Cutoff:
    """Return the simulated cut-off, interpolated in log n, θ and the level's χ² quantile.

    Values that have `kept` only a share of their information can behave as a smaller sample does.
    """
    if kept < 1:
        whole = for_theta(n, level)
        smaller = for_theta(max(n * kept, FEWEST_VALUES), level)
        return lambda theta: np.maximum(whole(theta), smaller(theta))
    table = _table()
    largest = table["n"][-1]
    by_theta = np.apply_along_axis(
        lambda column: np.interp(math.log(n), np.log(table["n"]), column), 0, table["cutoff"]
    )
    nominal = _chi2(table["level"])
    wanted = _chi2(level)
    cutoffs = np.array([np.interp(wanted, [0, *nominal], [0, *row]) for row in by_theta])
    if wanted > nominal[-1]:
        cutoffs += (wanted - nominal[-1]) * max(for_mean(n, level) / wanted, 1)

    def cutoff(theta: np.ndarray) -> np.ndarray:
        size = np.abs(theta)
        if n > largest:
            # The law depends on θ·n^(1/6) near zero, and on α/n near the boundary.
            outer = np.maximum(size - math.log(n / largest), _REGULAR_THETA)
            size = np.minimum(size * (n / largest) ** (1 / 6), outer)
        # Past the table the likelihood is level, and only the penalty still adds to the statistic.
        penalty = PENALTIES["log_cauchy"].value
        last = table["theta"][-1]
        beyond = 2 * Q_LAM * (penalty(np.maximum(size, last)) - penalty(last))
        return np.interp(size, table["theta"], cutoffs) + beyond

    return cutoff


def for_mean(n: float, level: float) -> float:
    """Return Student's cut-off, with one more degree of freedom spent on the shape."""
    freedom = n - 2
    return float(n * np.log1p(special.stdtrit(freedom, (1 - level) / 2) ** 2 / freedom))


def for_all(n: float, level: float, kept: float = 1.0) -> tuple[Cutoff, Cutoff, Cutoff]:
    """Return the cut-offs for μ, σ and θ. σ moves with θ, so it needs θ's where that is larger."""
    student = for_mean(n, level)
    shape = for_theta(n, level, kept)
    settled = math.asinh(max(n, _SETTLED_ALPHA))
    return (
        lambda theta: np.full(len(theta), student),
        lambda theta: np.maximum(shape(np.clip(theta, -settled, settled)), student),
        shape,
    )
