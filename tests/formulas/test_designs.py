"""Ordinary formulas whose design needs care, against least squares and R."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pmsn
from pmsn.formulas import grammar
from pmsn.formulas.formula import Formula

OLD_OPERATORS = Path(__file__).parent.parent / "reference" / "operators_v2.json"
VERSION_3 = OLD_OPERATORS.with_name("regression_v3.json")
# So strong a penalty gives least squares.
NORMAL = 1e9


def make():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 400)
    y = 5 + 2 * x + stats.skewnorm.rvs(4, size=400, random_state=rng) - stats.skewnorm.mean(4)
    g = np.where(x > 0.5, "a", "b")
    h = rng.choice(["u", "w"], 400)
    return pd.DataFrame({"x": x, "y": y, "g": g, "h": h, "k": np.arange(400) % 4})


DATA = make()
HOLED = DATA[(DATA.g != "a") | (DATA.h != "w")]


def copies(reg, tmp_path):
    """Return the result as fitted, unpickled, and loaded after a tool has rewritten 1.0 as 1."""
    path = tmp_path / "reg.json"
    reg.save(path)
    document = json.loads(
        path.read_text(), parse_float=lambda x: int(float(x)) if float(x) % 1 == 0 else float(x)
    )
    path.write_text(json.dumps(document, sort_keys=True))
    return reg, pickle.loads(pickle.dumps(reg)), pmsn.load(path)


@pytest.mark.parametrize(
    ("plain", "other"), [("a b", "a\u00a0b"), ("a b", "a\u202fb"), ("caf\u00e9", "cafe\u0301")]
)
def test_levels_that_look_the_same_are_one(plain, other, tmp_path):
    clean = DATA.assign(s=np.resize(["Z", plain, plain], 400))
    typed = DATA.assign(s=np.resize(["Z", other, plain], 400))
    for text in ("y ~ s", "y ~ C(s)", f"y ~ I(s == '{plain}')"):
        expected = pmsn.regress(text, clean, NORMAL)
        for reg in copies(pmsn.regress(text, typed.astype({"s": "category"}), NORMAL), tmp_path):
            pd.testing.assert_series_equal(reg.coef, expected.coef)
            np.testing.assert_allclose(reg.predict(typed)["mean"], expected.fitted)
    alone = pmsn.regress("y ~ s", clean.replace(plain, other), NORMAL)
    assert alone.coef.index[1] == f"s[T.{other}]"
    np.testing.assert_allclose(alone.predict(clean)["mean"], alone.fitted)


def test_levels_that_differ_in_case_or_blanks_get_a_note(tmp_path):
    data = DATA.assign(s=np.resize(["lung", "Lung", "skin", "skin ", "bone"], 400))
    for reg in copies(pmsn.regress("y ~ x + s", data), tmp_path):
        (note,) = reg.notes
        assert "'Lung', 'lung', 'skin', 'skin '" in note and "bone" not in note
        assert len(reg.coef) == 6 and "case or blanks" in " ".join(str(reg).split())


@pytest.mark.parametrize("degree", [0, 3])
def test_a_spline_is_undefined_where_it_was_told_to_be(degree):
    reg = pmsn.regress(f"y ~ bs(x, df=3, degree={degree}, extrapolation='na')", DATA, NORMAL)
    with pytest.raises(ValueError, match="undefined in 2 row"):
        reg.predict({"x": [2, 0.5, -1]})
    reg = pmsn.regress(f"y ~ bs(sqrt(x), df=3, degree={degree})", DATA, NORMAL)
    with pytest.raises(ValueError, match="undefined in 1 row"):
        reg.predict({"x": -1})


def test_integers_neither_wrap_nor_lose_digits():
    columns = {"k": 2**60 + np.arange(4), "j": np.arange(1, 5, dtype=np.int8)}
    text = "I(k % 2) + I(j * 100) + I(j**-1) + I(k * k) + I(j & 2.0)"
    _, design = Formula.learn(text, (), columns, 4, right_only=True)
    np.testing.assert_allclose(design[2], [1, 0, 300, 1 / 3, 2.0**120, 2])
    assert design[:, 1].tolist() == [0, 1, 0, 1]


def test_a_file_of_version_2_predicts_as_it_was_fitted():
    reg = pmsn.load(OLD_OPERATORS)
    assert reg.formula == "y ~ C(k // 2) + I(k & 2) + s + I(s == 'a b'):x"
    assert {"C(k // 2)[T.1.0]", "s[T.a b]", "s[T.a\u00a0b]"} < set(reg.coef.index)
    data = DATA[:24].assign(s=np.resize(["Z", "a b", "a\u00a0b"], 24))
    for each in (reg, pickle.loads(pickle.dumps(reg))):
        np.testing.assert_allclose(each.predict(data)["mean"], reg.fitted)


def test_version_3_opens_whole():
    reg = pmsn.load(VERSION_3)
    assert json.loads(VERSION_3.read_text())["version"] == 3
    again = pmsn.regress(reg.formula, HOLED[:40], reg.lam)
    pd.testing.assert_series_equal(reg.coef, again.coef, atol=1e-6)
    np.testing.assert_allclose(reg.predict(HOLED[:40])["mean"], again.fitted, atol=1e-6)
    assert reg.notes == again.notes


@pytest.mark.parametrize("doses", [[1.0, 2.0], [0.5, 1.0, 1e16], [-1.0, 0.0, 10.0]])
def test_a_reformatted_file_predicts_at_numerical_levels(doses, tmp_path):
    data = DATA.assign(dose=np.resize(doses, 400))
    for reg in copies(pmsn.regress("y ~ C(dose) * x", data, NORMAL), tmp_path):
        np.testing.assert_allclose(reg.predict(data)["mean"], reg.fitted)


def test_an_empty_cell_costs_its_column(tmp_path):
    cells = {"g": ["a", "b", "b"], "h": ["u", "u", "w"]}
    for reg in copies(pmsn.regress("y ~ g * h", HOLED, NORMAL), tmp_path):
        assert list(reg.coef.index) == ["Intercept", "g[T.b]", "h[T.w]"]
        np.testing.assert_allclose(reg.predict(cells)["mean"], [6.443, 5.481, 5.524], atol=5e-4)
        assert "g = 'a' and h = 'w'" in reg.notes[0] and "'g[T.b]:h[T.w]'" in reg.notes[0]
        with pytest.raises(ValueError, match=r"position 1: no row .* g = 'a' and h = 'w'"):
            reg.predict({"g": ["a", "a"], "h": ["u", "w"]})


@pytest.mark.parametrize("empty", [("a", 0), ("a", 3), ("b", 0), ("b", 2)])
@pytest.mark.parametrize(
    ("right", "by"),
    [
        ("g * C(k) * x", ["g", "k"]),
        ("0 + g:C(k) + g:C(k):x", ["g", "k"]),
        ("C(g, Sum) * C(k, Helmert) * h * x", ["g", "k", "h"]),
        ("I(g == 'a') * C(k) * x", ["g", "k"]),
    ],
)
def test_any_empty_cell_leaves_a_line_for_each_other_cell(right, by, empty):
    inside = (DATA.g == empty[0]) & (DATA.k == empty[1])
    data = DATA[~inside]
    reg = pmsn.regress(f"y ~ {right}", data, NORMAL)
    assert len(reg.coef) == 2 * data.groupby(by).ngroups
    for _, cell in data.groupby(by):
        line = np.polyval(np.polyfit(cell.x, cell.y, 1), cell.x)
        np.testing.assert_allclose(reg.predict(cell)["mean"], line, atol=1e-6)
    with pytest.raises(ValueError, match=f"cannot predict {inside.sum()} row"):
        reg.predict(DATA)


def test_a_two_valued_covariate_is_interpolated_only_between_occupied_cells():
    reg = pmsn.regress("y ~ dose * h", HOLED.assign(dose=10.0 * (HOLED.g == "a")), NORMAL)
    means = reg.predict({"dose": [0, 5, 10], "h": "u"})["mean"]
    assert means[1] == pytest.approx((means[0] + means[2]) / 2)
    with pytest.raises(ValueError, match=r"dose = 10\.0 and h = 'w'"):
        reg.predict({"dose": 5, "h": "w"})


def test_an_empty_cell_excuses_no_other_collinearity():
    for text in ("y ~ g * h + x + I(2 * x)", "y ~ g * C(g)", "y ~ I(h == 'w') + g * h"):
        with pytest.raises(ValueError, match="collinear"):
            pmsn.regress(text, HOLED)
    assert pmsn.regress("y ~ g + h", HOLED, NORMAL).predict({"g": "a", "h": "w"}).shape == (1, 6)


def test_a_natural_spline_is_that_of_r(tmp_path):
    # predict(lm(y ~ splines::ns(x, 3)), data.frame(x = 0.5))
    for reg in copies(pmsn.regress("y ~ cr(x, df=4)", DATA, NORMAL), tmp_path):
        assert reg.predict({"x": 0.5})["mean"][0] == pytest.approx(5.98501, abs=5e-6)


@pytest.mark.parametrize("spline", ["cr", "cs", "cc"])
@pytest.mark.parametrize("right", ["{}", "0 + h + {}", "h * {}"])
def test_a_cubic_spline_shares_the_intercept(spline, right):
    ours = pmsn.regress("y ~ " + right.format(f"{spline}(x, df=4)"), DATA, NORMAL)
    centred = right.format(f"{spline}(x, df=3, constraints='center')")
    np.testing.assert_allclose(ours.fitted, pmsn.regress(f"y ~ {centred}", DATA, NORMAL).fitted)


def test_two_columns_of_labels_can_be_compared():
    data = DATA.assign(g=pd.Categorical(DATA.g.replace("a", "u")))
    same = DATA.g.eq("a") & DATA.h.eq("u")
    difference = DATA.y[same].mean() - DATA.y[~same].mean()
    assert pmsn.regress("y ~ I(g == h)", data, NORMAL).coef.iloc[1] == pytest.approx(difference)
    assert pmsn.regress("y ~ I(g != h)", data, NORMAL).coef.iloc[1] == pytest.approx(-difference)


@pytest.mark.parametrize("name", ["Nutlin-3a", "IC50 (uM)", "body mass", "x-k2", "% alive"])
@pytest.mark.parametrize("text", ["{} ~ x", "y ~ x + {}", "log({}) ~ x"])
def test_an_awkward_name_is_shown_in_backticks(name, text):
    with pytest.raises(ValueError, match="backticks") as caught:
        pmsn.regress(text.format(name), DATA.assign(**{name: DATA.y}))
    assert f"`{name}`" in str(caught.value)


@pytest.mark.parametrize("text", ["center(x) + g * h", " ~ center(x) + g * h", "~ -1 + .", "1"])
def test_a_right_side_alone_has_the_same_design(text):
    columns = {name: HOLED[name].array for name in "gh"} | {"x": HOLED.x.to_numpy()}
    whole = "y ~ " + text.replace("~", "")
    expected, design = Formula.learn(whole, ("x", "g"), columns, len(HOLED))
    alone, same = Formula.learn(text, ("x", "g"), columns, len(HOLED), right_only=True)
    stored = Formula.from_state(json.loads(json.dumps(alone.state())))
    assert (stored.text, stored.terms, stored.notes) == (text, expected.terms, expected.notes)
    assert np.array_equal(same, design) and np.array_equal(
        stored.design(columns, len(HOLED)), design
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("y ~ x", "no response"),
        ("~", "no response"),
        ("", "no response"),
        ("x +", "cannot be parsed"),
        ("factor(g)", r"C\(g\)"),
        ("open('a')", "not allowed"),
        ("0", "no terms"),
    ],
)
def test_bad_right_sides(text, cause):
    with pytest.raises(ValueError, match=cause):
        grammar.parse_right(text)


def test_every_table_has_distinct_labels():
    data = DATA.assign(alpha=DATA.x, sigma=DATA.k, theta=DATA.x**2, **{"coef[alpha]": DATA.x**3})
    reg = pmsn.regress("y ~ alpha + sigma + theta + `coef[alpha]`", data)
    labels = ["Intercept", "coef[coef[alpha]]", "coef[sigma]", "theta", "coef[alpha]"]
    assert list(reg.summary().index) == list(reg.confint().index) == [*labels, "sigma", "alpha"]
    assert reg.summary().loc["alpha", "estimate"] == reg.alpha
    assert reg.summary().loc["coef[sigma]", "estimate"] == reg.coef["sigma"]
    assert len(set(reg.cv.path) - {"lam"}) == 10 and "coef[sigma]" in str(reg)
