"""Whatever PyTensor can differentiate and run is searched, in any mode and from any thread."""

from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor import ifelse
from scipy import sparse

import pmsn
from pmsn.modelfit import derivatives
from pmsn.modelfit.dependence import dependence
from tests.bayes.models import assert_same_fit, grouped, plain, skewed

pytestmark = pytest.mark.filterwarnings(
    "error:.* did not converge", "ignore:.*experimental", "ignore:.*is undergoing"
)

X = np.linspace(0, 1, 60)
DESIGN = np.c_[np.ones(60), np.random.default_rng(0).normal(size=(60, 2))]
Y = DESIGN @ [1.0, 2, 3] + skewed(60, 5)


def observe(mu, y=Y):
    pmsn.SkewNormal("y", mu, pm.HalfFlat("sigma"), pmsn.PenaltyPrior("theta", 0.1), observed=y)


def slopes():
    return pm.Normal("b", 0, 5, shape=3)


def a_prior_with_named_axes():
    from pymc import dims

    pm.modelcontext(None).add_coord("term", range(3))
    b = dims.Normal("b", dims.Normal("centre", 0, 5), 5, dims="term")
    dims.Deterministic("twice", 2 * b)
    observe(DESIGN @ b.values)


def branches():
    b = slopes()
    observe(DESIGN @ b + X * ifelse(b[1] > 1, (b[1] - 1) ** 2, -((b[1] - 1) ** 2)))


def a_median():
    b = slopes()
    pm.Deterministic("middle", pt.median(b))
    observe(DESIGN @ b)


def an_empty_selection():
    b = slopes()
    pm.Potential("none", -(b[np.zeros(3, bool)] ** 2).sum())
    pm.Potential("nothing", -(b[np.array([], int)] ** 2))
    observe(DESIGN @ b)


def a_hinge_by_a_mask():
    knot = pm.Normal("knot", 0.4, 0.1)
    bend = pt.set_subtensor(pt.zeros(60)[knot < X], (pt.constant(X)[knot < X] - knot) ** 2)
    observe(
        pm.Flat("a") + pm.Normal("b", 10, 5) * bend, 9 * np.maximum(X - 0.5, 0) ** 2 + skewed(60, 5)
    )


def a_potential_on_a_mask():
    b = slopes()
    pm.Potential("summed", -(b[b < 0] ** 2).sum())
    pm.Potential("each", -(b[b < 0] ** 4))
    observe(DESIGN * [1, -1, 1] @ b)


def a_count():
    b = slopes()
    pm.Deterministic("count", b[b > 0].shape[0])
    pm.Deterministic("positive", b[b > 0])
    observe(DESIGN @ b)


def a_sparse_design():
    from pytensor.sparse import as_sparse, structured_dot

    observe(structured_dot(as_sparse(sparse.csr_matrix(DESIGN)), slopes()[:, None])[:, 0])


def a_correlated_prior():
    observe(DESIGN @ pm.MvNormal("b", np.zeros(3), 9 * np.eye(3) + 1))


MODELS = [
    a_prior_with_named_axes,
    branches,
    a_median,
    an_empty_selection,
    a_hinge_by_a_mask,
    a_potential_on_a_mask,
    a_count,
    a_sparse_design,
    a_correlated_prior,
]


def assert_stationary(model, best):
    """Check the result against differences of the model's own log-probability."""
    logp = model.compile_fn(model.logp(jacobian=False), mode="FAST_COMPILE")
    point = {value.name: np.asarray(best.point[value.name]) for value in model.value_vars}
    assert best.converged and best.point["theta"] != 0
    assert best.logp == pytest.approx(logp(point), abs=1e-6)
    for name, value in point.items():
        for step in 1e-5 * np.eye(value.size).reshape(-1, *value.shape):
            ahead = logp(point | {name: value + step})
            behind = logp(point | {name: value - step})
            assert abs(ahead - behind) / 2e-5 < 1e-5
            assert max(ahead, behind) < logp(point)


