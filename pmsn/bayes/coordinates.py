"""The coordinates that NUTS moves in."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg

from pmsn.bayes.fixed_priors import ScaleAxes, kappa_prior
from pmsn.bayes.model import empty_model, observe
from pmsn.bayes.prior import PenaltyPrior
from pmsn.likelihood.families import law_of
from pmsn.likelihood.parameters import Parameters
from pmsn.likelihood.priors import PENALISED
from pmsn.maths.constants import HALF_NORMAL_MEAN
from pmsn.maths.skew_t_density import standard_mean
from pmsn.sample.record import Sample

#: The variables that exist only for the sampler.
HIDDEN = ("shift", "stretch", "tilt")
# Where the tails are light, κ's standard error is about this over √n.
_KAPPA_SPREAD = 0.8
# Starts for eta and for scale_coef agree if they give log σ to within this.
_SAME_ETA = 1e-6


def _log_width_ratio(theta: Any, kappa: Any, xp: Any = np) -> Any:
    """Return log(width/σ), where the width is the skew normal's sd, times 1 + κ.

    The data fix that width whatever θ is. For Student's t it is orthogonal to κ.
    """
    ratio = 0.5 * xp.log1p(-((HALF_NORMAL_MEAN * xp.tanh(theta)) ** 2))
    return ratio if kappa is None else ratio + xp.log1p(kappa)


def _merged(sample: Sample) -> Sample:
    """Return `sample` with equal intervals as one weighted row, which is all that NUTS needs."""
    if sample.low is None:
        return sample
    columns = [field for name, field in sample.by_row().items() if name != "values"]
    _, first, row = np.unique(
        np.column_stack(columns), axis=0, return_index=True, return_inverse=True
    )
    return sample.take(first, np.bincount(row.ravel(), sample.weights))


class Coordinates:
    """The centre and the log width of the errors' body, in standard errors from the fit's.

    In these the posterior is round in any units, where η bends with θ, and the mean runs off as
    ν falls to 1. The map has a constant Jacobian, so the flat priors stay flat.
    """

    def __init__(self, sample: Sample, fit: Parameters) -> None:
        self._sample = sample
        self._mean_name = "coef" if sample.terms else "mu"
        self._unit = 1 / math.sqrt(sample.n)
        self._log_width = math.log(fit.sigma) + _log_width_ratio(fit.theta, fit.kappa)

        rows = sample.covariates
        roots = np.ones(len(sample.values)) if sample.weights is None else np.sqrt(sample.weights)
        relative_scales = fit.scales(rows) / fit.sigma
        basis, triangle = np.linalg.qr(rows.design * (roots / relative_scales)[:, None])
        self._root = triangle / math.exp(self._log_width)
        # The coefficients that come nearest to raising each mean by its row's relative scale.
        self._lift = linalg.solve_triangular(triangle, roots @ basis)
        self._centre = fit.coef - self._tail_shift(fit)

        self._axes = None if sample.scale_design is None else ScaleAxes.of(sample)
        self._tilt_unit = 1 / math.sqrt(2 * (sample.n + PENALISED.scale_rows))
        if self._axes is not None:
            self._tilt_centre = self._axes.root[1:] @ fit.scale_coef

    @property
    def settable(self) -> list[str]:
        """The variables that a start may set."""
        names = [self._mean_name, "eta", "theta"]
        if self._axes is not None:
            names.append("scale_coef")
        if self._sample.family.estimates_tails:
            names.append("kappa")
        return names

    def _tail_shift(self, at: Parameters) -> Any:
        """Return what heavy tails add to the coefficients of a skew normal with that location."""
        if at.kappa is None:
            return 0.0
        return self._lift * at.sigma * (at.law.mean() - law_of(at.theta).mean())

    def model(self, lam: float, penalty: str) -> pm.Model:
        """Return a model with the posterior of `model_of`, and its variables among others."""
        family = self._sample.family
        spread = linalg.solve_triangular(self._root, np.eye(len(self._root)))
        with empty_model(self._sample) as model:
            shift = pm.Flat("shift", shape=len(spread))
            stretch = pm.Flat("stretch")
            theta = PenaltyPrior("theta", lam, penalty)
            kappa = None
            if family.estimates_tails:
                kappa = kappa_prior(PENALISED)
            elif family.has_tails:
                kappa = pt.constant(family.kappa_range[0], dtype="float64")

            eta = self._log_width + self._unit * stretch - _log_width_ratio(theta, kappa, pt)
            coef = self._centre + (spread * shift).sum(axis=1)
            if kappa is not None:
                excess = standard_mean(theta, kappa) - HALF_NORMAL_MEAN * pt.tanh(theta)
                coef += self._lift * (pt.exp(eta) * excess)
            if self._sample.terms:
                pm.Deterministic("coef", coef, dims="term")
            else:
                pm.Deterministic("mu", coef[0])
            pm.Deterministic("eta", eta)
            if self._axes is not None:
                self._add_scale_coef(self._axes, eta)
            observe(_merged(self._sample), model)
        return model

    def _add_scale_coef(self, axes: ScaleAxes, eta: Any) -> None:
        inverse = np.linalg.inv(axes.root)
        scale_coef = inverse[:, 0] * (eta - axes.mean_offset)
        if len(inverse) > 1:
            tilt = pm.Flat("tilt", shape=len(inverse) - 1)
            slopes = self._tilt_centre + self._tilt_unit * tilt
            pm.Potential("scale_prior", -PENALISED.scale_rows * pt.sqr(slopes).sum())
            scale_coef += (inverse[:, 1:] * slopes).sum(axis=1)
        pm.Deterministic("scale_coef", scale_coef, dims="scale_term")

    def starts(
        self, modes: Sequence[Parameters], initvals: Any, chains: int
    ) -> list[dict[str, np.ndarray]]:
        """Return each chain's start: the modes in turn, with what `initvals` sets."""
        if initvals is None or isinstance(initvals, Mapping):
            initvals = [initvals] * chains
        if len(initvals) != chains:
            raise ValueError(f"initvals has {len(initvals)} starts, but there are {chains} chains")
        return [
            self._place(self._start(modes[chain % len(modes)], given or {}))
            for chain, given in enumerate(initvals)
        ]

    def _start(self, mode: Parameters, given: Mapping[str, Any]) -> Parameters:
        """Return `mode` with what is `given`. Its `sigma` sets the level of its `scale_coef`."""
        if unknown := set(given) - set(self.settable):
            *others, last = map(repr, self.settable)
            raise ValueError(
                f"initvals may set {', '.join(others)} and {last}, not {unknown.pop()!r}"
            )
        eta = given.get("eta", math.log(mode.sigma))
        scale_coef = mode.scale_coef
        if self._axes is not None and "scale_coef" in given:
            scale_coef = np.ravel(given["scale_coef"])
            if len(scale_coef) != self._sample.q:
                raise ValueError(
                    f"initvals has {len(scale_coef)} value(s) of scale_coef, not {self._sample.q}"
                )
            eta = self._axes.eta(scale_coef)
            if abs(given.get("eta", eta) - eta) > _SAME_ETA:
                raise ValueError(f"that scale_coef has eta = {eta:g}; leave eta out of initvals")
        kappa = given.get("kappa", mode.kappa)
        if self._sample.family.estimates_tails:
            if not 0 <= kappa < 1:
                raise ValueError(f"the start of kappa = 1/ν must be in [0, 1), not {kappa:g}")
            # The sampler moves in logit κ, so it cannot start on the bound.
            kappa = float(kappa) or _KAPPA_SPREAD * self._unit / 2
        coef = np.ravel(given.get(self._mean_name, mode.coef))
        theta = float(given.get("theta", mode.theta))
        return Parameters(coef, math.exp(eta), theta, scale_coef, kappa)

    def _place(self, start: Parameters) -> dict[str, np.ndarray]:
        log_width = math.log(start.sigma) + _log_width_ratio(start.theta, start.kappa)
        point = {
            "shift": self._root @ (start.coef - self._tail_shift(start) - self._centre),
            "stretch": np.array((log_width - self._log_width) / self._unit),
            "theta": np.array(start.theta),
        }
        if self._axes is not None and self._sample.q > 1:
            slopes = self._axes.root[1:] @ start.scale_coef
            point["tilt"] = (slopes - self._tilt_centre) / self._tilt_unit
        if self._sample.family.estimates_tails:
            point["kappa"] = np.array(start.kappa)
        return point
