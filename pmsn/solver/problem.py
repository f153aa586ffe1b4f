"""The way into the solver."""

from typing import NamedTuple

import numpy as np

from pmsn.likelihood.parameters import Parameters
from pmsn.likelihood.priors import PENALISED, Priors
from pmsn.sample.record import Sample
from pmsn.selection.folds import Dealt
from pmsn.solver.base import Problem
from pmsn.solver.nodes import Nodes
from pmsn.solver.profile import best_at
from pmsn.solver.training import General
from pmsn.solver.wide.problem import Wide


def prepare(sample: Sample, dealt: Dealt | None = None, priors: Priors = PENALISED) -> Problem:
    """Return the fastest problem that suits `sample`, and the folds in `dealt` if any."""
    if sample.wide:
        return Wide(sample, priors)
    if not sample.plain or (sample.weights is not None and sample.weights.dtype.kind == "f"):
        return General(sample)
    if dealt is None:
        return Nodes.of(sample)
    return Nodes(sample.values[dealt.order if dealt.rows is None else dealt.rows[dealt.order]])


class Profile(NamedTuple):
    """The best fit at each of several θ."""

    parameters: Parameters
    loglik: np.ndarray
    log_prior: np.ndarray  # of the fixed priors, without θ's penalty
    converged: np.ndarray

    @property
    def coef(self) -> np.ndarray:
        return self.parameters.coef

    @property
    def sigma(self) -> np.ndarray:
        return self.parameters.sigma


def profile(sample: Sample, theta: np.ndarray, priors: Priors = PENALISED) -> Profile:
    """Return the profile of any sample, at each `theta` of either sign."""
    problem = prepare(sample, priors=priors)
    fits = problem.solve(lambda batch: best_at(batch, theta))
    return Profile(*problem.fitted(fits), fits.converged)
