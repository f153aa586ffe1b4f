"""The estimators for one sample."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pmsn.estimate.settings import EM_ITERATIONS, Settings, check_settings
from pmsn.estimate.solve import fit_sample
from pmsn.inference.notes import warnings_of
from pmsn.maths.penalties import Q_LAM
from pmsn.result.fit import Fit
from pmsn.sample.checks import check_sample
from pmsn.sample.record import Sample

if TYPE_CHECKING:
    import pandas as pd

Q_SETTINGS = check_settings(Q_LAM, "log_cauchy")
MLE_SETTINGS = check_settings(0.0)


def fit(
    y: ArrayLike,
    lam: float | str = "cv",
    penalty: str = "hyperbolic",
    *,
    folds: Any = 10,
    lams: ArrayLike | None = None,
    rule: str = "min",
    repeats: int = 1,
    seed: int | None = 0,
    weights: ArrayLike | None = None,
    nan_policy: str = "raise",
    method: str = "global",
    max_iter: int = EM_ITERATIONS,
) -> Fit:
    """Fit a skew normal by maximising the log-likelihood less λ·pen(θ), where α = sinh θ.

    Parameters
    ----------
    y : array-like
        At least 3 real values, not all equal. It is copied, never changed.
    lam : "cv" or float
        The weight λ ≥ 0 of the penalty, or "cv" to choose it by cross-validation.
    penalty : {"hyperbolic", "ridge", "log_cauchy"}
        sinh²θ, θ² or log(1 + 0.85625·sinh²θ).
    folds : int, array-like or scikit-learn splitter
        A number of random folds, a label for each value, or a splitter that partitions the
        sample. With fewer values than folds, each value is left out in turn.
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
        Counts: the same as repeating each value that often.
    nan_policy : {"raise", "omit"}
        Whether a missing or masked value is an error, or is left out.
    method : {"global", "em"}
        The global maximum, or the paper's EM iteration from the moment estimate, which is slow
        and stops at the nearest mode.
    max_iter : int
        The most iterations that EM may take.

    Returns
    -------
    Fit

    Warns
    -----
    UserWarning
        If the fit did not converge, or if λ = 0 and the maximum is at α = ±∞.

    Examples
    --------
    >>> import pmsn
    >>> y = pmsn.datasets.load_wine()["color_intensity"]
    >>> result = pmsn.fit(y)
    >>> round(result.mu, 1), result.alpha > 5
    (5.0, True)
    >>> pmsn.fit(y, lam=100).theta
    0.0
    """
    settings = check_settings(lam, penalty, folds, lams, rule, repeats, seed, method, max_iter)
    return _fit_and_warn(check_sample(y, weights, nan_policy), settings)


def fit_q(y: ArrayLike, *, weights: ArrayLike | None = None, nan_policy: str = "raise") -> Fit:
    """Fit with the Q penalty, log-Cauchy at λ = 0.875913: ``method="MPLE"`` in R's sn.

    The arguments are those of `fit`.

    Examples
    --------
    >>> import pmsn
    >>> round(pmsn.fit_q([0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9, 1.2, 1.6, 2.3, 3.4, 6]).alpha, 2)
    4.41
    """
    return _fit_and_warn(check_sample(y, weights, nan_policy), Q_SETTINGS)


def fit_mle(y: ArrayLike, *, weights: ArrayLike | None = None, nan_policy: str = "raise") -> Fit:
    """Fit by maximum likelihood. The arguments are those of `fit`.

    Where the likelihood is highest as α → ±∞, the result is that half-normal limit, with
    ``boundary=True`` and a warning.

    Examples
    --------
    >>> import pmsn
    >>> pmsn.fit_mle(pmsn.datasets.load_wine()["color_intensity"]).boundary
    False
    """
    return _fit_and_warn(check_sample(y, weights, nan_policy), MLE_SETTINGS)


def compare(
    y: ArrayLike, *, weights: ArrayLike | None = None, nan_policy: str = "raise", **options: Any
) -> "pd.DataFrame":
    """Set the cross-validated fit beside the Q-penalised, maximum likelihood and normal fits.

    Parameters
    ----------
    y, weights, nan_policy
        As in `fit`.
    **options
        Any other option of `fit` but `lam`, for the row "cv".

    Returns
    -------
    DataFrame
        Rows "cv", "q", "mle" and "normal". The normal fit is the limit λ = ∞. An infinite MLE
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
    settings = {"cv": check_settings(**options), "q": Q_SETTINGS, "mle": MLE_SETTINGS}
    sample = check_sample(y, weights, nan_policy)
    fits = {name: fit_sample(sample, each) for name, each in settings.items()}
    fields = "mu sigma alpha theta xi sd skewness lam loglik converged boundary".split()  # noqa: SIM905
    rows = {name: [getattr(each, field) for field in fields] for name, each in fits.items()}
    mean, sd, _ = sample.moments()
    loglik = -sample.n * (np.log(sd) + 0.5 * np.log(2 * np.pi * np.e))
    rows["normal"] = [mean, sd, 0.0, 0.0, mean, sd, 0.0, np.inf, loglik, True, False]
    return pd.DataFrame.from_dict(rows, orient="index", columns=fields)


def _fit_and_warn(sample: Sample, settings: Settings) -> Fit:
    result = fit_sample(sample, settings)
    for note in warnings_of(result._solution):
        warnings.warn(note, stacklevel=3)
    return result
