"""A fit as plain numbers."""

from typing import NamedTuple

import numpy as np

from pmsn.likelihood.law import Law
from pmsn.likelihood.skew_normal import SkewNormalLaw
from pmsn.selection.curve import CrossValidation


class Solution(NamedTuple):
    """What the solver found for one sample. `pmsn.Fit` describes the fields.

    `coef` has the coefficients of the mean: for a sample without a design, just μ.
    `xi` is NaN where there is a design.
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

    @property
    def law(self) -> Law:
        """The standard law of the errors."""
        return SkewNormalLaw(self.theta)
