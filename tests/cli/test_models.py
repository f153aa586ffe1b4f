"""--family, --nu, --level and --scale."""

import io
import shlex

import numpy as np
import pandas as pd
import pytest

import pmsn

rng = np.random.default_rng(3)
DATA = pd.DataFrame({"x": rng.normal(size=160), "g": ["a", "b"] * 80, "dose": [2, 2, 10, 10] * 40})
DATA["w"] = rng.uniform(1, 2, 160)
DATA["y"] = DATA["x"] + np.where(DATA["g"] == "a", 1, 4) * rng.gamma(4, size=160)


def results(run, command, table=DATA):
    status, out, err = run(f"{command} --lam 1 --format csv", table)
    assert status == 0, err
    return pd.read_csv(io.StringIO(out), index_col=0)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--level 0.9", {"level": 0.9}),
        ("--family skew_t", {"family": "skew_t"}),
        ("--family skew_t --nu 4 --level 0.8", {"family": "skew_t", "nu": 4, "level": 0.8}),
    ],
)
def test_fit_equals_fit_columns(run, flags, options):
    found = results(run, f"fit plate.csv --column y {flags}")
    expected = pmsn.fit_columns(DATA[["y"]], lam=1, **options)
    assert list(found) == list(expected)
    np.testing.assert_allclose(found.iloc[:, :-3], expected.iloc[:, :-3], rtol=1e-6)
    words = run(f"fit plate.csv --column y --lam 1 {flags}")[1].split()
    assert ("nu" in words) == ("family" in options)
    assert ("alpha_upper" in words) == ("level" in options)


@pytest.mark.parametrize(
    ("formula", "flags", "options"),
    [
        ("y ~ x + g", "--scale", {"scale": True}),
        ("y ~ x", "--scale '~ g + C(dose)'", {"scale": "g + C(dose)"}),
        ("y ~ x", "--scale .", {"scale": "x + g + dose + w"}),
        (
            "y ~ g + offset(x)",
            "--scale 'g + offset(-0.5 * log(W))'",
            {"scale": "g + offset(-0.5 * log(w))"},
        ),
        ("y ~ x", "--scale g --family skew_t", {"scale": "g", "family": "skew_t"}),
    ],
)
def test_regress_equals_the_function(run, formula, flags, options):
    found = results(run, f"regress plate.csv '{formula}' {flags}")
    expected = pmsn.regress(formula, DATA, lam=1, **options)
    assert list(found) == ["estimate", "se", "lower", "upper", "notes", "pvalue"]
    assert list(found.index) == list(expected.summary().index)
    np.testing.assert_allclose(found.iloc[:, :4], expected.summary(), rtol=1e-5)
    np.testing.assert_allclose(found["pvalue"][expected.coef.index], expected.pvalues, rtol=1e-4)
    of_term = expected.anova()["pvalue"]["log_sigma[g]"]
    assert found["pvalue"]["log_sigma[g[T.b]]"] == pytest.approx(of_term, rel=1e-3, abs=0)
    assert list(found["pvalue"].isna()) == list(found.index.isin(["sigma", "alpha", "nu"]))


def test_a_gap_that_only_the_scale_reads_is_counted(run):
    table = DATA.assign(w=DATA["w"].mask(DATA.index == 4))
    status, _, err = run("regress plate.csv y~x --scale w --lam 1", table)
    assert status == 0 and "left out 1 of 160 rows, from row 6, for gaps in 'w'" in err


def test_the_advice_on_unequal_spread_comes_once_and_can_be_typed(run):
    table = DATA.rename(columns={"g": "the group"})
    command = "regress plate.csv 'y ~ x + `the group`' --lam 1"
    _, out, err = run(command, table)
    assert (out + err).count("The spread changes") == 1 and "scale=" not in out + err
    advice = out.split("Refit with ")[1].split(", or keep")[0]
    assert shlex.split(advice) == ["--scale", "`the group`"]
    status, out, err = run(f"{command} {advice}")
    assert status == 0 and "The spread changes" not in out + err
    assert run(f"{command} --format csv")[2].count("The spread changes") == 1


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit plate.csv --nu 4", "needs --family skew_t"),
        ("fit plate.csv --family skew_t --nu 1", "above 1"),
        ("fit plate.csv --level 95", "between 0 and 1"),
        ("regress plate.csv y~x --scale gg", "'gg'"),
        ("regress plate.csv y~x --scale y", "cannot follow the response"),
        ("regress plate.csv y~. --scale w --weights w", "in place of the dot"),
    ],
)
def test_mistakes_are_named(run, command, message):
    status, _, err = run(command, DATA)
    assert status == 2 and message in err, err
