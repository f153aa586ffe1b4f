"""The wider models by simulation: coverage, the tests' levels, risk, and the warning on spread.

Run as ``python -m benchmarks.wide [scale] [warning] [bend] [skew_t] [anova]``.
PMSN_REPS scales it down.
"""

import itertools
import math
import os
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import joblib
import numpy as np
import pandas as pd

import pmsn
from benchmarks.harness import SEED, main
from benchmarks.report import print_table
from pmsn.inference.distribution import frozen

REPS = int(os.environ.get("PMSN_REPS", 300))
SLOPE = 2.0
NEW_X = np.linspace(0.05, 0.95, 5)


def _cell(run: joblib.Parallel, one: Callable[..., Any], cell: tuple, reps: int) -> pd.DataFrame:
    """Return a row for each sample: what `one` says of it, and whether that warned."""
    return pd.DataFrame(run(joblib.delayed(_recorded)(one, cell, rep) for rep in range(reps)))


def _recorded(one: Callable[..., Any], cell: tuple, rep: int) -> dict[str, float]:
    rng = np.random.default_rng([SEED, *(int(min(10 * x, 1e6)) for x in cell), rep])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        row = one(rng, *cell)
    return row | {"warned": any(issubclass(each.category, UserWarning) for each in caught)}


def _shares(table: pd.DataFrame, names: list[str]) -> list[str]:
    return [f"{table[name].mean():.1%}" if name in table else "" for name in names]


def _covers(ends: pd.DataFrame, name: str, truth: float) -> bool:
    return bool(ends.loc[name, "lower"] <= truth <= ends.loc[name, "upper"])


def _errors(alpha: float, nu: float = math.inf) -> Any:
    """Return the law of errors with mean 0 and scale 1."""
    return frozen(-frozen(0, 1, alpha, nu).mean(), 1, alpha, nu)


def _chance_of_new_value(fit: pmsn.Regression, errors: Any, ratio: float = 1.0) -> float:
    ends = fit.predict({"x": NEW_X})[["lower", "upper"]].to_numpy().T
    return float(np.diff(errors.cdf((ends - SLOPE * NEW_X) / ratio**NEW_X), axis=0).mean())


def _with_scale(rng: np.random.Generator, alpha: float, ratio: float, n: int) -> dict[str, float]:
    errors = _errors(alpha)
    x = rng.random(n)
    y = SLOPE * x + ratio**x * errors.rvs(n, random_state=rng)
    fit = pmsn.regress("y ~ x", {"x": x, "y": y}, scale=True)
    ends = fit.confint()
    row = {
        "slope": _covers(ends, "x", SLOPE),
        "new value": _chance_of_new_value(fit, errors, ratio),
        "scale's slope": _covers(ends, "log_sigma[x]", math.log(ratio)),
        "α": _covers(ends, "alpha", alpha),
        "squared error": (fit.coef["x"] - SLOPE) ** 2,
        "least squares": (np.polyfit(x, y, 1)[0] - SLOPE) ** 2,
    }
    return row | ({} if alpha else {"symmetry rejected": fit.test_symmetry().pvalue <= 0.05})


def scale(run: joblib.Parallel) -> None:
    names = ["slope", "new value", "scale's slope", "α", "symmetry rejected", "warned"]

    def rows() -> Iterator[list[object]]:
        for cell in itertools.product((0, 4, 15), (1, 1.5, 3), (60, 400)):
            table = _cell(run, _with_scale, cell, REPS)
            error = table["squared error"].mean() / table["least squares"].mean()
            yield [*cell, *_shares(table, names), f"{error:.2f}"]

    print_table(["true α", "ratio", "n", *names, "squared error ÷ least squares'"], rows())


def _two_groups(rng: np.random.Generator, alpha: float, ratio: float) -> dict[str, float]:
    group = np.repeat([0.0, 1.0], 100)
    y = ratio**group * _errors(alpha).rvs(len(group), random_state=rng)
    pmsn.regress("y ~ g", {"g": group, "y": y})
    return {}


def warning(run: joblib.Parallel) -> None:
    ratios = 1, 1.25, 1.5

    def row(alpha: float) -> list[object]:
        tables = (_cell(run, _two_groups, (alpha, ratio), 2 * REPS) for ratio in ratios)
        return [alpha, *(_shares(table, ["warned"])[0] for table in tables)]

    print_table(["true α", *(f"ratio {x}" for x in ratios)], map(row, (0, 2, 4, 15, 50)))


