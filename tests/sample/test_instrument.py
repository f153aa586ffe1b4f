"""Rounded values beside limits that lie between their steps, or that differ among the rows."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pmsn
from pmsn.sample.checks import check_sample

pytestmark = pytest.mark.filterwarnings("error:.*states a limit")

INF = np.inf
TRUTH = stats.skewnorm(3, loc=2.5, scale=2.3)
QUANTILES = TRUTH.ppf((np.arange(10_000) + 0.5) / 10_000)


def laboratories(limits):
    """Return each row's true value and limit. Every laboratory sees the whole distribution."""
    return np.tile(QUANTILES, len(limits)), np.repeat(limits, len(QUANTILES))


def with_marks(y, limit, step=1):
    return np.where(y < limit, limit, np.round(y / step) * step)


def with_statements(y, limit, step=1):
    high = with_marks(y, limit, step)
    return pd.IntervalIndex.from_arrays(np.where(y < limit, -INF, high), high, closed="both")


@pytest.mark.parametrize("record", [with_marks, with_statements])
@pytest.mark.parametrize("limits", [[2.25], [2.5], [2.75], [2.5, 3.5], [3, 4], [2.6, 3, 4.2]])
def test_rounded_values_recover_their_distribution_wherever_the_limits_lie(record, limits):
    y, limit = laboratories(limits)
    fit = pmsn.fit(record(y, limit), lam=0, resolution=1, censor_below=limit)
    assert (fit.mu, fit.alpha) == pytest.approx((TRUTH.mean(), 3), rel=0.01)


@pytest.mark.parametrize(
    ("limit", "meeting"), [(9.25, 9.25), (9.5, 9.5), (9.75, 9.5)], ids=["low", "half", "high"]
)
@pytest.mark.parametrize("mark", ["limit", "infinite"])
def test_the_censored_class_meets_the_last_rounded_one(limit, meeting, mark):
    y = [6, 7, 8, 9, limit if mark == "limit" else INF]
    sample = check_sample(y, resolution=1, censor_above=limit)
    assert sample.high[3] == sample.low[4] == meeting


def test_values_that_are_no_multiples_of_the_step_keep_their_own_steps():
    sample = check_sample([0.5, 1.5, 2.5, 3.5, 4.5], resolution=1, censor_above=4.5)
    assert sample.low.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(("stray", "start"), [(INF, 5.1), (99.9, 5.5), (5.1, 5.1)])
def test_a_stray_cell_past_the_limit_moves_no_other_class(stray, start):
    y = QUANTILES.round()
    expected = check_sample(y, resolution=1, censor_above=5.1)
    found = check_sample(np.append(y[:-1], stray), resolution=1, censor_above=5.1)
    np.testing.assert_array_equal(found.high, expected.high)
    np.testing.assert_array_equal(found.low, [*expected.low[:-1], start])


def test_a_higher_limit_may_be_imposed_on_cells_that_state_their_own():
    cells = with_statements(QUANTILES, 1.5)
    fit = pmsn.fit(cells, lam=0, resolution=1, censor_below=2.9)
    assert (fit.mu, fit.alpha) == pytest.approx((TRUTH.mean(), 3), rel=0.01)


def test_a_stray_value_between_the_steps_moves_no_class():
    y = with_marks(QUANTILES, 2.5)
    y[5000] = 4.5
    assert check_sample(y, resolution=1, censor_below=2.5).high[0] == 2.5


@pytest.mark.parametrize(("shift", "dtype"), [(0.05, "f8"), (300, "f4"), (3000.05, "f4")])
def test_the_steps_may_lie_anywhere_and_in_single_precision(shift, dtype):
    expected = check_sample(with_marks(QUANTILES, 2.5), resolution=1, censor_below=2.5)
    y = (shift + with_marks(QUANTILES, 2.5) / 10).astype(dtype)
    found = check_sample(y, resolution=0.1, censor_below=shift + 0.25)
    np.testing.assert_allclose((found.high - shift) * 10, expected.high, atol=0.01)


