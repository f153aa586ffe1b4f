"""What a fit and a regression both offer. Each method hands over to the module for its job."""

import dataclasses
import functools
import math
import os
from typing import TYPE_CHECKING, Any

from pmsn.diagnostics import notes
from pmsn.display import reports, text
from pmsn.inference import intervals, symmetry
from pmsn.maths.penalties import PENALTIES
from pmsn.result import posterior, storage
from pmsn.sample.frozen import Frozen
from pmsn.sample.record import Sample
from pmsn.selection.curve import CrossValidation
from pmsn.selection.folds import mark_pieces
from pmsn.solver.solution import Solution

if TYPE_CHECKING:
    import pandas as pd
    import pymc as pm

#: The fields of both results that hold those of a `Solution`, whose names have no underscore.
SOLUTION_FIELDS = (
    "sigma",
    "theta",
    "lam",
    "penalty",
    "loglik",
    "converged",
    "cv",
    "_kappa",
    "_log_prior",
)


class Result(Frozen):
    """The base of two frozen dataclasses, which declare these fields."""

    sigma: float
    theta: float
    lam: float
    penalty: str
    loglik: float
    converged: bool
    cv: CrossValidation | None
    _data: Sample

    def __post_init__(self) -> None:
        if self.cv is not None:
            folds = mark_pieces(self.cv.folds, self._data)
            object.__setattr__(self, "cv", dataclasses.replace(self.cv, folds=folds))
        super().__post_init__()

    @property
    def _solution(self) -> Solution:
        raise NotImplementedError

    def _report(self) -> text.Report:
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        """Return the saved form, so that a pickle names no class but the result's own."""
        return storage.pack(self._solution, self._data)

    @property
    def alpha(self) -> float:
        """The shape, sinh θ."""
        return math.sinh(self.theta)

    @property
    def delta(self) -> float:
        """α/√(1 + α²), which is tanh θ."""
        return math.tanh(self.theta)

    @property
    def family(self) -> str:
        """The family that was fitted: "skew_normal" or "skew_t"."""
        return self._data.family.name

    @property
    def nu(self) -> float:
        """The skew-t's degrees of freedom. They are infinite for a skew normal."""
        return self._data.family.nu or self._solution.nu

    @property
    def sd(self) -> float:
        """The fitted standard deviation; in a regression, of the errors. It needs ν > 2."""
        return self._solution.sd

    @property
    def skewness(self) -> float:
        """The fitted skewness γ₁; in a regression, of the errors. It is NaN unless ν > 3."""
        return self._solution.skewness

    @property
    def n(self) -> Any:
        """The number of values that were fitted, which is the sum of their weights."""
        return self._data.n

    @property
    def penalized_loglik(self) -> float:
        """`loglik` less λ·pen(θ), plus the fixed log-priors of the scale's slopes and of ν."""
        if self.lam == 0:
            return self.loglik
        penalty = self.lam * float(PENALTIES[self.penalty].value(self.theta))
        return self.loglik + self._solution.log_prior - penalty

    @property
    def _parameter_count(self) -> int:
        return self._data.p + self._data.q + 1 + self._data.family.estimates_tails

    @property
    def aic(self) -> float:
        """2k − 2·`loglik`. k counts the coefficients of the mean and the scale, θ, and a free ν.

        Under cross-validation it is no guide between models. λ changes with the model and the
        seed, so a larger model can have a lower `loglik`. Use `Regression.anova`, or
        ``arviz.compare`` on each model's `posterior`.
        """
        return 2 * self._parameter_count - 2 * self.loglik

    @property
    def bic(self) -> float:
        """k·log n − 2·`loglik`, with the k and the caution of `aic`."""
        return math.log(self.n) * self._parameter_count - 2 * self.loglik

    @property
    def boundary(self) -> bool:
        """Whether this is a maximum likelihood fit at α = ±∞."""
        return math.isinf(self.theta)

    @functools.cached_property
    def notes(self) -> tuple[str, ...]:
        """What may mislead in this result, each with what to do; empty when all is well."""
        return notes.notes(self._data, self._solution)

    def profile(self, theta: Any = None) -> "pd.DataFrame":
        """Return the profile log-likelihood at each `theta`; by default on a grid of both signs.

        The columns are theta, alpha, mu (in a regression, each coefficient), the scale's slopes and
        nu if there are any, sigma, loglik and penalized_loglik.
        """
        return intervals.profile(self._data, self._solution, theta)

    def test_symmetry(self, seed: int | None = 0) -> symmetry.SymmetryTest:
        """Test α = 0 against a null law that is simulated from `seed`.

        The result has ``statistic`` and ``pvalue``. The simulation can take a few seconds.
        """
        return symmetry.test(self._data, seed)

    def model(self) -> "pm.Model":
        """Return the PyMC model whose MAP is this result. On the boundary there is none."""
        return posterior.model(self._data, self._solution)

    def sample(self, **kwargs: Any) -> Any:
        """Sample the posterior under the same penalty by NUTS; `kwargs` go to ``pm.sample``.

        Returns ArviZ data with mu (in a regression, coef), sigma, theta, alpha, scale_coef and
        kappa = 1/ν where the model has them, and the pointwise log-likelihood.
        At λ = 0 the posterior is improper, and this refuses. A λ from
        cross-validation is often too strong a prior: `posterior` has a weak one, and is faster.
        """
        return posterior.sample(self._data, self._solution, **kwargs)

    def posterior(
        self, draws: int = 4000, *, lam: float = 0.1, penalty: str = "ridge", seed: int | None = 0
    ) -> Any:
        """Return independent draws from the posterior, without MCMC, as `sample`'s ArviZ data.

        Parameters
        ----------
        draws : int
        lam, penalty
            The prior of θ is ∝ exp(−`lam`·pen(θ)). It is not the fit's: a λ that makes a good
            point estimate is often so large that the posterior would be only the prior.
        seed : int or None

        Examples
        --------
        >>> import pmsn
        >>> fit = pmsn.fit(pmsn.datasets.load_wine()["color_intensity"])
        >>> bool(fit.posterior()["posterior"]["alpha"].median() > 3)
        True
        """
        from pmsn.posterior import arviz_data

        return arviz_data.posterior(self._data, draws, lam, penalty, seed)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result and its sample, atomically, as JSON that `pmsn.load` reads."""
        storage.write(path, self.__getstate__())

    def _totals(self) -> str:
        return reports.totals(self.loglik, self.penalized_loglik, self.aic, self.bic)

    def __str__(self) -> str:
        return self._report().as_text()

    def _repr_html_(self) -> str:
        return self._report().as_html()
