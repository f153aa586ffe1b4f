"""The priors on the scale's coefficients and on κ, as variables of a PyMC model."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from pmsn.likelihood.priors import Priors
from pmsn.sample.family import LARGEST_KAPPA
from pmsn.sample.record import Sample


class ScaleAxes(NamedTuple):
    """Orthonormal coordinates for log σ over a sample's weighted rows.

    `root` takes the scale's coefficients to them. The first is the mean of log σ, and the squares
    of the others add up to its variance, offsets aside.
    """

    root: np.ndarray
    mean_offset: float

    @classmethod
    def of(cls, sample: Sample) -> "ScaleAxes":
        assert sample.scale_design is not None
        weights = np.ones(len(sample.values)) if sample.weights is None else sample.weights
        shares = weights / sample.n
        basis, triangle = np.linalg.qr(np.sqrt(shares)[:, None] * sample.scale_design)
        constant = np.sqrt(shares) @ basis
        rotation = np.linalg.qr(constant[:, None], mode="complete")[0]
        rotation[:, 0] = constant
        offset = 0.0 if sample.scale_offset is None else float(shares @ sample.scale_offset)
        return cls(rotation.T @ triangle, offset)

    def eta(self, scale_coef: Any) -> Any:
        """Return the log of σ's geometric mean, for an array or a tensor."""
        return (self.root[0] * scale_coef).sum() + self.mean_offset


def scale_prior(axes: ScaleAxes, priors: Priors) -> TensorVariable:
    """Add ``scale_coef`` to the current model. Its prior is flat along the constant."""
    if not priors.scale_rows or len(axes.root) == 1:
        return pm.Flat("scale_coef", dims="scale_term")

    def logp(value: TensorVariable) -> TensorVariable:
        return -priors.scale_rows * pt.sqr(pt.dot(value, axes.root[1:].T)).sum(axis=-1)

    def support_point(rv: TensorVariable, size: Any) -> TensorVariable:
        return pt.zeros(len(axes.root), dtype=rv.dtype)

    # A potential would have the same density, but `cross_validate` must refuse those.
    return pm.CustomDist(
        "scale_coef",
        logp=logp,
        support_point=support_point,
        signature=f"->({len(axes.root)})",
        dims="scale_term",
    )


class Angle(Transform):
    """κ as its largest value times the squared sine of an angle.

    A mode on either bound is then an ordinary maximum. Its logit would lie at infinity.
    """

    name = "angle"
    ndim_supp = 0

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return pt.arcsin(pt.sqrt(pt.minimum(value / LARGEST_KAPPA, 1)))

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return (LARGEST_KAPPA * pt.sqr(pt.sin(value))).astype(value.dtype)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return pt.log(LARGEST_KAPPA * pt.abs(pt.sin(2 * value)))


def kappa_prior(priors: Priors, **transform: Any) -> TensorVariable:
    """Add ``kappa`` to the current model."""
    return pm.Beta("kappa", 1 + priors.kappa_power, 1 + priors.rest_power, **transform)
