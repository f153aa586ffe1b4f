"""`fit_columns` with intervals, and under the skew-t."""

import numpy as np
import pandas as pd
import pytest

import pmsn

rng = np.random.default_rng(4)
TABLE = pd.DataFrame({"a": rng.gamma(3, size=60), "b": rng.standard_t(3, 60), "flat": 1.0})
GROUPS = np.repeat(["p", "q"], 30)


@pytest.mark.parametrize("family", ["skew_normal", "skew_t"])
def test_the_intervals_are_those_of_each_fit(family):
    import joblib

    with joblib.parallel_config("threading"):
        fits = pmsn.fit_columns(TABLE, "shared", by=GROUPS, level=0.9, family=family, n_jobs=2)
    expected = pmsn.fit(TABLE["b"][30:], fits["lam"].iloc[0], family=family).confint(0.9)
    ends = [f"{name}_{end}" for name in expected.index for end in expected]
    assert list(fits.loc[("q", "b"), ends]) == pytest.approx(list(expected.to_numpy().flat))
    assert fits.loc[("q", "flat"), ends].isna().all()
    plain = pmsn.fit_columns(TABLE, fits["lam"].iloc[0], by=GROUPS, family=family)
    pd.testing.assert_frame_equal(fits.drop(columns=ends), plain)


def test_a_level_is_checked_once():
    with pytest.raises(ValueError, match="level must lie between 0 and 1"):
        pmsn.fit_columns(TABLE, level=95)


def test_the_shared_lam_of_the_skew_t_has_the_best_summed_curve():
    options = {"family": "skew_t", "lams": np.geomspace(0.01, 30, 8)}
    total = sum(pmsn.fit(TABLE[name], **options).cv.score for name in "ab")
    fits = pmsn.fit_columns(TABLE[["a", "b"]], "shared", **options)
    assert list(fits["lam"]) == pytest.approx([options["lams"][total.argmin()]] * 2)


def test_clusters_refuse_to_ignore_nu():
    with pytest.raises(ValueError, match="family='skew_t'"):
        pmsn.cluster(pmsn.fit_columns(TABLE[["a", "b"]], 1, family="skew_t"), k=2)
