"""Options that are a pandas Series, beside data whose rows are in another order."""

import numpy as np
import pandas as pd
import pytest

import pmsn
from pmsn.sample.alignment import align
from tests import oracle

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.random(60), "y": oracle.draw("3", 60, 0)})
SORTED = DATA.sort_values("x")
OPTIONS = {
    "weights": pd.Series(np.where(DATA.y > 1, 5, 1)),
    "folds": pd.Series(RNG.integers(0, 3, 60)),
    "resolution": pd.Series(RNG.choice([0.1, 0.8], 60)),
    "censor_below": pd.Series(RNG.choice([-1, 0.4], 60)),
    "censor_above": pd.Series(RNG.choice([1, 9], 60)),
}
CALLS = {
    "fit": lambda **option: pmsn.fit(SORTED.y, **option).cv.score,
    "compare": lambda **option: pmsn.compare(SORTED.y, **option).to_numpy(float),
    "regress": lambda **option: pmsn.regress("y ~ x", SORTED, scale="1", **option).cv.score,
    "dict": lambda **option: pmsn.regress("y ~ x", dict(SORTED), scale="1", **option).cv.score,
    "fit_columns": lambda **option: pmsn.fit_columns(SORTED, **option)[["mu", "lam"]].to_numpy(),
}


@pytest.mark.filterwarnings("ignore:.*boundary")
@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_the_same_labels_in_another_order_are_matched_by_label(call, name):
    with pytest.warns(UserWarning, match=rf"{name} is a Series.*by label.*to_numpy") as caught:
        found = call(**{name: OPTIONS[name]})
    assert [each.filename for each in caught] == [__file__]
    assert np.array_equal(found, call(**{name: OPTIONS[name].loc[SORTED.index].to_numpy()}))


def test_groups_are_matched_by_label():
    high = (DATA.y > 0.7).rename("high")
    expected = DATA.groupby(high).y.mean().to_numpy()
    for by in (high, [high], [high, np.zeros(60)]):
        with pytest.warns(UserWarning, match="by is a Series.*by label"):
            fits = pmsn.fit_columns(SORTED[["y"]], lam=1e9, by=by)
        np.testing.assert_allclose(fits["mu"], expected)


def test_data_without_labels_are_matched_by_position():
    weights = OPTIONS["weights"].loc[SORTED.index]
    y = SORTED.y.to_numpy()
    expected = pytest.approx(np.average(y, weights=weights))
    assert pmsn.fit(y, 1e9, weights=weights).mu == expected
    assert pmsn.regress("y ~ 1", {"y": y}, 1e9, weights=weights).coef.iloc[0] == expected
    assert pmsn.fit_columns({"y": y}, 1e9, weights=weights)["mu"].iloc[0] == expected
    mixed = {"y": SORTED.y, "w": weights.to_numpy()}
    assert pmsn.fit_columns(mixed, 1e9, weights="w")["mu"].iloc[0] == expected


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index(["a", None, "c"]),
        pd.Index([1, "b", 2.5]),
        pd.date_range("2020", periods=3, tz="UTC"),
        pd.MultiIndex.from_arrays([list("aab"), [1, 2, 1]]),
        pd.CategoricalIndex(list("cab")),
        pd.IntervalIndex.from_arrays([0, 1, 2], [5, 6, 7]),
    ],
)
def test_any_kind_of_label_is_matched(labels):
    with pytest.warns(UserWarning, match="by label"):
        found = align("weights", pd.Series([1, 2, 3], labels).iloc[[2, 0, 1]], labels)
    assert found.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("labels", "given", "warning"),
    [
        (list("aab"), list("aab"), None),
        (list("aab"), list("aba"), "some repeat"),
        (list("abc"), list("abd"), "other index labels"),
        (list("abc"), [0, 1, 2], None),
        ([0, 1, 2], [7, 5, 3], None),
        ([0, 1, 2], pd.IntervalIndex.from_breaks([-0.5, 0.5, 1.5, 2.5])[::-1], None),
    ],
)
def test_other_labels_are_matched_by_position(labels, given, warning):
    option = pd.Series([1, 2, 3], given)
    if warning is None:
        assert align("weights", option, pd.Index(labels)) is option
        return
    with pytest.warns(UserWarning, match=f"{warning}.*by position"):
        assert align("weights", option, pd.Index(labels)) is option
