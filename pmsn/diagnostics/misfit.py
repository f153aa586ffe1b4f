"""Signs that no law of the fitted family suits a sample."""

import math

import numpy as np
from scipy import special

from pmsn.diagnostics import residuals
from pmsn.params import HALF_NORMAL_MEAN, MAX_SKEWNESS
from pmsn.sample.record import Sample
from pmsn.solver.solution import Solution

# A half-normal sample's skewness exceeds its limit by this over √n at most once in 200.
_SKEWNESS_MARGIN = 9.0
# The chance that a half-normal sample, which has the longest tail, is said to have an outlier.
_FALSE_ALARM = 1e-3
# Outliers hide each other, so up to this many are set aside together, and at most a tenth.
_MOST_OUTLIERS = 5
# An outlier drives the fit if it moves the sample's skewness or its log sd by this much.
_INFLUENCE = 0.1
# Where the sample's cdf is compared with the fit's, in standard deviations from the mean.
_CUTS = np.linspace(-4, 4, 81)
# Skew normal samples pass this Anderson–Darling statistic at most once in 100, from θ = 0 to the
# half-normal, whose fit has one parameter fewer to bend (python -m benchmarks.notes).
_THETAS = (2.0, 5.0)
_LIMITS = (1.4, 2.8)
# A cdf that is nowhere further off than this is good enough, however sure a huge sample makes it.
_HARMLESS_GAP = 0.01


def describe(errors: Sample, shown: np.ndarray) -> str | None:
    """Return a note on outliers, or on skewness that is out of reach. It needs no fit.

    An outlier among `errors` is named by its entry in `shown`.
    """
    _, sd, skewness = errors.moments()
    outliers = shown[_outliers(errors, sd, skewness)]
    if len(outliers) == 1:
        return (
            f"A far outlier ({outliers[0]:.6g}) drives this fit; check it, or refit without it. "
            "If it is real, use family='skew_t'."
        )
    if len(outliers):
        return (
            f"{len(outliers)} far outliers (out to {outliers[0]:.6g}) drive this fit; check them. "
            "If they are real, the tails are too heavy for a skew normal: use family='skew_t'."
        )
    if _out_of_reach(skewness, errors.n):
        example = ", such as the logarithm" if skewness > 0 else ""
        return (
            f"The skewness, {skewness:.2f}, is beyond a skew normal's reach "
            f"({MAX_SKEWNESS:.3f}); consider a transform{example}, or family='skew_t'."
        )
    return None


def poor_fit(errors: Sample, solution: Solution, size: float) -> str | None:
    """Return a note if `errors`, which are worth `size` values, do not follow the fitted law."""
    # That of the body: heavy tails may have none.
    sd = solution.sigma * math.sqrt(1 - (HALF_NORMAL_MEAN * math.tanh(solution.theta)) ** 2)
    fitted = residuals.cdf(sd * _CUTS, solution)
    seen = residuals.share_below(errors, solution, sd * _CUTS)
    # Anderson–Darling on the cuts. Weighed by the mean of the two cdfs, it is finite everywhere.
    gap = seen - fitted
    middle = (seen + fitted) / 2
    terms = gap * gap / np.maximum(middle * (1 - middle), 1e-12)
    statistic = size * (terms[1:-1] @ (middle[2:] - middle[:-2])) / 2
    limit = np.interp(abs(solution.theta), _THETAS, _LIMITS)
    if statistic < limit or np.abs(gap).max() < _HARMLESS_GAP:
        return None
    lower, upper = np.interp([0.25, 0.75], fitted, gap)
    if upper > lower:
        cause = "heavy tails or a sharp peak"
        cure = "a transform" if errors.family.has_tails else "a transform, or family='skew_t'"
    else:
        cause = "two humps or a flat top"
        cure = "whether groups are mixed"
    return f"The fit is poor, as when data have {cause}. See plot('qq'), and consider {cure}."


def weak_mean(sample: Sample, solution: Solution) -> str | None:
    """Return a note if the tails are so heavy that the variance is infinite."""
    if (sample.family.nu or solution.nu) >= 2:
        return None
    median = "the median of predict()" if sample.terms else "the median"
    logarithm = ", or fit the logarithm" if sample.values.min() > 0 else ""
    return (
        f"The tails are so heavy (nu = {solution.nu:.3g}) that the variance is infinite and the "
        f"mean is barely determined. Report {median}{logarithm}."
    )


def _out_of_reach(skewness: float, n: float) -> bool:
    return abs(skewness) > MAX_SKEWNESS + _SKEWNESS_MARGIN / math.sqrt(n)


def _is_far(distance: float, sd: float, n: float, rest: float) -> bool:
    """Is a value this far from the `rest` of `n` values beyond a half-normal of their `sd`?"""
    z = HALF_NORMAL_MEAN + math.sqrt(1 - HALF_NORMAL_MEAN**2) * distance / sd
    return 2 * n * special.stdtr(rest - 1, -z) < _FALSE_ALARM


def _outliers(sample: Sample, sd: float, skewness: float) -> list[int]:
    """Return the rows of the extreme values that stand far from the rest and move the fit."""
    values = sample.values
    n = sample.n
    most = min(max(int(n // 10), 1), _MOST_OUTLIERS)
    distance = (values - np.partition(values, len(values) // 2)[len(values) // 2]) / sd
    if sample.weights is None:
        # Nearly every sample ends here: nothing is far even from the core that the search leaves.
        core = distance[np.argpartition(np.abs(distance), -most)[:-most]]
        centre = core.sum() / len(core)
        spread = math.sqrt((core - centre) @ (core - centre) / len(core))
        if spread > 0 and not _is_far(np.abs(distance - centre).max(), spread, n, n):
            return []
    counts = np.ones(len(values)) if sample.weights is None else sample.weights.astype(float)
    removed = []
    found = 0
    for _ in range(most):
        at = int(np.where(counts > 0, np.abs(distance), -1).argmax())
        counts[at] -= 1
        removed.append(at)
        rest = Sample(values[counts > 0], counts[counts > 0])
        if rest.n < 4 or np.ptp(rest.values) == 0:
            break
        rest_mean, rest_sd, rest_skewness = rest.moments()
        far = _is_far(abs(float(values[at]) - rest_mean), rest_sd, n, rest.n)
        moves = max(abs(skewness - rest_skewness), math.log(sd / rest_sd)) > _INFLUENCE
        # Where the rest is too skewed as well, these are merely the end of a long tail.
        apart = sd > 2 * rest_sd or not _out_of_reach(rest_skewness, rest.n)
        if far and moves and apart:
            found = len(removed)
    return removed[:found]
