"""The penalised estimate is the MAP of `Fit.model()`."""

import numpy as np
import pytest

import pmsn
from tests import oracle


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "n", "lam", "penalty"),
    [
        ("3", 111, "cv", "hyperbolic"),
        ("50", 1000, "cv", "hyperbolic"),
        ("-10", 5000, 1.0, "ridge"),
        ("exponential", 40, 0.875913, "log_cauchy"),
        ("normal", 50, 30.0, "log_cauchy"),
        ("3", 400, 0.0, "hyperbolic"),
    ],
)
def test_zero_gradient_and_equal_differences(family, n, lam, penalty):
    y = oracle.draw(family, n, 0)
    fit = pmsn.fit(y, lam, penalty)
    model = fit.model()
    best = {"mu": fit.mu, "eta": np.log(fit.sigma), "theta": fit.theta}
    assert np.abs(model.compile_dlogp()(best)).max() < 1e-5
    logp = model.compile_logp()
    for mu, eta, theta in [(0.3, 0.2, -1.0), (1.0, -0.4, 2.5)]:
        ours = oracle.logpdf(y, mu, np.exp(eta), theta).sum() - fit.lam * oracle.PENALTIES[penalty](
            theta
        )
        change = logp({"mu": mu, "eta": eta, "theta": theta}) - logp(best)
        assert change == pytest.approx(ours - fit.penalized_loglik, rel=1e-9)
