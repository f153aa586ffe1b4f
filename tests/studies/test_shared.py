import numpy as np
import pandas as pd
import pytest

import pmsn
from tests import oracle

TABLE = pd.DataFrame({seed: oracle.draw("3", 80, seed) for seed in range(12)})
TABLE.iloc[:30, :3] = np.nan
LAMS = np.geomspace(0.003, 80, 15)


@pytest.mark.parametrize("options", [{}, {"penalty": "ridge", "folds": 4, "repeats": 2, "seed": 5}])
def test_lam_is_the_best_of_the_summed_curves(options):
    curves = np.array([pmsn.fit(TABLE[x].dropna(), lams=LAMS, **options).cv.score for x in TABLE])
    total = curves.sum(axis=0)
    best = total.argmin()
    assert 0 < best < len(LAMS) - 1
    fits = pmsn.fit_columns(TABLE, "shared", lams=LAMS, **options)
    pd.testing.assert_frame_equal(fits, pmsn.fit_columns(TABLE, LAMS[best], **options))

    se = (curves - curves[:, [best]]).std(axis=0, ddof=1) * np.sqrt(12)
    cautious = pmsn.fit_columns(TABLE, "shared", lams=LAMS, rule="1se", **options)
    assert set(cautious["lam"]) == {LAMS[total <= total[best] + se].max()}


@pytest.mark.parametrize("family", ["3", "normal", "exponential"])
def test_one_column_gets_its_own_lam(family):
    y = oracle.draw(family, 200, 0)
    assert pmsn.fit_columns({"y": y}, "shared").loc["y", "lam"] == pytest.approx(pmsn.fit(y).lam)


def test_groups_share_as_columns_do():
    long = TABLE.melt(var_name="drug")
    fits = pmsn.fit_columns(long, "shared", by="drug").droplevel("column").rename_axis(None)
    expected = pmsn.fit_columns(TABLE, "shared")
    pd.testing.assert_frame_equal(fits, expected, check_index_type=False)


def test_a_column_that_fails_or_is_wild_has_no_say():
    wild = np.append(oracle.draw("normal", 79, 0), 1e6)
    table = TABLE.assign(constant=1.0, empty=np.nan, text=["x", *TABLE[5][1:]], wild=wild)
    fits = pmsn.fit_columns(table, "shared", lams=LAMS)
    expected = pmsn.fit_columns(TABLE, "shared", lams=LAMS)
    pd.testing.assert_frame_equal(fits.iloc[:12], expected, check_index_type=False)
    assert (fits["error"].iloc[12:15] != "").all() and "not used" in fits.loc["wild", "notes"]
    assert fits.loc["wild", "lam"] == expected["lam"].iloc[0]
    assert "constant" in pmsn.fit_columns(table[["constant"]], "shared")["error"].item()


def test_a_grid_that_stops_short_is_noted():
    fits = pmsn.fit_columns({"y": oracle.draw("exponential", 200, 0)}, "shared", lams=[1, 10])
    assert "bottom of its grid" in fits.loc["y", "notes"]
