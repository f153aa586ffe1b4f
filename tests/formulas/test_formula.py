"""Designs against formulaic's own, and what a formula may not do."""

import json
import pickle
from decimal import Decimal

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmsn.formulas.formula import Formula
from pmsn.sample.covariates import Formulas
from pmsn.sample.regression import check_regression
from pmsn.sample.table import as_frame


def make(n, seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "y": rng.normal(size=n),
            "x": rng.uniform(1, 2, n),
            "z": rng.normal(size=n),
            "a b": rng.normal(size=n),
            "g": rng.permutation(np.resize(["u", "NA", "w"], n)),
            "h": pd.Categorical(rng.choice(["lo", "hi"], n), ["lo", "hi"]),
            "k": rng.integers(0, 3, n),
            "flag": rng.random(n) < 0.5,
        },
        index=100 + np.arange(n),
    )


DATA = make(200, 0)


def door(text, data=DATA, **options):
    sample, formulas, index = check_regression(text, as_frame(data), **options)
    return sample, formulas.mean, index


def design_of(formula, data):
    rows = Formulas(formula).read(data, "fill them")
    return rows.covariates.design, rows.labels


def assert_as_formulaic(text):
    sample, formula, _ = door(text)
    expected = formulaic.model_matrix(text, DATA, context={}).rhs
    assert sample.terms == formula.terms == tuple(expected.columns)
    np.testing.assert_allclose(design_of(formula, DATA)[0], expected.to_numpy(float), atol=1e-13)
    assert sample.design is None or np.array_equal(sample.design, design_of(formula, DATA)[0])
    new = DATA.iloc[[7, 3]].drop(columns="y")
    stored = Formula.from_state(json.loads(json.dumps(formula.state(), sort_keys=True)))
    for each in (stored, pickle.loads(pickle.dumps(formula))):
        design, index = design_of(each, new)
        np.testing.assert_allclose(design, expected.to_numpy(float)[[7, 3]], atol=1e-13)
        assert list(index) == [107, 103]


@pytest.mark.parametrize(
    "right",
    [
        "1",
        "x + g + flag",
        "0 + g + h",
        "x*g*h - 1",
        "g:h",
        "g/x + z %in% h",
        "(x + z + g)**2",
        "(x + z)^2",
        "`a b` + I(`a b`**2) + {x*z}",
        "Q('a b') + np.log( x ) + exp(-z/2) + I(np.sin(2*np.pi*x))",
        "C(k) + C(flag) + I(z > 0) + I((x > 1.5) & (g == 'u'))",
        "C(g, contr.treatment('w')) + C(k, Treatment(reference=2)):x",
        "C(g, contr.sum) * C(k, Helmert) + C(h, levels=['hi', 'lo'])",
        "C(k, contr.poly) + C(g, contr.diff(backward=False))",
        "center(x) * scale(z) + standardize(`a b`) + I(center(x)**2)",
        "poly(x, 3):g + poly(z, degree=2, raw=True)",
        "bs(x, df=5) + bs(z, knots=[-0.5, 0.5], degree=2)",
        "bs(x, df=5, include_intercept=True)",
        "cr(x, df=4, constraints='center') + cc(z, df=3, constraints='center')",
        ". - k",
        "C(k // 2) + C(k % 2):x + C(-k * 2 + 1):z",
        "C(k / 2) + C(abs(k - 1)):x + C(k**2):z",
        "I(k & 2) + I(k | 1):x + C(k & 1):z",
        "C((k > 0) & flag) + I(flag | (z > 0))",
        "I('u' == g) + I(g != 'w') + I(k == flag)",
        "0 + cr(x, df=4) + cc(z, df=3):k",
    ],
)
def test_the_design_is_formulaics(right):
    assert_as_formulaic(f"y ~ {right}")


