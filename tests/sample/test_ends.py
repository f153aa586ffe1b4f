"""Every spelling of inexact data, and what is refused, without a fit."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import pmsn
from pmsn.sample.checks import check_sample
from pmsn.sample.regression import check_regression
from pmsn.sample.table import as_frame

INF = np.inf


def intervals(low, high):
    return pd.IntervalIndex.from_arrays(low, high, closed="both")


def ends(sample):
    return list(zip(sample.low.tolist(), sample.high.tolist(), strict=True))


def test_a_value_at_or_past_a_limit_is_only_known_to_be_so():
    sample = check_sample([-INF, 1, 2, 3, 4, 9, INF], censor_below=1, censor_above=4)
    assert ends(sample) == [(-INF, 1)] * 2 + [(2, 2), (3, 3)] + [(4, INF)] * 3
    assert sample.values.tolist() == [1, 1, 2, 3, 4, 4, 4]


def test_a_rounded_value_at_a_limit_is_open_on_that_side():
    expected = [(-INF, 1.5)] * 2 + [(1.5, 2.5), (2.5, 3.5)] + [(3.5, INF)] * 2
    y = np.array([0, 1, 2, 3, 4, 9.0])
    # A limit between two steps censors the same values as one on the next step.
    for below, above in [(1, 4), (1.5, 3.5), (1.25, 3.25)]:
        sample = check_sample(y, resolution=1, censor_below=below, censor_above=above)
        assert ends(sample) == expected
    recorded = intervals([-INF, -INF, 2, 3, 4, 4], [1, 1, 2, 3, INF, INF])
    assert ends(check_sample(recorded, resolution=1)) == expected


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([(-INF, 3), 3, 4, 5], [(-INF, 3), (3, 3.5), (3.5, 4.5), (4.5, 5.5)]),
        ([(-INF, 3), 3, 4, (4, INF)], [(-INF, 3), (3, 3.5), (3.5, 4), (4, INF)]),
        ([(-INF, 2.75), 3, 4, 5], [(-INF, 2.75), (2.75, 3.5), (3.5, 4.5), (4.5, 5.5)]),
        ([(-INF, 0.5), 1, 2, 3], [(-INF, 0.5), (0.5, 1.5), (1.5, 2.5), (2.5, 3.5)]),
        ([(-INF, 3), 6, 7, 8], [(-INF, 3), (5.5, 6.5), (6.5, 7.5), (7.5, 8.5)]),
        # A higher limit, or one with a value below it, did not apply to every row.
        ([(-INF, 3), (-INF, 5), 3, 5], [(-INF, 3), (-INF, 5), (3, 3.5), (4.5, 5.5)]),
        ([(-INF, 3), 2, 3, 4], [(-INF, 3), (1.5, 2.5), (2.5, 3.5), (3.5, 4.5)]),
        ([(-INF, 19), (20, 29), (30, INF)], [(-INF, 19.5), (19.5, 29.5), (29.5, INF)]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*states a limit")
def test_a_stated_limit_is_not_rounded(given, expected):
    low, high = np.array([np.broadcast_to(cell, 2) for cell in given], float).T
    assert ends(check_sample(intervals(low, high), resolution=1)) == expected
    mirrored = check_sample(intervals(-high, -low), resolution=1)
    assert ends(mirrored) == [(-upper, -lower) for lower, upper in expected]


def test_a_stated_limit_joins_the_values_that_an_option_censors_there():
    y = intervals([-INF, 3, 4, 5], [3, 3, 4, 5])
    assert ends(check_sample(y, resolution=1, censor_below=3))[:2] == [(-INF, 3.5)] * 2


def test_rounded_values_above_a_stated_limit_recover_their_distribution():
    truth = stats.skewnorm(3, loc=2.75, scale=2)
    y = truth.ppf((np.arange(20_000) + 0.5) / 20_000)
    cells = intervals(np.where(y < 3, -INF, y.round()), np.where(y < 3, 3, y.round()))
    fit = pmsn.fit_q(cells, resolution=1)
    assert (fit.mu, fit.alpha) == pytest.approx((truth.mean(), 3), rel=0.01)


def test_rounding_error_does_not_move_a_value_off_its_limit():
    y = [0.5, 0.6, 0.7, 0.1 + 0.7, 0.1 * 12, 0.8]
    assert y[3] < 0.8
    sample = check_sample(y, resolution=0.1, censor_above=0.8)
    assert ends(sample)[3:] == [(0.8 - 0.05, INF)] * 3


def test_options_may_have_a_value_for_each_row_and_follow_it_past_gaps():
    sample = check_sample(
        [1, np.nan, 2, 3, 8, 5],
        [1, 1, 1, 1, 1, 0],
        "omit",
        resolution=pl.Series([1, None, 2, 4, 2, None]),
        censor_above=pd.Series([INF, np.nan, 9, 9, 6, 0]),
    )
    assert ends(sample) == [(0.5, 1.5), (1, 3), (1, 5), (5, INF)]


def test_limits_apply_to_intervals():
    sample = check_sample(pd.IntervalIndex.from_breaks([0, 1, 2, 3, 4, 5]), censor_above=3)
    assert ends(sample) == [(0, 1), (1, 2), (2, 3), (3, INF), (3, INF)]


def test_gaps_among_intervals():
    expected = [(0, 1), (2, 2), (3, INF)]
    bins = intervals([0, np.nan, 2, -INF, 3], [1, np.nan, 2, INF, INF])
    cells = [pd.Interval(0, 1), None, 2, np.nan, pd.Interval(3, INF)]
    for y in (bins, bins.array, pd.Series(bins), pd.Categorical(bins), cells, pd.Series(cells)):
        assert ends(check_sample(y, nan_policy="omit")) == expected
        with pytest.raises(ValueError, match=r"2 missing.*position 1"):
            check_sample(y)
    assert ends(check_sample(iter(cells), nan_policy="omit")) == expected


def test_data_that_turn_out_exact_are_a_plain_sample():
    y = [1.0, 2, 4, 9]
    for sample in (
        check_sample(intervals(y, y)),
        check_sample(stats.CensoredData(y)),
        check_sample(y, censor_above=10, censor_below=-INF),
        check_sample(y, resolution=1e-300),
        check_sample([*y, 20], [1, 1, 1, 1, 0], censor_above=10),
    ):
        assert sample.plain and sample.values.tolist() == y


def test_weights_are_whole_if_those_that_are_kept_are():
    assert check_sample([1, 2, np.nan], [2.0, 1, 0.5], "omit").weights.dtype.kind == "i"
    assert check_sample([1, 2, 3], [2.0, 1, 0.5]).n == 3.5


def test_the_input_is_not_changed_or_frozen():
    low = np.array([0, 1, 2, -INF])
    bins = pd.arrays.IntervalArray.from_arrays(low, [1, 2, 3, INF])
    check_sample(bins, nan_policy="omit")
    assert low.flags.writeable and bins[3].left == -INF


def backwards():
    data = stats.CensoredData(interval=[[0.0, 1], [1, 2], [2, 3]])
    data._interval = data._interval[:, ::-1]
    return data


Y = np.arange(6.0)
BINS = pd.IntervalIndex.from_breaks(np.arange(5.0))


@pytest.mark.parametrize(
    ("y", "options", "cause"),
    [
        (backwards(), {}, "wrong order; found 1 and 0 at position 0"),
        (Y, {"resolution": 0}, "resolution must be positive"),
        (Y, {"resolution": [1, 1, -1, 1, 1, 1]}, "resolution must be positive.*position 2"),
        (Y, {"resolution": INF}, "resolution must be positive and finite"),
        (Y, {"resolution": np.nan}, "resolution must not be missing"),
        (Y, {"resolution": "1"}, "resolution.*text"),
        (Y, {"resolution": True}, "resolution.*true/false"),
        (Y, {"resolution": [1, 1]}, "resolution has length 2"),
        (Y, {"censor_above": [9] * 5 + [np.nan]}, "censor_above must not be missing"),
        (Y, {"censor_below": 3, "censor_above": 2}, "limits cross"),
        (Y, {"censor_below": 2, "censor_above": 2}, "limits cross"),
        (Y, {"censor_above": 0}, "every value of y is censored"),
        (Y, {"censor_above": Y}, "every value of y is censored"),
        (Y, {"censor_below": 2, "censor_above": 3}, "every value of y is censored"),
        (Y, {"censor_below": INF}, "censor every value"),
        (Y, {"censor_above": -INF}, "censor every value"),
        ([1, 2, 3, -INF], {"censor_above": 3}, "infinite"),
        (intervals([0, 1, 2, INF], [0, 1, 2, INF]), {}, "infinite"),
        (BINS, {"weights": [0, 50, 70, 0]}, "too few occupied bins"),
        (BINS, {"weights": [50, 0, 0, 70]}, "too few occupied bins"),
        (BINS, {"weights": [0, 50, 0, 0]}, "too few occupied bins"),
        (BINS, {"weights": [1, -1, 5, 5]}, "negative"),
        (BINS, {"weights": [1e308] * 4}, "at most"),
        (BINS, {"censor_below": 1.2, "censor_above": 1.8}, "past both limits"),
        (Y, {"resolution": 10}, "every interval of y holds 0"),
        (intervals([1, 1, 0, -INF], [1, 1, INF, 2]), {}, "holds 1"),
        (pd.interval_range(pd.Timestamp("2020"), periods=5), {}, "dates"),
        (pd.cut(Y, 3, labels=list("abc")), {}, "text"),
        (stats.CensoredData(Y, right=[6]), {"weights": range(7)}, "regroups.*weights"),
        (stats.CensoredData(Y, right=[6]), {"resolution": range(1, 8)}, "regroups.*resolution"),
    ],
)
def test_bad_inexact_data(y, options, cause):
    for estimator in (pmsn.fit, pmsn.fit_q, pmsn.fit_mle, pmsn.compare):
        with pytest.raises((ValueError, TypeError), match=cause):
            estimator(y, **options)


def test_em_is_refused_by_name():
    for estimator in (pmsn.fit, pmsn.compare):
        with pytest.raises(ValueError, match="method='em' needs exact values"):
            estimator(Y, resolution=1, method="em")


def response(left, low, high, **options):
    data = pd.DataFrame({"y": intervals(low, high), "z": np.arange(len(low)) + 1.0})
    return check_regression(f"{left} ~ 1", data, **options)[0]


LOW, HIGH = [-INF, 0, -1, 2, 4, 8], [1, 2, 4, 2, 8, INF]


@pytest.mark.parametrize(
    ("left", "low", "high"),
    [
        ("log2(y)", [-INF, -INF, -INF, 1, 2, 3], [0, 1, 2, 1, 3, INF]),
        ("I(3 - log2(y))", [3, 2, 1, 2, 0, -INF], [INF, INF, INF, 2, 1, 0]),
        ("I(y**3)", [-INF, 0, -1, 8, 64, 512], [1, 8, 64, 8, 512, INF]),
        ("I(y*z)", [-INF, 0, -3, 8, 20, 48], [1, 4, 12, 8, 40, INF]),
        ("exp2(y)", [0, 1, 0.5, 4, 16, 256], [2, 4, 16, 4, 256, INF]),
    ],
)
def test_a_monotone_left_side_is_applied_to_both_ends(left, low, high):
    assert ends(response(left, LOW, HIGH)) == list(zip(low, high, strict=True))


def test_a_learnt_left_side_moves_both_ends_alike():
    sample = response("center(y)", LOW, HIGH)
    assert np.array_equal(sample.high - sample.low, np.subtract(HIGH, LOW))


def test_options_apply_to_the_left_side_as_evaluated():
    data = pd.DataFrame({"y": [0, 2.0, 4, 8, 64], "top": 5})
    sample = check_regression("log2(y) ~ 1", data, recording=(1, 0, "top"))[0]
    assert ends(sample) == [(-INF, 0.5), (0.5, 1.5), (1.5, 2.5), (2.5, 3.5), (4.5, INF)]


@pytest.mark.parametrize(
    ("left", "low", "high", "cause"),
    [
        ("abs(y)", [-2, 0, 1], [-1, 1, 3], "not monotone"),
        ("I(y**2)", [-0.01, 5, 6], [5, 6, 7], "not monotone"),
        ("I(y**2)", [-3, 1, 6], [-3, 1, INF], "not monotone"),
        ("I(1/y)", [-INF, 1, 2], [1, 2, 3], "not monotone"),
        ("I(1/y)", [-1, 1, 2], [1, 2, 3], "not monotone"),
        ("sin(y)", [0, 0.5, 1], [0.5, 1, INF], "not monotone"),
        ("log(y)", [-2, 1, 2, 3], [-1, 2, 3, 4], "undefined in 1 row"),
    ],
)
def test_bad_left_sides(left, low, high, cause):
    with pytest.raises(ValueError, match=cause):
        response(left, low, high)


def censored_level(**changes):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.resize(list("abc"), 60), "x": 2e9 + rng.normal(size=60)})
    return data.assign(y=rng.normal(size=60) + 9 * (data.g == "b"), **changes)


def test_a_level_that_is_wholly_censored_on_one_side_has_no_estimate():
    with pytest.raises(ValueError, match=r"no estimate for 'g\[T.b\]': the 20 .*position 1,"):
        check_regression("y ~ x + g", censored_level(), recording=(None, None, 5))
    # Censored on both sides, it has one.
    data = censored_level()
    data.loc[1, "y"] = -9
    assert check_regression("y ~ x + g", data, recording=(None, -5, 5))[0].p == 4


def test_a_mean_through_every_interval_has_no_estimate():
    data = pd.DataFrame({"x": np.linspace(0, 9, 40), "y": np.round(np.linspace(0, 9, 40))})
    with pytest.raises(ValueError, match="perfect: one mean passes through every interval"):
        check_regression("y ~ x", data, recording=(1, None, None))
    assert check_regression("y ~ x", data, recording=(0.5, None, None))[0].p == 2


@given(st.integers(0, 9999))
def test_refusals_agree_with_a_search_for_a_direction_of_no_descent(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.integers(0, 4, 9), "g": np.arange(9) % 3})
    data["y"] = np.round(data.x + rng.choice([0.3, 1.5]) * rng.normal(size=9) + data.g)
    try:
        sample = check_sample(data.y, resolution=1, censor_below=0, censor_above=4)
    except ValueError:
        return
    design = np.column_stack([np.ones(9), data.x, data.g == 1, data.g == 2])
    # A direction (g, b ≥ 0) along which every standardised interval only grows.
    rows = np.vstack([np.c_[-design, sample.low], np.c_[design, -sample.high]])
    rows = rows[np.isfinite(rows).all(axis=1)]
    bounds = [(-1, 1)] * 4 + [(0, 1)]
    reach = [
        optimize.linprog(aim, rows, np.zeros(len(rows)), bounds=bounds).fun
        for aim in np.vstack([np.eye(5), -np.eye(5)])
    ]
    if min(reach) < -1e-9:
        with pytest.raises(ValueError, match=r"no estimate|perfect|collinear"):
            check_regression("y ~ x + C(g)", data, recording=(1, 0, 4))
    else:
        assert check_regression("y ~ x + C(g)", data, recording=(1, 0, 4))[0].p == 4


NARROW = {
    "numpy": lambda y: y.astype("float32"),
    "half": lambda y: y.astype("float16"),
    "list": lambda y: list(y.astype("float32")),
    "nullable": lambda y: pd.Series(y, dtype="Float32"),
    "polars": lambda y: pl.Series(y, dtype=pl.Float32),
}


@pytest.mark.parametrize("narrow", NARROW.values(), ids=NARROW)
@pytest.mark.parametrize(("below", "above"), [(5.3, 7.1), (5.1, 7.3), (1.001, 7.7)])
def test_values_meet_a_limit_in_the_coarser_precision(narrow, below, above):
    y = np.clip(np.arange(40) / 4, below, above)
    expected = np.array([y == below, y == above])

    def check(sample):
        assert np.array_equal(np.isinf([sample.low, sample.high]), expected)

    check(check_sample(narrow(y), censor_below=below, censor_above=above))
    limits = [narrow(np.full(40, limit)) for limit in (below, above)]
    check(check_sample(y, censor_below=limits[0], censor_above=limits[1]))
    data = as_frame({"y": narrow(y)})
    check(check_regression("y ~ 1", data, recording=(None, below, above))[0])
    check(check_regression("log(y) ~ 1", data, recording=(None, *np.log([below, above])))[0])
    options = {"lam": 1, "censor_below": below, "censor_above": above}
    assert pmsn.fit_columns(data, **options)["sd"].iloc[0] == pmsn.fit(narrow(y), **options).sd


def test_the_next_float_after_a_limit_is_not_at_it():
    for precision in (np.float32, np.float64):
        y = np.array([np.nextafter(precision(5.3), precision(9)), 6, 7, 9], precision)
        assert check_sample(y, censor_below=5.3).plain
    data = pd.DataFrame({"y": [1.0, 2, 3, 4, 5]})
    assert check_regression("ceil(y) ~ 1", data, recording=(None, 0.5, None))[0].plain


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_limit_in_the_units_of_the_raw_response_warns(precision):
    y = np.exp(np.linspace(-1, 3, 50))
    clipped = pd.DataFrame({"y": np.maximum(y, 1.3).astype(precision), "limit": 1.3})
    for limit in (1.3, "limit"):
        with pytest.warns(UserWarning, match=r"16 value.* of 'y' sit on censor_below.*'log\(y\)'"):
            pmsn.regress("log(y) ~ 1", clipped, lam=1, censor_below=limit)
    pmsn.regress("log(y) ~ 1", clipped, lam=1, censor_below=np.log(1.3))
    with pytest.warns(UserWarning, match="sit on censor_above"):
        pmsn.regress("log(y) ~ 1", {"y": np.minimum(y, 9)}, lam=1, censor_above=9)
    # One raw value is at the limit by chance.
    pmsn.regress("log(y) ~ 1", {"y": np.arange(1.0, 30)}, lam=1, censor_above=3)


@pytest.mark.parametrize(("cell", "option"), [("<0.5", "below"), ("≥ 10", "above")])
def test_cells_that_state_a_limit_get_the_way_to_fit_them(cell, option):
    advice = rf"read_table\(path, intervals=True\).*censor_{option}="
    for cells in ([1.5, cell, 2, 4], ["1.5", cell, "2", "4"]):
        for y in (cells, pd.Series(cells)):
            with pytest.raises(TypeError, match=advice):
                pmsn.fit(y)
        for formula in ("y ~ 1", "log(y) ~ 1"):
            with pytest.raises(TypeError, match=advice):
                pmsn.regress(formula, {"y": cells})
        assert pmsn.fit_columns({"y": cells})["error"].str.contains(advice).all()


def test_em_refuses_weights_that_are_not_whole():
    weights = [1, 2, 1, 1, 1, 0.5]
    for estimator in (pmsn.fit, pmsn.compare):
        with pytest.raises(ValueError, match="method='em' needs whole weights"):
            estimator(Y, weights=weights, method="em")
    table = {"a": Y, "b": [0, 1, 2, 4, 9, np.nan]}
    errors = pmsn.fit_columns(table, lam=5, weights=weights, method="em")["error"]
    assert "whole weights" in errors["a"] and errors["b"] == ""
