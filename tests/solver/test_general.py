"""Designs and intervals go through the same search, and it finds their global maximum."""

import dataclasses
import subprocess
from pathlib import Path

import numpy as np
import pytensor
import pytest
from scipy import optimize

from pmsn.estimate.settings import check_settings
from pmsn.estimate.solve import solve
from pmsn.inference.region import Region
from pmsn.maths.penalties import Q_LAM
from pmsn.sample.record import Sample
from pmsn.solver import training
from pmsn.solver.problem import prepare, profile
from tests import oracle
from tests.solver import dense

SEEDS = [seed if seed < 20 else pytest.param(seed, marks=pytest.mark.slow) for seed in range(105)]


def height(best):
    return best.loglik - best.lam * oracle.PENALTIES[best.penalty](best.theta)


def rows_of(sample, kept):
    fields = "values", "weights", "low", "high", "design"
    return dataclasses.replace(
        sample, **{x: getattr(sample, x)[kept] for x in fields if getattr(sample, x) is not None}
    )


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("make", [dense.regression, dense.inexact])
def test_matches_a_dense_search(make, seed):
    sample = make(seed)
    with np.errstate(all="ignore"):
        slow = dense.DenseSearch(sample)
        lam = np.exp(np.random.default_rng(seed).uniform(np.log(0.02), np.log(5)))
        for penalty in ("log_cauchy", Q_LAM), ("hyperbolic", 1e-3), ("ridge", lam):
            best = solve(sample, check_settings(*penalty[::-1]))
            assert best.converged
            assert height(best) == pytest.approx(slow.best(*penalty[::-1])[0], abs=1e-6)
            at_fit = slow.likelihood.at(best.coef, best.sigma, best.theta)
            assert best.loglik == pytest.approx(at_fit, abs=1e-6)
    unpenalised = solve(sample, check_settings(0.0))
    assert unpenalised.converged and unpenalised.loglik > slow.values.max() - 1e-6


def test_never_below_selm(rscript, tmp_path):
    samples = [dense.regression(seed) for seed in range(120) if seed % 7]
    for at, sample in enumerate(samples):
        table = np.column_stack([sample.values, sample.design[:, 1:]])
        header = ",".join(["y", *sample.terms[1:]])
        np.savetxt(tmp_path / str(at), table, delimiter=",", header=header, comments="")
    script = Path(__file__).parent.parent / "reference" / "selm.R"
    command = [rscript, script, *map(str, range(len(samples)))]
    theirs = np.array(subprocess.check_output(command, cwd=tmp_path).split(), float)
    ours = np.array([height(solve(x, check_settings(Q_LAM, "log_cauchy"))) for x in samples])
    ahead = (ours - theirs)[np.isfinite(theirs)]
    assert len(ahead) >= 100
    # sn rounds the penalty's constants differently in the sixth digit.
    assert ahead.min() > -1e-5 and np.median(ahead) < 1e-4


