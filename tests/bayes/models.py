"""Models for the tests."""

import numpy as np
import pymc as pm
from scipy import stats

import pmsn
from pmsn.maths.penalties import Q_LAM


def skewed(n, alpha, seed=0):
    return stats.skewnorm.rvs(alpha, size=n, random_state=seed)


def data(name, values):
    return pm.Data(name, np.asarray(values, float))


def regression(x, y, lam=Q_LAM, penalty="log_cauchy"):
    with pm.Model() as model:
        beta, eta = pm.Flat("beta", shape=np.shape(x)[1]), pm.Flat("eta")
        theta = pmsn.PenaltyPrior("theta", data("lam", lam), penalty)
        pmsn.SkewNormal("y", data("x", x) @ beta, pm.math.exp(eta), theta, observed=data("v", y))
    return model


def plain(y, lam=1.0, penalty="hyperbolic"):
    with pm.Model() as model:
        mu, sigma = pm.Flat("mu"), pm.Deterministic("sigma", pm.math.exp(pm.Flat("eta")))
        theta = pmsn.PenaltyPrior("theta", data("lam", lam), penalty)
        pmsn.SkewNormal("y", mu, sigma, theta, observed=data("v", y))
    return model


def grouped(samples, lam, scales):
    """A mean and a θ for each sample, and `scales` values of σ: one, or one each."""
    labels = np.repeat(np.arange(len(samples)), [len(sample) for sample in samples])
    with pm.Model() as model:
        group = pm.Data("group", labels)
        mu, eta = pm.Flat("mu", shape=len(samples)), pm.Flat("eta", shape=scales)
        theta = pmsn.PenaltyPrior("theta", data("lam", lam), shape=len(samples))
        sigma, y = pm.math.exp(eta)[group % scales], data("v", np.concatenate(samples))
        pmsn.SkewNormal("y", mu[group], sigma, theta[group], observed=y)
    return model


def assert_same_fit(point, fit, tolerance=1e-6):
    assert abs(point["theta"] - fit.theta) < tolerance
    assert (point["theta"] == 0) == (fit.theta == 0)
    assert abs(point["mu"] - fit.mu) < tolerance * fit.sigma + np.spacing(abs(fit.mu))
    assert abs(point["sigma"] / fit.sigma - 1) < tolerance