def test_single_precision_values_past_a_limit_share_one_class():
    y = (300 + QUANTILES.round() / 10).astype("f4")
    sample = check_sample(y, resolution=0.1, censor_above=300.5)
    np.testing.assert_allclose(sample.low[sample.high == INF], 300.45, atol=1e-4)


def test_each_resolution_has_its_own_steps():
    y = np.append(with_marks(QUANTILES, 2.5), np.maximum(QUANTILES, 2.5))
    steps = np.repeat([1, 1e-6], len(QUANTILES))
    fit = pmsn.fit(y, lam=0, resolution=steps, censor_below=2.5)
    assert (fit.mu, fit.alpha) == pytest.approx((TRUTH.mean(), 3), rel=0.01)


def test_a_limit_may_be_the_rounded_name_of_a_dilution():
    y = np.log2([0.12, 0.12, 0.25, 0.5, 0.5, 1, 2])
    sample = check_sample(y, resolution=1, censor_below=y[0])
    assert sample.high[0] == sample.low[2] == -2.5


@given(
    limits=st.lists(st.integers(10, 45).map(lambda tenths: tenths / 10), min_size=1, max_size=3),
    step=st.sampled_from([0.1, 0.25, 0.5, 1]),
    sign=st.sampled_from([1, -1]),
)
def test_each_interval_holds_exactly_the_true_values_that_share_it(limits, step, sign):
    y, limit = (each[::50] for each in laboratories(limits))
    option = "censor_below" if sign == 1 else "censor_above"
    recorded = sign * with_marks(y, limit, step)
    sample = check_sample(recorded, resolution=step, **{option: sign * limit})
    inside = (sample.low[:, None] <= sign * y) & (sign * y <= sample.high[:, None])
    shares = np.isclose(sample.low[:, None], sample.low)
    shares &= np.isclose(sample.high[:, None], sample.high)
    same_limit = limit[:, None] == limit
    np.testing.assert_array_equal(inside[same_limit], shares[same_limit])


@pytest.mark.parametrize("limits", [[3, 4], [-INF, 3]])
def test_limits_that_cannot_be_matched_to_rows_get_a_warning(limits):
    cells = with_statements(*laboratories(limits))
    with pytest.warns(UserWarning, match="^y states .* each row's own limit in censor_below"):
        check_sample(cells, resolution=1)
    mirrored = pd.IntervalIndex.from_arrays(-cells.right, -cells.left, closed="both")
    with pytest.warns(UserWarning, match="each row's own limit in censor_above"):
        check_sample(mirrored, resolution=1)


@pytest.mark.parametrize("limits", [[3], [2.5, 3.5], [3, 4.5]])
def test_limits_that_split_no_class_need_no_matching(limits):
    fit = pmsn.fit(with_statements(*laboratories(limits)), lam=0, resolution=1)
    assert (fit.mu, fit.alpha) == pytest.approx((TRUTH.mean(), 3), rel=0.01)


@pytest.mark.parametrize(("step", "warns"), [(0.5, True), (0.05, False)])
def test_rows_and_their_table_of_counts_get_the_same_warning(step, warns, recwarn):
    cells = with_statements(*laboratories([3, 4]), step)
    table = cells.value_counts()
    check_sample(cells, resolution=step)
    check_sample(table.index, table.to_numpy(), resolution=step)
    assert len(recwarn) == 2 * warns


def test_survival_times_in_whole_days_get_no_warning(recwarn):
    rng = np.random.default_rng(0)
    death, last_seen = (rng.gamma(2, scale, 500).round() for scale in (150, 250))
    seen = np.minimum(death, last_seen)
    cells = pd.IntervalIndex.from_arrays(seen, np.where(death > seen, INF, seen), closed="both")
    check_sample(cells, resolution=1)
    assert not recwarn
