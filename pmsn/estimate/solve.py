"""From a checked sample and checked settings to a solution."""

import numpy as np

from pmsn.estimate.settings import Settings
from pmsn.inference.names import parameter_columns
from pmsn.inference.ratios import likelihood_ratios
from pmsn.likelihood.priors import priors_at
from pmsn.result.fit import Fit
from pmsn.sample.record import Sample
from pmsn.selection.curve import CrossValidation, prefers_symmetry
from pmsn.selection.folds import deal
from pmsn.solver import em
from pmsn.solver.base import Problem
from pmsn.solver.batch import Batch, Estimates
from pmsn.solver.folds import validate
from pmsn.solver.problem import prepare
from pmsn.solver.search import global_maxima
from pmsn.solver.solution import Solution


def fit_sample(sample: Sample, settings: Settings) -> Fit:
    """Fit without a warning: the caller reads `converged` and `boundary`."""
    return Fit.of(solve(sample, settings), sample)


def solve(sample: Sample, settings: Settings) -> Solution:
    """Return the fit of any sample."""
    if settings.lam is not None:
        return _solve_at(settings.lam, prepare(sample, priors=priors_at(settings.lam)), settings)

    problem, cv, path, converged = _cross_validate(sample, settings)
    lam = cv.lam_1se if settings.rule == "1se" else cv.lam_min
    if settings.rule == "consistent" and prefers_symmetry(
        problem.solve(likelihood_ratios)[0], sample.n
    ):
        # The fit must be the MAP at the λ that it reports, even if the grid stops short of that.
        lam = float(cv.lams[-1])
        while (best := _solve_at(lam, problem, settings)).theta != 0:
            lam = max(10 * lam, float(sample.n))
    elif settings.method == "em":
        best = _solve_at(lam, problem, settings)
    else:
        chosen = path.take(np.searchsorted(cv.lams, lam))
        best = Solution.of(problem, chosen, lam, settings.penalty.name)
    return best._replace(cv=cv, converged=converged and best.converged)


def _cross_validate(
    sample: Sample, settings: Settings
) -> tuple[Problem, CrossValidation, Estimates, bool]:
    penalty = settings.penalty
    dealt = deal(sample, settings.folds, settings.repeats, settings.seed)
    problem = prepare(sample, dealt)

    def by_em(batch: Batch, lams: np.ndarray) -> Estimates:
        return em.iterate(batch, lams, penalty, settings.max_iter)[0]

    method = by_em if settings.method == "em" else None
    tally, path, converged = validate(problem, dealt, settings.lams, penalty, method)
    fits, loglik, log_prior = problem.fitted(path)
    rest = {
        "sigma": fits.sigma,
        "theta": path.theta,
        "alpha": np.sinh(path.theta),
        "loglik": loglik,
        "penalized_loglik": loglik + log_prior - tally.lams * penalty.value(path.theta),
    }
    columns = parameter_columns(sample, fits, [*rest, "lam"]) | rest
    return problem, tally.curve(dealt.labels, settings.rule, columns), path, converged


def _solve_at(lam: float, problem: Problem, settings: Settings) -> Solution:
    lams = np.array([lam])
    penalty = settings.penalty
    history = None
    if settings.method == "em":
        fits, gains = problem.solve(
            lambda batch: em.iterate(batch, lams, penalty, settings.max_iter)
        )
        history = problem.baseline + gains
    else:
        fits = problem.solve(lambda batch: global_maxima(batch, lams, penalty))
    return Solution.of(problem, fits.take((0, 0)), lam, penalty.name)._replace(history=history)