@pytest.mark.parametrize("sign", [0, 1])
@pytest.mark.parametrize("seed", [0, 4, 12])
def test_the_newton_step_against_differences(seed, sign):
    sample, steps = dense.inexact(seed), 1e-4
    problem, likelihood = prepare(sample), dense.Likelihood(sample)
    batch, data, rows = problem.solve(lambda batch: batch), problem.data, np.array([sign])
    at = np.append(batch.guess(rows, np.array([1.0])) + 0.05, 1.2)

    def gain(x):
        coef = data.units.centre + data.units.basis @ x[:-2] / x[-2]
        with np.errstate(all="ignore"):
            return likelihood.at(coef, data.units.scale / x[-2], (1 - 2 * sign) * x[-1])

    unit = steps * np.eye(len(at))

    def gradient(x):
        return np.array([gain(x + e) - gain(x - e) for e in unit]) / (2 * steps)

    first = gradient(at)
    second = np.array([gradient(at + e) - gradient(at - e) for e in unit]) / (2 * steps)
    inverse = np.linalg.inv(-second[:-1, :-1])
    move, tangent = inverse @ first[:-1], inverse @ second[:-1, -1]
    expected = [
        gain(at) - problem.baseline,
        first[:-1] @ move / 2,
        first[-1] + second[-1, :-1] @ move,
        second[-1, -1] + second[-1, :-1] @ tangent,
        *move,
        *tangent,
    ]
    step, covariance = batch.step_and_covariance(rows, at[None, :-1], at[-1:])
    np.testing.assert_allclose(np.delete(step.table[0], [4, 5]), expected, rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(covariance[0], inverse, atol=1e-7)


@pytest.mark.parametrize("family", oracle.FAMILIES)
def test_a_column_of_ones_gives_the_plain_fit(family):
    y = oracle.draw(family, 60, 1)
    ones = Sample(y, design=np.ones((60, 1)), terms=("one",))
    for settings in check_settings(), check_settings(0.0), check_settings(1e-4, "log_cauchy"):
        plain, general = solve(Sample(y), settings), solve(ones, settings)
        assert general.converged
        assert general.loglik == pytest.approx(plain.loglik, abs=1e-6)
        for name in "coef", "sigma", "theta", "lam":
            assert getattr(general, name) == pytest.approx(getattr(plain, name), rel=1e-5)
    theta = np.array([-30, -9, -0.3, 0, 2, 14.0])
    np.testing.assert_allclose(
        profile(ones, theta).loglik, profile(Sample(y), theta).loglik, atol=1e-6
    )


@pytest.mark.parametrize("seed", [1, 2, 3, 12, 24])
def test_the_half_normal_limit_is_least_squares_with_every_residual_positive(seed):
    sample = dense.regression(seed)
    best = solve(sample, check_settings(0.0))
    assert np.isinf(best.theta)
    x, y = sample.design, np.sign(best.theta) * sample.values
    found = optimize.minimize(
        lambda beta: (np.sum((y - x @ beta) ** 2), 2 * x.T @ (x @ beta - y)),
        np.linalg.lstsq(x, y)[0],
        jac=True,
        constraints=optimize.LinearConstraint(x, ub=y),
        method="SLSQP",
        options={"ftol": 1e-11},
    )
    sigma = np.sqrt(found.fun / len(y))
    assert best.sigma == pytest.approx(sigma, rel=1e-7)
    assert best.loglik == pytest.approx(len(y) * (np.log(dense.SHIFT / sigma) - 0.5), abs=1e-6)
    np.testing.assert_allclose(best.coef[1:], np.sign(best.theta) * found.x[1:], atol=1e-5)


@pytest.mark.parametrize("sample", [dense.regression(2), *map(dense.inexact, (3, 4, 5, 12))])
def test_cross_validation_against_a_fit_for_each_fold(sample, monkeypatch):
    labels, lams = np.arange(len(sample.values)) % 4, np.array([0.01, 0.3, 50])
    likelihood, expected = dense.Likelihood(sample), np.zeros(3)
    for fold in range(4):
        for at, lam in enumerate(lams):
            best = solve(rows_of(sample, labels != fold), check_settings(lam))
            with np.errstate(all="ignore"):
                terms = likelihood.pointwise(np.append(best.coef, 1) / best.sigma, best.theta)[0]
            expected[at] -= (likelihood.w * terms)[labels == fold].sum() / 4
    for most in training._MOST_WEIGHTS, 1:
        monkeypatch.setattr(training, "_MOST_WEIGHTS", most)
        score = solve(sample, check_settings(folds=labels, lams=lams)).cv.score
        np.testing.assert_allclose(score, expected, rtol=1e-5)


def test_the_only_row_of_a_level_is_scored_at_no_lam():
    sample = dense.regression(2)
    n, lams = len(sample.values), [0.01, 0.3, 50]
    labels, alone = np.arange(n) % 4, np.arange(n) == 0
    design = np.column_stack([sample.design, alone])
    sample = Sample(sample.values, design=design, terms=("a", "b", "alone"))
    scores = [
        solve(
            dataclasses.replace(sample, values=y), check_settings(folds=labels, lams=lams)
        ).cv.score
        for y in (sample.values, sample.values + 1000 * alone)
    ]
    assert np.isfinite(scores).all()
    np.testing.assert_allclose(*scores, rtol=1e-5)


@pytest.mark.parametrize("top", [3, np.inf])
@pytest.mark.parametrize("ones", [1, 2, 3, 4])
def test_a_training_set_of_two_adjacent_bins_is_dropped(ones, top):
    low = np.column_stack([[0.0, 1, 1, 2, 0], np.where(np.arange(5) < ones, 1, 2)]).ravel()
    sample = Sample(low + 0.5, low=low, high=np.where(low == 2, top, low + 1))
    labels = np.arange(10) % 2
    best = solve(sample, check_settings(folds=labels, lams=[50]))
    trained = solve(rows_of(sample, labels == 0), check_settings(50))
    point = np.append(trained.coef, 1) / trained.sigma
    with np.errstate(all="ignore"):
        terms = dense.Likelihood(sample).pointwise(point, 0.0)[0]
    assert best.converged
    assert best.cv.score[0] == pytest.approx(-terms[labels == 1].sum(), abs=1e-8)


@pytest.mark.parametrize("end", [1e3, 1e12, 1e200])
def test_a_huge_interval_is_an_open_one(end):
    sample = dense.inexact(1)
    high = np.minimum(sample.high, end)
    wide = dataclasses.replace(sample, high=high, values=(sample.low + high) / 2)
    expected, best = (solve(each, check_settings(0.05)) for each in (sample, wide))
    assert best.converged and best.theta != 0
    np.testing.assert_allclose(np.hstack(best[:5]), np.hstack(expected[:5]), rtol=1e-7)


def test_a_censored_line_that_is_steep_beside_its_errors():
    x, errors = np.linspace(0, 1, 80), oracle.draw("3", 80, 0)
    design, y, seen = np.column_stack([np.ones(80), x]), 1e7 * x + errors, x < 0.7
    low = np.where(seen, y, 7.1e6 - 2e4)
    sample = Sample(low, None, None, None, low, np.where(seen, y, np.inf), design, ("a", "b"))
    best = solve(sample, check_settings(0.05))
    expected = solve(Sample(errors[seen], design=design[seen]), check_settings(0.05))
    assert best.converged and best.theta != 0
    assert best.loglik == pytest.approx(expected.loglik, abs=1e-6)


@pytest.mark.parametrize("outlier", [-40, 1e4, 1e7])
def test_a_far_outlier_converges_on_every_fold(outlier):
    sample = dense.regression(13)
    y = np.append(outlier, sample.values[1:])
    assert solve(dataclasses.replace(sample, values=y), check_settings()).converged


def test_another_design_or_other_intervals_compile_nothing(monkeypatch):
    solve(dense.inexact(3), check_settings())
    monkeypatch.setattr(pytensor, "function", None)
    for sample in dense.regression(4), dense.inexact(5), dense.inexact(12):
        assert solve(sample, check_settings(penalty="ridge")).converged


@pytest.mark.filterwarnings("error")
def test_a_region_that_is_far_from_an_ellipse():
    y = np.array([0.0, 1, 0, 2, 2, 0])
    sample, cutoff = Sample(y, low=y - 0.5, high=y + 0.5), lambda theta: np.full(len(theta), 5.0)
    bounds = prepare(sample).solve(lambda batch: Region(batch).bounds(cutoff, cutoff, cutoff))
    likelihood, pen = dense.Likelihood(sample), oracle.PENALTIES["log_cauchy"]
    with np.errstate(all="ignore"):
        at_the_end = optimize.minimize(
            lambda x: Q_LAM * pen(x[1]) - likelihood.at(x[0], bounds.sigma[1], x[1]),
            [1.0, 2.0],
            method="Nelder-Mead",
        )
    top = height(solve(sample, check_settings(Q_LAM, "log_cauchy")))
    assert bounds.converged and 2 * (top + at_the_end.fun) == pytest.approx(5, abs=1e-3)
