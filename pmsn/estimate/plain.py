"""The estimators for one sample."""

import dataclasses
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pmsn.diagnostics.notes import warnings_of
from pmsn.estimate.settings import EM_ITERATIONS, Settings, check_method, check_settings
from pmsn.estimate.solve import fit_sample
from pmsn.maths.penalties import Q_LAM
from pmsn.result.fit import Fit
from pmsn.sample.alignment import align, row_labels
from pmsn.sample.checks import check_family, check_sample
from pmsn.sample.family import SKEW_NORMAL, Family
from pmsn.sample.record import Sample

if TYPE_CHECKING:
    import pandas as pd

Q_SETTINGS = check_settings(Q_LAM, "log_cauchy")
MLE_SETTINGS = check_settings(0.0)
# A λ of this much for each value is far past any that leaves θ ≠ 0, which is about 1.
_SYMMETRIC_LAM = 1e6


def fit(
    y: ArrayLike,
    lam: float | str = "cv",
    penalty: str = "hyperbolic",
    *,
    family: str = "skew_normal",
    nu: float | None = None,
    folds: Any = 10,
    lams: ArrayLike | None = None,
    rule: str = "min",
    repeats: int = 1,
    seed: int | None = 0,
    weights: ArrayLike | None = None,
    nan_policy: str = "raise",
    resolution: ArrayLike | None = None,
    censor_below: ArrayLike | None = None,
    censor_above: ArrayLike | None = None,
    method: str = "global",
    max_iter: int = EM_ITERATIONS,
) -> Fit:
    """Fit a skew normal or skew-t by maximising the log-likelihood less λ·pen(θ), where α = sinh θ.

    Parameters
    ----------
    y : array-like, pandas intervals or scipy.stats.CensoredData
        At least 3 real values, not all equal. It is copied, never changed. An interval with equal
        ends is an exact value, and one with an infinite end is censored.
    lam : "cv" or float
        The weight λ ≥ 0 of the penalty, or "cv" to choose it by cross-validation.
    penalty : {"hyperbolic", "ridge", "log_cauchy"}
        sinh²θ, θ² or log(1 + 0.85625·sinh²θ).
    family : {"skew_normal", "skew_t"}
        The skew-t adds heavy tails. Its result is the best of a search, with no proof.
    nu : float, optional
        The skew-t's degrees of freedom, above 1. By default they are estimated, under a Beta(1, 2)
        prior on 1/ν unless λ is 0.
    folds : int, array-like, list of pairs or scikit-learn splitter
        A number of random folds, a label for each value, or (train, test) pairs or a splitter that
        partition the sample. With fewer values than folds, each value is left out in turn.
    lams : array-like, optional
        The positive values of λ to try. The default is 40, geometric, up to n.
    rule : {"min", "1se", "consistent"}
        "min" takes the best score. "1se" takes the largest λ within one standard error of it.
        "consistent" gives the symmetric fit if the likelihood ratio statistic for θ = 0 is below
        log n, and otherwise follows "min".
    repeats : int
        How many random partitions to average over.
    seed : int or None
        Seeds the folds. None gives new folds each time.
    weights : array-like, optional
        Numbers ≥ 0, whose sum is n. A whole weight is the same as repeating the value that often.
    nan_policy : {"raise", "omit"}
        Whether a missing or masked value is an error, or is left out.
    resolution : float or array-like, optional
        The step to which the values were rounded: each lies within half of it.
    censor_below, censor_above : float or array-like, optional
        Detection limits. A value at or past one is only known to be so.
    method : {"global", "em"}
        The global maximum, or the paper's EM iteration from the moment estimate, which is slow,
        stops at the nearest mode, and needs exact values and whole weights.
    max_iter : int
        The most iterations that EM may take.

    Returns
    -------
    Fit

    Warns
    -----
    UserWarning
        If the fit did not converge, or if λ = 0 and the maximum is at α = ±∞. Also if `y` and an
        option are pandas Series whose indexes disagree: the same labels in another order are
        matched by label, and any others by position.

    Examples
    --------
    >>> import pmsn
    >>> y = pmsn.datasets.load_wine()["color_intensity"]
    >>> result = pmsn.fit(y)
    >>> round(result.mu, 1), result.alpha > 5
    (5.0, True)
    >>> pmsn.fit(y, lam=100).theta
    0.0
    >>> pmsn.fit(y, censor_above=8).alpha > 5
    True
    """
    folds = align("folds", folds, row_labels(y))
    settings = check_settings(lam, penalty, folds, lams, rule, repeats, seed, method, max_iter)
    recording = resolution, censor_below, censor_above
    sample = check_sample(y, weights, nan_policy, *recording, check_family(family, nu))
    return _fit_and_warn(sample, settings)


