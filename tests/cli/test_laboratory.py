"""A laboratory's file: columns of limits, and cells such as ND."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

import pmsn

rng = np.random.default_rng(5)
X = rng.normal(size=80).round(2)
LOD = np.tile([1.5, 2.5], 40)
TRUE = np.exp(0.3 * X + rng.gamma(4, 0.3, size=80)).round(3)
BELOW = TRUE < LOD
AT_LIMIT = np.maximum(TRUE, LOD)
FIRST_ROW = BELOW.argmax() + 2
FIELDS = ["n", "mu", "sigma", "alpha", "loglik"]


def lab(mark="ND", **columns):
    return pd.DataFrame({"lead": np.where(BELOW, mark, TRUE.astype(str)), "lod": LOD, **columns})


def records(run, command, table=None):
    status, out, err = run(f"{command} --lam 1 --format json", table)
    assert status == 0, err
    return pd.DataFrame(json.loads(out)), err


def assert_fit(row, y, **options):
    fit = pmsn.fit(y, lam=1, **options)
    assert [row[name] for name in FIELDS] == pytest.approx([getattr(fit, name) for name in FIELDS])


@pytest.mark.parametrize(
    "mark", ["ND", "BDL", "n.d.", "<LOD", "< LOQ", "<LLOQ", "<MDL", "BLQ", "not detected"]
)
def test_an_undetected_cell_is_below_the_limit_of_its_row(run, mark):
    fits, err = records(run, "fit plate.csv --censor-below LOD", lab(mark))
    assert list(fits["column"]) == ["lead"]
    ends = np.where(BELOW, -np.inf, TRUE), AT_LIMIT
    assert_fit(fits.iloc[0], pd.IntervalIndex.from_arrays(*ends, closed="both"))
    assert f"{BELOW.sum()} cell(s), such as {mark!r}" in err
    assert err.count("note:") == 1


def test_an_undetected_cell_stays_below_a_limit_that_lies_between_rounded_values(run):
    table = lab().assign(lead=np.where(BELOW, "ND", TRUE.round().astype(str)))
    fits, _ = records(run, "fit plate.csv --censor-below lod --resolution 1", table)
    ends = np.where(BELOW, -np.inf, TRUE.round() - 0.5), np.where(BELOW, LOD, TRUE.round() + 0.5)
    assert_fit(fits.iloc[0], pd.IntervalIndex.from_arrays(*ends))


def test_a_number_is_a_limit_too_and_stated_limits_stay(run):
    table = lab().drop(columns="lod")
    table.loc[79, "lead"] = ">9"
    fits, _ = records(run, "fit plate.csv --censor-below 2.5", table)
    high = np.r_[np.maximum(TRUE, 2.5)[:79], np.inf]
    low = np.r_[np.where(TRUE <= 2.5, -np.inf, TRUE)[:79], 9]
    assert_fit(fits.iloc[0], pd.IntervalIndex.from_arrays(low, high, closed="both"))


def test_every_option_may_be_a_column_with_groups_and_pools(run):
    top = np.tile([8.0, np.nan], 40)
    step = np.tile([0.001, 0.01], 40)
    table = lab(top=top, step=step, site=np.repeat(["a", "b"], 40))
    flags = "--censor-below lod --censor-above top --resolution step"
    options = {"censor_below": LOD, "censor_above": np.nan_to_num(top, nan=np.inf)}
    options["resolution"] = step
    fits, err = records(run, f"fit plate.csv {flags} --by site --plot fits.png", table)
    assert "40 row(s) have no limit for --censor-above, from row 3" in err
    assert_fit(fits.iloc[1], AT_LIMIT[40:], **{key: each[40:] for key, each in options.items()})
    fits, _ = records(run, f"fit plate.csv {flags} --pool", table.assign(again=table["lead"]))
    doubled = {key: np.tile(each, 2) for key, each in options.items()}
    assert_fit(fits.iloc[0], np.tile(AT_LIMIT, 2), **doubled)


@pytest.mark.parametrize(
    ("formula", "limit", "limits"),
    [
        ("lead ~ .", "lod", LOD),
        ("log(lead) ~ x", "'log(lod)'", np.log(LOD)),
        ("log(lead) ~ x", "0.92", 0.92),
        ("sqrt(lead) ~ x", "1.6", 1.6),
    ],
)
def test_a_regression_has_its_limit_in_the_units_of_the_left_side(run, formula, limit, limits):
    found, _ = records(run, f"regress plate.csv '{formula}' --censor-below {limit}", lab(x=X))
    data = {"lead": TRUE, "x": X}
    expected = pmsn.regress(formula, data, lam=1, censor_below=limits).summary()
    assert list(found["term"]) == list(expected.index)
    np.testing.assert_allclose(found[list(expected)].astype(float), expected, rtol=1e-5)


def test_a_limit_in_the_wrong_units_is_refused_with_the_cure(run):
    status, _, err = run("regress plate.csv 'log(lead) ~ x' --censor-below lod", lab(x=X))
    assert status == 2
    assert shlex.split(err.split("give ")[-1]) == ["--censor-below", "log(lod)"]


@pytest.mark.parametrize("command", ["fit plate.csv --column lead", "regress plate.csv lead~1"])
def test_an_undetected_cell_needs_a_limit(run, command):
    status, _, err = run(command, lab())
    assert status == 2 and f"row {FIRST_ROW} holds 'ND'" in err and "--censor-below" in err
    status, _, err = run(f"{command} --missing ND --lam 1")
    assert status == 0 and err.count("biases the fit") == 1
    table = lab()
    table.loc[FIRST_ROW - 2, "lod"] = np.nan
    status, _, err = run(f"{command} --censor-below lod", table)
    assert status == 2 and f"row {FIRST_ROW} is below a limit" in err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit plate.csv --censor-below lods", "a number or a column: no column 'lods'; did you"),
        ("fit plate.csv --censor-below lod --column lod", "both the --column and the --censor"),
        ("fit plate.csv --censor-below lead", f"row {FIRST_ROW} holds 'ND'"),
        ("fit plate.csv --censor-below lod --censor-above 2", "row 3 (and 39 more) needs"),
        ("fit plate.csv --resolution x", "needs a --resolution above 0"),
        ("fit plate.csv --resolution step", "row 81 has no --resolution"),
        ("fit plate.csv --censor-below 'log(x)'", "has no value of --censor-below 'log(x)'"),
        ("fit plate.csv --column typo --censor-below lod", "row 81 holds '1x'"),
        ("regress plate.csv x~lead --censor-below lod", "only the response may be censored"),
        ("regress plate.csv 'I(-lead) ~ x' --censor-below -30", "must rise with 'lead'"),
        ("regress plate.csv 'center(lead) ~ x' --censor-below 0", "depends on all the values"),
    ],
)
def test_what_cannot_be_meant_is_refused(run, command, message):
    table = lab(x=X, step=[0.1] * 79 + [None], typo=[*lab()["lead"][:79], "1x"])
    status, _, err = run(command, table)
    assert status == 2 and message in err, err
