"""Whatever rests on a search that ran out of steps says so."""

import numpy as np
import pytest

import pmsn
from pmsn.inference import ratios
from pmsn.posterior import expectation_propagation
from pmsn.solver.profile import Profiler
from tests import oracle

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

Y = oracle.draw("3", 60, 0)


def failing(search):
    """Return a `search` that finds what it did, but reports that it did not converge."""

    def fail(*arguments):
        found = search(*arguments)
        return found._replace(converged=np.zeros_like(found.converged))

    return fail


def test_a_posterior_whose_passes_run_out_warns(monkeypatch):
    pmsn.fit(Y, 1.0).posterior(draws=50)
    monkeypatch.setattr(expectation_propagation, "_MOST_PASSES", 1)
    with pytest.warns(UserWarning, match="posterior did not converge"):
        pmsn.fit(Y, 1.0).posterior(draws=50)


def test_the_consistent_rule_answers_for_its_likelihood_ratio(monkeypatch):
    assert pmsn.fit(Y, rule="consistent").converged
    monkeypatch.setattr(ratios, "global_maxima", failing(ratios.global_maxima))
    assert pmsn.fit(Y).converged
    with pytest.warns(UserWarning, match="did not converge"):
        assert not pmsn.fit(Y, rule="consistent").converged


@pytest.mark.parametrize("resolution", [None, 0.25])
def test_the_test_of_symmetry_warns_of_its_own_fit_and_of_simulated_ones(monkeypatch, resolution):
    fit = pmsn.fit(Y[:20], 1.0, resolution=resolution)
    monkeypatch.setattr(ratios, "global_maxima", failing(ratios.global_maxima))
    with pytest.warns(UserWarning, match="did not converge") as caught:
        fit.test_symmetry(seed=None)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "test of symmetry may be wrong" in messages
    assert "simulated sample" in messages


@pytest.mark.parametrize("family", ["skew_normal", "skew_t"])
def test_no_covariance_is_given_from_a_point_that_is_no_maximum(monkeypatch, family):
    fit = pmsn.fit(Y, 0.1, family=family)
    assert np.isfinite(fit.cov().to_numpy()).all()
    monkeypatch.setattr(Profiler, "__call__", failing(Profiler.__call__))
    with pytest.raises(ValueError, match="did not converge"):
        fit.cov()


def test_a_stray_failure_among_simulated_samples_is_no_cause_to_warn():
    statistic = np.arange(50.0)
    kept = ratios.simulated_statistics(ratios.Ratios(statistic, converged=statistic != 7))
    np.testing.assert_array_equal(kept, statistic)
