import numpy as np
import pytest
from scipy import optimize, stats

import pmsn
from tests import oracle


@pytest.mark.slow
@pytest.mark.parametrize("penalty", oracle.PENALTIES)
@pytest.mark.parametrize(
    ("family", "n", "lam"),
    [("3", 150, 0.3), ("-10", 80, 0.5), ("3", 2000, 1), ("exponential", 60, 1), ("normal", 80, 20)],
)
def test_climbs_to_the_global_maximum_from_its_basin(penalty, family, n, lam):
    y = 50 + 7 * oracle.draw(family, n, 0)
    fit, best = pmsn.fit(y, lam, penalty, method="em"), pmsn.fit(y, lam, penalty)
    assert fit.converged
    assert np.all(np.diff(fit.history) >= 0)
    assert fit.history[-1] == pytest.approx(fit.penalized_loglik, abs=1e-9)
    assert -1e-6 < best.penalized_loglik - fit.penalized_loglik < 5e-3
    assert (fit.theta == 0) == (best.theta == 0)
    assert fit.loglik == pytest.approx(oracle.logpdf(y, fit.mu, fit.sigma, fit.theta).sum())
    assert best.history is None


def test_one_iteration_is_the_papers():
    y, lam = oracle.draw("3", 40, 1), 0.2
    start = np.array(pmsn.params.moment_estimate(y))

    def latent(mu, sigma, theta):
        z = (y - mu) / sigma + np.tanh(theta) * np.sqrt(2 / np.pi)
        return z, np.sinh(theta) * z

    u = latent(*start)[1]
    w = u + stats.norm.pdf(u) / stats.norm.cdf(u)
    point = start.copy()
    for index in range(3):

        def minus_psi(value, index=index):
            point[index] = value
            z, u = latent(*point)
            squares = np.sum(z**2 + (w - u) ** 2)
            return len(y) * np.log(point[1]) + squares / 2 + lam * np.sinh(point[2]) ** 2

        bracket = point[index] - 0.01, point[index] + 0.01
        point[index] = optimize.minimize_scalar(minus_psi, bracket, tol=1e-12).x

    with pytest.warns(UserWarning, match="ran out of iterations"):
        fit = pmsn.fit(y, lam, method="em", max_iter=1)
    assert not fit.converged
    assert [fit.mu, fit.sigma, fit.theta] == pytest.approx(point, abs=1e-6)
    first = oracle.logpdf(y, *start).sum() - lam * np.sinh(start[2]) ** 2
    assert fit.history == pytest.approx([first, fit.penalized_loglik])


@pytest.mark.parametrize("penalty", oracle.PENALTIES)
def test_cross_validation_scores_em_fits(penalty):
    y, lams = oracle.draw("3", 60, 2), [0.4, 1.5, 30]
    fit = pmsn.fit(y, penalty=penalty, method="em", folds=3, lams=lams)
    for lam, score in zip(lams, fit.cv.score, strict=True):
        held = [fit.cv.folds == label for label in range(3)]
        fits = [pmsn.fit(y[~out], lam, penalty, method="em") for out in held]
        losses = [-each.dist.logpdf(y[out]).sum() for each, out in zip(fits, held, strict=True)]
        assert score == pytest.approx(np.mean(losses), abs=1e-4)
    assert fit.converged and fit.history[-1] == pytest.approx(fit.penalized_loglik)
