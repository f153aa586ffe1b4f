"""Fits with a scale that follows covariates, with heavy tails, or with both."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pmsn
from tests.solver import wide_oracle

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CASES = json.loads((Path(__file__).parent.parent / "reference" / "wide_cases.json").read_text())
N = 60
SCALE = {"scale": "x"}
TAILS = {"scale": "1", "family": "skew_t"}
BOTH = {"scale": "x", "family": "skew_t"}
each_model = pytest.mark.parametrize("model", [SCALE, TAILS, BOTH], ids=["scale", "tails", "both"])
crawls = pytest.mark.xfail(
    strict=True, reason="with unequal scales and ν near 1, Newton's method runs out of steps"
)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 4, N)
    error = stats.skewnorm.rvs(4, size=N, random_state=rng) / np.sqrt(rng.chisquare(3, N) / 3)
    return pd.DataFrame(
        {"y": 1 + x + np.exp(0.3 * x) * error, "x": x, "g": np.resize(list("abc"), N), "e": error}
    )


def point_of(fit):
    return wide_oracle.Point(fit.coef.to_numpy(), fit.scale_coef.to_numpy(), fit.theta, 1 / fit.nu)


def numbers(fit):
    return np.hstack([*point_of(fit), fit.loglik, fit.penalized_loglik])


def designs(data, model):
    design = np.column_stack([np.ones(len(data)), data["x"]])
    return design, design[:, : 1 if model["scale"] == "1" else 2]


def kappas(model):
    return 0, 0.999 if "family" in model else 0


@pytest.mark.filterwarnings("ignore:The spread changes")
@pytest.mark.parametrize("case", CASES["scale"] + CASES["skew_t"], ids=lambda case: case["why"])
def test_reference_cases(case):
    columns = {name: case[name] for name in ("y", "x") if name in case}
    fit = pmsn.regress("y ~ x" if "x" in case else "y ~ 1", columns, **case["options"])
    expected = [case[name] for name in ("coef", "scale_coef", "theta", "kappa", "loglik")]
    np.testing.assert_allclose(numbers(fit)[:-1], np.hstack(expected), rtol=0, atol=2e-5)
    assert fit.penalized_loglik == pytest.approx(case["penalized_loglik"], abs=1e-6)
    assert (fit.theta == 0, fit.nu == np.inf) == (case["theta"] == 0, case["kappa"] == 0)
    assert fit.converged
    if "x" not in case:
        plain = pmsn.fit(case["y"], **case["options"])
        found = plain.mu, np.log(plain.sigma), plain.theta, 1 / plain.nu, plain.loglik
        np.testing.assert_allclose(found, np.hstack(expected), rtol=0, atol=2e-5)
        assert plain.penalized_loglik == pytest.approx(case["penalized_loglik"], abs=1e-6)


@pytest.mark.parametrize("scale", ["1", "x"])
@pytest.mark.parametrize("nu", [None, np.inf])
def test_without_tails_it_is_the_skew_normals_own_fit(data, scale, nu):
    # A beta law's quantiles have no tails at all.
    error = np.random.default_rng(1).permutation(stats.beta.ppf((np.arange(N) + 0.5) / N, 1.5, 3))
    light = data.assign(y=data["x"] + error)
    fit = pmsn.regress("y ~ x", light, 0.1, scale=scale, family="skew_t", nu=nu)
    assert fit.nu == np.inf and fit.theta != 0
    expected = pmsn.regress("y ~ x", light, 0.1, scale=scale)
    np.testing.assert_allclose(numbers(fit), numbers(expected), atol=1e-7)


@each_model
def test_the_cv_curve_is_a_loop_over_folds_and_lams(data, model):
    folds = np.arange(N) % 3
    lams = [0.05, 3.0]
    y = data["y"].to_numpy()
    both = designs(data, model)
    losses = np.empty((len(lams), N))
    for column, lam in enumerate(lams):
        for held in np.equal.outer(range(3), folds):
            point = wide_oracle.Objective(y, *both, lam, kappas(model), ~held).best(4)[1]
            losses[column, held] = -point.loglik(y, y, *both)[held]
    fit = pmsn.regress("y ~ x", data, folds=folds, lams=lams, **model)
    np.testing.assert_allclose(fit.cv.score, losses.sum(axis=1) / 3, atol=1e-3)
    excess = losses - losses[losses.sum(axis=1).argmin()]
    np.testing.assert_allclose(fit.cv.se, excess.std(axis=1, ddof=1) * np.sqrt(N) / 3, atol=1e-3)


@each_model
def test_each_rule_gives_the_fit_at_its_lam(data, model):
    for rule in ("min", "1se", "consistent"):
        fit = pmsn.regress("y ~ x", data, rule=rule, **model)
        assert fit.lam == (fit.cv.lam_1se if rule == "1se" else fit.cv.lam_min)
        expected = pmsn.regress("y ~ x", data, fit.lam, **model)
        np.testing.assert_allclose(numbers(fit), numbers(expected), atol=1e-6)


@each_model
def test_the_consistent_rule_gives_an_exact_zero(data, model):
    error = np.random.default_rng(2).permutation(stats.t.ppf((np.arange(N) + 0.5) / N, 3))
    table = data.assign(y=data["x"] + error)
    fit = pmsn.regress("y ~ x", table, rule="consistent", **model)
    assert fit.theta == 0 and fit.converged
    objective = wide_oracle.Objective(error, *designs(data, model), 1e7, kappas(model))
    assert fit.penalized_loglik == pytest.approx(objective.best(3)[0], abs=1e-3)


@each_model
def test_whole_weights_are_repeated_rows(data, model):
    counts = np.resize([1, 3, 0, 2], N)
    table = data.assign(fold=np.arange(N) % 5)
    weighted = pmsn.regress("y ~ x", table, weights=counts, folds="fold", **model)
    repeated = pmsn.regress("y ~ x", table.loc[table.index.repeat(counts)], folds="fold", **model)
    np.testing.assert_allclose(numbers(weighted), numbers(repeated), atol=1e-6)
    np.testing.assert_allclose(weighted.cv.score, repeated.cv.score, atol=1e-4)


@each_model
@pytest.mark.parametrize(("factor", "shift"), [(1e-100, 0), (1e100, 0), (-1, 0), (1, 1e9)])
def test_units_offsets_mirroring_and_order_change_nothing(data, model, factor, shift):
    # On this grid the shift is exact.
    table = data.assign(fold=np.arange(N) % 5, **(data[["x", "y"]] * 2**20).round() / 2**20)
    fit = pmsn.regress("y ~ x", table, folds="fold", **model)
    moved = table.assign(y=factor * table["y"] + shift, x=abs(factor) * table["x"] + shift)
    other = pmsn.regress("y ~ x", moved[::-1], folds="fold", **model)
    sign = np.sign(factor)
    np.testing.assert_allclose(
        [sign * other.theta, 1 / other.nu, other.sigma / abs(factor), sign * other.coef["x"]],
        [fit.theta, 1 / fit.nu, fit.sigma, fit.coef["x"]],
        atol=1e-6,
    )
    np.testing.assert_allclose(other.cv.score - N / 5 * np.log(abs(factor)), fit.cv.score, 1e-6)


@pytest.mark.parametrize("family", ["skew_normal", "skew_t"])
def test_the_coding_of_the_scale_changes_nothing(data, family):
    table = data.assign(h=data["g"].map({"a": "z", "b": "y", "c": "x"}))
    first, *others = (
        pmsn.regress("y ~ x", table, 0.1, scale=scale, family=family)
        for scale in ("x + g", "h + I(5 - 1000 * x)", "0 + g + x")
    )
    for other in others:
        assert other.penalized_loglik == pytest.approx(first.penalized_loglik, abs=1e-8)
        np.testing.assert_allclose(other.coef, first.coef, atol=1e-6)


@pytest.mark.slow
@each_model
def test_rounded_and_censored_rows_maximise_the_independent_likelihood(data, model):
    table = data[:24].assign(y=data["y"].round().clip(3, 9))
    y = table["y"].to_numpy()
    low = np.where(y == 3, -np.inf, np.where(y == 9, 8.5, y - 0.5))
    high = np.where(y == 9, np.inf, y + 0.5)
    intervals = table.assign(y=pd.arrays.IntervalArray.from_arrays(low, high))
    fit = pmsn.regress("y ~ x", intervals, 0.1, **model)
    both = designs(table, model)
    prior = wide_oracle.Objective(y, *both, 0.1, kappas(model)).log_prior

    def value(flat):
        point = wide_oracle.Point(flat[:2], flat[2:-2], *flat[-2:])
        return point.loglik(low, high, *both).sum() + prior(*point[1:])

    best = np.hstack(point_of(fit))
    assert fit.converged
    assert fit.penalized_loglik == pytest.approx(value(best), abs=1e-7)
    steps = 1e-3 * np.eye(len(best))
    for neighbour in best + np.vstack([steps, -steps]):
        if 0 <= neighbour[-1] <= kappas(model)[1]:
            assert value(neighbour) < fit.penalized_loglik


@pytest.mark.parametrize("family", ["skew_normal", "skew_t"])
def test_a_fold_that_loses_a_level_of_the_scale_takes_it_from_the_prior(data, family):
    folds = np.where(data["g"] == "c", 0, 1 + np.arange(N) % 2)
    model = {"scale": "g", "family": family}
    fit = pmsn.regress("y ~ x", data, folds=folds, lams=[0.1, 1], **model)
    y = data["y"].to_numpy()
    both = designs(data, model)[0], np.column_stack([np.ones(N), *(data["g"] == k for k in "bc")])
    total = 0
    for held in np.equal.outer(range(3), folds):
        point = wide_oracle.Objective(y, *both, 0.1, (0, 0.999 * (family == "skew_t")), ~held)
        total -= point.best(4)[1].loglik(y, y, *both)[held].sum()
    assert fit.converged
    assert fit.cv.score[0] == pytest.approx(total / 3, abs=1e-3)


@pytest.mark.parametrize("family", ["skew_normal", "skew_t"])
def test_a_fold_that_loses_a_level_of_both_formulas(data, family):
    folds = np.where(data["g"] == "c", 0, 1 + np.arange(N) % 2)
    fit = pmsn.regress("y ~ g", data, folds=folds, scale=True, family=family)
    assert fit.converged and np.isfinite(fit.cv.score).all()


@pytest.mark.parametrize("family", ["skew_normal", pytest.param("skew_t", marks=crawls)])
def test_known_scales_may_differ_by_a_million(data, family):
    def fit(ratio):
        s = np.where(data["g"] == "a", ratio, 1)
        table = data.assign(y=data["x"] + s * data["e"], s=s)
        return pmsn.regress("y ~ x", table, 0.1, scale="offset(log(s))", family=family)

    far = fit(1e6)
    assert far.converged
    np.testing.assert_allclose(np.hstack(point_of(far)), np.hstack(point_of(fit(1e4))), atol=1e-3)


def test_a_scale_that_runs_off_at_lam_zero_is_refused(data):
    table = data.assign(g=["z", *data["g"][1:]])
    with pytest.raises(ValueError, match="at lam = 0 these data have no estimate"):
        pmsn.regress("y ~ x", table, 0, scale="g")
    assert pmsn.regress("y ~ x", table, 0.1, scale="g").converged


@each_model
@pytest.mark.parametrize("sign", [1, -1])
def test_the_limit_at_an_infinite_alpha(data, model, sign):
    error = np.random.default_rng(3).exponential(size=N)
    table = data.assign(y=data["x"] + sign * error)
    with pytest.warns(UserWarning, match="boundary"):
        fit = pmsn.regress("y ~ x", table, 0, **model)
    assert fit.alpha == sign * np.inf and fit.converged
    design, scale_design = designs(table, model)
    sigma = np.exp(scale_design @ fit.scale_coef)
    z = (table["y"] - design @ fit.coef) / sigma + wide_oracle.mean(fit.theta, 1 / fit.nu)
    assert (sign * z).min() == pytest.approx(0, abs=1e-6)
    half = np.log(2 / sigma) + stats.t.logpdf(z, fit.nu)
    assert fit.loglik == pytest.approx(half.sum(), abs=1e-5)


def on_a_line(data, count):
    return data.assign(y=np.where(np.arange(N) < count, 0.1 + 0.3 * data["x"], data["y"]))


def tied(data, count):
    return np.r_[np.zeros(count), data["e"][count:]]


@pytest.mark.parametrize("lam", ["cv", 0.1, 0])
def test_too_full_a_plane_is_refused_by_name(data, lam):
    with pytest.raises(ValueError, match="over 50% of the values tie;"):
        pmsn.fit(tied(data, 31), lam, family="skew_t")
    with pytest.raises(ValueError, match="over 50% of the values tie;"):
        pmsn.fit([1, 2, 3, 5], lam, family="skew_t", weights=[2, 2, 7, 2])
    with pytest.raises(ValueError, match="over 80% of the values tie;"):
        pmsn.fit(tied(data, 49), lam, family="skew_t", nu=4)
    with pytest.raises(ValueError, match="over 50% of the values lie on one plane;"):
        pmsn.regress("y ~ x", on_a_line(data, 31), lam, **BOTH)


def test_a_plane_that_is_too_full_only_in_a_training_set(data):
    folds = np.arange(N) // 6
    with pytest.raises(ValueError, match=r"tie in a training set.*fix lam"):
        pmsn.fit(tied(data, 28), family="skew_t", folds=folds)
    with pytest.raises(ValueError, match="one plane in a training set"):
        pmsn.regress("y ~ x", on_a_line(data, 20), folds=folds // 5, **TAILS)


@pytest.mark.xfail(strict=True, reason="a plane at the edge is missed; the fit does not converge")
def test_a_plane_at_the_edge_that_is_barely_too_full_in_a_training_set(data):
    with pytest.raises(ValueError, match="one plane in a training set"):
        pmsn.regress("y ~ x", on_a_line(data, 28), folds=np.arange(N) // 6, **TAILS)


def test_the_cures_for_ties_work(data):
    assert pmsn.fit(tied(data, 28), 0.1, family="skew_t").converged
    assert pmsn.fit(tied(data, 35), family="skew_t", nu=4).converged
    assert pmsn.fit(tied(data, 55), family="skew_t", nu=np.inf).converged
    assert pmsn.fit(tied(data, 35).round(1), 0.1, family="skew_t", resolution=0.1).converged


def test_em_is_refused(data):
    with pytest.raises(ValueError, match="method='em' fits only the skew normal"):
        pmsn.fit(data["y"], family="skew_t", method="em")


@pytest.mark.parametrize("wild", [1e12, -1e12, -9.97e36])
@pytest.mark.parametrize("model", [TAILS, BOTH], ids=["tails", "both"])
def test_one_wild_value_keeps_the_digits_of_the_others(data, model, wild):
    y = np.r_[wild, data["y"][1:]]
    fit = pmsn.regress("y ~ x", data.assign(y=y), 0.1, **model)
    assert fit.sigma < 5
    expected = point_of(fit).loglik(y, y, *designs(data, model)).sum()
    assert fit.loglik == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("model", [TAILS, pytest.param(BOTH, marks=crawls)], ids=["tails", "both"])
def test_every_fold_converges_beside_one_wild_value(data, model):
    assert pmsn.regress("y ~ x", data.assign(y=np.r_[1e12, data["y"][1:]]), **model).converged


def test_one_wild_value_among_rounded_ones_or_in_a_level(data):
    y = np.r_[1e12, data["y"][1:].round(3)]
    exact = pmsn.fit(y, 0.1, family="skew_t")
    rounded = pmsn.fit(y, 0.1, family="skew_t", resolution=1e-3)
    assert rounded.converged
    np.testing.assert_allclose([rounded.sigma, rounded.nu], [exact.sigma, exact.nu], 1e-4)
    assert pmsn.regress("y ~ g", data.assign(y=y), 0.1, scale="g", family="skew_t").converged
    with pytest.raises(ValueError, match="too far to fit"):
        pmsn.fit([1e200, *y], family="skew_t")


@each_model
@pytest.mark.parametrize("n", [5, 6, 8])
def test_a_few_rows(data, model, n):
    fit = pmsn.regress("y ~ x", data[:n], **model)
    y = data["y"][:n].to_numpy()
    objective = wide_oracle.Objective(y, *designs(data[:n], model), fit.lam, kappas(model))
    assert fit.converged
    assert fit.penalized_loglik == pytest.approx(objective.best(24)[0], abs=1e-4)


@pytest.mark.parametrize(
    ("scale", "error", "message"),
    [
        ("z", ValueError, "no column 'z'"),
        ("x +", ValueError, "cannot be parsed"),
        ("", ValueError, "must have terms"),
        ("y ~ x", ValueError, "no response"),
        ("x + y", ValueError, "cannot follow the response"),
        ("0 + x", ValueError, "needs an intercept"),
        ("x + I(2 * x)", ValueError, "the scale's columns are collinear"),
        ("log(x - 2)", ValueError, "infinite or undefined"),
        ("C(x)", ValueError, "too few rows"),
        (["x"], TypeError, "scale must be text"),
    ],
)
def test_a_bad_scale_is_refused(data, scale, error, message):
    with pytest.raises(error, match=message):
        pmsn.regress("y ~ x", data, scale=scale)


def test_a_level_whose_spread_cannot_be_estimated_is_named(data):
    alone = data.assign(g=["z", *data["g"][1:]])
    with pytest.raises(ValueError, match="spread cannot be estimated where g is 'z'"):
        pmsn.regress("y ~ x + g", alone, scale="g")
    constant = data.assign(y=np.where(data["g"] == "b", 0.1, data["y"]))
    with pytest.raises(ValueError, match="spread cannot be estimated where g is 'b'"):
        pmsn.regress("y ~ g", constant, scale="g")
    with pytest.raises(ValueError, match="spread cannot be estimated where g is 'b'"):
        pmsn.regress("y ~ x", constant, scale="g", censor_below=0.1)
