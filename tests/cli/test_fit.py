"""``pmsn fit``, run in this process."""

import csv
import io
import json
import re
import shlex
import sys
import warnings
from pathlib import Path

import matplotlib.image
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pmsn

rng = np.random.default_rng(0)
PLATE = pd.DataFrame({"ic50": rng.gamma(3, size=40), "Cell Count": rng.normal(50, 5, 40)})
PLATE.loc[3, "ic50"] = np.nan
ASSAY = PLATE.assign(drug=["a", "b"] * 20, dose=[1, 2, 5, 10, 20] * 8, count=[1, 2] * 20)


@pytest.fixture(autouse=True)
def _plate(run):
    PLATE.to_csv("plate.csv", index=False)


def strict_json(text):
    return {row["column"]: row for row in json.loads(text, parse_constant=pytest.fail)}


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--lam 2 --penalty ridge", {"lam": 2, "penalty": "ridge"}),
        ("--rule 1se --folds 4 --seed 7", {"rule": "1se", "folds": 4, "seed": 7}),
    ],
)
def test_json_and_csv_equal_the_library(run, flags, options):
    expected = pmsn.fit_columns(PLATE, **options)
    status, out, err = run(f"fit plate.csv --format json {flags}")
    assert (status, err) == (0, "")
    assert json.loads(out) == expected.reset_index(names="column").to_dict("records")
    rows = list(csv.DictReader(io.StringIO(run(f"fit plate.csv --format csv {flags}")[1])))
    assert list(rows[0]) == ["column", *expected.columns]
    assert [float(row["alpha"]) for row in rows] == expected["alpha"].tolist()


def test_the_table_places_a_mean_far_from_zero(run):
    y = PLATE["Cell Count"] + 1e9
    heading, line = run("fit plate.csv", pd.DataFrame({"y": y}))[1].splitlines()
    shown, fit = dict(zip(heading.split(), line.split(), strict=True)), pmsn.fit(y)
    assert float(shown["mu"]) == pytest.approx(fit.mu, rel=0, abs=0.01 * fit.sigma)
    assert float(shown["sigma"]) == pytest.approx(fit.sigma, rel=1e-3)


def test_the_table_gives_the_standard_deviation_beside_the_scale(run):
    heading, line = run("fit plate.csv --column ic50")[1].splitlines()[:2]
    shown = dict(zip(heading.split(), line.split(), strict=False))
    law = stats.skewnorm(float(shown["alpha"]), scale=float(shown["sigma"]))
    assert float(shown["sd"]) == pytest.approx(law.std(), rel=2e-3)
    assert law.std() < 0.9 * float(shown["sigma"])


def test_an_infinite_alpha_is_valid_json(run):
    y = np.array([1.0, 1.1, 1.3, 2, 4, 9])
    _, out, err = run("fit plate.csv --lam 0 --format json", pd.DataFrame({"up": y, "down": -y}))
    assert [row["alpha"] for row in strict_json(out).values()] == ["inf", "-inf"]
    assert err == "pmsn: note: alpha is infinite, which --lam cv avoids: 'up', 'down'\n"


def test_a_bad_column_keeps_its_row_and_the_rest_are_fitted(run):
    table = PLATE.assign(limit=[*range(39), "ND"], flat=1.0, well="A1", plate_id=range(40))
    status, out, err = run("fit plate.csv --format json", table)
    rows = strict_json(out)
    assert (status, list(rows)) == (0, ["ic50", "Cell Count", "limit", "flat"])
    assert rows["ic50"]["alpha"] == pmsn.fit(PLATE["ic50"].dropna()).alpha
    assert [rows["limit"][key] for key in ("n", "n_missing", "mu")] == [40, 0, None]
    assert re.match("row 41 holds 'ND'.*Censored data", rows["limit"]["error"])
    for told in "'limit' was not", "constant", "dates: 'well'", "identifiers: 'plate_id'":
        assert told in err
    assert re.search("limit +40 +0  not fitted: row 41", run("fit plate.csv")[1])
    assert run("fit plate.csv --column plate_id")[0] == 0
    for name, cause in ("limit", "'ND'"), ("well", "text"), ("flat", "constant"):
        status, out, err = run(f"fit plate.csv --column {name}")
        assert (status, out, cause in err) == (2, "", True)


def test_a_stalled_fit_and_a_warning_are_told(run, monkeypatch):
    fits = pmsn.fit_columns(PLATE).assign(converged=[True, False])

    def stalled(*_, **__):
        warnings.warn("first line\nsecond line", stacklevel=1)
        return fits

    monkeypatch.setattr(pmsn, "fit_columns", stalled)
    _, out, err = run("fit plate.csv")
    assert ["not converged" in line for line in out.splitlines()] == [False, False, True]
    assert re.fullmatch("pmsn: note: first line second line\n.*converge.*'Cell Count'\n", err)


