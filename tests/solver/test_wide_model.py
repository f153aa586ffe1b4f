"""The sums of the wider models, against differences of an independent log-posterior."""

import numpy as np
import pytest

from pmsn.likelihood.priors import Priors
from pmsn.sample.family import Family
from pmsn.sample.record import Sample
from pmsn.solver.rows import standardise
from pmsn.solver.sweep import BORDER
from pmsn.solver.wide.model import Model
from tests.solver import wide_oracle

PRIORS = Priors(scale_rows=10.0, kappa_power=0.5, rest_power=1.0)


def sample_of(family, n, inexact, intercept):
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(n), rng.normal(size=(n, 2))])
    y = x @ [1, 2, -1] + rng.normal(size=n)
    return Sample(
        y,
        weights=rng.uniform(0.5, 2, n),
        low=y - np.resize([0, 0.3, np.inf, 0, 1e-5], n) if inexact else None,
        high=y + np.resize([0, 0.2, 0, np.inf, 1e-5], n) if inexact else None,
        design=x if intercept else x[:, 1:],
        scale_design=x[:, :2],
        scale_offset=rng.normal(0.5, 0.2, n),
        family=Family(family),
    )


@pytest.mark.parametrize("family", ["skew_normal", "skew_t"])
@pytest.mark.parametrize(
    ("n", "inexact", "intercept"), [(700, False, True), (15, True, True), (15, True, False)]
)
def test_sums_are_the_log_posterior_and_its_differences(family, n, inexact, intercept):
    sample = sample_of(family, n, inexact, intercept)
    model = Model.of(sample, standardise(sample), PRIORS)
    weights = model.split(model.rows.weights[None])
    at = np.append(np.linspace(-0.2, 0.3, model.layout.width), -0.8)
    steps = 1e-5 * np.eye(len(at))
    places = at + np.vstack([np.zeros(len(at)), steps, -steps])
    sums = model.sums(weights, np.zeros(len(places), int), places[:, :-1], places[:, -1].copy())

    fit = model.parameters(at[:-1], at[-1])
    log_sigma = sample.scale_design @ fit.scale_coef
    ends = (sample.low, sample.high) if inexact else (sample.values, sample.values)
    sigma = np.exp(log_sigma + sample.scale_offset)
    rows = wide_oracle.loglik(*ends, sample.design @ fit.coef, sigma, fit.theta, fit.kappa or 0)
    expected = sample.weights @ rows - 10 * np.cov(log_sigma, aweights=sample.weights, bias=True)
    if fit.kappa:
        expected += 0.5 * np.log(fit.kappa) + np.log1p(-fit.kappa)
    jacobian = model.rows.weights @ model.rows.jacobian
    assert sums[0, BORDER, BORDER] + jacobian == pytest.approx(expected, abs=1e-7)
    without_sums = model.loglik(at[None, :-1], at[-1:]) + model.log_prior(at[:-1])
    assert without_sums + jacobian == pytest.approx(expected, abs=1e-7)

    ahead, behind = np.split(sums[1:, BORDER], 2)
    differences = (ahead - behind) / 2e-5
    np.testing.assert_allclose(sums[0, BORDER, :BORDER], differences[:, BORDER], 1e-6, 1e-5)
    np.testing.assert_allclose(sums[0, :BORDER, :BORDER], -differences[:, :BORDER], 1e-5, 1e-4)
