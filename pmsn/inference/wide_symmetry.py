"""A wider model's score statistic for θ = 0, and its law under the fit there."""

import numpy as np
from scipy import special

from pmsn.inference import skewness
from pmsn.inference.recording import Recorder
from pmsn.likelihood import hermite
from pmsn.likelihood.families import law_of
from pmsn.likelihood.law import Derivatives
from pmsn.likelihood.priors import WEAK
from pmsn.sample.record import Sample
from pmsn.solver.wide.model import Model
from pmsn.solver.wide.problem import Wide, fit_symmetric

# At κ = 0 the score for θ is that for the mean. At this κ what is left of it is the skewness.
_LEAST_KAPPA = 1e-3
# The midpoint rule in arcsinh z, over z > 0, for the moments of the scores.
_STEPS = 0.15 * (np.arange(80) + 0.5)


def _statistics(model: Model, points: np.ndarray) -> np.ndarray:
    """Return the score statistic for θ = 0 at each of `points`, on the scale of χ²₁."""
    rows = model.rows
    n = rows.weights.sum()
    error, b = model.errors(rows, points)
    if (kappa := model.kappa(points)) is None:
        third = hermite.interval_means(error + b * rows.below, error + b * rows.above)[2]
        return skewness.statistic(third @ rows.weights, n)

    # The score for the mean is projected out, by the moments that the two have under each law.
    law = law_of(np.zeros((len(kappa), 1)), np.maximum(kappa, _LEAST_KAPPA)[:, None])
    nodes = law.exact_derivatives(np.tile(np.sinh(_STEPS), (len(kappa), 1)), 1.0)
    mass = special.softmax(nodes.value + np.log(np.cosh(_STEPS)), axis=1)
    slope = np.vecdot(mass, nodes.by_theta * nodes.by_error) / np.vecdot(mass, nodes.by_error**2)

    def efficient(derivatives: Derivatives) -> np.ndarray:
        return derivatives.by_theta - slope[:, None] * derivatives.by_error

    scores = efficient(law.exact_derivatives(error, 1.0))
    if len(at := model.intervals):
        b = np.broadcast_to(b, error.shape)[:, at]
        scores[:, at] = efficient(
            law.interval_derivatives(error[:, at], b, rows.below[at], rows.above[at])
        )
    return (scores @ rows.weights) ** 2 / (n * np.vecdot(mass, efficient(nodes) ** 2))


class SymmetricFit:
    """A sample's fit at θ = 0, from which samples on the sample's rows `chosen` are drawn."""

    def __init__(self, sample: Sample, chosen: np.ndarray, rng: np.random.Generator) -> None:
        problem = Wide(sample, WEAK)
        self._point = problem.symmetric.point[0]
        self.statistic = float(_statistics(problem.model, self._point)[0])
        self._rng = rng

        places = problem.data.places
        rows = problem.model.rows.take(chosen if places is None else places[chosen])
        self._model = problem.model.replace(rows=rows._replace(weights=np.ones(len(chosen))))
        # A row's residual, in the model's units, at the fitted mean; and its σ
        self._mean = -self._point[0, self._model.layout.mean] @ rows.columns
        self._sigma = 1 / self._model.errors(rows, self._point)[1][0]

        self._record = None
        if sample.low is not None and sample.high is not None:
            # Bins and limits lie in the response's own scale, which starts from the middle value.
            units = self._model.units
            origin = np.median(sample.values)
            fitted = self._model.parameters(self._point[0], np.zeros(()))
            means = fitted.means(sample.covariates.take(chosen))
            self._to_response = (means - origin) / units.scale - self._mean
            low, high = ((end[chosen] - origin) / units.scale for end in (sample.low, sample.high))
            self._record = Recorder(low, high, rng)

    def simulate(self, count: int) -> np.ndarray:
        """Return the statistics of `count` new samples, without any that has no fit."""
        law = self._model.law(self._point[0], np.zeros(()))
        residuals = self._mean + self._sigma * law.draw(self._rng, (count, len(self._mean)))
        if self._record is not None:
            low, high = np.array(self._record(residuals + self._to_response)) - self._to_response
            if (low < high).any():
                return np.concatenate(
                    [self._of_intervals(*ends) for ends in zip(low, high, strict=True)]
                )
        zeros = np.zeros(len(self._mean))
        return self._refitted(residuals, zeros, zeros)

    def _of_intervals(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        anchor = np.clip(self._mean, low, high)
        return self._refitted(anchor, low - anchor, high - anchor)

    def _refitted(self, residual: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
        """Fit one sample, or a row of `residual` for each of several, and return the statistics."""
        rows = self._model.rows._replace(residual=residual, below=below, above=above)
        model = self._model.replace(rows=rows)
        weights = np.ones(np.atleast_2d(residual).shape)
        value, point = fit_symmetric(model, weights, np.tile(self._point, (1, len(weights), 1)))
        with np.errstate(all="ignore"):
            return _statistics(model, point[0])[np.isfinite(value[0])]
