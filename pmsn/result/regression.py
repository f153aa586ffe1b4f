"""The result of a regression."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pmsn.diagnostics import residuals
from pmsn.display import reports, text
from pmsn.formulas.formula import Formula
from pmsn.inference import coefficients
from pmsn.result import storage
from pmsn.result.base import Result
from pmsn.sample.covariates import read_covariates
from pmsn.sample.record import Sample
from pmsn.selection.curve import CrossValidation
from pmsn.solver.solution import Solution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Regression(Result):
    """A linear model for the mean, with skew normal errors. It is immutable and picklable.

    Attributes
    ----------
    sigma, theta : float
        The errors' scale ω (not their sd), and arcsinh α. At θ = 0 this is least squares.
    lam, penalty, loglik, converged, cv
        As on `Fit`. ``cv.path`` has a column for each coefficient.

    Examples
    --------
    >>> import pmsn
    >>> wine = pmsn.datasets.load_wine()
    >>> reg = pmsn.regress("color_intensity ~ alcohol", wine)
    >>> list(reg.summary().index)
    ['Intercept', 'alcohol', 'sigma', 'alpha']
    >>> reg.predict({"alcohol": [12.0, 14.0]}).shape
    (2, 6)
    """

    _coef: np.ndarray
    sigma: float
    theta: float
    _xi: float
    lam: float
    penalty: str
    loglik: float
    converged: bool
    cv: CrossValidation | None
    _data: Sample
    _formula: Formula
    _index: "pd.Index"

    @classmethod
    def of(
        cls, solution: Solution, sample: Sample, formula: Formula, index: "pd.Index"
    ) -> "Regression":
        """Wrap what the solver found for the rows `index`. Users call `pmsn.regress`."""
        return cls(*solution[:-1], sample, formula, index.copy())

    @property
    def _solution(self) -> Solution:
        fit = self.lam, self.penalty, self.loglik, self.converged, self.cv
        return Solution(self._coef, self.sigma, self.theta, self._xi, *fit)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"formula": self._formula.state(), "index": self._index}

    def __setstate__(self, state: dict[str, Any]) -> None:
        formula = Formula.from_state(state["formula"])
        super().__setstate__(vars(self.of(*storage.unpack(state), formula, state["index"])))

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._formula.text

    @functools.cached_property
    def notes(self) -> tuple[str, ...]:
        """What may mislead in this result, each with what to do; empty when all is well."""
        return (*self._formula.notes, *super().notes)

    @property
    def coef(self) -> "pd.Series":
        """The coefficients of the mean, under formulaic's names."""
        return _series(self._coef, list(self._data.terms), "coef")

    @property
    def fitted(self) -> "pd.Series":
        """The mean of each row that was fitted."""
        return _series(residuals.means(self._data, self._solution), self._index.copy(), "fitted")

    @property
    def residuals(self) -> "pd.Series":
        """The response less `fitted`. For an interval, the error's median within that interval."""
        errors = residuals.within(self._data, self._solution)
        return _series(errors, self._index.copy(), "residuals")

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """Return ``estimate``, ``se``, ``lower`` and ``upper``.

        There is a row for each coefficient, then sigma and alpha. A covariate with one of those two
        names is labelled as ``coef[alpha]``. The intervals do not depend on the fit's λ, except
        that they are widened to hold the estimate.
        """
        return coefficients.summary(self._data, self._solution, level)

    def confint(self, level: float = 0.95) -> "pd.DataFrame":
        """Return the columns ``lower`` and ``upper`` of `summary`."""
        return self.summary(level)[["lower", "upper"]]

    def predict(self, data: Any = None, level: float = 0.95) -> "pd.DataFrame":
        """Predict the formula's left side, as evaluated: for ``log(y) ~ x``, the logarithm.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows. The default is the rows that were fitted.
        level : float

        Returns
        -------
        DataFrame
            ``mean``, with its interval ``mean_lower`` to ``mean_upper``; then the ``median`` of a
            new value, and its interval ``lower`` to ``upper``.
        """
        if data is not None:
            columns, index = read_covariates(data, self._formula)
            design = self._formula.design(columns, len(index))
        else:
            index = self._index.copy()
            design = np.ones((len(index), 1)) if self._data.design is None else self._data.design
        return coefficients.predict(self._data, self._solution, design, level).set_axis(index)

    def plot(self, kind: str = "residuals", ax: "Axes | None" = None) -> "Axes":
        """Draw into `ax`, and return the axes.

        `kind` is "residuals" (against the fitted values), "density" or "qq" (of the residuals),
        "cv", "path" or "profile".
        """
        from pmsn.display import plots

        return plots.plot(self._data, self._solution, kind, ax)

    def _report(self) -> text.Report:
        parts = self.formula, self.summary(), self._totals(), self.notes
        return reports.of_regression(self._data, self._solution, *parts)

    def __repr__(self) -> str:
        return reports.one_line("Regression", repr(self.formula), self._solution, self.n)


def _series(values: np.ndarray, index: Any, name: str) -> "pd.Series":
    import pandas as pd

    return pd.Series(values, index, name=name, copy=True)
