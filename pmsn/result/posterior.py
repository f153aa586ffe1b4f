"""A solution's PyMC model, its posterior by NUTS, and the MAP beside a posterior."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from pmsn.inference import intervals
from pmsn.likelihood.parameters import Parameters
from pmsn.likelihood.priors import priors_at
from pmsn.maths.penalties import PENALTIES
from pmsn.sample.checks import check_level
from pmsn.sample.record import Sample
from pmsn.solver import problem
from pmsn.solver.solution import Solution

if TYPE_CHECKING:
    import pandas as pd
    import pymc as pm

_COMPARED = ("mu", "sigma", "theta", "alpha")
# With one mode, the other chains start this far down its sides: about two standard deviations.
_SHOULDER = 2.0


def model(data: Sample, solution: Solution) -> "pm.Model":
    """Return the model whose MAP is `solution`."""
    if math.isinf(solution.theta):
        raise ValueError(
            "this fit lies at α = ±∞, which is the MAP of no model; fit with a positive lam"
        )
    from pmsn.bayes.model import model_of

    return model_of(data, solution.lam, solution.penalty)


def starts(data: Sample, solution: Solution) -> list[Parameters]:
    """Return the fit, then the best at θ's other modes from the highest down, and at 0."""
    theta = intervals.default_thetas(data, solution)
    profile = problem.profile(data, theta, priors_at(solution.lam))
    penalty = solution.lam * PENALTIES[solution.penalty].value(theta)
    height = profile.loglik + profile.log_prior - penalty

    peaks = 1 + np.flatnonzero((height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:]))
    own = np.abs(theta - solution.theta).argmin()
    others = {int(i) for i in (*peaks, np.abs(theta).argmin()) if abs(i - own) > 1}
    if not others:
        body = np.flatnonzero(height >= height[own] - _SHOULDER)
        others = {int(body[0]), int(body[-1])}
    ranked = sorted(others, key=lambda i: -height[i])
    return [solution.parameters, *map(profile.parameters.take, ranked)]


def sample(data: Sample, solution: Solution, /, **kwargs: Any) -> Any:
    """Return the posterior under the fit's penalty; `kwargs` go to ``pm.sample``."""
    if solution.lam == 0:
        raise ValueError(
            "at lam = 0 the posterior is improper: θ has a flat prior, and the likelihood does "
            "not vanish as θ → ±∞. Fit with a positive lam, or use posterior()"
        )
    from pmsn.bayes.sampling import sample_posterior

    return sample_posterior(data, solution.lam, solution.penalty, starts(data, solution), **kwargs)


def draws(data: Sample, idata: Any) -> dict[str, np.ndarray]:
    """Return the draws of each parameter that is compared, with the chains joined."""
    names = (*_COMPARED, "kappa") if data.family.estimates_tails else _COMPARED
    try:
        return {name: np.ravel(idata["posterior"][name].values) for name in names}
    except (KeyError, TypeError, IndexError) as error:
        raise ValueError(
            f"idata must hold posterior draws of {', '.join(names[:-1])} and {names[-1]}, as from "
            "fit.sample()"
        ) from error


def compare(data: Sample, solution: Solution, idata: Any, level: float) -> "pd.DataFrame":
    """Return the MAP beside the posterior's mean, median and equal-tailed interval."""
    import pandas as pd

    tail = (1 - check_level(level)) / 2
    estimates = {
        "mu": solution.coef[0],
        "sigma": solution.sigma,
        "theta": solution.theta,
        "alpha": math.sinh(solution.theta),
        "kappa": solution.kappa,
    }
    rows = {
        name: (estimates[name], values.mean(), *np.quantile(values, [0.5, tail, 1 - tail]))
        for name, values in draws(data, idata).items()
    }
    columns = ["map", "mean", "median", "lower", "upper"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)
