"""The Q-penalised fit, for answers that must not depend on a fit's own λ."""

import numpy as np

from pmsn.maths.penalties import PENALTIES, Q_LAM
from pmsn.sample.record import Sample
from pmsn.solver.problem import prepare
from pmsn.solver.search import global_maxima
from pmsn.solver.solution import Solution


def q_fit(sample: Sample) -> Solution:
    """Return the global maximum under the Q penalty."""
    problem = prepare(sample)
    penalty = PENALTIES["log_cauchy"]
    fits = problem.solve(lambda batch: global_maxima(batch, np.array([Q_LAM]), penalty))
    return Solution.of(problem, fits.take((0, 0)), Q_LAM, penalty.name)
