"""The MAP of a fit's model is that fit, whatever its data."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pmsn
from tests.bayes.models import skewed
from tests.marks import slow

Y = 3 * skewed(80, 5)
X = np.random.default_rng(0).normal(size=80)
BINS = pd.IntervalIndex.from_breaks([-np.inf, 0, 1, 2, 3, 5, np.inf])

FITS = {
    "counts": lambda: pmsn.fit(Y, 0.1, weights=np.arange(80) % 3),
    "fractions": lambda: pmsn.fit(Y, 0.1, weights=np.linspace(0.1, 2, 80)),
    "huge counts": lambda: pmsn.fit(Y, 0.1, weights=np.full(80, 10**9)),
    "rounded and censored": lambda: pmsn.fit(Y.round(), 0.1, resolution=1, censor_above=5),
    "histogram": lambda: pmsn.fit(BINS, 0.1, weights=10**7 * np.array([5, 20, 26, 20, 20, 9])),
    "intercept only": lambda: pmsn.regress("y ~ 1", {"y": Y}, 0.1),
    "badly scaled": lambda: pmsn.regress(
        "y ~ a + b", {"y": Y + X, "a": 2e9 + 100 * X, "b": 1e-12 * X**2}, 0.1
    ),
    "censored regression": lambda: pmsn.regress(
        "y ~ x", {"y": Y + X, "x": X}, 0.1, censor_below=0.5, weights=np.linspace(0.5, 2, 80)
    ),
}


@pytest.mark.parametrize("name", [*list(FITS)[:2], *slow(*list(FITS)[2:])])
def test_the_map_is_the_fit(name):
    fit = FITS[name]()
    best = pmsn.find_map(fit.model())
    assert best.converged and fit.theta != 0
    assert best.loglik == pytest.approx(fit.loglik, rel=1e-9)
    found = best.point["coef" if hasattr(fit, "coef") else "mu"]
    np.testing.assert_allclose(found, fit.coef if hasattr(fit, "coef") else fit.mu, rtol=1e-5)
    np.testing.assert_allclose(
        [best.point["sigma"], best.point["theta"]], [fit.sigma, fit.theta], 1e-6
    )


@pytest.mark.slow
def test_a_regressions_model_has_its_names_and_its_intervals():
    reg = FITS["censored regression"]()
    model = reg.model()
    assert model.coords["term"] == ("Intercept", "x")
    table = pmsn.find_map(model).summary().loc[["coef[0]", "coef[1]", "sigma", "alpha"]]
    np.testing.assert_allclose(table[["lower", "upper"]], reg.confint(), rtol=1e-6)


def test_a_model_that_was_added_to_is_no_longer_that_of_the_fit():
    with pmsn.build_model(Y, 0.1) as model:
        pm.Normal("known", model["mu"], 0.01, observed=2.0)
    assert pmsn.find_map(model).summary().loc["mu", "upper"] < 2.03
