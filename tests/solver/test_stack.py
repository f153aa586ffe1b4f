"""Small samples that are cross-validated together, against each one by itself."""

import numpy as np
import pytest

import pmsn
from pmsn.estimate.settings import check_settings
from pmsn.estimate.solve import can_stack, fit_sample, fit_stacked
from pmsn.sample.checks import check_sample
from pmsn.solver.plain import PlainBatch
from tests import oracle


@pytest.mark.parametrize(
    ("n", "options"),
    [
        (3, {}),
        (12, {"folds": 64, "penalty": "ridge"}),
        (60, {"rule": "consistent", "seed": 3}),
        (111, {}),
        (200, {"penalty": "log_cauchy", "folds": 4, "rule": "1se"}),
    ],
)
def test_stacked_fits_equal_single_ones_to_the_bit(n, options, monkeypatch):
    columns = [oracle.draw(family, n, seed) for family in oracle.FAMILIES for seed in range(2)]
    # One of these has a constant training set, and the other is shorter.
    columns += [np.append(np.zeros(n - 1), 1), np.arange(max(n - 1, 3)) ** 2.0]
    samples = [check_sample(y) for y in columns if np.ptp(y) > 0]
    settings = check_settings(**options)
    assert all(can_stack(sample, settings) for sample in samples)

    sizes = []
    stacked = PlainBatch.stacked
    monkeypatch.setattr(
        PlainBatch, "stacked", lambda parts: sizes.append(len(parts)) or stacked(parts)
    )
    for sample, fit in zip(samples, fit_stacked(samples, settings), strict=True):
        alone = fit_sample(sample, settings)
        for name in "mu", "sigma", "theta", "xi", "lam", "loglik", "converged":
            assert getattr(fit, name) == getattr(alone, name)
        for name in "lams", "score", "se", "path":
            np.testing.assert_array_equal(getattr(fit.cv, name), getattr(alone.cv, name))
    assert max(sizes) > 1


def test_a_wide_table_keeps_its_order_among_columns_that_are_not_stacked():
    table = np.random.default_rng(0).gamma(4, size=(205, 32))
    table[30:, ::2] = np.nan
    table[:, 5] = 1
    fits = pmsn.fit_columns(table)
    assert "constant" in fits["error"][5]
    for at in fits.index.drop(5):
        assert fits["theta"][at] == pmsn.fit(table[:, at], nan_policy="omit").theta


def test_a_stack_that_fails_is_fitted_column_by_column(monkeypatch):
    def fail(samples, settings):
        raise ValueError("one sample's trouble")

    table = np.random.default_rng(0).gamma(4, size=(20, 3))
    expected = pmsn.fit_columns(table)
    monkeypatch.setattr("pmsn.studies.pieces.fit_stacked", fail)
    assert pmsn.fit_columns(table).equals(expected)
