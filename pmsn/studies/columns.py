"""Fitting every column of a table."""

import functools
import warnings
from typing import Any

import numpy as np
import pandas as pd

from pmsn.estimate.settings import Settings, check_settings
from pmsn.estimate.solve import fit_sample
from pmsn.sample.checks import check_choice, check_sample
from pmsn.sample.vectors import check_vector, check_weights
from pmsn.selection.folds import make_folds
from pmsn.selection.labels import is_count, is_splitter
from pmsn.studies import parallel

_ESTIMATES = ["mu", "sigma", "alpha", "theta", "xi", "sd", "skewness", "lam", "loglik"]
_COLUMNS = ["n", "n_missing", *_ESTIMATES, "converged", "error"]


def fit_columns(
    table: Any,
    lam: float | str = "cv",
    penalty: str = "hyperbolic",
    *,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit each numeric column of a table, leaving out its missing cells.

    Parameters
    ----------
    table : DataFrame or 2-D array
        Columns of text, dates or true/false values are skipped. One that mixes numbers with
        text keeps its row, as an error.
    lam, penalty, **options
        As in `pmsn.fit`. Weights and fold labels go with the table's rows.
    n_jobs : int or None
        joblib's number of workers; -1 is one for each core, and None leaves it to
        ``joblib.parallel_config``. The results do not depend on it.
    progress : bool, optional
        Whether to show a bar on standard error. By default, only for slow work on a terminal.

    Returns
    -------
    DataFrame
        A row for each column, equal to `pmsn.fit` on it: n, n_missing, mu, sigma, alpha, theta,
        xi, sd, skewness, lam, loglik, converged and error. ``error`` is empty, or says why the
        column could not be fitted.

    Examples
    --------
    >>> import pmsn
    >>> fits = pmsn.fit_columns(pmsn.datasets.load_wine())
    >>> len(fits), bool(fits["converged"].all())
    (13, True)
    """
    parallel.check_run_options(n_jobs, progress)
    weights, nan_policy = options.pop("weights", None), options.pop("nan_policy", "omit")
    settings = check_settings(lam, penalty, **options)
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    frame = _as_frame(table)
    if weights is not None:
        weights = check_weights(weights, len(frame))
    if not (is_count(settings.folds) or is_splitter(settings.folds)):
        # Labels that match no column are one mistake, not one for each column.
        make_folds(np.zeros(len(frame)), settings.folds, settings.repeats)
    numeric = [
        at
        for at, dtype in enumerate(frame.dtypes)
        if dtype.kind in "fiuc" or (dtype.kind == "O" and _holds_numbers(frame.iloc[:, at]))
    ]
    if not numeric:
        raise ValueError("the table has no numeric column")

    columns = (frame.iloc[:, at].to_numpy() for at in numeric)
    job = functools.partial(_fit_column, settings, weights, nan_policy)
    rows = parallel.run(job, columns, len(numeric), n_jobs, progress)
    fits = pd.DataFrame(rows, index=frame.columns[numeric], columns=_COLUMNS)
    for flagged, what in (
        (~fits["converged"] & (fits["error"] == ""), "did not converge"),
        (np.isinf(fits["alpha"]), "have their maximum on the boundary, at an infinite alpha"),
    ):
        if flagged.any():
            warnings.warn(f"{flagged.sum()} of {len(fits)} column(s) {what}", stacklevel=2)
    return fits


def _as_frame(table: Any) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, dict):
        return pd.DataFrame({name: pd.Series(column) for name, column in table.items()})
    if hasattr(table, "get_columns"):  # polars, without its need for pyarrow
        return pd.DataFrame({column.name: column.to_numpy() for column in table.get_columns()})
    if np.ndim(table) != 2:
        raise ValueError(
            f"table must be a DataFrame or a 2-D array, not {np.ndim(table)}-D; "
            "pmsn.fit takes a single sample, and pmsn.read_table reads a file"
        )
    return pd.DataFrame(table)


def _holds_numbers(column: pd.Series) -> bool:
    """Tell numbers with a stray text cell, which must not vanish, from names and labels."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    cells = column.dropna()
    if pd.api.types.infer_dtype(cells) == "boolean":
        return False
    if any(isinstance(cell, float) for cell in cells):
        return True
    return 2 * pd.to_numeric(cells, errors="coerce").count() >= len(cells)


def _fit_column(
    settings: Settings, weights: np.ndarray | None, nan_policy: str, column: np.ndarray
) -> list[Any]:
    missing = pd.isna(column)
    try:
        fit = fit_sample(check_sample(check_vector("y", column), weights, nan_policy), settings)
    except (TypeError, ValueError) as error:
        n = int((~missing).sum() if weights is None else weights[~missing].sum())
        return [n, int(missing.sum()), *[np.nan] * len(_ESTIMATES), False, str(error)]
    estimates = [getattr(fit, name) for name in _ESTIMATES]
    return [fit.n, int(missing.sum()), *estimates, fit.converged, ""]
