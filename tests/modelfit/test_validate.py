import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats
from sklearn.model_selection import GroupKFold, KFold, StratifiedKFold

import pmsn
from pmsn.maths.penalties import PENALTIES
from tests.bayes.models import assert_same_fit, grouped, plain, regression, skewed

pytestmark = pytest.mark.filterwarnings("error:cross_validate did not converge")


def assert_same_choice(tuned, fit, tolerance=1e-6):
    assert type(tuned.cv) is type(fit.cv)
    np.testing.assert_array_equal(tuned.cv.folds, fit.cv.folds)
    # The grid may start at a λ that is read off the Q fit, which each finds in its own way.
    np.testing.assert_allclose(tuned.cv.lams, fit.cv.lams, rtol=tolerance)
    np.testing.assert_allclose(tuned.cv.score, fit.cv.score, rtol=tolerance)
    # The errors are made of differences of losses, so are as exact as the scores are.
    assert np.all(np.abs(tuned.cv.se - fit.cv.se) <= tolerance * np.abs(fit.cv.score))
    for column in ("theta", "loglik"):
        np.testing.assert_allclose(tuned.cv.path[column], fit.cv.path[column], rtol=10 * tolerance)
    ours, theirs = ([x.cv.lam_min, x.cv.lam_1se, x.lam] for x in (tuned, fit))
    np.testing.assert_allclose(ours, theirs, rtol=tolerance)
    assert_same_fit(tuned.point, fit, 10 * tolerance)


def test_the_reference_curve(cases):
    case = cases["cv"]
    tuned = pmsn.cross_validate(plain(case["y"]), folds=case["folds"], lams=case["lams"])
    np.testing.assert_allclose(tuned.cv.score, case["score"], atol=1e-6)


@pytest.mark.slow
def test_the_reference_samples_with_two_modes_agree_with_fit(cases):
    for case in cases["fits"][-2:]:
        tuned = pmsn.cross_validate(plain(case["y"], penalty=case["penalty"]))
        assert_same_choice(tuned, pmsn.fit(case["y"], penalty=case["penalty"]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("y", "penalty", "options"),
    [
        (skewed(100, 4), "hyperbolic", {}),
        (skewed(100, 0), "ridge", {"seed": 3}),
        (skewed(150, -6), "log_cauchy", {"rule": "1se", "folds": 4, "repeats": 2}),
        (skewed(150, 6), "hyperbolic", {"rule": "consistent", "folds": KFold(3)}),
        ([1, 1, 1, 1, 4], "hyperbolic", {}),
        (np.r_[skewed(40, 0), 300], "hyperbolic", {"folds": 4}),
    ],
)
def test_the_plain_model_agrees_with_fit(y, penalty, options):
    tuned = pmsn.cross_validate(plain(y, penalty=penalty), **options)
    assert_same_choice(tuned, pmsn.fit(y, penalty=penalty, **options))


@pytest.mark.slow
def test_the_consistent_rule_overrules_a_weak_skew_even_past_the_grid():
    y, options = stats.skewnorm.ppf((np.arange(60) + 0.5) / 60, 2), {"lams": [0.01], "folds": 3}
    tuned = pmsn.cross_validate(plain(y), rule="consistent", **options)
    assert tuned.cv.path["theta"][0] > 1
    assert (tuned.point["theta"], tuned.lam) == (0, 60)
    assert_same_choice(tuned, pmsn.fit(y, rule="consistent", **options))


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0, 5])
def test_awkward_units(alpha):
    y = 1e6 + 1e-4 * skewed(80, alpha)
    assert_same_choice(pmsn.cross_validate(plain(y), folds=5), pmsn.fit(y, folds=5), 1e-4)


