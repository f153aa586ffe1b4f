"""Real files, groups, pools, weights and limits, from the file to the output."""

import io
import json
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import pmsn

FILES = Path(__file__).parents[1] / "reference" / "files"
EXPECTED = json.loads((FILES / "expected.json").read_text())
rng = np.random.default_rng(1)
NAMES = ["NA", "007", "=1+1", r"$\oops$ <b>"]
LONG = pd.DataFrame(
    {"drug": NAMES * 30, "y": rng.gamma(4, size=120).round(3), "w": rng.integers(0, 4, 120)}
)
PLATE = pd.DataFrame(rng.gamma(4, size=(8, 4)).round(2), columns=list("pqrs"))


def fits(run, flags, table=None):
    status, out, err = run(f"fit plate.csv --format json {flags}", table)
    assert status == 0, err
    return json.loads(out), err


def assert_equal(row, fit):
    names = ["n", "mu", "sigma", "alpha", "lam", "loglik"]
    assert [row[name] for name in names] == pytest.approx([getattr(fit, n) for n in names])


@pytest.mark.parametrize("name", EXPECTED)
def test_the_reference_files(run, name):
    case = EXPECTED[name]
    # So large a penalty gives the normal fit, whose mu is the column's mean.
    file = shlex.quote(str(FILES / name))
    status, out, err = run(f"fit {file} --lam 1e9 --format json {case['options']}")
    assert status == 0 and case["note"] in err
    for row, (column, facts) in zip(json.loads(out), case["columns"].items(), strict=True):
        assert column in row["column"]
        assert (row["n"], row["mu"]) == (facts["n"], pytest.approx(facts["mean"]))


def test_a_note_names_the_options_that_work(run):
    assert "--rows 13:21" in run(f"fit {shlex.quote(str(FILES / 'two_plates.tsv'))} --lam 1")[2]
    table = "a;b\n" + "".join(f"{v};1,5\n" for v in ["-99,9", "2,5", "-99,90", "x", "3", "2,1"])
    assert "give --missing=x" in run("fit plate.csv --column a", table)[2]
    assert "give --missing=-99.9" in run("fit plate.csv --column a --missing x")[2]
    (row,), err = fits(run, "--column a --missing x --missing -99,9 --lam 1")
    assert (row["n"], row["n_missing"], err) == (3, 3, "")


@pytest.mark.parametrize("kind", ["csv", "large", "xlsx", "parquet"])
def test_groups_keep_their_names_and_order(run, kind):
    table = pd.concat([LONG] * 20) if kind == "large" else LONG
    if kind == "xlsx":
        table = table.replace("=1+1", "+1")
        table.to_excel("plate.csv.xlsx", index=False)
        Path("plate.csv.xlsx").rename("plate.csv")
    elif kind == "parquet":
        table.to_parquet("plate.csv")
    else:
        table.to_csv("plate.csv", index=False)
    rows, _ = fits(run, "--by DRUG --column y --lam 1")
    assert [[*row.items()][:2] for row in rows] == [
        [("group", name), ("column", "y")] for name in table["drug"].unique()
    ]
    assert_equal(rows[0], pmsn.fit(table["y"][table["drug"] == "NA"], lam=1))


@pytest.mark.parametrize(
    "names", [["007", "7", "NA"], ["10", "20", "no drug"], ["1.50", "1.5", "2"]]
)
def test_groups_that_look_like_numbers(run, names):
    for groups in names * 40, np.repeat(names, 40):
        rows, _ = fits(run, "--by drug --column y --lam 1", LONG.assign(drug=groups))
        assert [(row["group"], row["n"]) for row in rows] == [(name, 40) for name in names]


