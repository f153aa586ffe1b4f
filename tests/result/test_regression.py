import dataclasses
import json
import pickle
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pmsn
from pmsn.result import storage
from tests import oracle

VERSION_2 = Path(__file__).parent.parent / "reference" / "regression_v2.json"
FORMULA = "y ~ center(x) + C(group)"


def table(n=60):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(0, 5, n), "group": np.resize(["b", "a", "<c>$"], n)})
    data["y"] = data["x"] + (data["group"] == "a") + oracle.draw("8", n, 0)
    return data.set_axis([f"row {i}" for i in range(n)])


@pytest.fixture(scope="module")
def reg():
    data = table()
    data.loc["row 3", "x"] = np.nan
    return pmsn.regress(FORMULA, data, nan_policy="omit")


def test_the_members_agree_with_scipy(reg):
    data = table().drop("row 3")
    assert (reg.formula, reg.n, reg.boundary, reg.notes) == (FORMULA, 59, False, ())
    assert reg.fitted.index.equals(data.index) and reg.residuals.index.equals(data.index)
    np.testing.assert_allclose(reg.fitted + reg.residuals, data["y"])
    errors = stats.skewnorm(reg.alpha, scale=reg.sigma)
    assert reg.loglik == pytest.approx(errors.logpdf(reg.residuals + errors.mean()).sum())
    assert (reg.sd, reg.skewness) == pytest.approx((errors.std(), errors.stats("s")))
    assert reg.aic == pytest.approx(12 - 2 * reg.loglik)
    assert reg.bic == pytest.approx(6 * np.log(59) - 2 * reg.loglik)
    assert list(reg.confint().index) == [*reg.coef.index, "sigma", "alpha"]
    assert set(reg.coef.index) < set(reg.profile()) & set(reg.cv.path)


def test_predictions_for_the_fitted_rows_are_those_for_new_ones(reg):
    pd.testing.assert_frame_equal(reg.predict(), reg.predict(table().drop("row 3")))
    np.testing.assert_allclose(reg.predict()["mean"], reg.fitted)


def test_it_cannot_be_changed(reg):
    with pytest.raises(dataclasses.FrozenInstanceError):
        reg.sigma = 1
    for name in ("coef", "fitted", "residuals"):
        series = getattr(reg, name)
        series.iloc[0], series.index.name = 1e9, "changed"
        assert getattr(reg, name).iloc[0] < 1e9 and getattr(reg, name).index.name is None


def test_the_printed_table_is_the_summary(reg):
    text = str(reg)
    assert text.isascii() and FORMULA in text and "1 of 60 rows left out" in text
    for name, row in reg.summary().iterrows():
        line = next(line for line in text.splitlines() if line.startswith(name))
        cells = line.split()[:-1] if name in reg.coef else line.split()  # without p
        np.testing.assert_allclose(np.array(cells[-4:], float), row, rtol=1e-3)
    assert repr(reg).startswith(f"Regression({FORMULA!r}, sigma=")


def test_names_stay_text_in_html():
    data = table().rename(columns={"x": "<script>"})
    page = pmsn.regress("y ~ 0 + group + `<script>`", data)._repr_html_()
    page = ElementTree.fromstring(page.replace("<br>", " "))
    assert "<c>$" in "".join(page.itertext()) and page.find(".//script") is None


@pytest.mark.parametrize("name", ["alpha", "sigma", "theta", "lam", "loglik"])
def test_a_covariate_may_have_the_name_of_a_parameter(name):
    plain = pmsn.regress("y ~ x", table())
    clash = pmsn.regress(f"y ~ {name}", table().rename(columns={"x": name}))
    np.testing.assert_allclose(clash.summary(), plain.summary())
    np.testing.assert_allclose(clash.confint(), plain.confint())
    np.testing.assert_allclose(clash.cv.path, plain.cv.path)
    for kind in ("path", "profile"):
        ours, theirs = (each.plot(kind).lines[1].get_xydata() for each in (clash, plain))
        np.testing.assert_allclose(ours, theirs)


def test_an_intercept_alone_is_the_plain_fit(tmp_path):
    reg, fit = pmsn.regress("y ~ 1", table()), pmsn.fit(table()["y"])
    reg.save(tmp_path / "reg.json")
    for each in (reg, pmsn.load(tmp_path / "reg.json")):
        assert (each.coef["Intercept"], each.aic, each.notes) == (fit.mu, fit.aic, fit.notes)
        assert each.predict()["mean"].tolist() == [fit.mu] * 60 and "y ~ 1" in str(each)


def test_a_censored_residual_lies_beyond_its_limit():
    data = table()
    reg, censored = pmsn.regress("y ~ x", data, censor_above=4), data["y"] >= 4
    response = reg.fitted + reg.residuals
    np.testing.assert_allclose(response[~censored], data["y"][~censored])
    assert (response[censored] > 4).all() and f"{censored.sum()} censored above" in str(reg)


def assert_same(loaded, reg):
    assert type(loaded) is pmsn.Regression and str(loaded) == str(reg)
    pd.testing.assert_series_equal(loaded.residuals, reg.residuals, check_exact=True)
    pd.testing.assert_frame_equal(loaded.cv.path, reg.cv.path, check_exact=True)
    pd.testing.assert_frame_equal(loaded.predict(table(5)), reg.predict(table(5)))


def test_round_trip(reg, tmp_path):
    path = tmp_path / "reg.json"
    reg.save(path)
    document = json.loads(path.read_text(), parse_constant=pytest.fail)
    assert document["version"] == 2
    path.write_text(json.dumps(document, indent=1, sort_keys=True))
    assert_same(pmsn.load(path), reg)
    assert_same(pickle.loads(pickle.dumps(reg)), reg)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(np.arange(5, 65)),
        pd.Index([str(i) for i in range(60)], name="digits"),
        pd.Index([np.nan, np.inf, *range(58)]),
        pd.Index([1, "1", None] * 20),
        pd.Index(2**62 + np.arange(60)),
        pd.date_range("2020-03-01", periods=60, tz="Europe/Paris")._with_freq(None),
        pd.period_range("2020-01", periods=60, freq="M"),
        pd.MultiIndex.from_product([["u", "v"], np.arange(30)], names=["plate", None]),
    ],
    ids=lambda index: str(index.dtype),
)
def test_the_rows_keep_their_labels(index, tmp_path):
    pmsn.regress("y ~ x", table().set_axis(index), 1.0).save(tmp_path / "reg.json")
    pd.testing.assert_index_equal(pmsn.load(tmp_path / "reg.json").fitted.index, index, exact=True)


def test_version_2_opens_whole():
    reg, data = pmsn.load(VERSION_2), table(24)
    again = pmsn.regress(reg.formula, data, reg.lam, censor_above=5)
    pd.testing.assert_series_equal(reg.coef, again.coef)
    pd.testing.assert_series_equal(reg.residuals, again.residuals, atol=1e-6)
    np.testing.assert_allclose(reg.predict(data[:3])["mean"], again.fitted[:3], atol=1e-6)
    assert reg.plot("cv").lines and "censored above" in str(reg)


def test_a_formula_in_a_file_is_not_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    content = json.dumps(json.loads(VERSION_2.read_text())["fit"])
    assert "center(x)" in content
    content = json.loads(content.replace("center(x)", "center(open('ran', 'w').write('1') + x)"))
    document = {"format": "pmsn.fit", "version": 2, "sha256": storage._checksum(content)}
    Path("edited.json").write_text(json.dumps(document | {"fit": content}))
    with pytest.raises(ValueError, match="damaged"):
        pmsn.load("edited.json").predict(table())
    assert not Path("ran").exists()