@pytest.mark.slow
def test_a_regression_agrees_with_refitting_each_training_set():
    x = np.c_[np.ones(90), np.random.default_rng(0).normal(size=(90, 3))]
    y, labels, lams = x @ [1, 2, -1, 0.5] + skewed(90, 5), np.arange(90) % 2, [0.2, 20]
    model = regression(x, y, lam=7.0)
    tuned = pmsn.cross_validate(model, folds=labels, lams=lams)
    score = np.zeros(2)
    for i, lam in enumerate(lams):
        for held in (labels == 0, labels == 1):
            at = pmsn.find_map(regression(x[~held], y[~held], lam)).point
            xi, omega, alpha = pmsn.params.to_direct(
                x[held] @ at["beta"], np.exp(at["eta"]), at["theta"]
            )
            score[i] -= stats.skewnorm.logpdf(y[held], alpha, xi, omega).sum() / 2
    np.testing.assert_allclose(tuned.cv.score, score, rtol=1e-8)
    best = pmsn.find_map(regression(x, y, tuned.lam))
    assert tuned.logp == pytest.approx(best.logp, abs=1e-9)
    row = tuned.cv.path.set_index("lam").loc[tuned.lam]
    assert row["beta[2]"] == pytest.approx(best.point["beta"][2])
    assert model["lam"].get_value() == 7.0


def test_separate_groups_score_the_sum_of_their_own_curves():
    samples = [skewed(60, 6, 1), skewed(45, 0, 4), skewed(60, -5, 2)]
    lams = [0.02, 0.1, 0.5, 3]
    tuned = pmsn.cross_validate(grouped(samples, 1, 3), folds=np.arange(165) % 3, lams=lams)
    curves = [pmsn.fit(y, folds=np.arange(len(y)) % 3, lams=lams).cv.score for y in samples]
    np.testing.assert_allclose(tuned.cv.score, np.sum(curves, axis=0), rtol=1e-7)


@pytest.mark.slow
def test_several_observed_variables_are_joined_in_order():
    y = skewed(60, 5)
    with pm.Model():
        params = pm.Flat("mu"), pm.HalfFlat("sigma"), pmsn.PenaltyPrior("theta")
        pmsn.SkewNormal("first", *params, observed=y[:20].reshape(4, 5))
        pmsn.SkewNormal("second", *params, observed=y[20:])
        assert_same_choice(pmsn.cross_validate(folds=3), pmsn.fit(y, folds=3))


def test_compilations_do_not_grow_with_the_folds_or_the_grid(monkeypatch):
    compile_function = pytensor.function
    calls = []

    def counted(*args, **kwargs):
        calls.append(kwargs.get("mode"))
        return compile_function(*args, **kwargs)

    def compilations(**options):
        calls.clear()
        assert pmsn.cross_validate(plain(skewed(30, 3)), **options).converged
        return len(calls)

    monkeypatch.setattr(pytensor, "function", counted)
    few = compilations(folds=2, lams=[0.1, 1])
    # Each fold is then a batch of its own.
    monkeypatch.setattr("pmsn.modelfit.validate._TERMS_AT_ONCE", 1)
    assert compilations(folds=6, lams=np.geomspace(0.1, 30, 40)) == few > 0


@pytest.mark.slow
@pytest.mark.parametrize("penalty", ["hyperbolic", "ridge"])
def test_the_grid_follows_strong_skew_as_that_of_a_fit_does(penalty):
    y = np.abs(skewed(150, 0))
    tuned = pmsn.cross_validate(plain(y, penalty=penalty), folds=3)
    assert tuned.cv.lams[0] < PENALTIES[penalty].smallest_lam(150)
    assert_same_choice(tuned, pmsn.fit(y, penalty=penalty, folds=3))


def test_the_model_of_a_regression_is_tuned_as_the_regression_is():
    x = np.random.default_rng(0).normal(size=120)
    labels = np.arange(120) % 3
    reg = pmsn.regress("y ~ x", {"x": x, "y": x + np.abs(skewed(120, 0, 1))}, folds=labels)
    tuned = pmsn.cross_validate(reg.model(), folds=labels)
    assert reg.cv.lams[0] < 3 / 120
    np.testing.assert_allclose(tuned.cv.lams, reg.cv.lams, rtol=1e-6)
    np.testing.assert_allclose(tuned.cv.score, reg.cv.score, rtol=1e-6)
    np.testing.assert_allclose(tuned.point["coef"], reg.coef, rtol=1e-6)


