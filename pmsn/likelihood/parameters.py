"""A model's parameters in the data's units."""

from typing import Any, NamedTuple

import numpy as np

from pmsn.likelihood.families import law_of
from pmsn.likelihood.law import Law
from pmsn.sample.record import Covariates


class Parameters(NamedTuple):
    """One set of parameters, or several along the leading axes of every field."""

    coef: np.ndarray  # of the mean, along a last axis
    sigma: Any  # its geometric mean over the fitted rows
    theta: Any
    scale_coef: np.ndarray | None = None  # of log σ, along a last axis; None for one scale
    kappa: Any = None  # 1/ν; None for the skew normal

    @property
    def law(self) -> Law:
        return law_of(self.theta, self.kappa)

    def take(self, index: Any) -> "Parameters":
        return Parameters(*(None if field is None else field[index] for field in self))  # type: ignore[arg-type]

    def means(self, rows: Covariates) -> np.ndarray:
        """Return the mean of each of `rows`, along a last axis."""
        means = self.coef @ rows.design.T
        return means if rows.offset is None else means + rows.offset

    def scales(self, rows: Covariates) -> np.ndarray:
        """Return σ of each of `rows`, along a last axis."""
        if rows.scale_design is None or self.scale_coef is None:
            return np.repeat(np.asarray(self.sigma)[..., None], len(rows.design), axis=-1)
        log_scales = self.scale_coef @ rows.scale_design.T
        return np.exp(log_scales if rows.scale_offset is None else log_scales + rows.scale_offset)
