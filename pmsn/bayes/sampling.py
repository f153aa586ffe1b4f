"""Sampling the posterior of a sample with NUTS."""

import warnings
from collections.abc import Sequence
from typing import Any

import arviz as az
import numpy as np
import pymc as pm

from pmsn.bayes.compat import with_target_accept
from pmsn.bayes.coordinates import HIDDEN, Coordinates
from pmsn.bayes.model import model_of
from pmsn.likelihood.parameters import Parameters
from pmsn.maths.compiled import run_safely
from pmsn.posterior.draws import draw
from pmsn.posterior.observed import observed_rows
from pmsn.sample.checks import check_count
from pmsn.sample.record import Sample

# Above PyMC's 0.8: the posterior narrows as |θ| grows, and longer steps diverge there.
_TARGET_ACCEPT = 0.95
# The usual limit on rank-normalised R-hat (Vehtari et al., 2021).
_LARGEST_RHAT = 1.01
# The prior of posterior(), which leaves θ to the data; and enough draws to know a share to 1%.
_WEAK, _DRAWS = (0.1, "ridge"), 2000
# A prior has set θ if this much of either posterior lies outside the other's 95% interval. That is
# four times the nominal share: an interval a third too short, or off by one standard deviation.
_MOST_OUTSIDE = 0.2


def sample_posterior(
    sample: Sample, lam: float, penalty: str, modes: Sequence[Parameters], **kwargs: Any
) -> Any:
    """Run ``pm.sample`` with the chains dealt among `modes`, of which the fit is the first."""
    for fixed in ("model", "var_names", "step"):
        if fixed in kwargs:
            raise TypeError(f"sample does not take {fixed}; use pm.sample(model=fit.model(), ...)")
    if not kwargs.get("return_inferencedata", True):
        raise TypeError("sample always returns ArviZ data; leave out return_inferencedata")
    chains = kwargs.pop("chains", None)
    chains = 4 if chains is None else check_count("chains", chains, 1)
    coordinates = Coordinates(sample, modes[0])
    initvals = kwargs.pop("initvals", None)
    kwargs["nuts_sampler"] = kwargs.get("nuts_sampler") or "pymc"
    if kwargs["nuts_sampler"] != "nutpie":
        kwargs["initvals"] = coordinates.starts(modes, initvals, chains)
    elif initvals is not None:
        raise ValueError("nutpie chooses its own starts; leave out initvals or nuts_sampler")
    if kwargs["nuts_sampler"] == "pymc":
        # Jitter would shake the chains off their modes.
        kwargs.setdefault("init", "adapt_diag")

    # These two are of the model as it is stated, not of the coordinates that NUTS moves in.
    idata_kwargs = dict(kwargs.pop("idata_kwargs", None) or {})
    likelihood = idata_kwargs.pop("log_likelihood", True)
    prior = idata_kwargs.pop("log_prior", False)

    def run() -> Any:
        idata = pm.sample(
            model=coordinates.model(lam, penalty),
            chains=chains,
            var_names=[*coordinates.settable, "sigma", "alpha"],
            idata_kwargs=idata_kwargs or None,
            **with_target_accept(kwargs, _TARGET_ACCEPT),
        )
        _restate(idata, model_of(sample, lam, penalty), observed_rows(sample), likelihood, prior)
        return idata

    idata = run_safely(run, take_turns=False)
    theta = idata["posterior"]["theta"].values
    for message in (_on_chains(theta), on_prior(sample, lam, penalty)):
        if message:
            warnings.warn(message, stacklevel=4)
    return idata


def _restate(idata: Any, model: pm.Model, rows: Sample, likelihood: Any, prior: Any) -> None:
    """Make `idata` that of `model`, whatever coordinates and merged rows it was sampled in."""
    import xarray as xr

    def dataset(group: str) -> xr.Dataset:
        return idata[group].to_dataset() if hasattr(idata[group], "to_dataset") else idata[group]

    coords, attrs = {"y_dim_0": np.arange(len(rows.values))}, dataset("observed_data").attrs
    idata["observed_data"] = xr.Dataset({"y": ("y_dim_0", rows.values.copy())}, coords, attrs)
    # nutpie records the free variables whatever it is asked for.
    hidden = [*HIDDEN, *(f"{name}_dim_0" for name in HIDDEN), "kappa_logodds__"]
    idata["posterior"] = dataset("posterior").drop_vars(hidden, errors="ignore")
    if likelihood:
        pm.compute_log_likelihood(idata, model=model, progressbar=False)
    if prior:
        pm.stats.compute_log_prior(idata, model=model, progressbar=False)


def _on_chains(theta: np.ndarray) -> str | None:
    if len(theta) < 2:
        return "a single chain cannot show whether θ has a second mode; use at least 2"
    with np.errstate(all="ignore"):
        rhat = float(az.rhat(theta))
    if rhat <= _LARGEST_RHAT:
        return None
    means = ", ".join(f"{mean:.2f}" for mean in theta.mean(axis=1))
    return (
        f"the chains disagree on θ (R-hat {rhat:.3f}; their means are {means}). Draw more; "
        "if they stay apart, each is held by one mode, and the draws do not weigh the modes"
    )


def on_prior(sample: Sample, lam: float, penalty: str) -> str | None:
    """Say so if θ's posterior is far from what the data give under a weak prior.

    Both are drawn without MCMC, so that the answer does not depend on how the chains ran.
    """
    with warnings.catch_warnings():
        # A low effective size is posterior()'s own concern, and these need only be rough.
        warnings.simplefilter("ignore")
        try:
            own, weak = (
                draw(sample, _DRAWS, *prior, 0).parameters.theta
                for prior in ((lam, penalty), _WEAK)
            )
        except ValueError as error:
            return f"the data do not set the posterior, so do not rely on these draws: {error}"
    ends, weak_ends = (np.quantile(theta, [0.025, 0.975]) for theta in (own, weak))
    left_out = np.mean((weak < ends[0]) | (weak > ends[1]))
    added = np.mean((own < weak_ends[0]) | (own > weak_ends[1]))
    if max(left_out, added) < _MOST_OUTSIDE:
        return None
    shown = ["[{:.3g}, {:.3g}]".format(*np.sinh(np.clip(x, -700, 700))) for x in (ends, weak_ends)]
    return (
        f"the prior, and not the data, has set θ's posterior: at lam = {lam:.3g} the 95% interval "
        f"of α is {shown[0]}, and under a weak prior it is {shown[1]}. A lam that suits a point "
        "estimate can be a poor prior. Use posterior(), or sample a fit with a weak lam, such as "
        "lam=0.1, penalty='ridge'"
    )
