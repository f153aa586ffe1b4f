"""Fits against numbers from elsewhere: the reference cases and R's sn."""

import io
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pmsn
from tests import oracle

REFERENCE = Path(__file__).parent.parent / "reference"


def test_fixed_lam_cases(cases):
    for case in cases["fits"]:
        fit = pmsn.fit(case["y"], case["lam"], case["penalty"])
        expected = pytest.approx([case[name] for name in ("mu", "sigma", "theta")], abs=1e-5)
        assert [fit.mu, fit.sigma, fit.theta] == expected, case["why"]
        assert fit.penalized_loglik == pytest.approx(case["penalized_loglik"], abs=1e-6)
        assert (fit.theta == 0) == (case["theta"] == 0)
        assert fit.converged and not fit.boundary


@pytest.mark.parametrize("sign", [1, -1])
def test_infinite_mle_cases(cases, sign):
    for case in cases["infinite_mle"]:
        y = sign * np.array(case["y"])
        with pytest.warns(UserWarning, match="boundary"):
            fit = pmsn.fit_mle(y)
        assert fit.boundary and fit.converged
        assert (fit.alpha, fit.delta, fit.xi) == (sign * np.inf, sign, sign * case["xi"])
        assert [fit.sigma, fit.loglik] == pytest.approx([case["sigma"], case["loglik"]], abs=1e-6)
        assert fit.dist.logpdf(y).sum() == pytest.approx(fit.penalized_loglik)
        assert (fit.dist.mean(), fit.dist.std()) == pytest.approx((fit.mu, fit.sd))


def test_cv_case(cases):
    case = cases["cv"]
    fit = pmsn.fit(case["y"], penalty=case["penalty"], folds=case["folds"], lams=case["lams"])
    np.testing.assert_allclose(fit.cv.score, case["score"], rtol=0, atol=1e-6)
    assert fit.lam == 0.01
    assert fit.cv.folds.tolist() == case["folds"]


def test_fit_q_is_never_below_sn_and_agrees_on_the_same_mode():
    table = pd.read_csv(REFERENCE / "sn_mple.csv")
    same = 0
    for row in table.itertuples():
        y = np.array(row.y.split(), float)
        # sn's number is the same objective as ours.
        theirs = stats.skewnorm.logpdf(y, row.alpha, row.xi, row.omega).sum()
        theirs -= 0.875913 * oracle.PENALTIES["log_cauchy"](np.arcsinh(row.alpha))
        assert theirs == pytest.approx(row.penalized_loglik, abs=1e-5)
        fit = pmsn.fit_q(y)
        assert fit.penalized_loglik >= theirs - 1e-9
        if abs(fit.alpha - row.alpha) > 0.1:
            continue
        same += 1
        if fit.theta:
            expected = pytest.approx((row.xi, row.omega, row.alpha), rel=1e-4, abs=1e-4)
            assert (fit.xi, fit.sigma, fit.alpha) == expected
        else:
            # At zero sn often stops before ξ and ω have settled, so the closed form is the judge.
            assert row.alpha == pytest.approx(0, abs=1e-3)
            assert (fit.xi, fit.sigma) == pytest.approx((y.mean(), y.std()))
    assert same > 0.8 * len(table)


def test_stored_sn_numbers_come_from_their_recipe(rscript):
    made = subprocess.run([rscript, REFERENCE / "sn_mple.R"], capture_output=True, check=True)
    fresh, stored = pd.read_csv(io.BytesIO(made.stdout)), pd.read_csv(REFERENCE / "sn_mple.csv")
    assert fresh["y"].tolist() == stored["y"].tolist()
    np.testing.assert_allclose(fresh["penalized_loglik"], stored["penalized_loglik"], atol=1e-3)