@pytest.mark.parametrize("build", MODELS)
def test_the_answer_is_a_maximum_of_the_models_own_logp(build):
    with pm.Model() as model:
        build()
    best = pmsn.find_map(model)
    assert_stationary(model, best)
    b = best.point["b"]
    if build is a_count:
        assert best.point["count"] == best.summary().loc["count", "estimate"] == 3
        np.testing.assert_array_equal(best.point["positive"], b)
    if build is a_median:
        assert best.point["middle"] == best.summary().loc["middle", "estimate"] == np.median(b)
    if build is a_prior_with_named_axes:
        np.testing.assert_array_equal(best.point["twice"], 2 * b)


@pytest.mark.parametrize("build", [a_prior_with_named_axes, branches])
def test_such_a_model_is_cross_validated_too(build):
    with pm.Model() as model:
        build()
    assert_stationary(model, pmsn.cross_validate(model, folds=2, lams=[0.1]))


def test_a_link_between_groups_that_was_missed_is_not_reported_as_converged(monkeypatch):
    def without_the_potential(*arguments):
        uses = dependence(*arguments).toarray()
        uses[-1] = 0
        return sparse.csr_array(uses)

    with grouped([skewed(20, 3, 1), 5 + skewed(20, -3, 2)], 0.1, 2) as model:
        pm.Potential("tie", -((model["mu"][0] - model["mu"][1]) ** 2))
    assert pmsn.find_map(model).converged
    monkeypatch.setattr(derivatives, "dependence", without_the_potential)
    with pytest.warns(UserWarning, match="did not converge"):
        assert not pmsn.find_map(model).converged


def test_threads_get_their_own_answers_and_leave_the_configuration_as_it_was():
    def configuration():
        names = ("mode", "cxx", "floatX", "optdb__max_use_ratio", "traceback__limit")
        return [getattr(pytensor.config, name) for name in names]

    samples = [skewed(30, 5, seed) for seed in range(4)]
    models = [plain(y, 0.1) for y in samples]
    before = configuration()
    with ThreadPoolExecutor(4) as pool:
        searches = [pool.submit(pmsn.find_map, model) for model in models]
        while not all(search.done() for search in searches):
            assert configuration() == before
            wait(searches, timeout=0.01)
    assert configuration() == before
    for y, search in zip(samples, searches, strict=True):
        assert_same_fit(search.result().point, pmsn.fit(y, 0.1))


@pytest.mark.parametrize(
    "mode", ["FAST_COMPILE", *(pytest.param(x, marks=pytest.mark.slow) for x in ("NUMBA", "JAX"))]
)
def test_the_mode_that_is_asked_for_is_used_and_gives_the_same_answer(mode, monkeypatch):
    compile_function = pytensor.function
    used = []

    def recorded(*args, **kwargs):
        used.append(kwargs.get("mode"))
        return compile_function(*args, **kwargs)

    monkeypatch.setattr(pytensor, "function", recorded)
    y = skewed(40, 5)
    options = {"folds": 3, "lams": [0.1, 1]}
    tuned = pmsn.cross_validate(plain(y), mode=mode, **options)
    # The gradient, and the Hessian's products.
    assert used.count(pytensor.compile.mode.get_mode(mode)) == 2
    assert_same_fit(tuned.point, pmsn.fit(y, **options))


@pytest.mark.slow
def test_large_work_goes_to_numba_and_gives_the_same_answer(monkeypatch):
    monkeypatch.setattr("pmsn.modelfit.modes._WORTH_COMPILING", 0)
    samples = [skewed(40, 6, 1), skewed(40, -6, 2)]
    found = pmsn.find_map(grouped(samples, 0.1, 2)).point["theta"]
    np.testing.assert_allclose(found, [pmsn.fit(y, 0.1).theta for y in samples], atol=1e-6)


@pytest.mark.parametrize("search", [pmsn.find_map, pmsn.cross_validate])
@pytest.mark.parametrize(("mode", "error"), [("quick", ValueError), (3, TypeError)])
def test_a_bad_mode_is_named(search, mode, error):
    with pytest.raises(error, match="mode must be a PyTensor mode"):
        search(plain(skewed(10, 3)), mode=mode)
