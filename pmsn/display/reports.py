"""What the printed form of a fit and of a regression says."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from pmsn.display.text import Report, estimates, how_chosen, number
from pmsn.sample.record import Sample
from pmsn.solver.solution import Solution

if TYPE_CHECKING:
    import pandas as pd

_LABELS = {
    "mu": "mu (mean)",
    "sigma": "sigma (scale)",
    "alpha": "alpha (shape)",
    "nu": "nu (tails)",
}
# A reader notices an estimate that is this many standard errors from the middle of its interval.
_OFF_CENTRE = 0.1


def _count(value: float) -> str:
    return f"{value:.0f}" if value == round(value) else f"{value:.6g}"


def _size(sample: Sample) -> str:
    """Return n, and how much of it is not exact, and how many rows had a gap or no weight."""
    parts = [f"n = {_count(sample.n)}"]
    if sample.low is not None and sample.high is not None:
        weights = np.ones(len(sample.low)) if sample.weights is None else sample.weights
        width = sample.high - sample.low
        for rows, what in (
            ((width > 0) & (width < np.inf), "in intervals"),
            (np.isinf(sample.low), "censored below"),
            (np.isinf(sample.high), "censored above"),
        ):
            if rows.any():
                parts.append(f"{_count(weights[rows].sum())} {what}")
    size = ", ".join(parts)
    if sample.kept is not None:
        size += f"; {np.count_nonzero(~sample.kept)} of {len(sample.kept)} rows left out"
    return size


def _method(solution: Solution) -> str:
    history = solution.history
    by_em = "" if history is None else f", EM with {len(history) - 1} iterations"
    if solution.lam == 0:
        return f"Maximum likelihood{by_em}"
    penalty = solution.penalty.capitalize().replace("_c", "-C")
    return f"{penalty} penalty, {how_chosen(solution.lam, solution.cv)}{by_em}"


def totals(loglik: float, penalized_loglik: float, aic: float, bic: float) -> str:
    return (
        f"Log-likelihood = {loglik:.3f}, penalised = {penalized_loglik:.3f}, "
        f"AIC = {aic:.1f}, BIC = {bic:.1f}"
    )


def one_line(kind: str, first: str, solution: Solution, n: float) -> str:
    """Return the ``repr`` of a result of this `kind`, which starts with the field `first`."""
    nu = "" if solution.kappa is None else f"nu={number(solution.nu)}, "
    status = "" if solution.converged else ", converged=False"
    return (
        f"{kind}({first}, sigma={number(solution.sigma)}, "
        f"alpha={number(math.sinh(solution.theta))}, {nu}lam={solution.lam:.4g}, "
        f"penalty={solution.penalty!r}, n={_count(n)}{status})"
    )


def _on_tails(sample: Sample, solution: Solution) -> list[str]:
    if sample.family.nu is not None:
        return [f"nu is fixed at {sample.family.nu:g}."]
    if solution.kappa == 0:
        return ["The tails are not heavy: at this lam, the fit is the skew normal's own."]
    return []


def of_fit(
    sample: Sample,
    solution: Solution,
    bounds: Mapping[str, Sequence[float]],
    likelihood: str,
    notes: Sequence[str],
) -> Report:
    """Return a fit's report. `bounds` has each parameter's estimate and 95% interval."""
    name = "" if sample.name is None else f" to {sample.name}"
    sigma = solution.sigma
    table: list[Sequence[str]] = [("", "estimate", "2.5%", "97.5%")]
    for parameter, row in bounds.items():
        scale = sigma if parameter == "mu" else math.inf
        table.append((_LABELS.get(parameter, parameter), *(number(x, scale) for x in row)))
    location = f"xi (location) = {number(solution.xi, sigma)}"
    footing = [f"sd = {number(solution.sd)}, {location}", likelihood, *_on_tails(sample, solution)]
    if solution.theta == 0:
        law = "Student's t" if solution.kappa else "normal"
        footing.append(f"The fit is symmetric: a {law} distribution.")
    heading = [f"{sample.family.label.capitalize()} fit{name} ({_size(sample)})", _method(solution)]
    return Report(heading, table, footing, notes)


def of_regression(
    sample: Sample,
    solution: Solution,
    formula: str,
    scale: str | None,
    summary: "pd.DataFrame",
    pvalues: Sequence[float],
    likelihood: str,
    notes: Sequence[str],
) -> Report:
    """Return a regression's report. `pvalues` go with the first rows of `summary`."""
    heading = [f"{sample.family.label.capitalize()} regression: {formula}"]
    if scale is not None:
        heading.append(f"Scale: log(sigma) ~ {scale.strip().removeprefix('~').strip()}")
    heading += [_size(sample), _method(solution)]
    others = [_LABELS.get(name, name) for name in summary.index[sample.p :]]
    table = estimates([*summary.index[: sample.p], *others], summary.to_numpy(), pvalues)
    where = "" if sample.scale_design is None else ", at sigma's geometric mean"
    footing = [
        f"The coefficients describe the mean. Errors{where}: sd = {number(solution.sd)}, "
        f"skewness = {number(solution.skewness)}",
        likelihood,
        *_on_tails(sample, solution),
    ]
    if solution.theta == 0:
        is_least_squares = sample.low is None and sample.scale_design is None and not solution.kappa
        same = ", and the coefficients are those of least squares" if is_least_squares else ""
        law = "Student's t" if solution.kappa else "normal"
        footing.append(f"The fit is symmetric: the errors are {law}{same}.")
    elif sample.scale_design is None and sample.terms != ("Intercept",):
        footing.append(
            "With skewed errors, the slopes rest on the assumption of one scale: an equal spread "
            "in all rows."
        )
    if _off_centre(summary.iloc[: sample.p]):
        footing.append(
            "An interval is off centre because it allows for every alpha that the data permit, "
            "while the estimate is at the fitted alpha."
        )
    return Report(heading, table, footing, notes)


def _off_centre(coefficients: "pd.DataFrame") -> bool:
    middle = (coefficients["lower"] + coefficients["upper"]) / 2
    return bool(
        ((middle - coefficients["estimate"]).abs() > _OFF_CENTRE * coefficients["se"]).any()
    )
