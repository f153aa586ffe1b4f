"""Conversions among the three ways to write a skew normal, the moment estimate and the information.

========== ======================= ==========================================
form       fields                  used by
========== ======================= ==========================================
hyperbolic ``mu, sigma, theta``    pmsn: the mean, the scale, arcsinh(α)/a
direct     ``xi, omega, alpha``    SciPy's loc, scale and a; "DP" in R's sn
centred    ``mean, sd, skewness``  "CP" in R's sn
========== ======================= ==========================================

Every conversion broadcasts. The constant ``a`` rescales θ; the rest of pmsn takes a = 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.sample.checks import check_number, check_sample, check_vector

__all__ = [
    "MAX_SKEWNESS",
    "Centred",
    "Direct",
    "Hyperbolic",
    "from_centred",
    "from_direct",
    "from_quantiles",
    "information",
    "mode",
    "moment_estimate",
    "to_centred",
    "to_direct",
]

_SKEWNESS_FACTOR = (4 - math.pi) / 2
#: The skewness of the half-normal, which no skew normal exceeds: 0.99527.
MAX_SKEWNESS = _SKEWNESS_FACTOR * (2 / (math.pi - 2)) ** 1.5
# The moment estimate's limit on skewness, |α| ≈ 28. Nearer the bound, α is arbitrary and huge.
_CLIPPED_SKEWNESS = 0.99
# Each step towards the mode shrinks its error at least fivefold, so these reach rounding.
_MODE_STEPS = 24
# `from_quantiles` searches up to this |θ|, where the law is the half-normal to rounding.
_HALF_NORMAL_THETA = 30.0
# Quantiles this close to a normal's are a normal's: θ grows as the cube root of the difference.
_SYMMETRIC = 1e-12


class Hyperbolic(NamedTuple):
    """The mean, the scale, and θ with α = sinh(aθ)."""

    mu: Any
    sigma: Any
    theta: Any


class Direct(NamedTuple):
    """The location, scale and shape."""

    xi: Any
    omega: Any
    alpha: Any


class Centred(NamedTuple):
    """The mean, standard deviation and skewness γ₁."""

    mean: Any
    sd: Any
    skewness: Any


def _positive(name: str, value: ArrayLike) -> Any:
    array = np.asarray(value, dtype=float)
    if np.any(array <= 0):
        raise ValueError(f"{name} must be positive, not {array[array <= 0].flat[0]:g}")
    return array[()]


def to_direct(mu: ArrayLike, sigma: ArrayLike, theta: ArrayLike, a: float = 1.0) -> Direct:
    """Convert (μ, σ, θ) to (ξ, ω, α).

    Examples
    --------
    >>> from pmsn import params
    >>> [round(float(x), 4) for x in params.to_direct(0.0, 1.0, 1.0)]
    [-0.6077, 1.0, 1.1752]
    """
    omega, angle = _positive("sigma", sigma), _positive("a", a) * np.asarray(theta)
    return Direct(mu - omega * HALF_NORMAL_MEAN * np.tanh(angle), omega, np.sinh(angle))


def from_direct(xi: ArrayLike, omega: ArrayLike, alpha: ArrayLike, a: float = 1.0) -> Hyperbolic:
    """Convert (ξ, ω, α) to (μ, σ, θ).

    Examples
    --------
    >>> from pmsn import params
    >>> [round(float(x), 4) for x in params.from_direct(0.0, 1.0, 3.0)]
    [0.7569, 1.0, 1.8184]
    """
    sigma, angle = _positive("omega", omega), np.arcsinh(alpha)
    mu = xi + sigma * HALF_NORMAL_MEAN * np.tanh(angle)
    return Hyperbolic(mu, sigma, angle / _positive("a", a))


def to_centred(mu: ArrayLike, sigma: ArrayLike, theta: ArrayLike, a: float = 1.0) -> Centred:
    """Convert (μ, σ, θ) to the mean, standard deviation and skewness.

    Examples
    --------
    >>> from pmsn import params
    >>> [round(float(x), 4) for x in params.to_centred(0.0, 1.0, 1.0)]
    [0.0, 0.7942, 0.1923]
    """
    shift = HALF_NORMAL_MEAN * np.tanh(_positive("a", a) * np.asarray(theta))
    spread = np.sqrt(1 - shift**2)
    return Centred(
        np.asarray(mu, dtype=float)[()],
        _positive("sigma", sigma) * spread,
        _SKEWNESS_FACTOR * (shift / spread) ** 3,
    )


def from_centred(mean: ArrayLike, sd: ArrayLike, skewness: ArrayLike, a: float = 1.0) -> Hyperbolic:
    """Convert the mean, standard deviation and skewness to (μ, σ, θ).

    Examples
    --------
    >>> from pmsn import params
    >>> [round(float(x), 4) for x in params.from_centred(0.0, 1.0, 0.5)]
    [0.0, 1.4516, 1.5187]
    """
    skewness = np.asarray(skewness, dtype=float)
    if np.any(np.abs(skewness) >= MAX_SKEWNESS):
        raise ValueError(f"a skew normal's skewness lies strictly within ±{MAX_SKEWNESS:.5f}")
    ratio = np.cbrt(skewness / _SKEWNESS_FACTOR)
    stretch = np.sqrt(1 + ratio**2)
    return Hyperbolic(
        np.asarray(mean, dtype=float)[()],
        _positive("sd", sd) * stretch,
        np.arctanh(ratio / (stretch * HALF_NORMAL_MEAN)) / _positive("a", a),
    )


def from_quantiles(probabilities: ArrayLike, values: ArrayLike) -> Hyperbolic:
    """Return the (μ, σ, θ) whose quantiles at three `probabilities` are `values`.

    Raises
    ------
    ValueError
        If no skew normal has them: they must rise, and be less lopsided than a half-normal's.

    Examples
    --------
    >>> from pmsn import params
    >>> found = params.from_quantiles([0.1, 0.5, 0.9], [12, 20, 33])
    >>> [round(float(x), 5) for x in params.to_direct(*found)]
    [10.96447, 13.39665, 4.85687]
    """
    from scipy import optimize

    from pmsn.maths import numeric

    p, y = check_vector("probabilities", probabilities), check_vector("values", values)
    if len(p) != 3 or len(y) != 3:
        raise ValueError(f"three probabilities and three values are needed, not {len(p)}, {len(y)}")
    p, y = np.sort(p), y[np.argsort(p)]
    if not 0 < p[0] < p[1] < p[2] < 1:
        raise ValueError(f"probabilities must differ, and lie between 0 and 1, not {p.tolist()}")
    if not -math.inf < y[0] < y[1] < y[2] < math.inf:
        raise ValueError(f"values must be finite and rise with the probability, not {y.tolist()}")

    def lopsidedness(points: np.ndarray) -> float:
        return float((points[2] - points[1]) / (points[1] - points[0]))

    def at(theta: float) -> float:
        return lopsidedness(numeric.quantile(p, math.sinh(theta)))

    wanted, reach, theta = lopsidedness(y), _HALF_NORMAL_THETA, 0.0
    if not at(-reach) < wanted < at(reach):
        raise ValueError(
            f"no skew normal has these quantiles: the upper gap is {wanted:.4g} times the lower, "
            f"and at these probabilities it must be between {at(-reach):.4g} and {at(reach):.4g}"
        )
    if not math.isclose(wanted, at(0), rel_tol=_SYMMETRIC):
        theta = optimize.brentq(lambda theta: at(theta) - wanted, -reach, reach, maxiter=200)
    z = numeric.quantile(p, math.sinh(theta))
    sigma = (y[2] - y[0]) / (z[2] - z[0])
    mu = y[1] + sigma * (HALF_NORMAL_MEAN * math.tanh(theta) - z[1])
    return Hyperbolic(float(mu), float(sigma), theta)


def mode(mu: ArrayLike, sigma: ArrayLike, theta: ArrayLike) -> Any:
    """Return where the density is highest.

    Examples
    --------
    >>> from pmsn import params
    >>> round(float(params.mode(1.561004, 2.139151, 2.189965)), 5)
    0.74492
    """
    from scipy import special

    xi, omega, alpha = to_direct(mu, sigma, theta)
    # At α = 0 and ±∞ the mode is ξ. These limits give that to rounding, without a 0/0.
    size = np.clip(np.abs(alpha), 1e-50, 1e50)
    # At the mode u = αz has u·Φ(u) = α²·φ(u), which Wright's ω solves for a given Φ(u).
    u = np.zeros_like(size)
    for _ in range(_MODE_STEPS):
        u = np.sqrt(special.wrightomega(np.log(size**4 / (2 * math.pi * special.ndtr(u) ** 2))))
    return xi + omega * np.sign(alpha) * u / size


def match_moments(mean: ArrayLike, sd: ArrayLike, skewness: ArrayLike) -> Hyperbolic:
    """Like `from_centred`, but with a skewness out of reach clipped to just within it."""
    skewness = np.asarray(skewness, dtype=float)
    out_of_reach = np.abs(skewness) >= MAX_SKEWNESS
    clipped = np.where(out_of_reach, np.sign(skewness) * _CLIPPED_SKEWNESS, skewness)
    return from_centred(mean, sd, clipped)


def moment_estimate(y: ArrayLike, a: float = 1.0) -> Hyperbolic:
    """Match the sample's mean, standard deviation (divisor n) and skewness.

    No skew normal has a skewness of 0.9953 or more in size; such a sample is given ±0.99.

    Examples
    --------
    >>> from pmsn import params
    >>> [round(float(x), 3) for x in params.moment_estimate([1, 2, 2, 3, 5])]
    [2.6, 2.124, 2.004]
    """
    mu, sigma, theta = match_moments(*check_sample(check_vector("y", y)).moments())
    return Hyperbolic(float(mu), float(sigma), float(theta / _positive("a", a)))


def information(sigma: float, theta: float) -> np.ndarray:
    """Return the expected Fisher information of one value about (μ, η, θ), where η = log σ.

    Its inverse over n is the Cramér–Rao bound. It is singular at θ = 0.

    Examples
    --------
    >>> from pmsn import params
    >>> params.information(1.0, 0.0).diagonal().round(9).tolist()
    [1.0, 2.0, 0.0]
    """
    from scipy import integrate, special

    sigma, theta = _positive("sigma", check_number("sigma", sigma)), check_number("theta", theta)
    alpha, cosh = math.sinh(theta), math.cosh(theta)
    shift = HALF_NORMAL_MEAN * math.tanh(theta)

    def weighted_square(z: float) -> np.ndarray:
        mills = HALF_NORMAL_MEAN / special.erfcx(-alpha * z / math.sqrt(2))
        pull = z - alpha * mills
        score = [
            pull / sigma,
            pull * (z - shift) - 1,
            cosh * z * mills - pull * HALF_NORMAL_MEAN / cosh**2,
        ]
        density = HALF_NORMAL_MEAN * math.exp(-z * z / 2) * special.ndtr(alpha * z)
        return np.outer(score, score) * density

    # Φ(αz) turns within 10/α of zero, which the quadrature must not step over.
    turn = [-10 / cosh, 0, 10 / cosh]
    return integrate.quad_vec(weighted_square, -12, 12, points=turn)[0]
