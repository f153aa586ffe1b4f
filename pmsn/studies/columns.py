"""Fitting every column of a table."""

import dataclasses
import functools
import warnings
from typing import Any

import numpy as np
import pandas as pd

from pmsn.estimate.plain import estimates_of
from pmsn.estimate.settings import Settings, check_settings
from pmsn.result.fit import Fit
from pmsn.sample.alignment import align, row_labels
from pmsn.sample.checks import check_family, check_level, check_nan_policy
from pmsn.sample.family import Family
from pmsn.sample.table import as_frame, per_row
from pmsn.studies import parallel, shared
from pmsn.studies.pieces import ROW_OPTIONS, Piece, Pieces, fit_pieces


def fit_columns(
    table: Any,
    lam: float | str = "cv",
    penalty: str = "hyperbolic",
    *,
    by: Any = None,
    level: float | None = None,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit each numeric column of a table, leaving out its missing cells.

    Parameters
    ----------
    table : pandas or polars DataFrame, dict of columns, or 2-D array
        Columns of numbers or of intervals are fitted. Those of text, dates or true/false values
        are skipped. One that mixes numbers with text keeps its row, as an error.
    lam : "cv", "shared" or float
        "shared" chooses one λ for all the columns and groups, by their summed CV curves.
    penalty, **options
        As in `pmsn.fit`. Weights, fold labels, a resolution and limits go with the table's rows,
        and each may be the name of a column, which is then not fitted.
    by : column name, list of names, or array of labels, optional
        Fit each group of rows by itself. Rows with no label form a group too.
    level : float, optional
        Add the ends of `Fit.confint` at this level: mu_lower, mu_upper, and the same for sigma,
        alpha, and the skew-t's nu.
    n_jobs : int or None
        joblib's number of workers; -1 is one for each core, and None leaves it to
        ``joblib.parallel_config``. The results do not depend on it.
    progress : bool, optional
        Whether to show a bar on standard error. By default, only for slow work on a terminal.

    Returns
    -------
    DataFrame
        A row for each column, or for each (group, column), equal to `pmsn.fit` on it: n,
        n_missing, mu, sigma, alpha, theta, xi, sd, skewness, lam, loglik, converged, error and
        notes; and nu for the skew-t. ``error`` is empty, or says why there is no fit.

    Examples
    --------
    >>> import pmsn
    >>> wine = pmsn.datasets.load_wine()
    >>> fits = pmsn.fit_columns(wine)
    >>> len(fits), bool(fits["converged"].all())
    (13, True)
    >>> fits = pmsn.fit_columns(wine, lam="shared", by=wine["alcohol"] > 13)
    >>> len(fits), fits["lam"].nunique()
    (26, 1)
    """
    parallel.check_run_options(n_jobs, progress)
    level = None if level is None else check_level(level)
    given = {name: options.pop(name, None) for name in ROW_OPTIONS}
    given["folds"] = options.pop("folds", 10)
    in_order = by is not None or any(map(np.iterable, given.values()))
    frame = as_frame(table, samples=True, in_order=in_order)
    labels = row_labels(table, frame)
    given = {name: align(name, option, labels) for name, option in given.items()}
    if isinstance(by, list):
        by = [align("by", key, labels) for key in by]
    else:
        by = align("by", by, labels)
    given["nan_policy"] = check_nan_policy(options.pop("nan_policy", "omit"))
    given["family"] = check_family(options.pop("family", "skew_normal"), options.pop("nu", None))
    if isinstance(lam, str) and lam not in ("cv", "shared"):
        raise ValueError(f"lam must be 'cv' or a number, or 'shared' for one λ, not {lam!r}")
    sharing = isinstance(lam, str) and lam == "shared"
    folds = per_row(frame, given["folds"])
    settings = check_settings("cv" if sharing else lam, penalty, folds, **options)
    if sharing and settings.rule == "consistent":
        raise ValueError("rule='consistent' tests each column alone, so lam cannot be 'shared'")
    pieces = Pieces(frame, by, given, settings)

    total = len(pieces.index)
    on_lam: list[list[str]] = [[]] * total
    if sharing:
        run = functools.partial(
            parallel.run, jobs=pieces, total=total, n_jobs=n_jobs, progress=progress
        )
        lam, on_lam = shared.choose(settings, run)
        settings = dataclasses.replace(settings, lam=lam, lams=None)
    rows = parallel.run_tasks(
        functools.partial(_rows, settings, level), pieces, total, n_jobs, progress
    )
    for row, shared_notes in zip(rows, on_lam, strict=True):
        row["notes"] = "" if row["error"] else " ".join([*row["notes"], *shared_notes])
    ends = [] if level is None else _interval_ends(given["family"])
    estimates = estimates_of(given["family"])
    columns = ["n", "n_missing", *estimates, *ends, "converged", "error", "notes"]
    fits = pd.DataFrame(rows, index=pieces.index, columns=columns)
    for flagged, what in (
        (~fits["converged"] & (fits["error"] == ""), "did not converge"),
        (np.isinf(fits["alpha"]), "have their maximum on the boundary, at an infinite alpha"),
    ):
        if flagged.any():
            warnings.warn(f"{flagged.sum()} of {len(fits)} column(s) {what}", stacklevel=2)
    return fits


def _interval_ends(family: Family) -> list[str]:
    names = ["mu", "sigma", "alpha", *(["nu"] if family.has_tails else [])]
    return [f"{name}_{end}" for name in names for end in ("lower", "upper")]


def _rows(settings: Settings, level: float | None, pieces: list[Piece]) -> list[dict[str, Any]]:
    rows = {at: _row(pieces[at], fit, level) for at, fit in fit_pieces(pieces, settings)}
    return [rows[at] for at in range(len(pieces))]


def _row(piece: Piece, fit: Fit | str, level: float | None) -> dict[str, Any]:
    """Return the result's row for `piece`, with its notes not yet joined."""
    estimates = estimates_of(piece.options["family"])
    missing = pd.isna(piece.cells)
    row: dict[str, Any] = {"n_missing": int(missing.sum())}
    if isinstance(fit, str):
        weights = piece.options.get("weights", np.ones(len(missing), int))
        row |= dict.fromkeys(estimates, np.nan)
        return row | {"n": weights[~missing].sum(), "converged": False, "error": fit, "notes": ()}
    row |= {name: getattr(fit, name) for name in estimates}
    row |= {"n": fit.n, "converged": fit.converged, "error": "", "notes": fit.notes}
    if level is not None:
        try:
            intervals = fit.confint(level).to_dict("index")
        except ValueError as error:
            # One column's trouble must not spoil the others, nor its own estimates.
            return row | {"notes": (*fit.notes, f"There are no intervals: {error}.")}
        for name, ends in intervals.items():
            row |= {f"{name}_{end}": value for end, value in ends.items()}
    return row
