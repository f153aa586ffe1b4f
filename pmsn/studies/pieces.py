"""Cutting a table into samples: each numeric column, within each group."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pmsn.estimate.settings import Settings, check_method
from pmsn.estimate.solve import can_stack, fit_sample, fit_stacked
from pmsn.formulas.spelling import merge_spellings, normal_form
from pmsn.result.fit import Fit
from pmsn.sample import table as tables
from pmsn.sample.checks import check_sample
from pmsn.sample.ends import holds_intervals
from pmsn.sample.instrument import Instrument
from pmsn.sample.record import Sample
from pmsn.sample.vectors import advice_on_limits, check_weights
from pmsn.selection.folds import make_folds

# The options of `pmsn.fit` that describe the rows.
ROW_OPTIONS = ("weights", *Instrument._fields)
# Columns taken from the table at once. Taken singly, they cost a tenth as much as their fits.
_BLOCK = 50


class Piece(NamedTuple):
    """One column of one group, not yet checked, with what goes with its rows."""

    cells: Any
    options: dict[str, Any]  # of check_sample
    labels: np.ndarray | None  # the user's folds

    def fit(self, settings: Settings) -> Fit | str:
        """Return the fit, or the reason why there is none, which must not spoil the others."""
        return self.fit_checked(self.check(settings), settings)

    def fit_checked(self, sample: Sample | str, settings: Settings) -> Fit | str:
        """Finish `fit`, given the result of `check`."""
        if isinstance(sample, str):
            return sample
        if self.labels is not None:
            settings = dataclasses.replace(settings, folds=self.labels)
        try:
            return fit_sample(sample, settings)
        except (TypeError, ValueError) as error:
            return str(error)

    def check(self, settings: Settings) -> Sample | str:
        """Return the checked sample, or what is wrong with it."""
        if self.cells.dtype == object:
            # Where every cell is text, the culprit is the one that is no number.
            text = pd.Series([cell for cell in self.cells if isinstance(cell, str)], dtype=object)
            if len(stray := text[pd.to_numeric(text, errors="coerce").isna()]):
                advice = advice_on_limits(stray)
                return f"y must hold real numbers, but holds text: {stray.iloc[0]!r}{advice}"
        try:
            sample = check_sample(self.cells, **self.options)
            check_method(sample, settings)
        except (TypeError, ValueError) as error:
            return str(error)
        return sample


def fit_pieces(pieces: list[Piece], settings: Settings) -> Iterator[tuple[int, Fit | str]]:
    """Yield each piece's position and its `Piece.fit`. Small ones come last, fitted together."""
    small = {}
    for at, piece in enumerate(pieces):
        sample = piece.check(settings)
        if isinstance(sample, Sample) and can_stack(sample, settings):
            small[at] = sample
        else:
            yield at, piece.fit_checked(sample, settings)
    try:
        fits: Sequence[Fit | str] = fit_stacked(list(small.values()), settings)
    except (TypeError, ValueError):
        # One sample's trouble must not spoil the others.
        fits = [pieces[at].fit_checked(sample, settings) for at, sample in small.items()]
    yield from zip(small, fits, strict=True)


