import numpy as np
import pytest
from scipy import stats

import pmsn
from pmsn.inference import symmetry
from pmsn.solver.ratios import simulate_ratios
from tests import oracle


@pytest.mark.filterwarnings("ignore:.*boundary")
@pytest.mark.parametrize("family", ["3", "normal", "exponential"])
def test_statistic_is_the_unpenalised_ratio_whatever_the_fit(family):
    y = oracle.draw(family, 20, 0)
    expected = 2 * (pmsn.fit_mle(y).loglik - stats.norm.logpdf(y, y.mean(), y.std()).sum())
    result = pmsn.fit(y).test_symmetry()
    assert result.statistic == pytest.approx(expected)
    assert result == pmsn.fit(y, 50).test_symmetry()


@pytest.mark.parametrize(("n", "reps"), [(20, 12_000), (200, 8000)])
def test_level(n, reps):
    pvalues = symmetry.pvalues(simulate_ratios(n, reps, seed=12345), n, seed=0)
    assert 0.04 <= np.mean(pvalues <= 0.05) <= 0.06


def test_seed_power_and_exact_symmetry():
    fit = pmsn.fit(oracle.draw("3", 20, 0))
    first, second = fit.test_symmetry(seed=1).pvalue, fit.test_symmetry(seed=2).pvalue
    assert first != second and first == pytest.approx(second, abs=0.03)
    assert pmsn.fit_q(oracle.draw("3", 50_000, 0)).test_symmetry().pvalue < 1e-6
    even = stats.norm.ppf(np.arange(0.5, 200) / 200)
    assert pmsn.fit_q(even).test_symmetry() == (0, 1)