def _with_linear_scale(rng: np.random.Generator, alpha: float, n: int) -> dict[str, float]:
    x = rng.random(n)
    errors = _errors(alpha).rvs(n, random_state=rng)
    row = {}
    for name, sigma, scale in [
        ("true", 6**x, "x"),
        ("bent", 0.2 + x, "x"),
        ("spline", 0.2 + x, "cr(x, df=4)"),
    ]:
        fit = pmsn.regress("y ~ x", {"x": x, "y": SLOPE * x + sigma * errors}, scale=scale)
        row[name] = float(_covers(fit.confint(), "x", SLOPE))
        row[f"{name} noted"] = float(any("The spread" in note for note in fit.notes))
    return row


def bend(run: joblib.Parallel) -> None:
    names = ["true noted", "bent", "bent noted", "spline"]
    rows = (
        [*cell, *_shares(_cell(run, _with_linear_scale, cell, REPS), names)]
        for cell in itertools.product((4, 10), (100, 400, 2000))
    )
    header = ["false notes", "slope covered", "noted", "slope covered, with a spline"]
    print_table(["true α", "n", *header], rows)


def _loss(fit: pmsn.Fit, errors: Any) -> float:
    """Return n times the Kullback–Leibler loss, by the trapezoid rule in arcsinh y."""
    steps = np.linspace(-12, 12, 1201)
    y = np.sinh(steps)
    truth = errors.logpdf(y)
    return fit.n * np.trapezoid(
        np.exp(truth) * (truth - fit.dist.logpdf(y)) * np.cosh(steps), steps
    )


def _with_tails(rng: np.random.Generator, nu: float, alpha: float, n: int) -> dict[str, float]:
    errors = _errors(alpha, nu)
    y = errors.rvs(n, random_state=rng)
    fit = pmsn.fit(y, family="skew_t")
    ends = fit.confint()
    x = rng.random(n)
    # The intervals do not depend on λ, so the regression is spared its cross-validation.
    regression = pmsn.regress(
        "y ~ x", {"x": x, "y": SLOPE * x + y}, 0.1, scale="1", family="skew_t"
    )
    row = {
        "slope": _covers(regression.contrast("x"), "x", SLOPE),
        "new value": _chance_of_new_value(regression, errors),
        "μ": _covers(ends, "mu", 0),
        "α": _covers(ends, "alpha", alpha),
        "ν": _covers(ends, "nu", nu),
        "risk": _loss(fit, errors),
        "skew normal's": _loss(pmsn.fit(y), errors),
    }
    return row | ({} if alpha else {"symmetry rejected": fit.test_symmetry().pvalue <= 0.05})


def skew_t(run: joblib.Parallel) -> None:
    names = ["slope", "new value", "μ", "α", "ν", "symmetry rejected", "warned"]

    def rows() -> Iterator[list[object]]:
        for cell in itertools.product((3, 8, math.inf), (0, 4), (50, 400)):
            table = _cell(run, _with_tails, cell, REPS)
            risk, other = table[["risk", "skew normal's"]].mean()
            yield [*cell, *_shares(table, names), f"{risk:.2f}", f"{risk / other:.2f}"]

    print_table(["true ν", "true α", "n", *names, "risk", "÷ skew normal's"], rows())


def _four_levels(rng: np.random.Generator, ratio: float, alpha: float, n: int) -> dict[str, float]:
    level = np.arange(n) % 4
    y = ratio ** (level / 3) * _errors(alpha).rvs(n, random_state=rng)
    data = {"g": np.array(list("abcd"))[level], "y": y}
    # The tests do not depend on λ.
    fit = pmsn.regress("y ~ g", data, 0.1, scale="1" if ratio == 1 else True)
    return {"rejected": fit.anova().loc["g", "pvalue"] < 0.05}


def anova(run: joblib.Parallel) -> None:
    def row(alpha: float, n: int) -> list[object]:
        tables = (_cell(run, _four_levels, (ratio, alpha, n), 2 * REPS) for ratio in (1, 3))
        return [alpha, n, *(_shares(table, ["rejected"])[0] for table in tables)]

    header = ["true α", "n", "equal spread, one scale", "ratio 3, `scale=True`"]
    print_table(header, itertools.starmap(row, itertools.product((0, 8), (50, 400))))


if __name__ == "__main__":
    main(__doc__, {study.__name__: study for study in (scale, warning, bend, skew_t, anova)})
