"""``pmsn regress``."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pmsn

rng = np.random.default_rng(2)
DATA = pd.DataFrame({"dose": [2, 10, 50] * 20, "x": rng.normal(size=60), "g": ["a", "b"] * 30})
DATA = DATA.assign(y=(3 + DATA["x"].abs() + rng.gamma(2, size=60)).round(2), w=[1, 2, 3, 1] * 15)


def summary(run, arguments, table=None):
    status, out, err = run(f"regress plate.csv {arguments} --format json", table)
    assert status == 0, err
    return pd.DataFrame(json.loads(out)).set_index("term"), err


def assert_equal(found, expected):
    assert list(found.index) == list(expected.summary().index)
    assert list(found) == ["estimate", "se", "lower", "upper", "notes"]
    np.testing.assert_allclose(found.iloc[:, :4].astype(float), expected.summary(), rtol=1e-6)
    assert set(found["notes"]) == {" ".join(expected.notes)}


@pytest.mark.parametrize(
    ("formula", "flags", "options"),
    [
        ("log(y) ~ x + C(dose) + g", "--seed 3 --folds 5", {"seed": 3, "folds": 5}),
        (
            "y ~ .",
            "--weights w --lam 1 --penalty ridge",
            {"weights": "w", "lam": 1, "penalty": "ridge"},
        ),
        ("y ~ C(dose > 5)", "--censor-above 8 --lam 1", {"censor_above": 8, "lam": 1}),
    ],
)
def test_the_records_are_the_librarys_summary(run, formula, flags, options):
    found, err = summary(run, f"'{formula}' {flags}", DATA)
    assert_equal(found, pmsn.regress(formula, DATA, **options))
    assert err == ""


def test_gaps_are_left_out_and_counted(run):
    table = DATA.astype(object).assign(unused="12x")
    table.loc[4, "y"], table.loc[7, "g"], table.loc[9, "dose"] = "***", None, "NA"
    found, err = summary(run, "'y ~ g + C(dose)' --missing=*** --lam 1", table)
    assert_equal(found, pmsn.regress("y ~ g + C(dose)", DATA.drop([4, 7, 9]), 1))
    assert "left out 3 of 60 rows, from row 6, for gaps in 'dose', 'g', 'y'" in err


def test_a_censored_response(run):
    table = DATA.assign(y=DATA["y"].astype(object).mask(DATA["y"] >= 7, ">7"))
    found, err = summary(run, "'y ~ x' --lam 1", table)
    expected = pmsn.regress("y ~ x", DATA, 1, censor_above=7)
    np.testing.assert_allclose(found["estimate"], expected.summary()["estimate"], rtol=1e-6)
    assert f"{(DATA['y'] >= 7).sum()} above" in err


def test_terms_stay_text_in_every_output(run):
    table = DATA.assign(g=["+a", "NA", r"$\oops$"] * 20, site=["001", "007"] * 30)
    arguments = "regress plate.csv 'y ~ `=x` + g + C(site)' --lam 1"
    status, _, err = run(
        f"{arguments} --output o.csv --plot o.png", table.rename(columns={"x": "=x"})
    )
    assert status == 0 and "'NA' is a level" in err and Path("o.png").stat().st_size
    terms = ["'=x", "g[T.+a]", "g[T.NA]", "C(site)[T.007]", "sigma", "alpha"]
    assert pd.read_csv("o.csv")["term"].tolist() == ["Intercept", *terms]
    out = run(arguments)[1]
    assert "C(site)[T.007]" in out and "estimate" in out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("'y ~ z'", "'z'"),
        ("'y x'", "~"),
        ("'g ~ x'", "text"),
        ("'y ~ bad'", "'12x', which is not a number; if it is a factor, put it in C()"),
        ("'y ~ open(x)'", "open"),
        ("'y ~ x' --lam shared", "must be cv or a number"),
        ("'y ~ x' --pool", "--pool"),
        ("", "FORMULA"),
    ],
)
def test_bad_input_gets_one_line(run, arguments, cause):
    status, out, err = run(f"regress plate.csv {arguments}", DATA.assign(bad=[*range(59), "12x"]))
    assert (status, out, err.count("\n")) == (2, "", 1) and cause in err
