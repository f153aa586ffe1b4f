"""The integrals of exp(−λ·pen(θ)), as expressions that can be differentiated in λ.

Two have closed forms in K₀ and ₂F₁. PyTensor cannot compile those functions and their
gradients on every backend, so they are written as short sums.
"""

import math

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pmsn.maths.formula import as_float64
from pmsn.maths.penalties import PENALTIES, Q_SCALE, Penalty

# The trapezoid rule stops where the integrand is exp(−40), below rounding.
_DEPTH = 40.0
# Below this λ the hyperbolic integral is a constant minus log λ, to rounding.
_LOGARITHMIC_BELOW = 1e-16
# Enough nodes for full precision down to that λ, where the range is widest.
_TRAPEZOID_NODES = 160
# The series shrinks by 1 − c = 0.14 a term, so the next is below 1e-17.
_SERIES_TERMS = 20
# After this many steps up, four terms of Stirling's series are good to 3e-15.
_RECURRENCES = 20
_STIRLING = (1 / 8, -1 / 192, 1 / 640, -17 / 14336)


def _hyperbolic(lam: TensorVariable) -> TensorVariable:
    """Return log(exp(λ/2)·K₀(λ/2))."""
    floored = pt.switch(lam < _LOGARITHMIC_BELOW, _LOGARITHMIC_BELOW, lam)
    step = pt.arcsinh(pt.sqrt(_DEPTH / floored)) / _TRAPEZOID_NODES
    theta = step[..., None] * (np.arange(_TRAPEZOID_NODES) + 0.5)
    heights = pt.exp(-floored[..., None] * PENALTIES["hyperbolic"].value(theta, pt))
    return pt.log(2 * step * heights.sum(axis=-1) + (pt.log(floored) - pt.log(lam)))


def _ridge(lam: TensorVariable) -> TensorVariable:
    return 0.5 * (math.log(math.pi) - pt.log(lam))


def log_cauchy_series(lam: TensorVariable) -> TensorVariable:
    """Return the terms of ₂F₁(λ, ½; λ + ½; 1 − c), along a new last axis."""
    k = np.arange(_SERIES_TERMS, dtype=float)
    shifted = lam[..., None] + k
    log_ratios = pt.log(shifted / (shifted + 0.5)) + np.log((1 - Q_SCALE) * (k + 0.5) / (k + 1))
    return pt.exp(pt.cumsum(log_ratios, axis=-1) - log_ratios)


def _log_cauchy(lam: TensorVariable) -> TensorVariable:
    """Return log(B(½, λ)·₂F₁(λ, ½; λ + ½; 1 − c))."""
    # Γ(λ)/Γ(λ + ½) by recurrence and Stirling's series. A difference of log-gammas loses digits
    # at a large λ, and its gradient needs a digamma that PyTensor's C code only approximates.
    steps = pt.log1p(0.5 / (lam[..., None] + np.arange(_RECURRENCES, dtype=float))).sum(axis=-1)
    x = lam + _RECURRENCES
    stirling = sum(coefficient * (1 / x) ** (2 * k + 1) for k, coefficient in enumerate(_STIRLING))
    log_gamma_ratio = steps + stirling - 0.5 * pt.log(x)
    return 0.5 * math.log(math.pi) + log_gamma_ratio + pt.log(log_cauchy_series(lam).sum(axis=-1))


_NORMALISERS = {"hyperbolic": _hyperbolic, "ridge": _ridge, "log_cauchy": _log_cauchy}


def log_normaliser(lam: TensorVariable, penalty: Penalty) -> TensorVariable:
    """Return log ∫ exp(−λ·pen(θ)) dθ, for λ > 0."""
    return _NORMALISERS[penalty.name](as_float64(lam))
