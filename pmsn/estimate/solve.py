"""From a checked sample and checked settings to a solution."""

import numpy as np

from pmsn.estimate.settings import Settings
from pmsn.inference.names import parameter_columns
from pmsn.inference.ratios import likelihood_ratios
from pmsn.likelihood.priors import priors_at
from pmsn.result.fit import Fit
from pmsn.sample.record import Sample
from pmsn.selection.curve import CrossValidation, prefers_symmetry
from pmsn.selection.folds import Dealt, deal
from pmsn.solver import em
from pmsn.solver.base import Problem
from pmsn.solver.batch import Batch, Estimates
from pmsn.solver.folds import Validated, is_one_block, validate
from pmsn.solver.nodes import PLAIN_UP_TO
from pmsn.solver.problem import prepare
from pmsn.solver.search import global_maxima
from pmsn.solver.solution import Solution
from pmsn.solver.stack import validate_stacked


def fit_sample(sample: Sample, settings: Settings) -> Fit:
    """Fit without a warning: the caller reads `converged` and `boundary`."""
    return Fit.of(solve(sample, settings), sample)


def solve(sample: Sample, settings: Settings) -> Solution:
    """Return the fit of any sample."""
    if settings.lam is not None:
        return _solve_at(settings.lam, prepare(sample, priors=priors_at(settings.lam)), settings)

    dealt = deal(sample, settings.folds, settings.repeats, settings.seed)
    problem = prepare(sample, dealt)

    def by_em(batch: Batch, lams: np.ndarray) -> Estimates:
        return em.iterate(batch, lams, settings.penalty, settings.max_iter)[0]

    method = by_em if settings.method == "em" else None
    validated = validate(problem, dealt, settings.lams, settings.penalty, method)
    return _choose(sample, settings, dealt, problem, validated)


def can_stack(sample: Sample, settings: Settings) -> bool:
    """Whether `fit_stacked` takes `sample`: a small plain one, with the usual cross-validation."""
    is_small = sample.plain and sample.weights is None and sample.n <= PLAIN_UP_TO
    is_usual = settings.lam is None and settings.lams is None and settings.method == "global"
    return is_small and is_usual and is_one_block(settings.folds, settings.repeats)


def fit_stacked(samples: list[Sample], settings: Settings) -> list[Fit]:
    """Return `fit_sample` of each sample, to the bit, in less time."""
    dealt = [deal(sample, settings.folds, settings.repeats, settings.seed) for sample in samples]
    problems = list(map(prepare, samples, dealt))
    validated = validate_stacked(problems, dealt, settings.penalty)
    return [
        Fit.of(_choose(sample, settings, dealt[at], problems[at], validated[at]), sample)
        for at, sample in enumerate(samples)
    ]


def _choose(
    sample: Sample, settings: Settings, dealt: Dealt, problem: Problem, validated: Validated
) -> Solution:
    """Return the fit at the λ that the rule takes from the folds' scores."""
    cv = _curve(sample, settings, dealt, problem, validated)
    lam = cv.lam_1se if settings.rule == "1se" else cv.lam_min
    converged = validated.converged
    is_symmetric = False
    if settings.rule == "consistent":
        ratio = problem.solve(likelihood_ratios)
        converged = converged and bool(ratio.converged[0])
        is_symmetric = prefers_symmetry(ratio.statistic[0], sample.n)
    if is_symmetric:
        # The fit must be the MAP at the λ that it reports, even if the grid stops short of that.
        lam = float(cv.lams[-1])
        while (best := _solve_at(lam, problem, settings)).theta != 0:
            lam = max(10 * lam, float(sample.n))
    elif settings.method == "em":
        best = _solve_at(lam, problem, settings)
    else:
        chosen = validated.path.take(np.searchsorted(cv.lams, lam))
        best = Solution.of(problem, chosen, lam, settings.penalty.name)
    return best._replace(cv=cv, converged=converged and best.converged)


def _curve(
    sample: Sample, settings: Settings, dealt: Dealt, problem: Problem, validated: Validated
) -> CrossValidation:
    penalty = settings.penalty
    tally, path, _ = validated
    fits, loglik, log_prior = problem.fitted(path)
    rest = {
        "sigma": fits.sigma,
        "theta": path.theta,
        "alpha": np.sinh(path.theta),
        "loglik": loglik,
        "penalized_loglik": loglik + log_prior - tally.lams * penalty.value(path.theta),
    }
    columns = parameter_columns(sample, fits, [*rest, "lam"]) | rest
    return tally.curve(dealt.labels, settings.rule, columns)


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