def test_folds_in_several_batches_give_the_same_curve(monkeypatch):
    monkeypatch.setattr("pmsn.modelfit.validate._TERMS_AT_ONCE", 2 * 40 * 42)
    y = skewed(40, 4)
    assert_same_choice(pmsn.cross_validate(plain(y), folds=4), pmsn.fit(y, folds=4))


def test_pairs_are_taken_and_a_splitter_that_needs_more_points_to_them():
    y, group = skewed(36, 4), np.arange(36) // 4
    pairs = list(GroupKFold(3).split(y, groups=group))
    tuned = pmsn.cross_validate(plain(y), folds=iter(pairs), lams=[0.1, 1])
    assert_same_choice(tuned, pmsn.fit(y, folds=pairs, lams=[0.1, 1]))
    assert all(len(set(tuned.cv.folds[test])) == 1 for _, test in pairs)
    for splitter in (GroupKFold(3), StratifiedKFold(3)):
        with pytest.raises(ValueError, match=r"\(train, test\) pairs"):
            pmsn.cross_validate(plain(y), folds=splitter)


ROWS = np.arange(12) % 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "folds",
    [
        ROWS,
        np.tile(ROWS[:, None], 4),
        [(np.flatnonzero(k != ROWS), np.flatnonzero(k == ROWS)) for k in range(3)],
    ],
    ids=["a label a row", "labels in the data's shape", "pairs of rows"],
)
def test_the_rows_of_two_dimensional_data_are_held_out_whole(folds):
    y, options = skewed(48, 4), {"lams": [0.1, 1]}
    tuned = pmsn.cross_validate(plain(y.reshape(12, 4)), folds=folds, **options)
    assert_same_choice(tuned, pmsn.fit(y, folds=np.repeat(ROWS, 4), **options))


def test_a_fold_that_cannot_be_fitted_is_reported():
    x = np.c_[np.ones(30), np.random.default_rng(0).normal(size=(30, 2)), np.arange(30) == 1]
    with pytest.warns(UserWarning, match="without fold 1, the data do not determine"):
        tuned = pmsn.cross_validate(regression(x, skewed(30, 3)), folds=np.arange(30) % 3, lams=[1])
    assert not tuned.converged


def observe(y=(0.1, 0.5, 2.0, 0.3), lam=1.0, **options):
    return pmsn.SkewNormal("y", theta=pmsn.PenaltyPrior("theta", lam), observed=y, **options)


@pytest.mark.filterwarnings("ignore:Data in y contains missing")
@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: pm.Normal("y", pm.Flat("mu"), observed=[1.0, 2, 3]), "no PenaltyPrior"),
        (lambda: pmsn.SkewNormal("y", theta=pm.Flat("t"), observed=[1.0, 2]), "'t' is flat"),
        (lambda: pmsn.SkewNormal("y", alpha=pm.Normal("a"), observed=[1.0, 2]), "another prior"),
        (lambda: observe(lam=2 * pm.HalfNormal("lam")), "lam of 'theta' is random"),
        (lambda: pm.Potential("extra", observe().sum()), "pm.Potential"),
        (lambda: pmsn.PenaltyPrior("theta"), "no data to hold out"),
        (lambda: observe([1.0, 2]), "needs 3 observed values"),
        (lambda: observe(np.array([1.0, np.nan, 2, 3])), "'y' has missing values"),
        (lambda: observe([1.0, np.inf, 2, 3]), "infinite values"),
        (lambda: observe(total_size=100), "minibatches"),
        (lambda: (observe(), pm.Dirichlet("w", [1, 1], observed=[0.5, 0.5])), "multivariate"),
    ],
)
def test_a_model_that_it_cannot_handle_is_told_what_to_change(build, cause):
    with pm.Model():
        build()
        with pytest.raises(ValueError, match=cause):
            pmsn.cross_validate()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rule": "best"}, "unknown rule"),
        ({"lams": [0, 1]}, "must be positive"),
        ({"folds": [0, 1]}, "each of the 10 values"),
        ({"repeats": 0}, "at least 1"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        pmsn.cross_validate(plain(skewed(10, 0)), **options)
