"""A fit in words, as plain ASCII and as HTML."""

import html
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pmsn.inference import intervals, misfit

if TYPE_CHECKING:
    from pmsn.result.fit import Fit

BOUNDARY_NOTE = (
    "The likelihood is highest on the boundary, at an infinite alpha: this is its half-normal "
    "limit. pmsn.fit gives a finite shape."
)

_LABELS = {"mu": "mu (mean)", "sigma": "sigma (scale)", "alpha": "alpha (shape)"}


class _Report(NamedTuple):
    heading: list[str]
    table: list[tuple[str, ...]]
    footing: list[str]
    notes: list[str]


def convergence_note(fit: "Fit") -> str:
    where = "" if fit.cv is None else " on the whole sample or on a fold"
    if fit.history is not None:
        return f"EM did not converge{where}: it ran out of iterations. Raise max_iter."
    return f"The fit did not converge{where}; do not rely on it. A larger lam may help."


def _number(value: float, scale: float = math.inf) -> str:
    """Give 4 digits, and more for a location that is large beside its `scale`."""
    if not math.isfinite(value) or value == 0:
        return f"{value:g}"
    extra = (
        math.floor(math.log10(abs(value)) - math.log10(scale)) + 1 if abs(value) > 10 * scale else 0
    )
    return f"{value:#.{min(4 + extra, 17)}g}".rstrip(".")


def _method(fit: "Fit") -> str:
    by_em = "" if fit.history is None else f", EM with {len(fit.history) - 1} iterations"
    if fit.lam == 0:
        return f"Maximum likelihood{by_em}"
    penalty = f"{fit.penalty.capitalize().replace('_c', '-C')} penalty, lam = {fit.lam:.4g}"
    if fit.cv is None:
        return penalty + by_em
    labels = np.atleast_2d(fit.cv.folds)
    repeats = f"{len(labels)} x " if len(labels) > 1 else ""
    return f"{penalty} by {repeats}{len(np.unique(labels[0]))}-fold CV (rule {fit.cv.rule}){by_em}"


def _report(fit: "Fit") -> _Report:
    name = "" if fit._data.name is None else f" to {fit._data.name}"
    table: list[tuple[str, ...]] = [("", "estimate", "2.5%", "97.5%")]
    for parameter, row in intervals.bounds(fit).items():
        scale = fit.sigma if parameter == "mu" else math.inf
        table.append((_LABELS.get(parameter, parameter), *(_number(x, scale) for x in row)))
    footing = [
        f"sd = {_number(fit.sd)}, xi (location) = {_number(fit.xi, fit.sigma)}",
        f"Log-likelihood = {fit.loglik:.3f}, penalised = {fit.penalized_loglik:.3f}",
    ]
    if fit.theta == 0:
        footing.append("The fit is symmetric: a normal distribution.")
    notes = [
        None if fit.converged else convergence_note(fit),
        BOUNDARY_NOTE if fit.boundary else None,
        misfit.describe(fit._data),
    ]
    if fit.cv is not None and np.isnan(fit.cv.score).all():
        notes.append("Every training set was constant, so lam is the largest of the grid.")
    heading = [f"Skew normal fit{name} (n = {fit.n})", _method(fit)]
    return _Report(heading, table, footing, [f"Note: {note}" for note in notes if note])


def one_line(fit: "Fit") -> str:
    status = "" if fit.converged else ", converged=False"
    return (
        f"Fit(mu={_number(fit.mu, fit.sigma)}, sigma={_number(fit.sigma)}, "
        f"alpha={_number(fit.alpha)}, lam={fit.lam:.4g}, penalty={fit.penalty!r}, "
        f"n={fit.n}{status})"
    )


def as_text(fit: "Fit") -> str:
    report = _report(fit)
    label_width = max(len(row[0]) for row in report.table)
    width = 2 + max(len(cell) for row in report.table for cell in row[1:])
    table = [
        label.ljust(label_width) + "".join(cell.rjust(width) for cell in cells)
        for label, *cells in report.table
    ]
    return "\n".join([*report.heading, "", *table, "", *report.footing, *report.notes])


def as_html(fit: "Fit") -> str:
    report = _report(fit)

    def tag(name: str, content: str) -> str:
        # A notebook would typeset what lies between two dollar signs of one element.
        return f"<{name}>{html.escape(content).replace('$', '<span>$</span>')}</{name}>"

    header, *rows = report.table
    table = "<tr>" + "".join(tag("th", cell) for cell in header) + "</tr>"
    for label, *cells in rows:
        table += "<tr>" + tag("th", label) + "".join(tag("td", cell) for cell in cells) + "</tr>"
    title, method = report.heading
    below = [tag("span", line) for line in report.footing] + [tag("b", x) for x in report.notes]
    return (
        f'<div class="tex2jax_ignore mathjax_ignore">{tag("b", title)}<br>{tag("span", method)}'
        f"<table>{table}</table>{'<br>'.join(below)}</div>"
    )
