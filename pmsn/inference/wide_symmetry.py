"""The skewness of a wider model's normal scores at θ = 0, and its law under that fit."""

import numpy as np

from pmsn.inference import skewness
from pmsn.inference.recording import Recorder
from pmsn.likelihood import hermite
from pmsn.likelihood.priors import WEAK
from pmsn.sample.record import Sample
from pmsn.solver.wide.model import Model
from pmsn.solver.wide.problem import Wide, fit_symmetric


def _normal_scores(z: np.ndarray, kappa: np.ndarray | None) -> np.ndarray:
    """Return about Φ⁻¹(T(z)), where T is Student's cdf (Wallace, 1959). Its moments are finite."""
    if kappa is None:
        return z
    kappa = np.maximum(kappa[:, None], 1e-12)
    size = np.sqrt(np.log1p(kappa * z * z) / kappa)
    return np.sign(z) * size * (8 + kappa) / (8 + 3 * kappa)


def _statistics(model: Model, points: np.ndarray) -> np.ndarray:
    """Return n·skewness²/6 of the normal scores at each of `points`, where θ = 0."""
    rows = model.rows
    error, b = model.errors(rows, points)
    kappa = model.kappa(points)
    low, high = (_normal_scores(error + b * offset, kappa) for offset in (rows.below, rows.above))
    third = hermite.interval_means(low, high)[2]
    return skewness.statistic(third @ rows.weights, rows.weights.sum())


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
