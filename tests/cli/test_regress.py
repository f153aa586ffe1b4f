"""``pmsn regress``."""

import json
import warnings
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pmsn
from pmsn.cli.spelling import as_flags

rng = np.random.default_rng(2)
DATA = pd.DataFrame({"dose": [2, 10, 50] * 20, "x": rng.normal(size=60), "g": ["a", "b"] * 30})
DATA = DATA.assign(y=(3 + DATA["x"].abs() + rng.gamma(2, size=60)).round(2), w=[1, 2, 3, 1] * 15)


def summary(run, arguments, table=None):
    status, out, err = run(f"regress plate.csv {arguments} --format json", table)
    assert status == 0, err
    return pd.DataFrame(json.loads(out)).set_index("term"), err


def assert_equal(found, expected):
    assert list(found.index) == list(expected.summary().index)
    assert list(found) == ["estimate", "se", "lower", "upper", "notes", "pvalue"]
    np.testing.assert_allclose(found.iloc[:, :4].astype(float), expected.summary(), rtol=1e-6)
    notes = as_flags(" ".join(expected.notes), Namespace(scale=None, family=None))
    assert set(found["notes"]) == {notes}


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
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert_equal(found, pmsn.regress(formula, DATA, **options))
    warned = (as_flags(str(each.message), Namespace(scale=None)) for each in caught)
    assert err == "".join(f"pmsn: note: {text}\n" for text in warned)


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


@pytest.mark.parametrize(
    ("name", "factor", "levels"),
    [
        ("batch", "C(batch)", ["1.1", "1.10", "10.1", "2.1"]),
        ("site.id", "C(site.id)", ["007", "7", "8", "9"]),
        ("site id", "C(`site id`)", ["007", "7", "8", "9"]),
        ("lot", "C(lot)", ["1e3", "1000", "9007199254740992", "9007199254740993"]),
    ],
)
def test_levels_that_are_equal_as_numbers_stay_apart(run, name, factor, levels):
    table = DATA.assign(**{name: levels * 15})
    found, _ = summary(run, f"'y ~ 0 + {factor}' --lam 1e9", table)
    for level, mean in table.groupby(name)["y"].mean().items():
        assert found.loc[f"{factor}[{level}]", "estimate"] == pytest.approx(mean, rel=1e-5)


def test_such_levels_keep_their_order_and_gaps_and_are_never_merged(run):
    table = DATA.assign(batch=["10", "2.10", "2.1", "NA"] * 15)
    found, err = summary(run, "'y ~ C(batch)' --lam 1", table)
    assert list(found.index[1:-2]) == ["C(batch)[T.2.1]", "C(batch)[T.10]"]
    assert "'2.10', '2.1' are separate levels" in err and "left out 15 of 60" in err
    status, _, err = run("regress plate.csv 'y ~ C(batch) + x:batch'")
    assert status == 2 and "would merge the levels '2.10', '2.1'" in err


def test_a_no_break_space_makes_no_second_level(run):
    table = DATA.assign(g=["low dose", "low\xa0dose", "high dose"] * 20)
    found, _ = summary(run, "'y ~ g' --lam 1", table)
    assert list(found.index[:-2]) == ["Intercept", "g[T.low dose]"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("log(Y) ~ X + C(Dose) + G", "log(y) ~ x + C(dose) + g"),
        ("y ~ x + I(X**2) + cellcount", "y ~ x + I(x**2) + w"),
        ("Y ~ . - DOSE", "y ~ x + g + w"),
    ],
)
def test_names_match_as_they_do_for_column(run, typed, meant):
    found, _ = summary(run, f"'{typed}' --lam 1", DATA.rename(columns={"w": "Cell Count"}))
    expected = pmsn.regress(meant, DATA, 1).summary()
    np.testing.assert_allclose(found["estimate"], expected["estimate"], rtol=1e-6)


def test_an_exact_name_wins_and_an_unclear_one_is_refused(run):
    found, _ = summary(run, "'y ~ dose' --lam 1", DATA.assign(DOSE=DATA["x"]))
    assert_equal(found, pmsn.regress("y ~ dose", DATA, 1))
    assert "'Dose' matches 'dose', 'DOSE'" in run("regress plate.csv 'y ~ Dose'")[2]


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
