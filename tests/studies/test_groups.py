"""`by=`, and options that go with a table's rows."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import pmsn
from tests import oracle

LONG = pd.DataFrame(
    {
        "drug": np.resize(["NA", "007", "=b"], 90),
        "plate": np.arange(90) % 2,
        "a": oracle.draw("3", 90, 0),
        "b": np.where(np.arange(90) % 10, oracle.draw("normal", 90, 1), np.nan),
    },
    index=np.zeros(90, int),
)
FIELDS = ["n", "mu", "sigma", "theta", "lam", "loglik"]


def assert_row(row, fit):
    assert row[FIELDS].tolist() == pytest.approx([getattr(fit, name) for name in FIELDS], abs=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": np.arange(90) % 4, "folds": np.arange(90) % 5},
        {"weights": np.linspace(0.5, 2, 90), "censor_above": np.linspace(1, 2, 90)},
    ],
)
def test_each_row_is_a_fit_of_its_group(options):
    table = LONG.drop(columns="plate")
    fits = pmsn.fit_columns(table, by="drug", **options)
    assert fits.index.names == ["group", "column"]
    assert list(fits.index) == [(drug, name) for drug in ("007", "=b", "NA") for name in "ab"]
    assert fits["n_missing"].tolist() == [0, 3] * 3
    for (drug, name), row in fits.iterrows():
        rows = (LONG["drug"] == drug).to_numpy()
        own = {option: values[rows] for option, values in options.items()}
        assert_row(row, pmsn.fit(LONG[name][rows], nan_policy="omit", **own))
    named = pmsn.fit_columns(table.assign(**options), by="drug", **{key: key for key in options})
    pd.testing.assert_frame_equal(named, fits)


def test_ways_to_give_the_groups():
    expected = pmsn.fit_columns(LONG, 1.0, by="plate")
    assert list(expected.index) == [(0, "a"), (0, "b"), (1, "a"), (1, "b")]
    for table, by in (
        (LONG[["a", "b"]], LONG["plate"]),
        (LONG[["a", "b"]], LONG["plate"].to_numpy()),
        (pl.DataFrame(LONG.to_dict("list")), "plate"),
    ):
        pd.testing.assert_frame_equal(pmsn.fit_columns(table, 1.0, by=by), expected)
    both = pmsn.fit_columns(LONG, 1.0, by=["plate", "drug"])
    assert both.index.names == ["plate", "drug", "column"] and len(both) == 12
    assert_row(both.loc[0, "NA", "a"], pmsn.fit(LONG["a"].iloc[::6], 1.0))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_no_row_is_lost_to_a_missing_label_or_a_small_group(dtype):
    drug = pd.array([None] * 20 + ["rare"] + ["usual"] * 69, dtype)
    fits = pmsn.fit_columns(LONG[["a"]].assign(drug=drug), by="drug")
    assert fits["n"].tolist() == [1, 69, 20] and pd.isna(fits.index[-1][0])
    assert fits["error"].str.contains("at least 3").tolist() == [True, False, False]


def test_a_group_that_cannot_be_cross_validated_spoils_no_other():
    folds = np.where(LONG["plate"] == 0, 0, np.arange(90) % 3)
    errors = pmsn.fit_columns(LONG[["plate", "a"]], by="plate", folds=folds)["error"]
    assert "2 different labels" in errors[0, "a"] and errors[1, "a"] == ""


def test_columns_of_intervals_in_every_spelling():
    y = np.round(3 * LONG["a"].to_numpy())
    bins = pd.IntervalIndex.from_arrays(y - 0.5, y + 0.5)
    days = pd.interval_range(pd.Timestamp("2020"), periods=90)
    table = {
        "bins": bins,
        "cut": pd.cut(y, np.arange(-9.5, 20)),
        "objects": list(bins),
        "scipy": stats.CensoredData.interval_censored(y - 0.5, y + 0.5),
    }
    fits, expected = pmsn.fit_columns(table | {"days": days}), pmsn.fit(y, resolution=1)
    assert list(fits.index) == list(table)
    for _, row in pd.concat([fits, pmsn.fit_columns({"y": y}, resolution=1)]).iterrows():
        assert_row(row, expected)
    assert "method='em'" in pmsn.fit_columns(table, method="em").loc["bins", "error"]


def test_censored_data_cannot_be_matched_to_rows():
    y = LONG["a"].to_numpy()
    table = {"y": stats.CensoredData.right_censored(np.minimum(y, 1), y >= 1)}
    assert_row(pmsn.fit_columns(table).loc["y"], pmsn.fit(y, censor_above=1))
    with pytest.raises(ValueError, match="regroups"):
        pmsn.fit_columns(table, by=LONG["plate"])


def test_a_label_typed_with_a_no_break_space_is_the_same_group():
    labels = np.resize(["site a", "site\u00a0a", "site b"], 60)
    fits = pmsn.fit_columns({"y": oracle.draw("3", 60, 0)}, 1.0, by=labels)
    assert fits["n"].to_dict() == {("site a", "y"): 40, ("site b", "y"): 20}