class Pieces:
    """The pieces of a table, made one at a time and as often as they are needed.

    Attributes
    ----------
    index : Index
        A label for each piece: its column, or its group and its column.
    """

    def __init__(
        self, frame: pd.DataFrame, by: Any, options: dict[str, Any], settings: Settings
    ) -> None:
        """`options` has `nan_policy`, `family`, the `ROW_OPTIONS` and `folds`, as given."""
        keys = _group_keys(by)
        named = [key for key in keys if not _is_vector(key)]
        named += [options[name] for name in (*ROW_OPTIONS, "folds") if type(options[name]) is str]
        taken = {tables.locate(frame, name) for name in named}
        self._frame = frame
        self._numeric = [
            at
            for at, dtype in enumerate(frame.dtypes)
            if at not in taken and (dtype.kind in set("fiuc") or _holds_numbers(frame.iloc[:, at]))
        ]
        if not self._numeric:
            besides = " left to fit" if taken else ""
            raise ValueError(f"the table has no numeric column{besides}")

        # An option that suits no column is one mistake, not one for each column.
        weights, *recording = (tables.per_row(frame, options[name]) for name in ROW_OPTIONS)
        weights = None if weights is None else check_weights(weights, len(frame))
        vectors = zip(ROW_OPTIONS, (weights, *Instrument.of(len(frame), *recording)), strict=True)
        self._vectors = {name: vector for name, vector in vectors if vector is not None}
        self._shared = {name: options[name] for name in ("nan_policy", "family")}
        self._labels = None
        if isinstance(settings.folds, np.ndarray):
            labels = make_folds(np.zeros(len(frame)), settings.folds, settings.repeats)
            self._labels = labels if keys else None

        self.index = frame.columns[self._numeric]
        self._groups: list[Any] = [slice(None)]
        if keys:
            self._split(keys)

    def _split(self, keys: list[Any]) -> None:
        """Find each group's rows, and put the groups' labels in front of `index`."""
        frame = self._frame
        if len(frame) == 0:
            raise ValueError("the table has no rows, so it has no groups")
        columns = [key if _is_vector(key) else tables.column(frame, key) for key in keys]
        if any(len(column) != len(frame) for column in columns):
            raise ValueError(f"by must name a column, or label each of the {len(frame)} rows")
        codes = []
        levels = []
        for column in columns:
            cells = _cells(pd.Series(tables.as_column(column)))
            if cells.dtype == object:
                cells = _one_spelling(cells)
            # Rows with no label form a group too, so that none is dropped without a word.
            key_codes, key_levels = pd.factorize(cells, sort=True, use_na_sentinel=False)
            codes.append(key_codes)
            levels.append(key_levels)

        # In sorted order, a group starts wherever any key changes.
        order = np.lexsort(codes[::-1])
        sorted_codes = np.array(codes)[:, order]
        starts = np.flatnonzero(np.diff(sorted_codes, prepend=-1).any(axis=0))
        self._groups = np.split(order, starts[1:])

        width = len(self.index)
        group_labels = [
            key_levels[key_codes[starts]].repeat(width)
            for key_codes, key_levels in zip(sorted_codes, levels, strict=True)
        ]
        names = self.index.to_flat_index().take(np.tile(np.arange(width), len(starts)))
        titles = ["group"] if len(keys) == 1 else [getattr(each, "name", None) for each in columns]
        self.index = pd.MultiIndex.from_arrays([*group_labels, names], names=[*titles, "column"])

    def _columns(self) -> Iterator[Any]:
        for at in range(0, len(self._numeric), _BLOCK):
            block = self._frame.iloc[:, self._numeric[at : at + _BLOCK]]
            if all(dtype == np.float64 for dtype in block.dtypes):
                yield from block.to_numpy().T
            else:
                yield from (_cells(column) for _, column in block.items())

    def __iter__(self) -> Iterator[Piece]:
        columns = self._columns() if len(self._groups) == 1 else list(self._columns())
        for rows in self._groups:
            options: dict[str, Any] = {name: x[rows] for name, x in self._vectors.items()}
            options |= self._shared
            labels = None if self._labels is None else self._labels[:, rows]
            for cells in columns:
                yield Piece(cells[rows], options, labels)


def _one_spelling(cells: np.ndarray) -> np.ndarray:
    """Give text that looks the same, as with a space and a no-break space, one label."""
    texts = list(dict.fromkeys(cell for cell in cells if isinstance(cell, str)))
    kept = {normal_form(text): text for text in merge_spellings(texts)}
    if len(kept) == len(texts):
        return cells
    respelt = (kept[normal_form(cell)] if isinstance(cell, str) else cell for cell in cells)
    return np.fromiter(respelt, object, len(cells))


def _group_keys(by: Any) -> list[Any]:
    if by is None:
        return []
    if isinstance(by, pd.DataFrame):
        raise TypeError("by must be a column's name, a label for each row, or a list of those")
    return by if isinstance(by, list) else [by]


def _is_vector(key: Any) -> bool:
    return np.iterable(key) and not isinstance(key, str | tuple)


def _cells(column: pd.Series) -> Any:
    pandas_only = isinstance(column.dtype, pd.IntervalDtype | pd.CategoricalDtype)
    return column.array if pandas_only else column.to_numpy()


def _holds_numbers(column: pd.Series) -> bool:
    """Tell intervals, or numbers with stray text, which must not vanish, from names and labels."""
    if holds_intervals(column):
        ends = (getattr(cell, "left", None) for cell in column.dropna().iloc[:1])
        return not any(isinstance(end, pd.Timestamp | pd.Timedelta) for end in ends)
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind not in set("OUT"):
        return False
    cells = column.dropna().astype(object)
    if pd.api.types.infer_dtype(cells) == "boolean":
        return False
    if any(isinstance(cell, float) for cell in cells):
        return True
    bare = cells.map(lambda cell: cell.lstrip("<>≤≥= ") if isinstance(cell, str) else cell)
    return 2 * pd.to_numeric(bare, errors="coerce").count() >= len(cells)
