"""What the results of `find_map` and `cross_validate` say of themselves."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pmsn
from pmsn.modelfit.objective import Objective
from pmsn.modelfit.scales import find_scales
from tests.bayes.models import grouped, plain, regression, skewed

ENDS = ["lower", "upper"]
GROUP = np.arange(120) % 12
X = np.random.default_rng(1).normal(size=120)
Y = skewed(120, 5) + 0.58 * np.random.default_rng(0).normal(size=12)[GROUP]


@pytest.fixture(scope="module")
def tuned():
    return pmsn.cross_validate(regression(np.c_[np.ones(120), X], X + skewed(120, 5)), folds=3)


@pytest.mark.parametrize(("alpha", "lam"), [(4, 0.1), (4, 50), (-1000, 0.01)])
def test_the_model_of_a_sample_agrees_with_its_fit(alpha, lam):
    y = skewed(60, alpha)
    best, fit = pmsn.find_map(pmsn.build_model(y, lam)), pmsn.fit(y, lam)
    assert best.loglik == pytest.approx(fit.loglik, abs=1e-8)
    assert best.notes == fit.notes
    rows, table = ["mu", "sigma", "theta", "alpha"], best.summary(0.9)
    assert list(table) == ["estimate", "se", *ENDS]
    pd.testing.assert_frame_equal(table.loc[rows, ["estimate", *ENDS]], fit.summary(0.9).loc[rows])
    if fit.theta:
        np.testing.assert_allclose(table["se"][:3], np.sqrt(np.diag(fit.cov())), rtol=2e-3)
    else:
        assert table["se"].isna().tolist() == [False, False, True, False, True]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "alpha", "lam", "level"),
    [(60, 4, 0.1, 0.95), (50, 3, 50, 0.95), (40, -1000, 0.01, 0.9), (3000, 2, 0.1, 0.5)],
)
def test_the_same_model_written_by_hand_has_the_same_interval_for_theta(n, alpha, lam, level):
    y = skewed(n, alpha)
    ours, theirs = pmsn.find_map(plain(y, lam)).summary(level), pmsn.fit(y, lam).summary(level)
    np.testing.assert_allclose(ours.loc["theta", ENDS], theirs.loc["theta", ENDS], atol=5e-3)
    # The others rest on a normal approximation at each θ.
    for name in ("mu", "sigma"):
        width = np.ptp(theirs.loc[name, ENDS].to_numpy())
        np.testing.assert_allclose(ours.loc[name, ENDS], theirs.loc[name, ENDS], atol=0.1 * width)


@pytest.mark.slow
def test_a_flat_alpha_has_the_interval_of_a_fit():
    y = skewed(120, 5)
    with pm.Model():
        pmsn.SkewNormal("y", pm.Flat("mu"), pm.HalfFlat("s"), alpha=pm.Flat("alpha"), observed=y)
        table = pmsn.find_map().summary()
    np.testing.assert_allclose(
        table.loc["alpha", ENDS], pmsn.fit_mle(y).confint().loc["alpha"], 5e-3
    )


def test_groups_have_their_own_intervals_and_a_contrast_has_walds():
    samples = [skewed(60, 4, 1), 3 + skewed(80, -4, 2)]
    with grouped(samples, 0.1, scales=2) as model:
        pm.Deterministic("gap", model["mu"][1] - model["mu"][0])
        pm.Deterministic("twist", model["theta"][1] - model["theta"][0])
    table, fits = pmsn.find_map(model).summary(), [pmsn.fit(y, 0.1) for y in samples]
    for i, fit in enumerate(fits):
        expected = fit.summary().loc["theta", ENDS]
        np.testing.assert_allclose(table.loc[f"theta[{i}]", ENDS], expected, atol=5e-3)
    gap, se = fits[1].mu - fits[0].mu, np.sqrt(sum(fit.cov().loc["mu", "mu"] for fit in fits))
    expected = [gap, se, *stats.norm.interval(0.95, gap, se)]
    np.testing.assert_allclose(table.loc["gap"], expected, rtol=1e-5)
    assert table.loc["twist", ENDS].isna().all()


@pytest.mark.slow
def test_intervals_of_many_groups_allow_for_a_slope_that_they_share():
    group, age = np.arange(280) % 14, np.random.default_rng(0).uniform(40, 50, 280)
    with pm.Model():
        mu = pm.Flat("a", shape=14)[group] + pm.Flat("b") * age
        theta = pmsn.PenaltyPrior("theta", 5.0, shape=14)[group]
        pmsn.SkewNormal("y", mu, pm.HalfFlat("sigma"), theta, observed=skewed(280, 0))
        row = pmsn.find_map().summary().loc["a[3]"]
    design = np.c_[np.eye(14)[group], age]
    se = np.std(skewed(280, 0)) * np.sqrt(np.linalg.inv(design.T @ design)[3, 3])
    assert row["upper"] - row["lower"] == pytest.approx(2 * 1.96 * se, rel=0.1)


def test_intervals_of_a_regression_are_close_to_those_of_regress(tuned):
    theirs = pmsn.regress("y ~ x", {"x": X, "y": X + skewed(120, 5)}, tuned.lam, "log_cauchy")
    ours, ends = tuned.summary(), theirs.confint().to_numpy()[:2]
    assert tuned.loglik == pytest.approx(theirs.loglik, abs=1e-8)
    assert np.all(np.abs(ours[ENDS][:2] - ends) < 0.1 * np.diff(ends))


def test_the_printed_forms_show_the_summary_and_keep_names_as_text(tuned):
    lines = str(tuned).splitlines()
    assert "by 3-fold CV" in lines[1]
    printed = next(line for line in lines if line.startswith("beta[1]")).split()[1:]
    np.testing.assert_allclose(np.float64(printed), tuned.summary().loc["beta[1]"], rtol=1e-3)
    assert repr(tuned).startswith("TunedEstimate(eta=")
    with pm.Model():
        pmsn.SkewNormal("y", theta=pmsn.PenaltyPrior("<b>t"), observed=skewed(20, 0))
        assert "<th>&lt;b&gt;t</th>" in pmsn.find_map()._repr_html_()


def test_the_plots_draw_the_curve_and_the_path(tuned):
    for kind, expected in [("cv", tuned.cv.score), ("path", tuned.cv.path["theta"])]:
        assert any(np.array_equal(line.get_ydata(), expected) for line in tuned.plot(kind).lines)
    with pytest.raises(ValueError, match="unknown kind"):
        tuned.plot("qq")
    with pytest.raises(ValueError, match="level"):
        tuned.summary(95)


@pytest.mark.slow
def test_a_result_outlives_changes_to_its_model_and_pickles():
    model, y = plain(skewed(40, 4), 0.1), skewed(40, 4)
    best = pmsn.find_map(model)
    pm.set_data({"v": -y[:30], "lam": 9.0}, model=model)
    copy = pickle.loads(pickle.dumps(best))
    pd.testing.assert_frame_equal(copy.summary(0.8), pmsn.find_map(plain(y, 0.1)).summary(0.8))
    assert (copy.notes, copy.loglik) == ((), best.loglik)


def test_results_pickled_by_the_first_release_still_load():
    old = pickle.loads((Path(__file__).parents[1] / "reference/estimates_v1.pickle").read_bytes())
    assert old["map"].point["theta"] == pytest.approx(2.1274, abs=1e-4)
    assert (old["tuned"].lam, old["tuned"].converged, len(old["tuned"].cv.path)) == (0.1, True, 3)
    assert old["tuned"].plot("path").lines
    for result in old.values():
        assert "Run the search again" in str(result)
        assert "theta" in repr(result) and "theta" in result._repr_html_()
        with pytest.raises(ValueError, match=r"pickled by pmsn 0\.1"):
            result.summary()


def test_results_pickled_by_the_second_release_keep_their_summaries():
    old = pickle.loads((Path(__file__).parents[1] / "reference/estimates_v2.pickle").read_bytes())
    y = skewed(30, 4)
    fresh = {
        "by hand": pmsn.find_map(plain(y, 0.1)),
        "tuned": pmsn.cross_validate(pmsn.build_model(y), folds=3, lams=[0.1, 1]),
    }
    for name, result in fresh.items():
        assert type(old[name]) is type(result)
        pd.testing.assert_frame_equal(old[name].summary(0.9), result.summary(0.9), rtol=1e-5)
        assert old[name].notes == result.notes


def test_notes_are_empty_when_all_is_well_and_name_what_is_not(tuned):
    assert tuned.notes == ()
    assert pmsn.find_map(grouped([skewed(200, 5), skewed(200, -5, 1)], 0.1, 2)).notes == ()
    heavy = np.random.default_rng(0).standard_t(3, (2, 300))
    assert "residuals: The fit is poor" in pmsn.find_map(plain(heavy.ravel())).notes[0]
    assert "normal scores" in pmsn.find_map(grouped(heavy, 0.1, 2)).notes[0]
    short = pmsn.cross_validate(plain(skewed(200, 20)), folds=3, lams=[1, 2])
    assert "bottom of its grid" in short.notes[0]


def observe(mu, sigma=None):
    sigma = pm.HalfFlat("sigma") if sigma is None else sigma
    return pmsn.SkewNormal("y", mu, sigma, pmsn.PenaltyPrior("theta", 0.1), observed=Y)


def effects(name="z", **options):
    return pm.Normal(name, shape=12, **options)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: observe(pm.math.exp(pm.Flat("b") * X)), "a mean that is not linear"),
        (lambda: observe(0, pm.math.exp(pm.Flat("a") + pm.Flat("b") * X)), "a varying sigma"),
    ],
)
def test_a_search_that_may_not_be_global_says_why(build, cause):
    with pm.Model():
        build()
        assert cause in pmsn.find_map().notes[0]


def correlated():
    root = pm.LKJCholeskyCov("tau", n=2, eta=2, sd_dist=pm.Exponential.dist(1))[0]
    return (root @ pm.Normal("z", shape=(2, 12)))[0, GROUP]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mean", "scaled"),
    [
        (lambda: pm.HalfNormal("tau") * effects()[GROUP], True),
        (lambda: (pm.math.exp(pm.Flat("tau")) * effects())[GROUP] + pm.Flat("mu"), True),
        (lambda: pm.HalfNormal("tau") * X * effects()[GROUP], True),
        (lambda: effects(mu=pm.Normal("m"), sigma=pm.HalfNormal("tau"))[GROUP], True),
        (lambda: effects(tau=pm.Gamma("tau", 2, 2))[GROUP], True),
        (lambda: pm.ZeroSumNormal("z", pm.HalfNormal("tau"), shape=12)[GROUP], True),
        (correlated, True),
        (lambda: effects(mu=pm.HalfNormal("m"))[GROUP], False),
        (lambda: pm.LogNormal("z", pm.Normal("m"), 0.5, shape=12)[GROUP], False),
        (lambda: effects()[GROUP] * pm.math.exp(-pm.Normal("rate") * X), False),
        (lambda: pm.Normal("a") * pm.math.tanh(effects())[GROUP], False),
        (lambda: pm.Normal("a") * pm.Normal("b") * X, False),
    ],
)
def test_a_scale_of_other_variables_is_told_from_a_location_or_a_rate(mean, scaled):
    with pm.Model() as model:
        observe(mean())
    assert find_scales(model, Objective(model)) == ({"tau": ["z"]} if scaled else {})


def test_a_scale_is_named_and_fixing_it_makes_both_forms_agree():
    with pm.Model() as non_centred:
        observe(pm.HalfNormal("tau") * effects()[GROUP])
    with pm.Model() as centred:
        observe(effects(sigma=pm.HalfNormal("tau"))[GROUP])
    with pytest.warns(UserWarning, match=r"'tau' scales 'z'.*Fix it.*or sample"):
        assert pmsn.find_map(non_centred).notes[0].startswith("'tau' scales 'z'")
    first, second = (pmsn.find_map(pm.do(x, {"tau": 0.5})) for x in (non_centred, centred))
    np.testing.assert_allclose(0.5 * first.point["z"], second.point["z"], atol=1e-7)
    assert first.notes == second.notes == ()


@pytest.mark.slow
def test_a_funnel_names_its_scale_as_the_cause():
    with pm.Model():
        effect = effects(sigma=pm.HalfNormal("tau"))[GROUP]
        pmsn.SkewNormal("y", effect, theta=pmsn.PenaltyPrior("theta"), observed=X)
        with pytest.warns(
            UserWarning, match="did not converge: a scale is the likely cause. 'tau'"
        ):
            assert not pmsn.find_map().converged
