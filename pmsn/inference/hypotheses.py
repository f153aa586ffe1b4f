"""Tests of a regression's coefficients and terms, from the same posterior as its intervals."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import linalg, special

from pmsn.formulas.formula import Term
from pmsn.inference import coefficients
from pmsn.inference.coefficients import Estimated
from pmsn.inference.contrasts import Contrasts
from pmsn.inference.names import scale_label, scale_slopes
from pmsn.posterior import summaries
from pmsn.posterior.coefficients import Coefficients
from pmsn.sample.record import Sample
from pmsn.solver.solution import Solution

if TYPE_CHECKING:
    import pandas as pd

# The level of the printed intervals, and the p-value that goes with it.
_LEVEL, _SIZE = 0.95, 0.05


class TermTest(NamedTuple):
    df: int
    statistic: float
    pvalue: float


def _pvalues(
    law: Coefficients | None, weights: np.ndarray, nulls: np.ndarray | float, shown: Estimated
) -> np.ndarray:
    """Return the t test of each combination being its null value. `shown` is its 95% interval."""
    pvalues = np.ones(len(weights))
    if law is not None:
        centre, se = law.combinations(weights)
        pvalues = 2 * special.stdtr(law.freedom, -np.abs(centre - nulls) / se)
    # An interval that was widened to hold the estimate, or that came from a profile, decides.
    holds_null = (shown.lower <= nulls) & (nulls <= shown.upper)
    just_below = np.nextafter(_SIZE, 0)
    return np.where(holds_null, np.maximum(pvalues, _SIZE), np.minimum(pvalues, just_below))


def of_mean(
    sample: Sample, solution: Solution, weights: np.ndarray, nulls: np.ndarray | float = 0.0
) -> np.ndarray:
    """Return the p-value of the combination of the mean's coefficients in each row of `weights`."""
    shown = coefficients.of_mean(sample, solution, weights, _LEVEL)
    found = summaries.of(sample)
    return _pvalues(found.coefficients if found else None, weights, nulls, shown)


def of_scale(sample: Sample, solution: Solution) -> np.ndarray:
    """Return the p-value of each of the scale's slopes."""
    shown = coefficients.of_scale(sample, solution, _LEVEL)
    found = summaries.of(sample)
    weights = np.eye(sample.q)[list(scale_slopes(sample).values())]
    return _pvalues(found.scale_coefficients if found else None, weights, 0.0, shown)


def contrast(
    sample: Sample, solution: Solution, contrasts: Contrasts, level: float
) -> "pd.DataFrame":
    """Return each contrast's estimate, standard error, interval and p-value."""
    import pandas as pd

    labels, weights, constants = contrasts
    table = coefficients.of_mean(sample, solution, weights, level)
    columns = {
        "estimate": table.estimate + constants,
        "se": table.se,
        "lower": table.lower + constants,
        "upper": table.upper + constants,
        "pvalue": of_mean(sample, solution, weights, -constants),
    }
    return pd.DataFrame(columns, labels)


def _wald(law: Coefficients, columns: list[int], constant: np.ndarray | None) -> tuple[int, float]:
    """Return the degrees of freedom and Wald's statistic for the `columns` being zero.

    If they alone can make the `constant`, that combination is left free.
    """
    weights = np.eye(len(law.centre))[columns]
    if constant is not None and np.allclose(np.delete(constant, columns), 0, atol=1e-8):
        weights = linalg.null_space(constant[None, columns]).T @ weights
    return len(weights), len(weights) * law.f_statistic(weights) if len(weights) else 0.0


def _test_terms(
    law: Coefficients | None,
    terms: Sequence[Term],
    pvalues: dict[int, float],
    constant: np.ndarray | None = None,
) -> dict[str, TermTest]:
    """Test each term after those that do not contain it. `pvalues` are of single columns."""
    tests = {}
    for term in terms:
        if not term.factors or not term.columns:
            continue
        if law is None:
            tests[term.name] = TermTest(len(term.columns), 0.0, 1.0)
            continue
        # Wald's statistic adds up as sums of squares do.
        containing = [at for other in terms if other.factors > term.factors for at in other.columns]
        df_both, both = _wald(law, [*term.columns, *containing], constant)
        df_containing, of_containing = _wald(law, containing, constant)
        df = df_both - df_containing
        statistic = max(both - of_containing, 0.0) / df
        pvalue = float(special.fdtrc(df, law.freedom, statistic))
        if len(term.columns) == 1 and not containing:
            pvalue = pvalues[term.columns[0]]
        tests[term.name] = TermTest(df, statistic, pvalue)
    return tests


def anova(
    sample: Sample, solution: Solution, terms: Sequence[Term], scale_terms: Sequence[Term]
) -> "pd.DataFrame":
    """Return the type II test of each term of the mean, and then of the scale."""
    import pandas as pd

    found = summaries.of(sample)
    pvalues = dict(enumerate(of_mean(sample, solution, np.eye(sample.p))))
    tests = _test_terms(found.coefficients if found else None, terms, pvalues)
    if sample.scale_design is not None:
        pvalues = dict(zip(scale_slopes(sample).values(), of_scale(sample, solution), strict=True))
        # That log σ is 0 would depend on the response's units, so no test may ask it.
        constant = None
        if "Intercept" not in sample.scale_terms:
            constant = np.linalg.lstsq(sample.scale_design, np.ones(len(sample.values)))[0]
        law = found.scale_coefficients if found else None
        of_scale_terms = _test_terms(law, scale_terms, pvalues, constant)
        tests |= {scale_label(name): test for name, test in of_scale_terms.items()}
    table = pd.DataFrame(list(tests.values()), list(tests), list(TermTest._fields))
    return table.astype({"df": int, "statistic": float, "pvalue": float})
