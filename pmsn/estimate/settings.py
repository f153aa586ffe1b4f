"""The options of a fit, checked once however many samples they serve."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmsn.maths.penalties import Penalty
from pmsn.sample.checks import check_choice, check_count, check_lam, check_penalty, check_seed
from pmsn.sample.record import Sample
from pmsn.selection.curve import RULES
from pmsn.selection.grid import check_grid
from pmsn.selection.labels import check_folds

# EM takes thousands of iterations at α = 5, and 50,000 at α = 20. This many take about 15 s.
EM_ITERATIONS = 100_000


@dataclass(frozen=True)
class Settings:
    """See `pmsn.fit`. `lam` is None for cross-validation."""

    lam: float | None
    penalty: Penalty
    folds: Any
    lams: np.ndarray | None
    rule: str
    repeats: int
    seed: int | None
    method: str
    max_iter: int


def check_settings(
    lam: Any = "cv",
    penalty: Any = "hyperbolic",
    folds: Any = 10,
    lams: Any = None,
    rule: Any = "min",
    repeats: Any = 1,
    seed: Any = 0,
    method: Any = "global",
    max_iter: Any = EM_ITERATIONS,
    **unknown: Any,
) -> Settings:
    if unknown:
        raise TypeError(f"this call has no option {next(iter(unknown))!r}")
    if isinstance(lam, str) and lam != "cv":
        raise ValueError(f"lam must be 'cv' or a number, not {lam!r}")
    lam = None if isinstance(lam, str) else check_lam(lam)
    if lam is not None and lams is not None:
        raise ValueError("lams is the grid for lam='cv', so it cannot go with a fixed lam")
    return Settings(
        lam,
        check_penalty(penalty),
        check_folds(folds),
        None if lams is None else check_grid(lams),
        check_choice("rule", rule, RULES),
        check_count("repeats", repeats, 1),
        check_seed(seed),
        check_choice("method", method, ("global", "em")),
        check_count("max_iter", max_iter, 1),
    )


def check_method(sample: Sample, settings: Settings) -> None:
    if settings.method == "em" and sample.family.has_tails:
        raise ValueError("method='em' fits only the skew normal; use method='global' for 'skew_t'")
    if settings.method == "em" and not sample.plain:
        raise ValueError(
            "method='em' needs exact values, and these are rounded, binned or censored; "
            "use method='global'"
        )
    if settings.method == "em" and sample.weights is not None and sample.weights.dtype.kind == "f":
        raise ValueError(
            "method='em' needs whole weights, since it counts values, and some of these are not "
            "whole; use method='global'"
        )
