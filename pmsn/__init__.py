"""Cross-validated, penalised estimation of the skew normal distribution, for PyMC.

Throughout, ``mu`` is the mean, ``sigma`` is the scale ω, and the shape is α = sinh ``theta``.
Names are imported on first use, so ``import pmsn`` loads neither PyMC nor PyTensor.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

__all__ = [
    "Fit",
    "PenaltyPrior",
    "Regression",
    "SkewNormal",
    "SkewT",
    "build_model",
    "cluster",
    "compare",
    "cross_validate",
    "datasets",
    "find_map",
    "fit",
    "fit_columns",
    "fit_mle",
    "fit_q",
    "load",
    "params",
    "read_table",
    "regress",
    "simulate",
]

_HOMES = {
    "Fit": "result.fit",
    "PenaltyPrior": "bayes.prior",
    "Regression": "result.regression",
    "SkewNormal": "bayes.distribution",
    "SkewT": "bayes.skew_t",
    "build_model": "bayes.model",
    "cluster": "studies.clusters",
    "compare": "estimate.plain",
    "cross_validate": "modelfit.validate",
    "find_map": "modelfit.optimize",
    "fit": "estimate.plain",
    "fit_columns": "studies.columns",
    "fit_mle": "estimate.plain",
    "fit_q": "estimate.plain",
    "load": "result.loading",
    "read_table": "tables",
    "regress": "estimate.regression",
    "simulate": "studies.simulation",
}

if TYPE_CHECKING:
    from pmsn import datasets, params
    from pmsn.bayes.distribution import SkewNormal
    from pmsn.bayes.model import build_model
    from pmsn.bayes.prior import PenaltyPrior
    from pmsn.bayes.skew_t import SkewT
    from pmsn.estimate.plain import compare, fit, fit_mle, fit_q
    from pmsn.estimate.regression import regress
    from pmsn.modelfit.optimize import find_map
    from pmsn.modelfit.validate import cross_validate
    from pmsn.result.fit import Fit
    from pmsn.result.loading import load
    from pmsn.result.regression import Regression
    from pmsn.studies.clusters import cluster
    from pmsn.studies.columns import fit_columns
    from pmsn.studies.simulation import simulate
    from pmsn.tables import read_table


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'pmsn' has no attribute {name!r}")
    if name not in _HOMES:
        return import_module(f"pmsn.{name}")
    value = globals()[name] = getattr(import_module(f"pmsn.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