def test_ctrl_c_keeps_the_old_output(run, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    Path("fits.csv").write_text("old")
    monkeypatch.setattr("pmsn.result.files.os.fsync", interrupted)
    assert run("fit plate.csv --output fits.csv") == (130, "", "pmsn: interrupted\n")
    assert Path("fits.csv").read_text() == "old"
    assert sorted(path.name for path in Path().iterdir()) == ["fits.csv", "plate.csv"]


def test_column_names_match_loosely_where_unique(run):
    out = run("fit plate.csv --format json --column ' cell  COUNT' --column IC50 --column ic50")[1]
    assert list(strict_json(out)) == ["Cell Count", "ic50"]
    assert run("fit plate.csv --column IC50", PLATE.assign(IC50=PLATE["ic50"]))[0] == 0
    assert "matches 'ic50', 'IC50'" in run("fit plate.csv --column Ic50")[2]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent.csv", "absent.csv: No such file"),
        (".", "directory"),
        ("empty", "empty: the file is empty"),
        ("binary", "is a binary file"),
        ("words", "no column is numeric"),
        ("doubtful", "--decimal ','"),
        ("plate.csv --column ic5o", "did you mean 'ic50'"),
        ("plate.csv --column zzz", "the columns are 'ic50', 'Cell Count'"),
        ("plate.csv --lam -1", "--lam"),
        ("plate.csv --lam nan", "--lam"),
        ("plate.csv --folds 1", "--folds"),
        ("plate.csv --jobs 0", "--jobs"),
        ("plate.csv --rows 5", "such as 13:21"),
        ("plate.csv --rows 9:3", "--rows must be"),
        ("plate.csv --rows 0:3", "counted from 1"),
        ("plate.csv --resolution 0", "above 0"),
        ("plate.csv --censor-below nan", "a number"),
        ("plate.csv --censor-below 2 --censor-above -1e3", "less than"),
        ("plate.csv --by drug", "no column 'drug'"),
        ("plate.csv --by cellcount --column cellcount", "both the --column and the --by"),
        ("plate.csv --lam shared --rule consistent", "consistent"),
        ("plate.csv --penalty lasso", "hyperbolic"),
        ("plate.csv --max-size 0.001", "raise it with --max-size"),
        ("plate.csv --output ./plate.csv", "is the input"),
        ("plate.csv --output link.png", "is the input"),
        ("plate.csv --plot link.png", "is the input"),
        ("plate.csv --output nowhere/fits.csv", "does not exist"),
        ("plate.csv --output fits.xlsx", "use .csv"),
        ("plate.csv --plot fit.doc", "must end in"),
    ],
)
def test_bad_input_gets_one_line(run, arguments, cause):
    files = {"empty": b"", "binary": bytes(range(256)), "words": b"a,b\nc,d\n"}
    for name, data in (files | {"doubtful": b'x\n"1,234"\n"2,345"\n'}).items():
        Path(name).write_bytes(data)
    Path("link.png").hardlink_to("plate.csv")
    before = Path("plate.csv").read_bytes()
    status, out, err = run(f"fit {arguments}")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("pmsn: error: ") and cause in err
    assert Path("plate.csv").read_bytes() == before


def test_standard_input(run, monkeypatch):
    with open("plate.csv") as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        assert "is the input" in run("fit - --output plate.csv")[2]
        assert run("fit -") == run("fit plate.csv")


def test_a_name_is_never_a_formula(run):
    names = ["=1+1", "+a", "-log p", "@x", "plain"]
    table = pd.DataFrame(dict.fromkeys(names, -PLATE["Cell Count"]))
    assert run("fit plate.csv --lam 1 --output fits.csv", table) == (0, "", "")
    fits = pd.read_csv("fits.csv")
    assert fits["column"].tolist() == ["'=1+1", "'+a", "'-log p", "'@x", "plain"]
    assert (fits["mu"] < 0).all()


def test_an_ascii_terminal_and_control_characters(run, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stdout", stream)
    assert run("fit plate.csv", PLATE.set_axis(["TNF-α", "é\x1b[2J"], axis=1))[0] == 0
    names = [line.split()[0] for line in stream.buffer.getvalue().splitlines()]
    assert names == [b"column", b"TNF-alpha", rb"\xe9\x1b[2J"]


@pytest.mark.parametrize(("count", "lam"), [(1, "cv"), (1, "0"), (5, "1"), (25, "1")])
def test_plots_take_any_name(run, count, lam):
    table = pd.DataFrame({rf"$\oops{i}$": PLATE["ic50"] ** (1 + i / 9) for i in range(count)})
    assert run(f"fit plate.csv --lam {lam} --plot fit.png", table)[0] == 0
    assert matplotlib.image.imread("fit.png")[..., :3].std() > 0.05


def test_the_examples_in_the_docs_and_the_help(run, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    shell = "".join(re.findall(r"```sh\n(.*?)```", page, re.S)) + run("fit --help")[1]
    commands = re.findall(
        r"^ *(?:cat \S+ \| )?pmsn ((?:fit|regress|demo).*?)(?:  .*)?$", shell, re.M
    )
    PLATE.to_excel("plate.xlsx", sheet_name="Run 2", index=False)
    ASSAY.assign(mutant=np.arange(len(ASSAY)) % 5 // 3, tissue=ASSAY["drug"]).to_csv(
        "assay.csv", index=False
    )
    lead = np.random.default_rng(0).lognormal(size=40).round(2)
    cells = np.where(lead < 0.5, "ND", lead.astype(str))
    pd.DataFrame({"lead": cells, "lod": 0.5, "depth": range(40)}).to_csv("lead.csv", index=False)
    assert len(commands) >= 10
    for command in set(commands):
        monkeypatch.setattr(sys, "stdin", io.StringIO(PLATE.to_csv(index=False)))
        assert run(command)[0] == 0, command
    assert pd.read_csv("fits.csv")["n"].tolist() == [39, 40]


def test_the_gdsc_table_is_readable(run, gdsc_folder):
    status, out, err = run(f"fit {shlex.quote(str(gdsc_folder / 'IC50_v17.csv.gz'))} --lam 1")
    assert (status, out.count("Drug_"), "not " in out) == (0, 265, False)
    assert max(map(len, out.splitlines())) <= 80
    assert "identifiers: 'COSMIC_ID'" in err
