"""A fit as plain numbers."""

import math
from typing import NamedTuple

import numpy as np

from pmsn import params
from pmsn.likelihood.families import law_of
from pmsn.likelihood.law import Law
from pmsn.likelihood.parameters import Parameters
from pmsn.selection.curve import CrossValidation
from pmsn.solver.base import Problem
from pmsn.solver.batch import Estimates


class Solution(NamedTuple):
    """What the solver found for one sample. `pmsn.Fit` describes the fields.

    `coef` has the coefficients of the mean: for a sample without a design, just μ.
    `xi` is NaN where there is a design. `scale_coef` and `kappa` are as in `Parameters`, and
    `log_prior` is that of the fixed priors, without θ's penalty.
    """

    coef: np.ndarray
    sigma: float
    theta: float
    xi: float
    lam: float
    penalty: str
    loglik: float
    converged: bool
    cv: CrossValidation | None = None
    history: np.ndarray | None = None
    scale_coef: np.ndarray | None = None
    kappa: float | None = None
    log_prior: float = 0.0

    @classmethod
    def of(cls, problem: Problem, best: Estimates, lam: float, penalty: str) -> "Solution":
        """Return one fit to the whole sample, in the data's units."""
        parameters, loglik, log_prior = problem.fitted(best)
        return cls(
            coef=parameters.coef,
            sigma=float(parameters.sigma),
            theta=float(best.theta),
            xi=float(problem.location(best)),
            lam=lam,
            penalty=penalty,
            loglik=float(loglik),
            converged=bool(best.converged),
            scale_coef=parameters.scale_coef,
            kappa=None if parameters.kappa is None else float(parameters.kappa),
            log_prior=float(log_prior),
        )

    @property
    def nu(self) -> float:
        return 1 / self.kappa if self.kappa else math.inf

    @property
    def sd(self) -> float:
        """The errors' standard deviation, which is infinite unless ν > 2."""
        if self.kappa:
            return float(self.sigma * self.law.sd())
        return float(params.to_centred(0, self.sigma, self.theta).sd)

    @property
    def skewness(self) -> float:
        """The errors' skewness, which is NaN unless ν > 3."""
        return float(self.law.skewness())

    @property
    def parameters(self) -> Parameters:
        return Parameters(self.coef, self.sigma, self.theta, self.scale_coef, self.kappa)

    @property
    def law(self) -> Law:
        """The standard law of the errors. At κ = 0 it is the skew normal's own."""
        return law_of(self.theta, self.kappa or None)
