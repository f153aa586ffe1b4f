"""What a regression's residuals are drawn against, read from a name or from a value per row."""

from collections.abc import Mapping, Set
from typing import Any

import numpy as np
import pandas as pd

from pmsn.formulas.kinds import kind_of
from pmsn.sample import table
from pmsn.sample.alignment import align
from pmsn.sample.covariates import Formulas
from pmsn.sample.record import Sample
from pmsn.sample.vectors import check_vector
from pmsn.wording import listed

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")


def read_against(against: Any, sample: Sample, formulas: Formulas, index: pd.Index) -> pd.Series:
    """Return floats, dates or categories, one for each of the fitted rows, which have `index`."""
    if isinstance(against, str):
        return pd.Series(_by_name(against, sample, formulas), name=against)
    if isinstance(against, Mapping | Set) or np.ndim(column := table.as_column(against)) != 1:
        raise TypeError(
            "against must be a name, or a sequence with one value for each row, "
            f"not {against!r:.60}"
        )
    series = column if isinstance(column, pd.Series) else pd.Series(column)
    rows = _fitted_rows(series, sample, index if series is against else None)
    if rows.isna().all():
        raise ValueError("against is missing in every fitted row")
    return pd.Series(_drawable(rows), name=getattr(against, "name", None))


def _by_name(name: str, sample: Sample, formulas: Formulas) -> Any:
    rows = sample.covariates
    factors: list[str] = []
    columns: list[str] = []
    for formula, design in zip(formulas, (rows.design, rows.scale_design), strict=True):
        if formula is None or design is None:
            continue
        codings = formula.codings()
        if name in codings:
            return codings[name].decode(design)
        if name in formula.terms:
            return design[:, formula.terms.index(name)]
        factors += codings
        columns += [term for term in formula.terms if term != "Intercept"]
    # A factor's many columns come last, so that they crowd no other name out of the list.
    columns.sort(key=lambda column: column.endswith("]"))
    names = list(dict.fromkeys(factors + columns))
    choices = f"choose from {listed(names)}, or " if names else ""
    raise ValueError(
        f"against={name!r} is no column or factor of the design; {choices}pass a value for each "
        f"row, as in against=data[{name!r}]"
    )


def _fitted_rows(series: pd.Series, sample: Sample, labels: pd.Index | None) -> pd.Series:
    """Return the fitted rows of a `series` that has those alone, or all of the caller's."""
    fitted = len(sample.values)
    if sample.kept is not None and len(series) == len(sample.kept):
        # The labels of the rows that were left out are not stored, so only the others can match.
        matching = series.iloc[:0] if labels is None else series[series.index.isin(labels)]
        series = matching if len(matching) == fitted else series[sample.kept]
    if len(series) != fitted:
        given = "" if sample.kept is None else f" of the data's {len(sample.kept)}"
        raise ValueError(f"against has length {len(series)}, but {fitted} rows{given} were fitted")
    return align("against", series, labels)


def _drawable(series: pd.Series) -> Any:
    if pd.api.types.is_datetime64_any_dtype(series):
        return series.dt.tz_localize(None).to_numpy()
    kind = kind_of(series.dropna().array)
    if kind in ("date", "datetime"):
        return pd.to_datetime(series, utc=True).dt.tz_localize(None).to_numpy()
    if kind in _NUMBERS:
        return check_vector("against", series)
    return pd.Categorical(series).remove_unused_categories()
