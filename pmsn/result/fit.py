"""The result of a fit. Each method hands over to the module for its job."""

import math
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pmsn import params
from pmsn.display import text
from pmsn.inference import intervals, symmetry
from pmsn.maths.penalties import PENALTIES
from pmsn.sample.frozen import Frozen
from pmsn.sample.record import Sample
from pmsn.selection.curve import CrossValidation

if TYPE_CHECKING:
    import pandas as pd
    import pymc as pm
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Frozen):
    """A fitted skew normal. It is immutable and picklable, and holds its sample.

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
    >>> fit.n, list(fit.confint().index)
    (178, ['mu', 'sigma', 'alpha'])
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

    @property
    def alpha(self) -> float:
        """The shape, sinh θ."""
        return math.sinh(self.theta)

    @property
    def delta(self) -> float:
        """α/√(1 + α²), which is tanh θ."""
        return math.tanh(self.theta)

    @property
    def sd(self) -> float:
        """The standard deviation of the fitted distribution."""
        return float(params.to_centred(self.mu, self.sigma, self.theta).sd)

    @property
    def skewness(self) -> float:
        """The skewness γ₁ of the fitted distribution."""
        return float(params.to_centred(self.mu, self.sigma, self.theta).skewness)

    @property
    def n(self) -> int:
        """The number of values that were fitted, counts included."""
        return self._data.n

    @property
    def y(self) -> np.ndarray:
        """The values that were fitted, in the order given, counts expanded."""
        return self._data.expanded()

    @property
    def penalized_loglik(self) -> float:
        """`loglik` less λ·pen(θ)."""
        if self.lam == 0:
            return self.loglik
        return self.loglik - self.lam * float(PENALTIES[self.penalty].value(self.theta))

    @property
    def boundary(self) -> bool:
        """Whether this is a maximum likelihood fit at α = ±∞."""
        return math.isinf(self.theta)

    @property
    def dist(self) -> Any:
        """The fit as a frozen SciPy distribution; a half-normal on the boundary."""
        from scipy import stats

        if self.theta == math.inf:
            return stats.halfnorm(loc=self.xi, scale=self.sigma)
        if self.theta == -math.inf:
            return stats.truncnorm(-math.inf, 0, loc=self.xi, scale=self.sigma)
        return stats.skewnorm(self.alpha, loc=self.xi, scale=self.sigma)

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """Return ``estimate``, ``lower`` and ``upper`` for mu, sigma, alpha, theta and skewness."""
        return intervals.summary(self, level)

    def confint(self, level: float = 0.95) -> "pd.DataFrame":
        """Return profile likelihood intervals, ``lower`` and ``upper``, for mu, sigma and alpha.

        They come from the Q-penalised profile whatever the fit's λ, with a cut-off calibrated by
        simulation, and are widened to hold the estimate. The calibration reaches
        |α| = max(n, 30): an end beyond that means that the data barely bound α on that side.
        """
        return self.summary(level).loc[["mu", "sigma", "alpha"], ["lower", "upper"]]

    def profile(self, theta: Any = None) -> "pd.DataFrame":
        """Return the profile log-likelihood at each `theta`; by default on a grid of both signs.

        The columns are theta, alpha, mu, sigma, loglik and penalized_loglik.
        """
        return intervals.profile(self, theta)

    def cov(self) -> "pd.DataFrame":
        """Return the covariance of (mu, eta, theta), where η = log σ.

        It is the inverse of the observed information, penalty included.

        Raises
        ------
        ValueError
            At θ = 0, where the information is singular, and on the boundary.
        """
        return intervals.cov(self)

    def test_symmetry(self, seed: int | None = 0) -> symmetry.SymmetryTest:
        """Test α = 0 by the unpenalised likelihood ratio, against its simulated null law.

        The result has ``statistic`` and ``pvalue``. The first call for an n and a `seed`
        simulates, for a few seconds.
        """
        return symmetry.test(self._data, seed)

    def plot(self, kind: str = "density", ax: "Axes | None" = None) -> "Axes":
        """Draw "density", "cv", "path", "profile" or "qq" into `ax`, and return the axes."""
        from pmsn.display import plots

        return plots.plot(self, kind, ax)

    def model(self) -> "pm.Model":
        """Return the PyMC model whose MAP is this fit. On the boundary there is none."""
        from pmsn.result import posterior

        return posterior.model(self)

    def sample(self, **kwargs: Any) -> Any:
        """Sample the posterior under the same penalty; `kwargs` go to ``pm.sample``.

        Returns ArviZ data with mu, sigma, theta, alpha and the pointwise log-likelihood.
        At λ = 0 the posterior is improper, and this refuses.
        """
        from pmsn.result import posterior

        return posterior.sample(self, **kwargs)

    def compare_posterior(self, idata: Any, level: float = 0.95) -> "pd.DataFrame":
        """Return the MAP beside the posterior's mean, median and interval."""
        from pmsn.result import posterior

        return posterior.compare_posterior(self, idata, level)

    def plot_posterior(self, idata: Any, level: float = 0.95) -> "Figure":
        """Draw the MAP beside the posterior's mean, median and interval."""
        from pmsn.result import posterior

        return posterior.plot_posterior(self, idata, level)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole fit and its sample, atomically, as JSON that `pmsn.load` reads."""
        from pmsn.result import storage

        storage.save(self, path)

    def __repr__(self) -> str:
        return text.one_line(self)

    def __str__(self) -> str:
        return text.as_text(self)

    def _repr_html_(self) -> str:
        return text.as_html(self)
