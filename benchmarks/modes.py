"""Does `find_map` reach the highest mode when θ follows a covariate? Used by benchmarks.models."""

import itertools
from collections.abc import Callable

import numpy as np
import pymc as pm
from scipy import optimize, special, stats

import pmsn

C = np.sqrt(2 / np.pi)
ROWS, LAM = 200, 0.05
#: The ways in which an age from 20 to 80 enters the model.
COVARIATES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "age": lambda age: age,
    "(age − 50)/17": lambda age: (age - 50) / 17,
    "age + 1950": lambda age: age + 1950,
    "365·age": lambda age: 365 * age,
    "age/100": lambda age: age / 100,
    "10 − age/10": lambda age: 10 - age / 10,
    "exp(age/15)": lambda age: np.exp(age / 15),
}


def draw(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return ages, and values of mean 0 whose θ runs from −1.5 to 1.5 with them."""
    rng = np.random.default_rng(seed)
    age = rng.uniform(20, 80, ROWS)
    theta = -2.5 + 0.05 * age
    return age, stats.skewnorm.rvs(np.sinh(theta), random_state=rng) - C * np.tanh(theta)


def model(x: np.ndarray, y: np.ndarray) -> pm.Model:
    with pm.Model() as built:
        t = pmsn.PenaltyPrior("t", lam=LAM, penalty="ridge", shape=2)
        sigma = pm.math.exp(pm.Flat("eta"))
        pmsn.SkewNormal("y", pm.Flat("mu"), sigma, t[0] + t[1] * x, observed=y)
    return built


def slow_search(x: np.ndarray, y: np.ndarray) -> float:
    """Return the best penalised log-likelihood that BFGS finds from 81 pairs of end θs."""
    design = np.c_[np.ones(len(x)), x]
    # BFGS moves in coordinates in which neither the covariate nor the penalty is lopsided.
    root = np.linalg.qr(np.r_[design, np.sqrt(LAM) * np.eye(2)], mode="r") / np.sqrt(len(x))
    to_t = np.linalg.inv(root)

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        t, sigma = to_t @ point[2:], np.exp(point[1])
        theta, error = np.clip(design @ t, -30, 30), (y - point[0]) / sigma
        z, alpha = error + C * np.tanh(theta), np.sinh(theta)
        mills = C / special.erfcx(-alpha * z / np.sqrt(2))
        by_z = alpha * mills - z
        by_theta = by_z * C / np.cosh(theta) ** 2 + mills * z * np.cosh(theta)
        value = np.sum(np.log(C / sigma) - z * z / 2 + special.log_ndtr(alpha * z)) - LAM * t @ t
        by_t = (by_theta @ design - 2 * LAM * t) @ to_t
        return -value, -np.r_[-by_z.sum() / sigma, -(by_z @ error) - len(y), by_t]

    ends = np.array([[1, x.min()], [1, x.max()]])
    pairs = itertools.product([-5, -3, -1.5, -0.7, 0, 0.7, 1.5, 3, 5], repeat=2)
    starts = [np.r_[y.mean(), np.log(y.std()), root @ np.linalg.solve(ends, at)] for at in pairs]
    with np.errstate(all="ignore"):
        return -np.nanmin([optimize.minimize(loss, start, jac=True).fun for start in starts])


def shortfall(seed: int, covariate: str) -> float:
    """Return how far `find_map` ends below the slow search."""
    age, y = draw(seed)
    x = COVARIATES[covariate](age)
    best = pmsn.find_map(model(x, y))
    height = best.loglik - LAM * best.point["t"] @ best.point["t"]
    return slow_search(x, y) - height if best.converged else np.inf