@given(
    st.lists(
        st.lists(st.sampled_from(["x", "log(z**2)", "g", "h", "C(k)"]), min_size=1, max_size=2),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from(["", " - 1"]),
)
def test_random_interactions_are_formulaics(terms, intercept):
    assert_as_formulaic("y ~ " + " + ".join(map(":".join, terms)) + intercept)


@pytest.mark.parametrize(
    "code",
    [
        "open(PATH, 'w')",
        "I(open(PATH, 'w').write('a') * x)",
        "center(np.save(PATH, 1))",
        "center(x, np.save(PATH, 1))",
        "{x.to_csv(PATH)}",
        "log(x, out=x)",
        "log(x, x)",
        "C(g, np.save(PATH, 1))",
        "C(g, Treatment(np.save(PATH, 1)))",
        "C(g, levels=np.save(PATH, 1))",
        "poly(x, 2, _state={})",
        "I([v for v in x])",
        "I((lambda: x)())",
        "I(x[0])",
        "I('a' * x)",
        "lag(x)",
    ],
)
def test_code_is_refused_and_never_run(code, tmp_path):
    code = code.replace("PATH", repr(str(tmp_path / "made")))
    state = door("y ~ x")[1].state()
    for text in (f"y ~ {code}", f"{code} ~ x"):
        with pytest.raises(ValueError, match=r"not allowed.*add it to the data as a column"):
            door(text)
        with pytest.raises(ValueError, match="not allowed"):
            Formula.from_state(state | {"text": text})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x + z", "one response"),
        ("~ x", "one response"),
        ("y + z ~ x", "one response"),
        ("y ~ x ~ z", "cannot be parsed"),
        ("y ~ x +", "cannot be parsed"),
        ("y ~ (x", "cannot be parsed"),
        ("y ~ x z", "cannot be parsed"),
        ("y ~ log(x +)", "not a valid expression"),
        ("y ~ 0", "no terms"),
        ("y ~ factor(g)", r"spells it C\(g\)"),
        ("y ~ x + as.factor(`a b`)", r"spells it C\(`a b`\)"),
        ("y ~ ns(x, 3)", r"spells it cr\(x, df=4\)"),
        ("y ~ ns(log(x), df=2)", r"spells it cr\(log\(x\), df=3\)"),
        ("y ~ relevel(factor(g), ref='w')", r"spells it C\(g, Treatment\('w'\)\)"),
        ("y ~ poly(x, 2, raw=TRUE)", "spells it True"),
        ("y ~ bs(x, knots=c(1.2, 1.5))", r"spells it \[1.2, 1.5\]"),
        ("y ~ I(x & z)", "comparisons in brackets"),
        ("y ~ I(k == '1')", "numbers with text"),
        ("y ~ I(g == k)", "numbers with text"),
        ("y ~ 2:x", "I\\(2"),
        ("y ~ 'x'", "backticks"),
        ("y ~ x + (1 | g)", "random effects"),
        ("y ~ I(2)", "uses no column"),
        ("y ~ dose", "no column 'dose'.*'a b'"),
        ("y ~ I(x.__class__)", "no column"),
        ("g ~ x", "response 'g'.*text"),
        ("flag ~ x", "true/false"),
        ("C(k) ~ x", "factor"),
        ("y ~ log(g)", "'g' is not one column of numbers"),
        ("y ~ log(z)", r"'log\(z\)' is infinite or undefined in \d+ row"),
        ("log(y) ~ x", r"'log\(y\)' is undefined in \d+ row.*position 1"),
        ("log(k) ~ x", "infinite"),
        ("y ~ I(9**9**9 * x)", "infinite"),
        ("y ~ I(x*1e200):I(z*1e200)", "rescale"),
        ("y ~ C(g, Treatment('v'))", "cannot code"),
        ("y ~ C(g, levels=['u', 'w'])", "'NA'"),
        ("y ~ C(x > 0)", "only one level"),
        ("y ~ bs(x, df=1)", "cannot compute"),
        ("y ~ poly(x, 1000000000)", "limit is 300 columns"),
        ("y ~ C(x):C(z)", r"40,000 or more columns.*'C\(x\):C\(z\)'.*ID column"),
        ("y ~ C(x) + C(z)", "399 or more columns"),
        ("y ~ (x + z + g + k)**40", "too many terms"),
        ("y ~ " + "*".join(f"I(x**{power})" for power in range(40)), "too many terms"),
        ("y ~ C(x)", "too few rows: 200 coefficient"),
        ("y ~ x + z + I(x - 2*z) + k", r"collinear: 'I\(x - 2 \* z\)' is .* of 'x', 'z';"),
        ("y ~ k + C(k)", r"collinear: 'C\(k\)\[T.2\]' is .* of 'k', 'C\(k\)\[T.1\]';"),
        ("y ~ I(0*x + 3)", "collinear.*'Intercept'"),
        ("y ~ I(0*x)", "zero in every row"),
        ("I(0.1*x + 7) ~ z + x", "perfect.*'Intercept', 'x',"),
        ("y ~ y", "perfect"),
        (None, "must be text"),
    ],
)
def test_bad_formulas(text, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        door(text)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (DATA.assign(x=[np.nan, *DATA.x[1:]]), "'x' has 1 missing.*position 0.*omit"),
        (DATA.assign(x=[np.inf, *DATA.x[1:]]), "'x' is infinite"),
        (DATA.assign(x=["n/a", *DATA.x[1:]]), "'x' mixes.*'n/a'"),
        (DATA.assign(x=pd.date_range("2020", periods=200)), "'x' must hold numbers"),
        (DATA.assign(x=["n/a", *map(str, DATA.x[1:].round(1))]), "numbers as text, such as 'n/a'"),
        (DATA.assign(x=1e307 * DATA.x), "'x' is too extreme"),
        (DATA.assign(x=1j), "'x' must hold numbers"),
        (DATA.assign(x=pd.Interval(0, 1)), "'x' must hold numbers"),
        (DATA.assign(y=2.0), "'y' is constant"),
        (DATA.rename(columns={"z": "x"}), "2 columns called 'x'"),
        (DATA[:3], "too few rows"),
        (DATA[:0], "no rows"),
        (make(400, 0).assign(x=[f"id{i}" for i in range(400)]), "400 or more columns.*'x'"),
        ({"y": [1, 2, 3], "x": [1, 2]}, "differ in length"),
        (np.ones((5, 2)), "DataFrame"),
    ],
)
def test_bad_data(data, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        door("y ~ x", data)


@pytest.mark.parametrize("n", [30, 3000, 200_000])
def test_rounding_is_told_from_a_small_spread(n):
    data = make(n, 1)
    data = data.assign(t=2e9 + data.z, tiny=1e-12 * data.x, huge=1e150 * data["a b"])
    assert door("I(1e9 + z + y/100) ~ t*g + tiny + huge", data)[0].p == 8
    for text in ("y ~ t + z", "y ~ g + I(0.1 + (g == 'u')/3)", "y ~ x + z + I(x/3 + 1e-5*z)"):
        with pytest.raises(ValueError, match="collinear"):
            door(text, data)
    with pytest.raises(ValueError, match="perfect"):
        door("I(z/7 + 1e12*tiny) ~ t + x", data)


def test_every_kind_of_table_and_column_gives_one_design():
    text = "y ~ x + g + h + k + flag"
    expected = door(text)[0]
    columns = {name: column.tolist() for name, column in DATA.items()}
    for data in (
        columns | {"h": DATA.h.array},
        pl.DataFrame(columns, schema_overrides={"h": pl.Enum(["lo", "hi"]), "g": pl.Categorical}),
        DATA.convert_dtypes(),
        DATA.convert_dtypes(dtype_backend="pyarrow"),
        DATA.astype({"g": object, "k": object, "flag": object}).assign(x=DATA.x.map(Decimal)),
        DATA.assign(h=DATA.h.cat.add_categories("unused")),
    ):
        sample = door(text, data)[0]
        assert sample.terms == expected.terms and np.array_equal(sample.design, expected.design)
        assert np.array_equal(sample.values, expected.values)


def test_names_and_integers_that_python_would_misread():
    data = DATA.rename(columns={"x": "C", "z": "Sepal.Length", "a b": 5, "flag": "log"})
    assert door("y ~ log(µg)", DATA.rename(columns={"x": "µg"}))[0].terms[1] == "log(µg)"
    assert door("y ~ k", DATA.assign(k="00" + DATA.k.astype(str)))[0].terms[1] == "k[T.001]"
    data["big"] = 3_000_000_000 * (DATA.k + 1)
    text = "y ~ log(C) + exp(`C`) + abs(Sepal.Length) + `5` + log + I(big**2) + C(h)"
    columns = [np.log(DATA.x), np.exp(DATA.x), abs(DATA.z), DATA["a b"], DATA.flag, data.big**2.0]
    np.testing.assert_allclose(door(text, data)[0].design[:, 1:-1].T, np.array(columns, float))


def test_rows_that_are_left_out_teach_nothing():
    data = DATA.assign(w=1.0, unused=np.nan)
    data.loc[100, ["x", "g"]] = [np.nan, "rare"]
    data.loc[101, ["w", "x"]] = [0, 1e9]
    data.loc[102, "w"] = np.nan
    sample, _, index = door("y ~ center(x) + g", data, weights="w", nan_policy="omit")
    assert np.array_equal(sample.design, door("y ~ center(x) + g", DATA[3:])[0].design)
    assert index.equals(DATA.index[3:]) and sample.n == 197
    assert door("y ~ .", data[["y", "z", "w"]][3:], weights="w")[0].terms == ("Intercept", "z")


def test_levels_that_json_cannot_hold_go_by_their_text():
    data = DATA.assign(band=pd.cut(DATA.x, 3), day=pd.to_datetime(DATA.k, unit="D"))
    sample, formula, _ = door("y ~ band + C(day)", data)
    stored = Formula.from_state(json.loads(json.dumps(formula.state())))
    assert sample.p == 5 and np.array_equal(design_of(stored, data[5:7])[0], sample.design[5:7])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"g": "v"}, "'g' has the level.*'v'.*not seen"),
        ({"k": 7}, r"'C\(k\)' has the level.*7"),
        ({"g": None}, "'g' has 1 missing"),
        ({"z": "0.5"}, "'z' must hold numbers"),
        ({"x": 9.0}, r"cannot compute 'bs\(x, df=4\)'.*beyond"),
    ],
)
def test_bad_new_rows(change, cause):
    formula, row = door("y ~ g + C(k) + z + bs(x, df=4)")[1], {"g": "u", "k": 1.0, "z": 0, "x": 1.5}
    assert design_of(formula, row)[0][0, :6].tolist() == [1, 1, 0, 1, 0, 0]
    assert design_of(formula, DATA[:0])[0].shape == (0, 10)
    with pytest.raises((ValueError, TypeError), match=cause):
        design_of(formula, row | change)


def test_a_state_of_the_wrong_shape_is_refused():
    state = door("y ~ g + center(x)")[1].state()
    for bad in (None, {}, state | {"terms": [1]}, state | {"levels": {"g": "uw"}}):
        with pytest.raises(ValueError, match="not valid"):
            Formula.from_state(bad)
    with pytest.raises(ValueError, match="the fit has"):
        design_of(Formula.from_state(state | {"terms": ["a", "b", "c", "d"]}), DATA)
