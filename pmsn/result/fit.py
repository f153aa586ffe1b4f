"""The result of fitting one sample."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pmsn import params
from pmsn.display import reports, text
from pmsn.inference import intervals
from pmsn.result import posterior, storage
from pmsn.result.base import SOLUTION_FIELDS, Result
from pmsn.sample.record import Sample
from pmsn.selection.curve import CrossValidation
from pmsn.solver.solution import Solution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FROM_SOLUTION = (*SOLUTION_FIELDS, "xi", "history")


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A fitted skew normal or skew-t. It is immutable and picklable, and holds its sample.

    Attributes
    ----------
    mu, sigma, theta : float
        The mean, the scale ω (not the sd), and arcsinh α, which is exactly 0.0 if symmetric.
    xi : float
        The location, SciPy's ``loc``.
    lam : float
    penalty : str
    loglik : float
        Without the penalty.
    converged : bool
        Under cross-validation, this covers every training fit too.
    cv : CrossValidation or None
        ``lams``, ``score``, ``se``, ``lam_min``, ``lam_1se``, ``folds``, ``rule`` and ``path``.
    history : ndarray or None
        For ``method="em"``, the penalised log-likelihood at the start and after each iteration.

    Examples
    --------
    >>> import pmsn
    >>> fit = pmsn.fit_q(pmsn.datasets.load_wine()["color_intensity"])
    >>> fit.n, list(fit.confint().index), fit.notes
    (178, ['mu', 'sigma', 'alpha'], ())
    >>> fit.test_symmetry().pvalue < 0.001
    True
    """

    mu: float
    sigma: float
    theta: float
    xi: float
    lam: float
    penalty: str
    loglik: float
    converged: bool
    cv: CrossValidation | None
    history: np.ndarray | None
    _data: Sample
    _kappa: float | None = None
    _log_prior: float = 0.0

    @classmethod
    def of(cls, solution: Solution, sample: Sample) -> "Fit":
        """Wrap what the solver found. Users call `pmsn.fit`."""
        fields = {field: getattr(solution, field.lstrip("_")) for field in _FROM_SOLUTION}
        return cls(mu=float(solution.coef[0]), **fields, _data=sample)

    @property
    def _solution(self) -> Solution:
        fields = {field.lstrip("_"): getattr(self, field) for field in _FROM_SOLUTION}
        return Solution(coef=np.array([self.mu]), **fields)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # pmsn 0.1 pickled the fields themselves.
        super().__setstate__(state if "_data" in state else vars(self.of(*storage.unpack(state))))

    @property
    def mode(self) -> float:
        """Where the fitted density is highest."""
        if self.boundary:
            return self.xi
        if not self._kappa:
            return float(params.mode(self.mu, self.sigma, self.theta))
        from scipy.optimize import brentq

        law = self._solution.law

        def slope(z: float) -> float:
            return law.exact_derivatives(np.array([z - law.mean()]), 1.0).by_error[0]

        return self.xi + self.sigma * brentq(slope, -1, 1, xtol=1e-14)

    @property
    def median(self) -> float:
        """The fitted median. Unlike the mean, it is well determined however heavy the tails."""
        return self.xi + self.sigma * float(self._solution.law.quantile(0.5))

    @property
    def y(self) -> Any:
        """The values that were fitted, in the order given: an ``IntervalArray`` if not all exact.

        Whole weights repeat their values. With any other weights, each value is given once.
        """
        data = self._data
        if data.weights is not None and data.weights.dtype.kind == "f":
            data = replace(data, weights=None)
        if data.low is None or data.high is None:
            return data.expanded()
        import pandas as pd

        low, high = (Sample(end, data.weights).expanded() for end in (data.low, data.high))
        return pd.arrays.IntervalArray.from_arrays(low, high, closed="both", copy=True)

    @property
    def dist(self) -> Any:
        """The fit as a frozen SciPy distribution, right in both tails; a half-normal at α = ±∞."""
        from pmsn.inference import distribution

        return distribution.frozen(self.xi, self.sigma, self.alpha, self.nu)

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """Return ``estimate``, ``lower`` and ``upper`` for mu, sigma, alpha, theta and skewness.

        Under the skew-t there is a row for nu too.
        """
        return intervals.summary(self._data, self._solution, level)

    def confint(self, level: float = 0.95) -> "pd.DataFrame":
        """Return profile likelihood intervals, ``lower`` and ``upper``, for mu, sigma and alpha.

        They come from the Q-penalised profile whatever the fit's λ, with a cut-off calibrated by
        simulation, and are widened to hold the estimate. An end for alpha is infinite where the
        sample cannot be told from a half-normal.

        Under the skew-t they come from `posterior` instead, and there is one for nu. Its upper end
        is infinite where the sample cannot be told from a skew normal.
        """
        return self.summary(level).drop(index=["theta", "skewness"], columns="estimate")

    def cov(self) -> "pd.DataFrame":
        """Return the covariance of (mu, eta, theta), where η = log σ.

        It is the inverse of the observed information, penalty included. A skew-t adds kappa = 1/ν,
        unless that is fixed or is estimated as 0.

        Raises
        ------
        ValueError
            At θ = 0, where the information is singular, and on the boundary.
        """
        return intervals.cov(self._data, self._solution)

    def predictive(self, *, lam: float = 0.1, penalty: str = "ridge", seed: int | None = 0) -> Any:
        """Return the law of a new value, averaged over the `posterior` of these arguments.

        It has SciPy's ``pdf``, ``logpdf``, ``cdf``, ``sf``, ``ppf``, ``interval`` and ``rvs``.

        Examples
        --------
        >>> import pmsn
        >>> fit = pmsn.fit([0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9, 1.2, 1.6, 2.3, 3.4, 6])
        >>> bool(fit.predictive().ppf(0.999) > fit.dist.ppf(0.999))
        True
        """
        from pmsn.posterior.predictive import predictive

        return predictive(self._data, None, lam, penalty, seed)

    def plot(self, kind: str = "density", ax: "Axes | None" = None) -> "Axes":
        """Draw "density", "cv", "path", "profile" or "qq" into `ax`, and return the axes."""
        from pmsn.display import plots

        return plots.plot(self._data, self._solution, kind, ax)

    def compare_posterior(self, idata: Any, level: float = 0.95) -> "pd.DataFrame":
        """Return the MAP beside the posterior's mean, median and interval."""
        return posterior.compare(self._data, self._solution, idata, level)

    def plot_posterior(self, idata: Any, level: float = 0.95) -> "Figure":
        """Draw the MAP beside the posterior's mean, median and interval."""
        from pmsn.display import marginals

        table = self.compare_posterior(idata, level)
        return marginals.plot(table, posterior.draws(self._data, idata), level)

    def _report(self) -> text.Report:
        bounds = intervals.bounds(self._data, self._solution)
        return reports.of_fit(self._data, self._solution, bounds, self._totals(), self.notes)

    def __repr__(self) -> str:
        return reports.one_line(
            "Fit", f"mu={text.number(self.mu, self.sigma)}", self._solution, self.n
        )