def fit_q(
    y: ArrayLike,
    *,
    family: str = "skew_normal",
    nu: float | None = None,
    weights: ArrayLike | None = None,
    nan_policy: str = "raise",
    resolution: ArrayLike | None = None,
    censor_below: ArrayLike | None = None,
    censor_above: ArrayLike | None = None,
) -> Fit:
    """Fit with the Q penalty, log-Cauchy at λ = 0.875913: ``method="MPLE"`` in R's sn.

    The arguments are those of `fit`.

    Examples
    --------
    >>> import pmsn
    >>> round(pmsn.fit_q([0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9, 1.2, 1.6, 2.3, 3.4, 6]).alpha, 2)
    4.41
    """
    recording = resolution, censor_below, censor_above
    sample = check_sample(y, weights, nan_policy, *recording, check_family(family, nu))
    return _fit_and_warn(sample, Q_SETTINGS)


def fit_mle(
    y: ArrayLike,
    *,
    family: str = "skew_normal",
    nu: float | None = None,
    weights: ArrayLike | None = None,
    nan_policy: str = "raise",
    resolution: ArrayLike | None = None,
    censor_below: ArrayLike | None = None,
    censor_above: ArrayLike | None = None,
) -> Fit:
    """Fit by maximum likelihood. The arguments are those of `fit`.

    Where the likelihood is highest as α → ±∞, the result is that half-normal limit, with
    ``boundary=True`` and a warning.

    Examples
    --------
    >>> import pmsn
    >>> pmsn.fit_mle(pmsn.datasets.load_wine()["color_intensity"]).boundary
    False
    """
    recording = resolution, censor_below, censor_above
    sample = check_sample(y, weights, nan_policy, *recording, check_family(family, nu))
    return _fit_and_warn(sample, MLE_SETTINGS)


def compare(
    y: ArrayLike,
    *,
    family: str = "skew_normal",
    nu: float | None = None,
    weights: ArrayLike | None = None,
    nan_policy: str = "raise",
    resolution: ArrayLike | None = None,
    censor_below: ArrayLike | None = None,
    censor_above: ArrayLike | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """Set the cross-validated fit beside the Q-penalised, maximum likelihood and normal fits.

    Parameters
    ----------
    y, family, nu, weights, nan_policy, resolution, censor_below, censor_above
        As in `fit`.
    **options
        Any other option of `fit` but `lam`, for the row "cv".

    Returns
    -------
    DataFrame
        Rows "cv", "q", "mle" and "normal". The last is normal under either family. An infinite MLE
        shows in the column ``boundary``, with no warning.

    Examples
    --------
    >>> import pmsn
    >>> list(pmsn.compare(pmsn.datasets.load_wine()["color_intensity"]).index)
    ['cv', 'q', 'mle', 'normal']
    """
    import pandas as pd

    if "lam" in options:
        raise TypeError("compare takes no lam: each of its rows has its own")
    if "folds" in options:
        options["folds"] = align("folds", options["folds"], row_labels(y))
    settings = {"cv": check_settings(**options), "q": Q_SETTINGS, "mle": MLE_SETTINGS}
    recording = resolution, censor_below, censor_above
    sample = check_sample(y, weights, nan_policy, *recording, check_family(family, nu))
    check_method(sample, settings["cv"])
    fits = {name: fit_sample(sample, each) for name, each in settings.items()}
    without_tails = dataclasses.replace(sample, family=SKEW_NORMAL)
    fits["normal"] = fit_sample(without_tails, check_settings(_SYMMETRIC_LAM * sample.n))
    fields = [*estimates_of(sample.family), "converged", "boundary"]
    rows = {name: {field: getattr(each, field) for field in fields} for name, each in fits.items()}
    rows["normal"]["lam"] = np.inf
    return pd.DataFrame.from_dict(rows, orient="index")


def estimates_of(family: Family) -> tuple[str, ...]:
    """Return the attributes of a fit that a table of several fits shows."""
    tails = ("nu",) if family.has_tails else ()
    return "mu", "sigma", "alpha", *tails, "theta", "xi", "sd", "skewness", "lam", "loglik"


def _fit_and_warn(sample: Sample, settings: Settings) -> Fit:
    check_method(sample, settings)
    result = fit_sample(sample, settings)
    for note in warnings_of(sample, result._solution):
        warnings.warn(note, stacklevel=3)
    return result
