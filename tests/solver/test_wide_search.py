"""The search in the wider models, against the stored maxima of many starts and of R's selm."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pmsn
from tests.reference.wide_search import DESIGNS, STARTS, by_selm, design

STORED = pd.read_csv(Path(__file__).parent.parent / "reference" / "wide_search.csv")


def fits(table, **changes):
    for row in table.itertuples():
        one = design(row.family, row.seed)
        assert one.table["y"].sum() == pytest.approx(row.sum_of_y, abs=1e-5)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The likelihood is highest on the boundary")
            yield pmsn.regress(one.formula, one.table, **(one.options | changes))


@pytest.mark.filterwarnings("ignore:The fit did not converge")
@pytest.mark.parametrize(("family", "allowed"), [("skew_normal", 1), ("skew_t", 2)])
def test_few_fits_are_below_a_search_from_many_starts(family, allowed):
    table = STORED[STORED["family"] == family]
    found = list(fits(table))
    shortfall = table["search"] - [fit.penalized_loglik for fit in found]
    unconverged = np.array([not fit.converged for fit in found])
    assert len(table) == DESIGNS
    assert (shortfall > 1e-4).sum() <= allowed
    # A value that is too high would pass the check above.
    assert ((shortfall < -1e-4) | unconverged).sum() <= allowed


def test_no_maximum_likelihood_is_below_selm():
    table = STORED[STORED["selm_nu"] > 1.1]
    found = np.array([fit.loglik for fit in fits(table, lam=0, scale="1")])
    assert len(table) > DESIGNS / 2
    assert table["seed"][found < table["selm_loglik"] - 1e-4].tolist() == []


@pytest.mark.slow
def test_the_stored_numbers_come_from_their_recipe(rscript):
    table = STORED[STORED["seed"].isin([2, 3, 4])]
    designs = [design(row.family, row.seed) for row in table.itertuples()]
    fresh = [one.objective().best(STARTS)[0] for one in designs]
    np.testing.assert_allclose(fresh, table["search"], atol=1e-4)
    with_tails = [one for one in designs if one.family == "skew_t"]
    logliks = by_selm(with_tails, rscript)[:, 0]
    np.testing.assert_allclose(logliks, table["selm_loglik"].dropna(), atol=1e-3)
