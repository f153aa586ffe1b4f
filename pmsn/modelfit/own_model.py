"""The mode of a fit's own model, which has that fit's intervals and notes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pmsn.inference import coefficients, intervals
from pmsn.likelihood.parameters import Parameters
from pmsn.posterior import summaries
from pmsn.sample.record import Sample
from pmsn.solver.solution import Solution

# A search ends this close to κ = 0 when the mode is on that bound.
_ON_THE_BOUND = 1e-12


def parameters_at(sample: Sample, point: Mapping[str, Any]) -> Parameters:
    """Return the parameters at a `point` of the model of `sample`."""
    kappa = None
    if sample.family.estimates_tails:
        kappa = float(point["kappa"]) if point["kappa"] > _ON_THE_BOUND else 0.0
    elif sample.family.has_tails:
        kappa = sample.family.kappa_range[0]
    coef = np.ravel(point["coef" if sample.terms else "mu"])
    sigma = math.exp(point["eta"])
    return Parameters(coef, sigma, float(point["theta"]), point.get("scale_coef"), kappa)


def location(sample: Sample, at: Parameters) -> float:
    """Return ξ, which is NaN where there is a design."""
    return float(at.coef[0] - at.sigma * at.law.mean()) if sample.design is None else math.nan


def interval_ends(sample: Sample, solution: Solution, level: float) -> dict[str, np.ndarray]:
    """Return the fit's own intervals, by the labels of its model's scalars."""
    names = ["sigma", "alpha", "nu"] if sample.family.has_tails else ["sigma", "alpha"]
    if sample.terms:
        table = coefficients.summary(sample, solution, level)[["lower", "upper"]].to_numpy()
        ends = {f"coef[{place}]": row for place, row in enumerate(table[: sample.p])}
        ends |= dict(zip(names, table[-len(names) :], strict=True))
    else:
        bounds = intervals.bounds(sample, solution, level)
        ends = {name: np.array(bounds[name][1:]) for name in ("mu", *names)}
    ends["eta"] = np.log(ends["sigma"])
    ends["theta"] = np.arcsinh(ends["alpha"])
    if sample.family.has_tails:
        ends["kappa"] = 1 / ends["nu"][::-1]
    if solution.scale_coef is not None:
        found = summaries.of(sample)
        law = found.scale_coefficients if found else None
        tail = (1 - level) / 2
        scale = coefficients.combinations(law, solution.scale_coef, np.eye(sample.q), tail)
        rows = np.column_stack([scale.lower, scale.upper])
        ends |= {f"scale_coef[{place}]": row for place, row in enumerate(rows)}
    return ends
