"""The way into the solver."""

from typing import NamedTuple

import numpy as np

from pmsn.sample.record import Sample
from pmsn.selection.folds import Dealt
from pmsn.solver.base import Problem
from pmsn.solver.nodes import Nodes
from pmsn.solver.profile import best_at
from pmsn.solver.training import General


def prepare(sample: Sample, dealt: Dealt | None = None) -> Problem:
    """Return the fastest problem that suits `sample`, and the folds in `dealt` if any."""
    if not sample.plain or (sample.weights is not None and sample.weights.dtype.kind == "f"):
        return General(sample)
    if dealt is None:
        return Nodes.of(sample)
    return Nodes(sample.values[dealt.order if dealt.rows is None else dealt.rows[dealt.order]])


class Profile(NamedTuple):
    """The best fit at each of several θ."""

    coef: np.ndarray
    sigma: np.ndarray
    loglik: np.ndarray
    converged: np.ndarray


def profile(sample: Sample, theta: np.ndarray) -> Profile:
    """Return the profile of any sample, at each `theta` of either sign."""
    problem = prepare(sample)
    fits = problem.solve(lambda batch: best_at(batch, theta))
    loglik = problem.baseline + fits.gain
    return Profile(problem.centre + fits.coef, fits.sigma, loglik, fits.converged)
