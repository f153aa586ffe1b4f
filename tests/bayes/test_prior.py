import pickle
import warnings

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc import testing
from scipy import integrate, stats

from pmsn import PenaltyPrior
from pmsn.maths.penalties import PENALTIES

LAMS = [1e-3, 0.2, 0.875913, 5, 300]
each_penalty = pytest.mark.parametrize("penalty", PENALTIES)


def by_quadrature(lam, penalty):
    """Return a grid of θ, the cdf on it, and the log of the integral of exp(−λ·pen)."""
    reach = np.arcsinh(1e5 if penalty != "hyperbolic" else 30)
    stretch = np.linspace(-reach, reach, 200_001)
    theta = np.sinh(stretch)
    heights = np.exp(-lam * PENALTIES[penalty].value(theta)) * np.cosh(stretch)
    running = integrate.cumulative_trapezoid(heights, stretch, initial=0)
    return theta, running / running[-1], np.log(running[-1])


@each_penalty
def test_logp_is_normalised(penalty):
    found = pm.logp(PenaltyPrior.dist(LAMS, penalty), 0.7).eval()
    value = PENALTIES[penalty].value(0.7)
    expected = [-lam * value - by_quadrature(lam, penalty)[2] for lam in LAMS]
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@each_penalty
@pytest.mark.slow
def test_draws_follow_the_density(penalty):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*object mode.*")
        draws = pm.draw(PenaltyPrior.dist(LAMS, penalty, shape=(100_000, 5)), random_seed=0)
    for column, lam in zip(draws.T, LAMS, strict=True):
        grid, cdf, _ = by_quadrature(lam, penalty)
        assert stats.kstest(np.interp(column, grid, cdf), "uniform").pvalue > 1e-4


def test_pymc_checks_of_logp():
    testing.check_logp(
        PenaltyPrior,
        testing.R,
        {"lam": testing.Rplus},
        lambda value, lam: stats.norm.logpdf(value, scale=(2 * lam) ** -0.5),
        extra_args={"penalty": "ridge"},
    )


@each_penalty
@pytest.mark.slow
def test_shapes_follow_lam_dims_and_resizing(penalty):
    with pm.Model(coords={"group": list("abc")}) as model:
        PenaltyPrior("one", 2, penalty)
        PenaltyPrior("each", [1, 2], penalty)
        PenaltyPrior("named", 2, penalty, dims="group")
    draws = pm.draw(model.free_RVs, random_seed=0)
    assert [draw.shape for draw in draws] == [(), (2,), (3,)]
    assert len(set(np.abs(draws[2]))) == 3
    assert [value.tolist() for value in model.initial_point().values()] == [0, [0, 0], [0, 0, 0]]
    resized = pm.distributions.shape_utils.change_dist_size(model["each"], (4,), expand=True)
    assert resized.owner.op.penalty.name == penalty
    assert resized.type.shape == (4, 2)


def test_lam_may_be_data():
    with pm.Model() as model:
        PenaltyPrior("theta", pm.Data("lam", 1.0), "ridge")
    logp = model.compile_logp()
    pm.set_data({"lam": 8.0}, model=model)
    assert logp({"theta": 0.3}) == pytest.approx(stats.norm.logpdf(0.3, scale=0.25))
    pm.set_data({"lam": -1.0}, model=model)
    assert logp({"theta": 0.3}) == -np.inf


@each_penalty
@pytest.mark.slow
def test_the_score_of_lam_is_the_mean_penalty_less_the_observed(penalty):
    lam = pt.dscalar()
    score = pytensor.grad(pm.logp(PenaltyPrior.dist(lam, penalty), 0.7), lam).eval({lam: 2.0})
    grid, cdf, _ = by_quadrature(2.0, penalty)
    value = PENALTIES[penalty].value
    assert score == pytest.approx(np.trapezoid(value(grid), cdf) - value(0.7), abs=1e-7)


@pytest.mark.slow
def test_lam_may_have_a_prior_and_the_model_pickles():
    with pm.Model() as model:
        PenaltyPrior("theta", pm.Gamma("lam", 3, 1), "ridge")
    model = pickle.loads(cloudpickle.dumps(model))
    theta = pm.sample_prior_predictive(3000, model=model, random_seed=0)["prior"]["theta"]
    # A normal with a gamma precision is Student's t.
    assert stats.kstest(theta.values.ravel(), stats.t(6, scale=6**-0.5).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ((0,), ValueError, "use pm.Flat"),
        (([1, -2],), ValueError, "positive and finite, not -2"),
        ((np.nan,), ValueError, "positive and finite"),
        (("cv",), TypeError, "pmsn.cross_validate"),
        ((1, "lasso"), ValueError, "unknown penalty"),
    ],
)
def test_bad_arguments_are_named(arguments, error, cause):
    with pytest.raises(error, match=cause):
        PenaltyPrior.dist(*arguments)
