"""The summaries of a wider model's posterior, from weighted draws with a fixed seed."""

import functools
import warnings
from dataclasses import replace

import numpy as np
from scipy import special

from pmsn.likelihood.cdf_table import CdfTable
from pmsn.likelihood.priors import WEAK
from pmsn.maths.penalties import Penalty
from pmsn.posterior.approximation import ImproperError, closed, proper
from pmsn.posterior.coefficients import Coefficients
from pmsn.posterior.proposals import Proposals
from pmsn.posterior.reach import checked_scales
from pmsn.posterior.summary import Summary
from pmsn.posterior.wide.sampler import WideSampler, effective_size
from pmsn.sample.family import SKEW_NORMAL
from pmsn.sample.record import Covariates, Sample
from pmsn.solver.problem import prepare
from pmsn.solver.rows import slices
from pmsn.solver.search import global_maxima

# Draws are doubled from the first number until they are worth the second, plus the third for each
# parameter. That fixes an interval's ends to about 2% of its width.
_FIRST_DRAWS, _ENOUGH, _ENOUGH_BY_PARAMETER = 2_048, 1_000, 30
# Doubling stops at this many terms of the likelihood, some seconds' work, or this many draws.
_MOST_TERMS, _MOST_DRAWS = 2e8, 65_536
# Draws that are worth fewer than this, plus this for each parameter, get a warning.
_TOO_FEW, _TOO_FEW_BY_PARAMETER = 100, 5
# A draw whose log-weight is this far below the largest is dropped. It may have overflowed.
_WEIGHTLESS = 30.0
# As ν nears 1 the mean runs off, and its variance is infinite. Its distance from the location is
# winsorised at this share of the draws on each side.
_WINSORISED = 0.005
# A θ within this of zero, or among this share of the draws that are nearest, is symmetric.
_SYMMETRIC, _SYMMETRIC_SHARE = 0.5, 0.1
# A new value's law is a mixture of this many, and is solved for this many rows at once.
_COMPONENTS, _ROWS = 500, 128
# Its quantile takes 3 or 4 Newton steps to a probability this close, as a share of the tail.
_CLOSE, _MOST_STEPS = 1e-4, 60


