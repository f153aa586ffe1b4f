"""The result of a regression."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pmsn.diagnostics import notes, residuals
from pmsn.display import reports, text
from pmsn.inference import coefficients, hypotheses
from pmsn.inference.contrasts import read_contrasts
from pmsn.result import storage
from pmsn.result.against import read_against
from pmsn.result.base import SOLUTION_FIELDS, Result
from pmsn.sample.checks import check_choice
from pmsn.sample.covariates import Formulas, NewRows
from pmsn.sample.record import Sample
from pmsn.selection.curve import CrossValidation
from pmsn.solver.solution import Solution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_FROM_SOLUTION = (*SOLUTION_FIELDS, "_coef", "_xi", "_scale_coef")


@dataclass(frozen=True, eq=False, repr=False)
class Regression(Result):
    """Linear models for the mean and for log σ, with skewed errors. It is immutable and picklable.

    Attributes
    ----------
    sigma, theta : float
        The errors' scale ω (not their sd), and arcsinh α. Where the scale follows covariates,
        `sigma` and `sd` are at its geometric mean over the fitted rows.
    lam, penalty, loglik, converged, cv
        As on `Fit`. ``cv.path`` has a column for each coefficient.

    Examples
    --------
    >>> import pmsn
    >>> wine = pmsn.datasets.load_wine()
    >>> reg = pmsn.regress("color_intensity ~ alcohol", wine, scale="alcohol")
    >>> list(reg.summary().index)
    ['Intercept', 'alcohol', 'log_sigma[alcohol]', 'sigma', 'alpha']
    >>> reg.predict({"alcohol": [12.0, 14.0]}).shape
    (2, 7)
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
    _formulas: Formulas
    _index: "pd.Index"
    _scale_coef: np.ndarray | None = None
    _kappa: float | None = None
    _log_prior: float = 0.0

    @classmethod
    def of(
        cls, solution: Solution, sample: Sample, formulas: Formulas, index: "pd.Index"
    ) -> "Regression":
        """Wrap what the solver found for the rows `index`. Users call `pmsn.regress`."""
        fields = {field: getattr(solution, field.lstrip("_")) for field in _FROM_SOLUTION}
        return cls(**fields, _data=sample, _formulas=formulas, _index=index.copy())

    @property
    def _solution(self) -> Solution:
        return Solution(**{field.lstrip("_"): getattr(self, field) for field in _FROM_SOLUTION})

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | self._formulas.state() | {"index": self._index}

    def __setstate__(self, state: dict[str, Any]) -> None:
        formulas = Formulas.from_state(state)
        super().__setstate__(vars(self.of(*storage.unpack(state), formulas, state["index"])))

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._formulas.mean.text

    @property
    def scale(self) -> str | None:
        """The scale's formula, or None if none was given."""
        return None if self._formulas.scale is None else self._formulas.scale.text

    @functools.cached_property
    def notes(self) -> tuple[str, ...]:
        """What may mislead in this result, each with what to do; empty when all is well."""
        on_design = [note for formula in self._formulas if formula for note in formula.notes]
        on_fit = notes.notes(self._data, self._solution, self._formulas.mean.term_columns())
        return (*dict.fromkeys(on_design), *on_fit)

    @property
    def scale_coef(self) -> "pd.Series":
        """The coefficients of log σ. With one scale there is only ``Intercept``."""
        values = np.log([self.sigma]) if self._scale_coef is None else self._scale_coef
        return _series(values, list(self._data.scale_terms or ["Intercept"]), "scale_coef")

    @property
    def pvalues(self) -> "pd.Series":
        """For each of `coef` being 0. One is below 0.05 just if the 95% interval leaves out 0."""
        pvalues = hypotheses.of_mean(self._data, self._solution, np.eye(self._data.p))
        return _series(pvalues, list(self._data.terms), "pvalue")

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
        errors = errors * residuals.relative_scales(self._data, self._solution)
        return _series(errors, self._index.copy(), "residuals")

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """Return ``estimate``, ``se``, ``lower`` and ``upper``.

        There is a row for each coefficient, then for each of the scale's slopes, named as
        ``log_sigma[x]``, then sigma, alpha, and nu under the skew-t. A covariate with one of those
        names is labelled as ``coef[alpha]``. The intervals do not depend on the fit's λ, except
        that they are widened to hold the estimate.
        """
        return coefficients.summary(self._data, self._solution, level)

    def confint(self, level: float = 0.95) -> "pd.DataFrame":
        """Return the columns ``lower`` and ``upper`` of `summary`."""
        return self.summary(level)[["lower", "upper"]]

    def cov(self) -> "pd.DataFrame":
        """Return the covariance of the mean's coefficients. Its diagonal is ``se`` squared."""
        return coefficients.cov(self._data)

    def contrast(self, spec: Any, level: float = 0.95) -> "pd.DataFrame":
        """Estimate and test linear combinations of the mean's coefficients.

        Parameters
        ----------
        spec : str, dict, or list of those
            Text such as ``"g[T.b] - g[T.c]"``, or a dict from names to weights. It is never run
            as code. ``"x = 1"`` is ``"x - 1"``.
        level : float

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue``, with a row for each.

        Examples
        --------
        >>> import pmsn
        >>> wine = pmsn.datasets.load_wine()
        >>> reg = pmsn.regress("color_intensity ~ alcohol + hue", wine, scale=True)
        >>> bool(reg.contrast("alcohol - hue")["pvalue"].iloc[0] < 0.001)
        True
        """
        contrasts = read_contrasts(spec, self._data.terms)
        return hypotheses.contrast(self._data, self._solution, contrasts, level)

    def anova(self) -> "pd.DataFrame":
        """Test each term of the mean and of the scale, after the terms that do not contain it.

        Returns
        -------
        DataFrame
            ``df``, the F ``statistic`` and ``pvalue``: Wald's tests of type II, from the posterior
            that gives the intervals. The scale's terms are named as ``log_sigma[g]``.

        Examples
        --------
        >>> import pmsn
        >>> reg = pmsn.regress("color_intensity ~ alcohol", pmsn.datasets.load_wine(), scale=True)
        >>> list(reg.anova().index)
        ['alcohol', 'log_sigma[alcohol]']
        """
        mean, scale = (formula.term_columns() if formula else () for formula in self._formulas)
        return hypotheses.anova(self._data, self._solution, mean, scale)

    def predict(
        self, data: Any = None, level: float = 0.95, *, nan_policy: str = "raise"
    ) -> "pd.DataFrame":
        """Predict the formula's left side, as evaluated: for ``log(y) ~ x``, the logarithm.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows. The default is the rows that were fitted.
        level : float
        nan_policy : {"raise", "propagate"}
            Whether a gap in a column that is used is an error, or gives a row of NaN.

        Returns
        -------
        DataFrame
            ``mean``, with its interval ``mean_lower`` to ``mean_upper``; then the ``median`` of a
            new value, and its interval ``lower`` to ``upper``. With a formula for the scale, also
            each row's ``sigma``.
        """
        check_choice("nan_policy", nan_policy, ("raise", "propagate"))
        advice = "fill them, leave those rows out, or pass nan_policy='propagate'"
        rows = self._rows(data, advice if nan_policy == "raise" else None)
        table = coefficients.predict(self._data, self._solution, rows.covariates, level)
        table = table.set_axis(np.flatnonzero(rows.complete))
        return table.reindex(range(len(rows.labels))).set_axis(rows.labels)

    def predictive(
        self, data: Any = None, *, lam: float = 0.1, penalty: str = "ridge", seed: int | None = 0
    ) -> Any:
        """Return the law of a new value in each row of `data`, by default the fitted rows.

        It is averaged over the `posterior` of these arguments, but with the weaker prior on the
        scale's slopes that `predict` has. It has the methods of `Fit.predictive`. Their arguments
        broadcast against the rows, which lie along the last axis.

        Examples
        --------
        >>> import pmsn
        >>> reg = pmsn.regress("color_intensity ~ alcohol", pmsn.datasets.load_wine(), scale=True)
        >>> new = reg.predictive({"alcohol": [12.0, 13.0, 14.0]})
        >>> new.ppf(0.9).shape, new.ppf([[0.1], [0.9]]).shape
        ((3,), (2, 3))
        """
        from pmsn.posterior.predictive import predictive

        rows = self._rows(data, "fill them, or leave those rows out")
        return predictive(self._data, rows.covariates, lam, penalty, seed)

    def _rows(self, data: Any, on_gaps: str | None) -> NewRows:
        if data is not None:
            return self._formulas.read(data, on_gaps)
        return NewRows(self._data.covariates, np.ones(len(self._index), bool), self._index.copy())

    def plot(
        self, kind: str = "residuals", ax: "Axes | None" = None, *, against: Any = None
    ) -> "Axes":
        """Draw into `ax`, and return the axes.

        Parameters
        ----------
        kind : {"residuals", "density", "qq", "cv", "path", "profile"}
            The first three show the residuals: each over its own σ, if the scale has a formula.
        ax : Axes, optional
        against : str or sequence, optional
            What "residuals" are drawn against, in place of the fitted means. It is the name of a
            column or a factor of either design, or else numbers, dates or categories: one for each
            row of the data, or for each fitted row. A Series is matched as `weights` would be.

        Examples
        --------
        >>> import pmsn
        >>> wine = pmsn.datasets.load_wine()
        >>> reg = pmsn.regress("color_intensity ~ alcohol", wine, scale=True)
        >>> reg.plot("residuals", against=wine["hue"]).get_xlabel()
        'hue'
        """
        from pmsn.display import plots

        if against is not None:
            against = read_against(against, self._data, self._formulas, self._index)
        return plots.plot(self._data, self._solution, kind, ax, against)

    def _report(self) -> text.Report:
        pvalues = [*self.pvalues, *hypotheses.of_scale(self._data, self._solution)]
        parts = self.summary(), pvalues, self._totals(), self.notes
        return reports.of_regression(self._data, self._solution, self.formula, self.scale, *parts)

    def __repr__(self) -> str:
        return reports.one_line("Regression", repr(self.formula), self._solution, self.n)


def _series(values: np.ndarray, index: Any, name: str) -> "pd.Series":
    import pandas as pd

    return pd.Series(values, index, name=name, copy=True)
