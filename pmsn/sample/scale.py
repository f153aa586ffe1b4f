"""The checks of a formula for the scale."""

from typing import Any

import numpy as np
import pandas as pd

from pmsn.formulas import grammar
from pmsn.formulas.collinearity import dependence, triangle
from pmsn.formulas.expression import Columns
from pmsn.sample.estimable import check_columns
from pmsn.sample.record import Sample

# A residual is zero below this share of their root mean square, plus this of its own terms' size.
_ZERO, _ROUNDING = 1e-9, 1e-13
# A row that a combination moves by less than this share of the most is not moved.
_STILL = 1e-6


def parse_scale(
    scale: Any, response: list[str], others: tuple[str, ...], frame: pd.DataFrame
) -> grammar.RightSide | None:
    """Return the scale's formula as parsed, or None if it has no text of its own."""
    if scale is None or isinstance(scale, bool | np.bool_):
        return None
    if not isinstance(scale, str):
        raise TypeError(
            f"scale must be text such as 'x + g', or True for the mean's terms, not {scale!r:.60}"
        )
    parsed = grammar.parse_right(scale, others, frame.columns)
    if set(response) <= set(parsed.columns):
        raise ValueError(f"the scale cannot follow the response {response[0]!r} itself")
    return parsed


def check_scale_design(sample: Sample, design: np.ndarray, columns: Columns) -> None:
    """Refuse a `design` for log σ that has no estimate. `columns` are those that it reads."""
    rows = len(design)
    found = dependence(triangle(design, np.ones(rows)))
    check_columns(found, sample.scale_terms, "the scale's")
    if found is None:
        raise ValueError(
            "the scale's formula needs an intercept, or the fit would depend on the response's "
            "units; remove its '0 +' or '- 1'"
        )
    sample = sample.without_offset()
    informative = _informative(sample) & ~_in_constant_cell(sample, design)
    factor = triangle(design[informative], np.zeros(np.count_nonzero(informative)))
    found = dependence(factor)
    if found is None or len(found) > design.shape[1]:
        return
    sizes = np.abs(factor).max(axis=0)[: len(found)]
    moved = np.abs(design[:, : len(found)] @ (found / np.where(sizes > 0, sizes, 1)))
    decisive = np.flatnonzero(moved > _STILL * moved.max())
    if _scatter_alone(sample, decisive):
        return
    first = decisive[0] if sample.kept is None else np.flatnonzero(sample.kept)[decisive[0]]
    shared = [
        f"{name} is {cells[0]!r}"
        for name, column in columns.items()
        if len(set(cells := np.asarray(column)[decisive].tolist())) == 1
    ]
    where = f" where {' and '.join(shared)}" if shared else ""
    raise ValueError(
        f"the spread cannot be estimated{where}: the {len(decisive)} row(s) that decide it, the "
        f"first at position {first}, are all fitted exactly by the mean, or censored. Merge their "
        "level with another, leave them out, or take the term out of the scale"
    )


def _informative(sample: Sample) -> np.ndarray:
    """Return which rows say something of their own spread."""
    design = sample.covariates.design
    factor = triangle(design, sample.values)
    coef = np.linalg.solve(factor[:-1, :-1], factor[:-1, -1])
    typical = abs(factor[-1, -1]) / np.sqrt(len(design))
    tolerance = _ZERO * typical + _ROUNDING * (np.abs(design) @ np.abs(coef))
    informative = np.abs(sample.values - design @ coef) > tolerance
    if sample.low is not None and sample.high is not None:
        bounded = np.isfinite(sample.high - sample.low)
        if bounded.any():
            informative &= bounded
    return informative


def _in_constant_cell(sample: Sample, design: np.ndarray) -> np.ndarray:
    """Return which rows share their row of `design` with others, and their value with all those.

    A mean that has covariates can pass through such a level, by giving up its slopes.
    """
    # Rows that differ get different keys, but for a fluke.
    keys = design @ (np.random.default_rng(0).random(design.shape[1]) / np.abs(design).max(axis=0))
    _, first, cell, counts = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    varies = np.bincount(cell, sample.values != sample.values[first][cell]) > 0
    return ((counts > sample.p) & ~varies)[cell]


def _scatter_alone(sample: Sample, rows: np.ndarray) -> bool:
    """Return whether `rows` scatter about a fit of their own, which a wild value cannot blur."""
    if sample.low is not None and sample.high is not None:
        rows = rows[np.isfinite(sample.high - sample.low)[rows]]
    if len(rows) == 0:
        return False
    design = sample.covariates.design[rows]
    design = design / np.maximum(np.abs(design).max(axis=0), np.finfo(float).tiny)
    values = sample.values[rows]
    coef = np.linalg.lstsq(design, values)[0]
    tolerance = _ZERO * np.ptp(values) + _ROUNDING * (np.abs(design) @ np.abs(coef)).max()
    return bool(np.abs(values - design @ coef).max() > tolerance)