class WeightedSummary(Summary):
    """The posterior of `sample` under the weak priors, and exp(−`lam`·pen) on θ."""

    def __init__(self, sample: Sample, lam: float, penalty: Penalty) -> None:
        if not proper(sample):
            raise ImproperError(sample)
        rng = np.random.default_rng(0)
        sampler = WideSampler(sample, WEAK, lam, penalty, rng)
        proposals = _enough_proposals(sampler)
        has_weight = proposals.log_weights > proposals.log_weights.max() - _WEIGHTLESS
        theta, points, log_weights = proposals = Proposals(*(x[has_weight] for x in proposals))
        self.weights = special.softmax(log_weights)
        self.draws = sampler.parameters(points, theta)
        evidence = sampler.laplace.evidence(np.concatenate([[-np.inf, np.inf], theta]))
        self.limit_deficits = evidence.max() - evidence[:2]

        model = sampler.model
        freedom = max(closed(sample) - sample.p, 3)
        shift = model.law(points, theta).mean() * np.exp(points[:, model.layout.log_sigma])
        if sample.family.estimates_tails:
            shift = np.clip(shift, *self.quantile(shift, [_WINSORISED, 1 - _WINSORISED]))
        g = points[:, model.layout.mean] + shift[:, None] * model.constant
        self.coefficients = self._student(g, freedom, model.units.centre, model.units.basis)
        if self.draws.scale_coef is not None:
            identity = np.eye(sample.q)
            self.scale_coefficients = self._student(self.draws.scale_coef, freedom, 0.0, identity)

        self._components = self.draws.take(proposals.resample(_COMPONENTS, rng))
        # Not the sample itself, which must be free to go while this is cached under it.
        self._fit_settings = replace(sample), lam, penalty

    def _student(
        self, draws: np.ndarray, freedom: float, origin: np.ndarray | float, basis: np.ndarray
    ) -> Coefficients:
        """Return the t with the mean and covariance of `origin` + `basis` @ draw."""
        mean = self.weights @ draws
        root = np.linalg.qr((draws - mean) * np.sqrt(self.weights)[:, None], mode="r")
        root = np.sqrt((freedom - 2) / freedom) * np.asarray(root)
        return Coefficients(origin + basis @ mean, root @ basis.T, freedom)

    def quantile(self, values: np.ndarray, below: object, among: object = True) -> np.ndarray:
        """Return quantiles of `values`, one for each draw, or of those where `among` holds."""
        weights = self.weights * among
        return np.quantile(values, below, weights=weights, method="inverted_cdf")  # type: ignore[call-overload]

    def theta_quantile(self, below: np.ndarray) -> np.ndarray:
        return self.quantile(self.draws.theta, below)

    def sigma_quantile(self, below: float) -> float:
        return float(self.quantile(self.draws.sigma, below))

    def symmetric_sigma_quantile(self, below: float) -> float:
        distance = np.abs(self.draws.theta)
        near = max(_SYMMETRIC, float(self.quantile(distance, _SYMMETRIC_SHARE)))
        return float(self.quantile(self.draws.sigma, below, distance <= near))

    @functools.cached_property
    def _light_deficit(self) -> float:
        """How far the skew normal's best penalised fit lies below the skew-t's."""
        sample, lam, penalty = self._fit_settings
        heights = []
        for each in (sample, replace(sample, family=SKEW_NORMAL)):
            problem = prepare(each, priors=WEAK)
            best = problem.solve(lambda batch: global_maxima(batch, np.array([lam]), penalty))
            heights.append(problem.baseline + (best.gain - lam * penalty.value(best.theta)).item())
        return heights[0] - heights[1]

    def nu_ends(self, tail: float) -> np.ndarray:
        """Return ν's interval. It is open if a likelihood ratio test accepts the skew normal."""
        low, high = 1 / self.quantile(self.draws.kappa, [1 - tail, tail])
        return np.array(
            [low, np.inf if self._light_deficit < special.ndtri(tail) ** 2 / 2 else high]
        )

    @functools.cached_property
    def _cdfs(self) -> CdfTable:
        return CdfTable(self._components.law)

    def new_values(self, rows: Covariates, tail: float) -> np.ndarray:
        components = self._components
        law_mean = components.law.mean()[:, None]
        ends = np.empty((len(rows.design), 2))
        for part in slices(len(ends), _ROWS):
            scales = checked_scales(components, rows.take(part))
            locations = components.means(rows.take(part)) - law_mean * scales
            for side, below in enumerate((tail, 1 - tail)):
                ends[part, side] = _mixture_quantile(self._cdfs, locations, scales, below)
        return ends


def _enough_proposals(sampler: WideSampler) -> Proposals:
    dimension = sampler.laplace.dimension
    proposals = sampler.propose(_FIRST_DRAWS)
    while (
        size := effective_size(proposals.log_weights)
    ) < _ENOUGH + _ENOUGH_BY_PARAMETER * dimension:
        count = len(proposals.theta)
        if 2 * count > min(_MOST_TERMS / sampler.cost, _MOST_DRAWS):
            break
        proposals = proposals.joined(sampler.propose(count))
    if size < _TOO_FEW + _TOO_FEW_BY_PARAMETER * dimension:
        warnings.warn(
            f"the intervals and tests rest on draws that are worth only about {size:,.0f} "
            "independent ones, as happens with few rows for each coefficient or a sharp edge, so "
            "they may be too narrow; compare them with sample()",
            stacklevel=7,
        )
    return proposals


def _mixture_quantile(
    cdfs: CdfTable, locations: np.ndarray, scales: np.ndarray, below: float
) -> np.ndarray:
    """Return the quantile of each column's equal mixture, by bracketed Newton."""
    each = locations + scales * cdfs.quantile(below)
    low = each.min(axis=0)
    high = each.max(axis=0)
    y = np.median(each, axis=0)
    for _ in range(_MOST_STEPS):
        cdf, pdf = cdfs.cdf_and_pdf((y - locations) / scales)
        gap = below - cdf.mean(axis=0)
        is_open = np.abs(gap) > _CLOSE * min(below, 1 - below)
        if not is_open.any():
            break
        low = np.where(gap > 0, y, low)
        high = np.where(gap > 0, high, y)
        with np.errstate(all="ignore"):
            newton = y + gap / (pdf / scales).mean(axis=0)
        moved = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
        y = np.where(is_open, moved, y)
    return y
