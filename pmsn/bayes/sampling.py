"""Sampling the posterior of a sample with NUTS."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg

from pmsn.bayes.compat import with_target_accept
from pmsn.bayes.model import empty_model, model_of, observe
from pmsn.bayes.prior import PenaltyPrior
from pmsn.maths.compiled import run_safely
from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.posterior.draws import draw
from pmsn.posterior.observed import observed_rows
from pmsn.sample.checks import check_count
from pmsn.sample.record import Sample

#: The mean's coefficients, σ and θ.
Mode = tuple[np.ndarray, float, float]

# Above PyMC's 0.8: the posterior narrows as |θ| grows, and longer steps diverge there.
_TARGET_ACCEPT = 0.95
# The usual limit on rank-normalised R-hat (Vehtari et al., 2021).
_LARGEST_RHAT = 1.01
# The prior of posterior(), which leaves θ to the data; and enough draws to know a share to 1%.
_WEAK, _DRAWS = (0.1, "ridge"), 2000
# A prior has set θ if this much of either posterior lies outside the other's 95% interval. That is
# four times the nominal share: an interval a third too short, or off by one standard deviation.
_MOST_OUTSIDE = 0.2


def _log_sd_ratio(theta: Any, xp: Any = np) -> Any:
    """Return log(sd/σ)."""
    return 0.5 * xp.log1p(-((HALF_NORMAL_MEAN * xp.tanh(theta)) ** 2))


def _merged(sample: Sample) -> Sample:
    """Return `sample` with equal intervals as one weighted row, which is all that NUTS needs."""
    if sample.low is None:
        return sample
    columns = [field for name, field in sample.by_row().items() if name != "values"]
    _, first, row = np.unique(
        np.column_stack(columns), axis=0, return_index=True, return_inverse=True
    )
    return sample.take(first, np.bincount(row.ravel(), sample.weights))


class _Coordinates:
    """The coefficients and the log standard deviation, in standard errors from the fit's.

    In these the posterior is round in any units, where η bends with θ. The map from (coef, η) has
    a constant Jacobian, so the priors stay flat.
    """

    def __init__(self, sample: Sample, fit: Mode) -> None:
        self.sample, self.name = sample, "coef" if sample.terms else "mu"
        self.centre, self.unit = np.ravel(fit[0]), 1 / math.sqrt(sample.n)
        self.log_sd = math.log(fit[1]) + _log_sd_ratio(fit[2])
        design = np.ones((len(sample.values), 1)) if sample.design is None else sample.design
        if sample.weights is not None:
            design = design * np.sqrt(sample.weights)[:, None]
        self.root = np.asarray(np.linalg.qr(design, mode="r")) / math.exp(self.log_sd)

    def model(self, lam: float, penalty: str) -> pm.Model:
        spread = linalg.solve_triangular(self.root, np.eye(len(self.root)))
        with empty_model(self.sample) as model:
            shift, stretch = pm.Flat("shift", shape=len(spread)), pm.Flat("stretch")
            theta = PenaltyPrior("theta", lam, penalty)
            coef = self.centre + (spread * shift).sum(axis=1)
            if self.sample.terms:
                coef = pm.Deterministic("coef", coef, dims="term")
            else:
                coef = pm.Deterministic("mu", coef[0])
            eta = self.log_sd + self.unit * stretch - _log_sd_ratio(theta, pt)
            observe(_merged(self.sample), coef, pm.Deterministic("eta", eta), theta)
        return model

    def starts(self, modes: Sequence[Mode], initvals: Any, chains: int) -> list[dict[str, Any]]:
        """Return each chain's start: the modes in turn, with what `initvals` sets."""
        if initvals is None or isinstance(initvals, Mapping):
            initvals = [initvals] * chains
        if len(initvals) != chains:
            raise ValueError(f"initvals has {len(initvals)} starts, but there are {chains} chains")
        starts = []
        for chain, given in enumerate(initvals):
            coef, sigma, theta = modes[chain % len(modes)]
            start: dict[str, Any] = {self.name: coef, "eta": math.log(sigma), "theta": theta}
            if unknown := set(given or ()) - set(start):
                raise ValueError(
                    f"initvals may set {self.name!r}, 'eta' and 'theta', not {unknown.pop()!r}"
                )
            starts.append(self._place(*(start | dict(given or {})).values()))
        return starts

    def _place(self, coef: Any, eta: float, theta: float) -> dict[str, np.ndarray]:
        return {
            "shift": self.root @ (np.ravel(coef) - self.centre),
            "stretch": np.array((eta + _log_sd_ratio(theta) - self.log_sd) / self.unit),
            "theta": np.array(float(theta)),
        }


def sample_posterior(
    sample: Sample, lam: float, penalty: str, modes: Sequence[Mode], **kwargs: Any
) -> Any:
    """Run ``pm.sample`` with the chains dealt among `modes`, of which the fit is the first."""
    for fixed in ("model", "var_names", "step"):
        if fixed in kwargs:
            raise TypeError(f"sample does not take {fixed}; use pm.sample(model=fit.model(), ...)")
    if not kwargs.get("return_inferencedata", True):
        raise TypeError("sample always returns ArviZ data; leave out return_inferencedata")
    chains = kwargs.pop("chains", None)
    chains = 4 if chains is None else check_count("chains", chains, 1)
    coordinates, initvals = _Coordinates(sample, modes[0]), kwargs.pop("initvals", None)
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
            var_names=[coordinates.name, "eta", "theta", "sigma", "alpha"],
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
    idata["posterior"] = dataset("posterior").drop_vars(
        ["shift", "shift_dim_0", "stretch"], errors="ignore"
    )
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
