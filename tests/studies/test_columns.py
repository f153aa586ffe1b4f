import os
import signal
import subprocess
import sys
import time

import joblib
import numpy as np
import pandas as pd
import polars as pl
import psutil
import pyarrow as pa
import pytest

import pmsn
from tests import oracle


@pytest.fixture(scope="module")
def table():
    frame = pd.DataFrame({family: oracle.draw(family, 40, 0) for family in oracle.FAMILIES})
    frame.iloc[:3, 1] = np.nan
    return frame


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"lam": 0.3, "penalty": "ridge"},
        {"folds": np.arange(40) % 3, "weights": np.arange(40) % 4},
    ],
)
def test_each_row_is_a_fit(table, options):
    fits = pmsn.fit_columns(table, **options)
    assert list(fits.index) == list(table) and fits["n_missing"].tolist() == [0, 3] + [0] * 8
    assert (fits["error"] == "").all()
    for name, row in fits.drop(columns=["n_missing", "error"]).iterrows():
        fit = pmsn.fit(table[name], nan_policy="omit", **options)
        assert row.pop("notes") == " ".join(fit.notes)
        assert row.to_dict() == {field: getattr(fit, field) for field in row.index}


def test_a_bad_column_keeps_its_row_and_text_is_skipped():
    rows = [
        ["a", 1, 5, np.nan, 1, 1, "1", True],
        ["b", 2, 5, np.nan, np.inf, 2, "2", False],
        ["c", 4, 5, np.nan, 3, ">10", "3", True],
        ["d", 9, 5, 1.0, 4, 3, "5", True],
    ]
    names = ["name", "x", "x", "sparse", "inf", "censored", "strings", "flag"]
    frame = pd.DataFrame(rows, columns=names).assign(
        day=pd.date_range("2020", periods=4), nullable=pd.array([1, None, 3, 8], "Int64")
    )
    fits = pmsn.fit_columns(frame)
    assert list(fits.index) == [*names[1:-1], "nullable"]
    causes = ["^$", "constant", "at least 3", "infinite", ">10", "text", "^$"]
    assert all(fits["error"].str.contains(cause).iloc[at] for at, cause in enumerate(causes))
    assert (
        fits["converged"].tolist() == (fits["error"] == "").tolist() == fits["mu"].notna().tolist()
    )


def test_a_mostly_censored_column_does_not_vanish():
    fits = pmsn.fit_columns(pd.DataFrame({"x": [1.5, ">10", ">10", ">10"]}))
    assert ">10" in fits.loc["x", "error"]


@pytest.mark.parametrize(
    "dtype", [object, "string", "string[pyarrow]", pd.ArrowDtype(pa.string())], ids=str
)
def test_numbers_held_as_text_never_vanish(dtype):
    columns = {
        "stray": ["1.5", "2", "oops", "4", None],
        "censored": ["1.5", ">10", ">10", "<2", ">10"],
        "names": list("abcde"),
    }
    errors = pmsn.fit_columns(pd.DataFrame(columns, dtype=dtype))["error"]
    assert errors.str.extract("'(.*)'")[0].to_dict() == {"stray": "oops", "censored": ">10"}


def test_notes_come_last_and_are_empty_when_all_is_well():
    y = oracle.draw("3", 300, 0)
    fits = pmsn.fit_columns({"fine": y, "piled": np.minimum(y, 1.2), "constant": np.ones(300)})
    assert fits.columns[-1] == "notes"
    assert fits["notes"].str.contains("censor_above").tolist() == [False, True, False]
    assert fits.loc[["fine", "constant"], "notes"].tolist() == ["", ""]


def test_other_tables(table):
    expected = pmsn.fit_columns(table).to_numpy()
    masked = np.ma.array(table.fillna(99).to_numpy(), mask=table.isna().to_numpy())
    for other in (table.to_numpy(), masked, pl.DataFrame(table.to_dict("list")).fill_nan(None)):
        np.testing.assert_array_equal(pmsn.fit_columns(other).to_numpy(), expected)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"penalty": "lasso"}, "penalty"),
        ({"rul": "min"}, "no option 'rul'"),
        ({"folds": [0, 1]}, "label"),
        ({"weights": [1]}, "length"),
        ({"resolution": 0}, "resolution"),
        ({"censor_below": 2, "censor_above": 1}, "cross"),
        ({"weights": "count"}, "no column 'count'"),
        ({"by": "drug"}, "no column 'drug'"),
        ({"by": np.arange(3)}, "each of the 40 rows"),
        ({"lam": "common"}, "'shared'"),
        ({"lam": "shared", "rule": "consistent"}, "consistent"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"table": [1, 2, 3]}, "2-D"),
        ({"table": pd.DataFrame({"a": list("xyz")})}, "no numeric column"),
    ],
)
def test_a_bad_call_fails_at_once(table, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        pmsn.fit_columns(**{"table": table} | options)


def test_infinite_estimates_warn_once(table):
    with pytest.warns(UserWarning, match="boundary") as caught:
        pmsn.fit_columns(table, lam=0)
    assert len(caught) == 1


def test_progress_only_when_watched_or_asked(table, capsys, monkeypatch):
    monkeypatch.setattr("pmsn.display.progress._PATIENCE", 0)
    pmsn.fit_columns(table)
    assert capsys.readouterr() == ("", "")
    pmsn.fit_columns(table, progress=True)
    out, err = capsys.readouterr()
    assert out == "" and "100%" in err


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_change_nothing(table, backend):
    with joblib.parallel_config(backend=backend):
        fits = pmsn.fit_columns(table, n_jobs=2)
        one_lam = pmsn.fit_columns(table, "shared", n_jobs=2)
    pd.testing.assert_frame_equal(one_lam, pmsn.fit_columns(table, "shared"), check_exact=True)
    pd.testing.assert_frame_equal(fits, pmsn.fit_columns(table), check_exact=True)


@pytest.mark.slow
def test_on_a_dask_cluster(table):
    from distributed import Client, LocalCluster

    settings = {
        "n_workers": 2,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            fits = pmsn.fit_columns(table)
            one_lam = pmsn.fit_columns(table, "shared", by=np.arange(40) % 2, n_jobs=-1)
            study = pmsn.simulate(3, 30, 6, n_jobs=-1)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 14
    pd.testing.assert_frame_equal(fits, pmsn.fit_columns(table), check_exact=True)
    expected = pmsn.fit_columns(table, "shared", by=np.arange(40) % 2)
    pd.testing.assert_frame_equal(one_lam, expected, check_exact=True)
    pd.testing.assert_frame_equal(study, pmsn.simulate(3, 30, 6), check_exact=True)


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.slow
def test_ctrl_c_stops_the_workers():
    code = (
        "import signal, pmsn; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "pmsn.simulate(3, 100, 10**6, n_jobs=2)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE, text=True) as run:
        try:
            workers = []
            for _ in range(1500):
                time.sleep(0.2)
                workers = [x for x in psutil.Process(run.pid).children() if x.cpu_times().user > 3]
                if len(workers) >= 2:
                    break
            assert len(workers) == 2
            run.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in run.communicate(timeout=120)[1]
            assert not psutil.wait_procs(workers, timeout=60)[1]
        finally:
            run.kill()


def test_every_gdsc_drug_converges(gdsc_folder):
    fits = pmsn.fit_columns(pmsn.datasets.load_gdsc(gdsc_folder))
    assert len(fits) == 265 and fits["converged"].all() and np.isfinite(fits["alpha"]).all()
