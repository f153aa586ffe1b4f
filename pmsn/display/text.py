"""A result's printed form, as plain text and as HTML."""

import html
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmsn.selection.curve import CrossValidation

# A smaller p-value would say more of the posterior's approximation than of the data.
_LEAST_PVALUE = 1e-4


class Report(NamedTuple):
    """A title and more lines, a table whose first row and column are labels, lines, and notes."""

    heading: Sequence[str]
    table: Sequence[Sequence[str]]
    footing: Sequence[str]
    notes: Sequence[str]

    def as_text(self) -> str:
        label_width, *widths = (max(map(len, column)) for column in zip(*self.table, strict=True))
        table = [
            (label.ljust(label_width) + "".join(x.rjust(2 + max(widths)) for x in cells)).rstrip()
            for label, *cells in self.table
        ]
        notes = [f"Note: {note}" for note in self.notes]
        return "\n".join([*self.heading, "", *table, "", *self.footing, *notes])

    def as_html(self) -> str:
        title, *lines = self.heading
        header, *rows = self.table
        table = "<tr>" + "".join(_tag("th", cell) for cell in header) + "</tr>"
        for label, *cells in rows:
            table += f"<tr>{_tag('th', label)}{''.join(_tag('td', cell) for cell in cells)}</tr>"
        above = [_tag("b", title), *(_tag("span", line) for line in lines)]
        below = [_tag("span", line) for line in self.footing]
        below += [_tag("b", f"Note: {note}") for note in self.notes]
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{"<br>".join(above)}'
            f"<table>{table}</table>{'<br>'.join(below)}</div>"
        )


def _tag(name: str, content: str) -> str:
    # A notebook would typeset what lies between two dollar signs of one element.
    return f"<{name}>{html.escape(content).replace('$', '<span>$</span>')}</{name}>"


def number(value: float, scale: float = math.inf) -> str:
    """Give 4 digits, and more for a location that is large beside its `scale`."""
    if not math.isfinite(value) or value == 0:
        return f"{value:g}"
    large = abs(value) > 10 * scale > 0
    extra = math.floor(math.log10(abs(value)) - math.log10(scale)) + 1 if large else 0
    return f"{value:#.{min(4 + extra, 17)}g}".rstrip(".")


def pvalue(value: float) -> str:
    """Give 3 digits, without rounding up to 0.05."""
    if value < _LEAST_PVALUE:
        return f"<{_LEAST_PVALUE:g}"
    return f"{min(value, 0.0499) if value < 0.05 else value:.3g}"


def estimates(
    labels: Sequence[str], rows: np.ndarray, pvalues: Sequence[float] = ()
) -> list[Sequence[str]]:
    """Return a report's table for `rows` of an estimate, its standard error and a 95% interval.

    `pvalues` go with the first rows.
    """
    table: list[Sequence[str]] = [("", "estimate", "se", "2.5%", "97.5%")]
    for label, (estimate, se, lower, upper) in zip(labels, rows.tolist(), strict=True):
        # Four digits serve until the estimate is a hundred times its error.
        value, *ends = (number(x, 10 * se) for x in (estimate, lower, upper))
        table.append((label, value, number(se), *ends))
    if not pvalues:
        return table
    cells = itertools.chain(["p"], map(pvalue, pvalues), itertools.repeat(""))
    return [(*row, cell) for row, cell in zip(table, cells, strict=False)]


def how_chosen(lam: float, cv: CrossValidation | None) -> str:
    """Return λ, and the cross-validation that chose it if any did."""
    if cv is None:
        return f"lam = {lam:.4g}"
    labels = np.atleast_2d(cv.folds)
    repeats = f"{len(labels)} x " if len(labels) > 1 else ""
    lowest = ", the lowest tried" if lam == cv.lams[0] < cv.lams[-1] else ""
    folds = len(np.unique(labels[0]))
    return f"lam = {lam:.4g} by {repeats}{folds}-fold CV (rule {cv.rule}{lowest})"
