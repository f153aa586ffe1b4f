"""The law of a new value, averaged over the posterior."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pmsn.likelihood.law import LIMITING_THETA
from pmsn.likelihood.parameters import Parameters
from pmsn.likelihood.priors import WEAK
from pmsn.posterior.draws import draw
from pmsn.posterior.mixture import Mixture
from pmsn.posterior.reach import checked_scales
from pmsn.sample.record import Covariates, Sample
from pmsn.solver.rows import slices

# Each value costs time in proportion. This many add under 0.1% to the risk of a prediction.
_COMPONENTS = 2_000
# Values whose mixtures are held at once, which bounds the memory.
_AT_ONCE = 256

#: Takes the mixtures of some rows, an argument for each, and the rows' centres.
_OfMixture = Callable[[Mixture, np.ndarray, np.ndarray], np.ndarray]


class Predictive:
    """The posterior predictive distribution, with the methods of a frozen SciPy distribution.

    It is an equal mixture of the family's laws, one for each of 2,000 draws from the posterior. A
    regression has one for each row, and arguments broadcast against the rows.

    Examples
    --------
    >>> import pmsn
    >>> new = pmsn.fit([0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9, 1.2, 1.6, 2.3, 3.4, 6.0]).predictive()
    >>> lower, upper = new.interval(0.9)
    >>> print(f"{new.cdf(upper) - new.cdf(lower):.6f}")
    0.900000
    """

    def __init__(self, draws: Parameters, rows: Covariates | None) -> None:
        self._draws = draws._replace(theta=np.clip(draws.theta, -LIMITING_THETA, LIMITING_THETA))
        self._rows = Covariates(np.ones((1, 1))) if rows is None else rows
        self._numbers = np.arange(len(self._rows.design)).reshape(() if rows is None else -1)
        # A mixture is of (y − centre)/unit, so that its squares neither overflow nor underflow.
        self._unit = float(np.median(draws.sigma))
        self._centres = draws._replace(coef=np.median(draws.coef, axis=0)).means(self._rows)

    def _mixture(self, numbers: np.ndarray) -> Mixture:
        """Return the mixtures of the rows with these `numbers`."""
        numbers = numbers[:1] if len(self._centres) == 1 else numbers
        rows = self._rows.take(numbers)
        laws = self._draws.law
        omega = checked_scales(self._draws, rows) / self._unit
        means = (self._draws.means(rows) - self._centres[numbers]) / self._unit
        weights = np.full(len(omega), 1 / len(omega))
        return Mixture(means - laws.mean()[:, None] * omega, omega, laws, weights)

    def _each(self, function: _OfMixture, argument: ArrayLike) -> Any:
        """Broadcast `argument` against the rows, and apply `function` to some at a time."""
        try:
            values, numbers = np.broadcast_arrays(np.asarray(argument, float), self._numbers)
        except ValueError as error:
            if np.asarray(argument).dtype.kind not in "fiub":
                raise
            raise ValueError(
                f"an argument of shape {np.shape(argument)} does not broadcast against the "
                f"{self._numbers.size} rows; to use each value in every row, give them as a column"
            ) from error
        result = np.empty(values.size)
        for part in slices(values.size, _AT_ONCE):
            some = numbers.flat[part]
            result[part] = function(self._mixture(some), values.flat[part], self._centres[some])
        return result.reshape(values.shape)[()]

    def _standard(self, y: np.ndarray, centre: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return (y - centre) / self._unit

    def logpdf(self, y: ArrayLike) -> Any:
        """Return the log-density at `y`."""
        log_standard = self._each(lambda law, y, centre: law.logpdf(self._standard(y, centre)), y)
        return log_standard - np.log(self._unit)

    def pdf(self, y: ArrayLike) -> Any:
        """Return the density at `y`."""
        return np.exp(self.logpdf(y))

    def logcdf(self, y: ArrayLike) -> Any:
        """Return log P(Y ≤ y)."""
        return self._each(lambda law, y, centre: law.logcdf(self._standard(y, centre)), y)

    def cdf(self, y: ArrayLike) -> Any:
        """Return P(Y ≤ y)."""
        return np.exp(self.logcdf(y))

    def logsf(self, y: ArrayLike) -> Any:
        """Return log P(Y > y)."""
        return self._each(
            lambda law, y, centre: law.mirrored().logcdf(-self._standard(y, centre)), y
        )

    def sf(self, y: ArrayLike) -> Any:
        """Return P(Y > y), which is accurate where 1 − `cdf` is not."""
        return np.exp(self.logsf(y))

    def ppf(self, q: ArrayLike) -> Any:
        """Return the y whose `cdf` is `q`: ∓∞ at 0 and 1, and NaN beyond."""
        return self._each(lambda law, q, centre: centre + self._unit * law.quantile(q), q)

    def isf(self, q: ArrayLike) -> Any:
        """Return the y whose `sf` is `q`."""
        return self._each(
            lambda law, q, centre: centre - self._unit * law.mirrored().quantile(q), q
        )

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """Return the ends that hold a new value with that probability, and leave equal tails."""
        confidence = np.asarray(confidence, float)
        if not np.all((confidence >= 0) & (confidence <= 1)):
            raise ValueError(f"confidence must be between 0 and 1, not {confidence}")
        tail = (1 - confidence) / 2
        return self.ppf(tail), self.isf(tail)

    def median(self) -> Any:
        """Return the median."""
        return _plain_number(self.ppf(0.5))

    def mean(self) -> Any:
        """Return the mean."""
        return _plain_number(
            self._each(lambda law, _, centre: centre + self._unit * law.moments()[0], 0)
        )

    def std(self) -> Any:
        """Return the standard deviation. It is infinite if any draw has ν ≤ 2."""
        return _plain_number(self._each(lambda law, _, centre: self._unit * law.moments()[1], 0))

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """Draw new values. `random_state` is a seed, a Generator or a RandomState.

        In a regression, `size` must end in the number of rows. By default there is one for each.
        """
        legacy = isinstance(random_state, np.random.RandomState)
        rng = random_state if legacy else np.random.default_rng(random_state)
        shape = self._numbers.shape if size is None else tuple(np.atleast_1d(size))
        if self._numbers.size != 1 and shape[-1:] != self._numbers.shape:
            raise ValueError(
                f"size must end in the number of rows, {self._numbers.size}, not {size}"
            )
        count = len(self._draws.theta)
        chosen = np.asarray(rng.choice(count, shape, p=np.full(count, 1 / count)))
        z = np.ravel(self._draws.law.take(chosen).draw(rng, shape))
        numbers = np.resize(self._numbers, len(z))
        for part in slices(len(z), _AT_ONCE if len(self._centres) > 1 else len(z)):
            mixture = self._mixture(numbers[part])
            cells = chosen.flat[part], np.arange(len(z[part])) % mixture.xi.shape[1]
            z[part] = mixture.xi[cells] + mixture.omega[cells] * z[part]
        return (self._centres[numbers] + self._unit * z).reshape(shape)[()]

    def __repr__(self) -> str:
        if self._numbers.ndim:
            return f"Predictive({self._numbers.size} rows)"
        lower, upper = self.interval(0.95)
        return f"Predictive(median={self.median():.6g}, 95% from {lower:.6g} to {upper:.6g})"


def _plain_number(values: Any) -> Any:
    return values if np.ndim(values) else float(values)


def predictive(
    sample: Sample, rows: Covariates | None, lam: float, penalty: str, seed: int | None
) -> Predictive:
    """Return the law of a new exact value in each of `rows`, or None for a sample with one mean."""
    # The priors are those of `predict`'s intervals, so that the two agree.
    return Predictive(draw(sample, _COMPONENTS, lam, penalty, seed, WEAK).parameters, rows)
