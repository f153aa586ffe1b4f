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
from pmsn.sample.checks import check_number, check_sample

__all__ = [
    "MAX_SKEWNESS",
    "Centred",
    "Direct",
    "Hyperbolic",
    "from_centred",
    "from_direct",
    "information",
    "moment_estimate",
    "to_centred",
    "to_direct",
]

_SKEWNESS_FACTOR = (4 - math.pi) / 2
#: The skewness of the half-normal, which no skew normal exceeds: 0.99527.
MAX_SKEWNESS = _SKEWNESS_FACTOR * (2 / (math.pi - 2)) ** 1.5
# The moment estimate's limit on skewness, |α| ≈ 28. Nearer the bound, α is arbitrary and huge.
_CLIPPED_SKEWNESS = 0.99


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
    mu, sigma, theta = match_moments(*check_sample(y).moments())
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
