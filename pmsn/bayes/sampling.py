"""Sampling the posterior of a plain sample."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pmsn.bayes.model import build_model, observe
from pmsn.bayes.prior import PenaltyPrior
from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.sample.checks import check_count, check_sample

_VARIABLES = ("mu", "eta", "theta", "sigma", "alpha")
# Above PyMC's 0.8: the posterior narrows as |θ| grows, and longer steps diverge there.
_TARGET_ACCEPT = 0.95
# The usual limit on rank-normalised R-hat (Vehtari et al., 2021).
_LARGEST_RHAT = 1.01


def _log_sd_ratio(theta: Any, xp: Any = np) -> Any:
    """Return log(sd/σ)."""
    return 0.5 * xp.log1p(-((HALF_NORMAL_MEAN * xp.tanh(theta)) ** 2))


class _Coordinates:
    """The mean and the log standard deviation, in standard errors from the sample's.

    In these the posterior is round in any units, where η bends with θ. The map from (μ, η) has
    a constant Jacobian, so the priors stay flat.
    """

    def __init__(self, y: np.ndarray) -> None:
        self.y, self.unit = y, 1 / math.sqrt(len(y))
        self.mean, self.sd, _ = check_sample(y).moments()

    def model(self, lam: float, penalty: str) -> pm.Model:
        with pm.Model(model=None) as model:
            shift, stretch = pm.Flat("shift"), pm.Flat("stretch")
            theta = PenaltyPrior("theta", lam, penalty)
            mu = pm.Deterministic("mu", np.array(self.mean) + np.array(self.sd * self.unit) * shift)
            log_sd = math.log(self.sd) + self.unit * stretch
            observe(self.y, mu, pm.Deterministic("eta", log_sd - _log_sd_ratio(theta, pt)), theta)
        return model

    def place(self, start: Mapping[str, float]) -> dict[str, np.ndarray]:
        log_sd = start["eta"] + _log_sd_ratio(start["theta"])
        return {
            "shift": np.array((start["mu"] - self.mean) / (self.sd * self.unit)),
            "stretch": np.array((log_sd - math.log(self.sd)) / self.unit),
            "theta": np.array(float(start["theta"])),
        }


def _chain_starts(
    modes: Sequence[dict[str, float]], initvals: Any, chains: int
) -> list[dict[str, float]]:
    if initvals is None or isinstance(initvals, Mapping):
        initvals = [initvals] * chains
    if len(initvals) != chains:
        raise ValueError(f"initvals has {len(initvals)} starts, but there are {chains} chains")
    starts = []
    for chain, given in enumerate(initvals):
        if unknown := set(given or ()) - set(modes[0]):
            raise ValueError(f"initvals may set 'mu', 'eta' and 'theta', not {unknown.pop()!r}")
        starts.append(modes[chain % len(modes)] | dict(given or {}))
    return starts


def sample_posterior(
    y: np.ndarray, lam: float, penalty: str, modes: Sequence[dict[str, float]], **kwargs: Any
) -> Any:
    """Run ``pm.sample`` with the chains dealt among `modes`, each a ``mu``, ``eta``, ``theta``."""
    for fixed in ("model", "var_names", "step"):
        if fixed in kwargs:
            raise TypeError(f"sample does not take {fixed}; use pm.sample(model=fit.model(), ...)")
    if not kwargs.get("return_inferencedata", True):
        raise TypeError("sample always returns ArviZ data; leave out return_inferencedata")
    chains = kwargs.pop("chains", None)
    chains = 4 if chains is None else check_count("chains", chains, 1)
    idata_kwargs = dict(kwargs.pop("idata_kwargs", None) or {})
    pointwise = idata_kwargs.pop("log_likelihood", True)
    coordinates = _Coordinates(y)
    starts = _chain_starts(modes, kwargs.pop("initvals", None), chains)

    # Jitter would shake the chains off their modes, and other samplers take only one start.
    defaults: dict[str, Any] = {"init": "adapt_diag", "nuts_sampler": "pymc"}
    if "target_accept" not in kwargs.get("nuts", {}):
        defaults["target_accept"] = _TARGET_ACCEPT
    idata = pm.sample(
        model=coordinates.model(lam, penalty),
        chains=chains,
        initvals=[coordinates.place(start) for start in starts],
        var_names=list(_VARIABLES),
        idata_kwargs=idata_kwargs,
        **defaults | kwargs,
    )
    if pointwise:
        pm.compute_log_likelihood(idata, model=build_model(y, lam, penalty), progressbar=False)
    _warn_if_chains_disagree(idata["posterior"]["theta"].values)
    return idata


def _warn_if_chains_disagree(theta: np.ndarray) -> None:
    if len(theta) < 2:
        message = "a single chain cannot show whether θ has a second mode; use at least 2"
    else:
        with np.errstate(all="ignore"):
            rhat = float(az.rhat(theta))
        if rhat <= _LARGEST_RHAT:
            return
        means = ", ".join(f"{mean:.2f}" for mean in theta.mean(axis=1))
        message = (
            f"the chains disagree on θ (R-hat {rhat:.3f}; their means are {means}). Draw more; "
            "if they stay apart, each is held by one mode, and the draws do not weigh the modes"
        )
    warnings.warn(message, stacklevel=5)