def test_groups_in_every_output(run):
    table = LONG.assign(bad=[*range(119), "12x"], drug=LONG["drug"].mask(LONG.index < 8))
    status, _, err = run("fit plate.csv --by drug --weights w --output o.csv --plot o.svg", table)
    assert status == 0 and "8 row(s) with no 'drug' form a group" in err
    written = pd.read_csv("o.csv", dtype={"group": str}, keep_default_na=False)
    assert written["group"].unique().tolist() == ["NA", "007", "'=1+1", NAMES[3], ""]
    assert written["n"][::2].tolist() == written["n"][1::2].tolist()
    assert written["error"][1::2].str.contains("row 121 holds '12x'").all()
    assert "y, drug = 007" in Path("o.svg").read_text(encoding="utf-8")
    lines = run("fit plate.csv --by drug --lam 1 --column y")[1].splitlines()
    assert [line.split()[:2] for line in lines[:3]] == [
        ["group", "column"],
        ["NA", "y"],
        ["007", "y"],
    ]


def test_a_panel_names_its_group_and_no_limit_but_its_own(run):
    y = np.random.default_rng(0).gamma(3, size=120).round(2)
    limits = np.repeat([1, 2], 60)
    cells = np.where(y < limits, [f"<{limit}" for limit in limits], y.astype(str))
    # June's lowest exact value is May's limit.
    cells[-1] = "1"
    table = pd.DataFrame({"Month": limits + 4, "Conc": cells})
    assert run("fit plate.csv --by month --lam 1 --plot o.svg", table)[0] == 0
    may, june = Path("o.svg").read_text(encoding="utf-8").split('id="axes_2"')
    assert "Conc, Month = 5" in may and "% ≤ 1" in may
    assert "Conc, Month = 6" in june and "≤ 1" not in june


def test_a_shared_lam(run):
    rows, err = fits(run, "--by drug --column y --lam shared --seed 3 --plot o.png", LONG)
    expected = pmsn.fit_columns(LONG[["drug", "y"]], "shared", by="drug", seed=3)
    assert {row["lam"] for row in rows} == set(expected["lam"]) and err == ""
    assert rows[0]["alpha"] == expected.loc[("NA", "y"), "alpha"]


def test_a_pool(run):
    (row,), err = fits(run, "--pool --plot o.png", PLATE.assign(row=list("ABCDEFGH")))
    assert_equal(row, pmsn.fit(PLATE.to_numpy().ravel()))
    assert row["column"] == "pooled" and "pooled 4 column(s)" in err
    table = PLATE.assign(g=["a", "b"] * 4, w=range(1, 9))
    rows, _ = fits(run, "--pool --by g --weights w --column p --column s --lam 1", table)
    half = table[1::2]
    assert_equal(rows[1], pmsn.fit([*half["p"], *half["s"]], 1, weights=[*half["w"]] * 2))
    status, _, err = run("fit plate.csv --pool", PLATE.assign(t=[*range(7), "OVER"]))
    assert status == 2 and "'t' cannot be pooled: row 9 holds 'OVER'" in err


def test_weights(run):
    (row,), _ = fits(run, "--weights w", LONG)
    assert_equal(row, pmsn.fit(LONG["y"].repeat(LONG["w"])))
    (row,), err = fits(run, "--weights w --lam 1", LONG.assign(w=[None, *[0.5] * 119]))
    assert row["n"] == 59.5 and "1 row(s) with no weight, from row 2" in err
    for cell, cause in (-1, "row 2 is negative"), ("1x", "holds '1x'"), (">1", "censored"):
        status, _, err = run("fit plate.csv --weights w", LONG.assign(w=[cell, *[1] * 119]))
        assert status == 2 and cause in err
    assert "holds text" in run("fit plate.csv --weights drug", LONG)[2]


@pytest.mark.parametrize(
    "options", [{"resolution": 1}, {"censor_above": 6}, {"censor_below": 2, "resolution": 1}]
)
def test_rounding_and_limits(run, options):
    y = LONG["y"].round()
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in options.items())
    (row,), _ = fits(run, f"{flags} --lam 1 --plot o.png", y.to_frame())
    assert_equal(row, pmsn.fit(y, 1, **options))


