"""`regress`, from the call to the fit."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.model_selection import GroupKFold

import pmsn
from tests import oracle

Q = 0.875913, "log_cauchy"
FORMULA = "y ~ x + g"


def make(n, seed, family="3"):
    rng = np.random.default_rng([seed, 1])
    data = pd.DataFrame({"x": rng.integers(0, 2**20, n) / 2**18, "g": np.resize(list("abc"), n)})
    return data.assign(y=1 + 0.5 * data.x + (data.g == "b") + oracle.draw(family, n, seed))


DATA = make(120, 0)


def assert_same(reg, other, tolerance=1e-6):
    assert reg.n == other.n and list(reg.coef.index) == list(other.coef.index)
    found, expected = ([*r.coef, r.sigma, r.theta, r.lam, r.loglik] for r in (reg, other))
    assert found == pytest.approx(expected, tolerance, tolerance)
    if reg.cv is not None:
        np.testing.assert_allclose(reg.cv.score, other.cv.score, rtol=10 * tolerance)


def test_reference_cases(cases):
    for case in cases["regression"]:
        ends = (np.array(case.get(end, case.get("y")), float) for end in ("low", "high"))
        y = case["y"] if "y" in case else pd.IntervalIndex.from_arrays(*ends, closed="both")
        reg = pmsn.regress("y ~ x", {"y": y, "x": case["x"]}, case["lam"], case["penalty"])
        expected = [*case["coef"], case["sigma"], case["theta"]]
        assert [*reg.coef, reg.sigma, reg.theta] == pytest.approx(expected, abs=1e-5), case["why"]
        assert reg.penalized_loglik == pytest.approx(case["penalized_loglik"], abs=1e-6)
        assert reg.converged and (reg.theta == 0) == (case["theta"] == 0)


@pytest.fixture(scope="module")
def gdsc(gdsc_folder):
    files = ("IC50_v17.csv.gz", "genomic_features_v17.csv.gz")
    ic50, features = (pd.read_csv(gdsc_folder / name, index_col=0) for name in files)
    return ic50.join(features)


@pytest.mark.parametrize(
    ("drug", "gene", "n", "slope", "sigma", "alpha", "objective"),
    [
        (1373, "BRAF_mut", 870, -2.49812, 2.11308, -2.70740, -1500.156730),
        (1047, "TP53_mut", 846, 1.42927, 1.01809, 0, -1215.586411),
    ],
)
def test_gdsc_regressions(gdsc, drug, gene, n, slope, sigma, alpha, objective):
    reg = pmsn.regress(f"Drug_{drug}_IC50 ~ {gene} + TISSUE_FACTOR", gdsc, *Q, nan_policy="omit")
    assert reg.n == n and reg.converged and reg.coef[gene] == pytest.approx(slope, abs=1e-5)
    assert [reg.sigma, reg.alpha] == pytest.approx([sigma, alpha], rel=1e-5)
    assert reg.penalized_loglik == pytest.approx(objective, abs=2e-6)


def test_paclitaxel_has_a_higher_mode_than_the_reference(gdsc):
    reg = pmsn.regress("Drug_11_IC50 ~ TISSUE_FACTOR", gdsc, *Q, nan_policy="omit")
    near = reg.profile(np.arcsinh(9.99588) + np.array([-0.01, 0, 0.01]))
    assert reg.n == 406 and near["penalized_loglik"].argmax() == 1
    assert near["penalized_loglik"].iloc[1] == pytest.approx(-784.036855, abs=2e-6)
    assert near["sigma"].iloc[1] == pytest.approx(3.07166, abs=1e-5)
    # That is only a local maximum, as a sum that shares no code with the solver shows.
    loglik = oracle.logpdf(reg.residuals, 0, reg.sigma, reg.theta).sum()
    objective = loglik - Q[0] * oracle.PENALTIES[Q[1]](reg.theta)
    assert reg.penalized_loglik == pytest.approx(objective) == pytest.approx(-783.662292, abs=2e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"lam": 0.1, "penalty": "ridge"},
        {"rule": "1se", "repeats": 2, "seed": 3, "weights": np.arange(120) % 3},
        {"resolution": 0.5, "censor_above": 4},
    ],
)
def test_an_intercept_alone_is_the_plain_fit(options):
    data = DATA.assign(y=np.round(2 * DATA.y) / 2)
    reg, fit = pmsn.regress("y ~ 1", data, **options), pmsn.fit(data["y"], **options)
    assert reg.coef.to_dict() == {"Intercept": fit.mu}
    for name in ("n", "sigma", "theta", "lam", "loglik", "aic"):
        assert getattr(reg, name) == getattr(fit, name)


def test_a_column_of_ones_is_the_plain_fit_too():
    reg, fit = pmsn.regress("y ~ 0 + one", DATA.assign(one=1)), pmsn.fit(DATA["y"])
    assert [*reg.coef, reg.theta, reg.lam] == pytest.approx([fit.mu, fit.theta, fit.lam], abs=1e-6)


@settings(max_examples=12)
@given(st.integers(15, 150), st.integers(0, 999), st.sampled_from(["normal", "3", "-10"]))
def test_the_order_of_the_rows_changes_nothing(n, seed, family):
    data = make(n, seed, family).round({"y": 1})
    reg, shuffled = (pmsn.regress(FORMULA, x) for x in (data, data.sample(n, random_state=seed)))
    assert_same(shuffled, reg)
    pd.testing.assert_series_equal(shuffled.fitted.sort_index(), reg.fitted, rtol=1e-6)


@pytest.mark.parametrize(("shift", "scale"), [(2e9, 1), (0, 1e-12), (0, 1e150), (-7, -3)])
@pytest.mark.parametrize("options", [{}, {"censor_above": 4.5}])
def test_the_units_of_a_covariate_change_nothing(shift, scale, options):
    reg = pmsn.regress(FORMULA, DATA, **options)
    moved = pmsn.regress(FORMULA, DATA.assign(x=shift + scale * DATA.x), **options)
    assert reg.theta > 0 and moved.converged
    assert [moved.lam, moved.theta, moved.loglik, scale * moved.coef["x"]] == pytest.approx(
        [reg.lam, reg.theta, reg.loglik, reg.coef["x"]], rel=1e-6
    )
    np.testing.assert_allclose(moved.fitted, reg.fitted, atol=1e-5)


@pytest.mark.parametrize(("shift", "scale"), [(1e8, 1), (0, 1e-12), (0, 1e150)])
def test_the_units_of_the_response_change_nothing(shift, scale):
    data = DATA.assign(y=np.round(DATA.y * 2**20) / 2**20)  # exact, even after the offset
    reg, moved = (pmsn.regress(FORMULA, x) for x in (data, data.assign(y=shift + scale * data.y)))
    assert [moved.lam, moved.theta, moved.coef["x"] / scale] == pytest.approx(
        [reg.lam, reg.theta, reg.coef["x"]], rel=1e-6
    )


def test_tables_and_options_in_every_spelling():
    counts, labels = np.arange(120) % 3, np.arange(120) // 30
    expected = pmsn.regress(FORMULA, DATA, weights=counts, folds=labels)
    named = DATA.assign(count=counts, site=labels)
    for data in (named, named.to_dict("list"), pl.DataFrame(named.to_dict("list"))):
        assert_same(pmsn.regress(FORMULA, data, weights="count", folds="site"), expected)
    pairs = GroupKFold(4).split(DATA, groups=labels)
    assert_same(pmsn.regress(FORMULA, DATA, weights=counts, folds=pairs), expected)
    repeated = DATA.loc[DATA.index.repeat(counts)]
    assert_same(pmsn.regress(FORMULA, repeated), pmsn.regress(FORMULA, DATA, weights=counts))


def test_an_inexact_response_in_every_spelling():
    y = np.round(2 * DATA.y) / 2
    low, high = np.minimum(y, 4.5) - 0.25, np.where(y >= 4.5, np.inf, y + 0.25)
    data = DATA.assign(
        y=y,
        step=0.5,
        dose=np.exp2(y),
        bins=pd.arrays.IntervalArray.from_arrays(low, high),
        doses=pd.arrays.IntervalArray.from_arrays(np.exp2(low), np.exp2(high)),
        cut=pd.cut(y, [*np.arange(-0.25, 4.5, 0.5), np.inf]),
    )
    expected = pmsn.regress(FORMULA, data, resolution=0.5, censor_above=4.5)
    assert_same(
        pmsn.regress("log2(dose) ~ x + g", data, resolution="step", censor_above=4.5), expected
    )
    for left in ("bins", "cut", "log2(doses)"):
        assert_same(pmsn.regress(f"{left} ~ x + g", data), expected)


def test_a_vanishing_resolution_gives_the_exact_fit():
    exact, reg = pmsn.regress(FORMULA, DATA), pmsn.regress(FORMULA, DATA, resolution=1e-7)
    assert [*reg.coef, reg.theta, reg.lam] == pytest.approx(
        [*exact.coef, exact.theta, exact.lam], abs=1e-6
    )


def test_gaps_are_left_out_with_their_labels():
    data, labels = DATA.set_axis([f"row {at}" for at in range(120)]), np.arange(120) % 4
    holed = data.assign(x=data.x.mask(data.x < 0.5), g=data.g.mask(data.x > 3.8))
    whole = holed.notna().all(axis=1).to_numpy()
    reg = pmsn.regress(FORMULA, holed, folds=labels, nan_policy="omit")
    assert_same(reg, pmsn.regress(FORMULA, data[whole], folds=labels[whole]))
    assert reg.residuals.index.equals(data.index[whole]) and reg.n < 120


@pytest.mark.parametrize("options", [{}, {"censor_above": 4.5}])
def test_a_level_with_one_row_is_ordinary(options):
    data = DATA.copy()
    data.loc[data.y.idxmin(), "g"] = "rare"
    reg = pmsn.regress(FORMULA, data, **options)
    assert reg.converged and np.isfinite(reg.cv.score).all() and reg.theta > 0


def test_a_fold_may_leave_a_level_wholly_censored():
    data = DATA.assign(g=np.where(DATA.y > 4.5, "high", DATA.g))
    data.loc[data.y[data.y < 4.5].idxmax(), "g"] = "high"
    reg = pmsn.regress(FORMULA, data, censor_above=4.5)
    assert reg.converged and np.isfinite(reg.cv.score).all()


def test_the_boundary_warns():
    data = DATA.assign(y=DATA.x + stats.expon.rvs(size=120, random_state=0))
    with pytest.warns(UserWarning, match="boundary"):
        assert pmsn.regress("y ~ x", data, 0).boundary


def test_the_data_are_copied():
    data = DATA.copy()
    reg = pmsn.regress(FORMULA, data, *Q)
    pd.testing.assert_frame_equal(data, DATA)
    data.loc[:, ["x", "y"]] = 0.0
    np.testing.assert_allclose(reg.fitted + reg.residuals, DATA.y)
