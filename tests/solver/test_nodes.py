"""The compressed and batched paths give the answers of the plain one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pmsn
from pmsn.solver import folds, nodes
from tests import oracle


def awkward(kind, n):
    y = oracle.draw(kind if kind in oracle.FAMILIES else "50", n, 3)
    if kind == "outliers":
        y[:2] = -30, 1e5
    elif kind == "far clump":
        y[:100] = -6 + 0.01 * y[:100]
    elif kind == "ties":
        y = np.round(y, 3)
        y[: n // 4] = 0.021
    elif kind == "lognormal":
        y = np.exp(6 * y)
    return y


def assert_same(fit, plain):
    assert fit.converged and plain.converged
    np.testing.assert_allclose(fit.cv.score, plain.cv.score, rtol=1e-9, atol=1e-4)
    np.testing.assert_allclose(fit.cv.se, plain.cv.se, rtol=1e-4, atol=1e-4)
    ours, theirs = (each.cv.path["penalized_loglik"] for each in (fit, plain))
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-6)


@pytest.mark.parametrize("n", [700, 6000])
@pytest.mark.parametrize(
    "kind", ["normal", "3", "50", "heavy", "humps", "outliers", "far clump", "ties", "lognormal"]
)
def test_compression_changes_nothing(kind, n, monkeypatch):
    y = awkward(kind, n)
    assert len(nodes.Nodes(np.sort(y)).values) < 300
    fit, q = pmsn.fit(y), pmsn.fit_q(y)
    monkeypatch.setattr(nodes, "PLAIN_UP_TO", n)
    assert_same(fit, pmsn.fit(y))
    assert q.penalized_loglik == pytest.approx(pmsn.fit_q(y).penalized_loglik, abs=1e-6)


def test_folds_that_are_far_apart(monkeypatch):
    y = oracle.draw("3", 900, 0)
    labels = np.arange(900) % 2
    y[labels == 1] *= 1e6
    fit = pmsn.fit(y, folds=labels)
    monkeypatch.setattr(nodes, "PLAIN_UP_TO", 900)
    assert_same(fit, pmsn.fit(y, folds=labels))


def test_blocks_of_folds_change_nothing(monkeypatch):
    y = oracle.draw("3", 250, 0)
    fit = pmsn.fit(y, folds=250)
    monkeypatch.setattr(folds, "_BLOCK", 250)
    assert_same(fit, pmsn.fit(y, folds=250))


@pytest.mark.parametrize("kind", ["normal", "50", "outliers"])
def test_a_large_fit_reports_the_likelihood_of_all_the_data(kind):
    y = awkward(kind, 200_000)
    fit = pmsn.fit(y)
    assert fit.converged
    exact = oracle.logpdf(y, fit.mu, fit.sigma, fit.theta).sum()
    assert fit.loglik == pytest.approx(exact, rel=0, abs=1e-6)


@given(st.sampled_from(oracle.FAMILIES), st.integers(3, 3000), st.integers(0, 15))
def test_nodes_sum_polynomials_exactly(family, n, degree):
    made = nodes.Nodes(np.sort(oracle.draw(family, n, n)))
    size = np.sum(np.abs(made.y) ** degree)
    assert made.total @ made.values**degree == pytest.approx(
        np.sum(made.y**degree), abs=1e-9 * size
    )
