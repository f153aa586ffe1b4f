"""Regression with skew normal errors."""

import warnings
from typing import Any

from numpy.typing import ArrayLike

from pmsn.diagnostics.notes import warnings_of
from pmsn.estimate.settings import check_settings
from pmsn.estimate.solve import solve
from pmsn.result.regression import Regression
from pmsn.sample import table
from pmsn.sample.alignment import align, row_labels
from pmsn.sample.checks import check_family
from pmsn.sample.regression import check_regression


def regress(
    formula: str,
    data: Any,
    lam: float | str = "cv",
    penalty: str = "hyperbolic",
    *,
    scale: str | bool | None = None,
    family: str = "skew_normal",
    nu: float | None = None,
    folds: Any = 10,
    lams: ArrayLike | None = None,
    rule: str = "min",
    repeats: int = 1,
    seed: int | None = 0,
    weights: ArrayLike | str | None = None,
    nan_policy: str = "raise",
    resolution: ArrayLike | str | None = None,
    censor_below: ArrayLike | str | None = None,
    censor_above: ArrayLike | str | None = None,
) -> Regression:
    """Fit a mean that follows a formula, with skew normal or skew-t errors.

    With one scale and the skew normal, the result is the global maximum. With `scale` or the
    skew-t it is the best of a search, with no proof.

    Parameters
    ----------
    formula : str
        In formulaic's notation, such as ``"log(y) ~ x + C(group)"``. It may hold columns, numbers,
        arithmetic and a short list of functions, and is never run as Python. The response may be
        a column of intervals, under a monotone function. ``offset(z)`` is a known term.
    data : pandas or polars DataFrame, or dict of columns
    scale : str or True, optional
        The terms in which log σ is linear, as a formula's right side: ``"x + g"``. True takes the
        mean's terms. By default there is one scale, with a warning if the data reject that;
        ``"1"`` is one scale with no warning. Precision weights w are ``"offset(-0.5 * log(w))"``.
    lam, penalty, family, nu, folds, lams, rule, repeats, seed, weights
        As in `pmsn.fit`. An option that has a value for each row may be a column's name.
    nan_policy : {"raise", "omit"}
        Whether a gap in a column that is used is an error, or leaves its row out.
    resolution, censor_below, censor_above
        As in `pmsn.fit`, in the units of the formula's left side as evaluated.

    Returns
    -------
    Regression

    Raises
    ------
    ValueError
        If there is no estimate: collinear columns, too few rows, a perfect fit, a level that is
        wholly censored on one side, or one whose spread is not seen.
        Also past 300 columns or 10⁸ cells.

    Warns
    -----
    UserWarning
        If the spread is unequal and `scale` is not given. If the fit did not converge, or if λ = 0
        and the maximum is at α = ±∞. Also if no
        held-out row can be predicted, if a limit seems to be in the units of the untransformed
        response, or if an option is a Series whose index disagrees with that of `data`.

    Examples
    --------
    >>> import pmsn
    >>> reg = pmsn.regress("color_intensity ~ alcohol", pmsn.datasets.load_wine(), scale=True)
    >>> list(reg.coef.index), reg.alpha > 2, bool(reg.scale_coef["alcohol"] > 0)
    (['Intercept', 'alcohol'], True, True)
    """
    frame = table.as_frame(data)
    labels = row_labels(data, frame)
    folds = align("folds", folds, labels)
    weights = align("weights", weights, labels)
    settings = check_settings(lam, penalty, table.per_row(frame, folds), lams, rule, repeats, seed)
    recording = (
        align("resolution", resolution, labels),
        align("censor_below", censor_below, labels),
        align("censor_above", censor_above, labels),
    )
    sample, formulas, index = check_regression(
        formula, frame, weights, nan_policy, recording, folds, scale, check_family(family, nu)
    )
    solution = solve(sample, settings)
    for message in warnings_of(sample, solution, formulas.mean.term_columns()):
        warnings.warn(message, stacklevel=2)
    return Regression.of(solution, sample, formulas, index)