@pytest.mark.parametrize("flags", ["--column y", "--pool"])
def test_cells_beyond_a_limit_are_censored(run, flags):
    y = LONG["y"].to_numpy()
    low, high = y < 1.5, y > 7
    cells = np.select([low, high], ["<1,5", "> 7"], [str(v).replace(".", ",") for v in y])
    table = "y;z\n" + "".join(f"{cell};\n" for cell in cells) + "NA;3\n"
    (row,), err = fits(run, f"{flags} --lam 1 --plot o.png", table)
    exact = [*y[~low & ~high], *[3] * (flags == "--pool")]
    data = stats.CensoredData(exact, left=[1.5] * low.sum(), right=[7] * high.sum())
    assert_equal(row, pmsn.fit(data, 1))
    assert f"{low.sum()} below a limit and {high.sum()} above" in err


@pytest.mark.parametrize("side", [1, -1])
def test_a_stated_limit_stays_where_it_is_under_a_resolution(run, side):
    y = stats.skewnorm.rvs(3, 2.75, 2, size=20_000, random_state=np.random.default_rng(0))
    beyond = "<3" if side == 1 else ">-3"
    cells = np.where(y < 3, beyond, (side * y).round().astype(int).astype(str))
    (row,), _ = fits(run, "--resolution 1 --lam 0", pd.DataFrame({"y": cells}))
    # SciPy's likelihood of the same bins, in which the 3s begin at the limit.
    edges = np.r_[-np.inf, 3, np.arange(3.5, y.max() + 1)]
    counts = np.histogram(y, edges)[0]

    def loss(point):
        return -counts @ np.log(np.diff(stats.skewnorm.cdf(edges, *point)))

    best = optimize.minimize(loss, [3, 2.75, 2], method="Nelder-Mead")
    assert side * row["mu"] == pytest.approx(stats.skewnorm.mean(*best.x), abs=1e-3)
    assert side * row["alpha"] == pytest.approx(best.x[0], abs=0.01)


def test_a_no_break_space_makes_no_second_group(run):
    table = LONG.assign(drug=["low dose", "low\xa0dose", "high dose"] * 40)
    rows, _ = fits(run, "--by drug --column y --lam 1", table)
    assert [(row["group"], row["n"]) for row in rows] == [("low dose", 80), ("high dose", 40)]


def test_notes_are_in_every_output(run):
    y = np.r_[rng.normal(0, 1, 250), rng.normal(9, 1, 250)]
    told = " ".join(pmsn.fit(y).notes)
    (row,), _ = fits(run, "", pd.DataFrame({"y": y}))
    assert row["notes"] == told != ""
    assert pd.read_csv(io.StringIO(run("fit plate.csv --format csv")[1]))["notes"][0] == told
    out = run("fit plate.csv")[1]
    assert out.splitlines()[1].endswith(" [1]") and f"[1] {told}" in " ".join(out.split())


def test_csv_keeps_its_names_on_a_windows_console(run, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", stream)
    names = ["TNF-α", "TNF-alpha", "µM", "доза"]
    status, _, err = run("fit plate.csv --lam 1 --format csv", PLATE.set_axis(names, axis=1))
    assert status == 0 and "in UTF-8" in err
    assert pd.read_csv(io.BytesIO(stream.buffer.getvalue()))["column"].tolist() == names


def test_a_place_that_cannot_be_written_is_found_before_reading(run, monkeypatch):
    def refuse(**_):
        raise PermissionError(13, "Permission denied")

    Path("old.csv").write_text("old")
    Path("kept.png").touch(0o444)
    assert "kept.png: it is read-only" in run("fit absent.csv --plot kept.png")[2]
    # The superuser may write anywhere, so the folder's refusal is acted.
    monkeypatch.setattr("tempfile.NamedTemporaryFile", refuse)
    for command in "fit absent.csv", "regress absent.csv y~x":
        assert "old.csv: its folder is not writable" in run(f"{command} --output old.csv")[2]
