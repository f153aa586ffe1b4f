"""What the search needs of a model: several weighted samples, and a Newton step on them.

A *point* holds every parameter but θ, in coordinates that each kind of batch picks for itself.
The *profile* p(θ) is the log-likelihood at the best point for that θ, less that at θ = 0.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pmsn.solver.units import B

#: The end of any search, α = 5e12. Beyond it a float cannot place ξ against the sample's edge.
LARGEST_THETA = 30.0
#: What a compressed sample may get wrong, in one panel, in a result.
REPORTED_ERROR = 3e-7
#: One step may shrink b to this share of itself, and no further.
LEAST_SHARE_OF_B = 0.1


class Step:
    """What one pass over the data tells about each point: named views of one `table`."""

    #: The number of columns before `direction`.
    SCALARS = 6

    def __init__(self, table: np.ndarray, width: int) -> None:
        self.table = table
        self.value = table[:, 0]  # the log-likelihood, less that of the fit at θ = 0
        self.predicted_increase = table[:, 1]  # what the Newton step promises to add
        self.slope = table[:, 2]  # p′(θ)
        self.curvature = table[:, 3]  # p″(θ)
        self.size = table[:, 4]  # of the step, where 1 is large; not finite if there is no step
        self.length = table[:, 5]  # the share of the step that is worth trying
        self.direction = table[:, 6 : 6 + width]  # the Newton step itself
        self.tangent = table[:, 6 + width : 6 + 2 * width]  # how the best point moves with θ


class Estimates(NamedTuple):
    """Fits in the data's units. `coef` is measured from the problem's `centre`.

    `rows` and `point` say the same in the batch's own terms, which stay accurate for a huge α.
    """

    theta: np.ndarray
    sigma: np.ndarray
    coef: np.ndarray  # along a last axis, as is `point`
    gain: np.ndarray  # the log-likelihood, less that of the fit at θ = 0
    converged: np.ndarray
    rows: np.ndarray
    point: np.ndarray

    @property
    def mu(self) -> np.ndarray:
        return self.coef[..., 0]

    def take(self, index: Any) -> "Estimates":
        return Estimates(*(column[index] for column in self))


class Origin(NamedTuple):
    """Each row's fit at θ = 0, from which its profile is traced."""

    point: np.ndarray
    tangent: np.ndarray


class Series(NamedTuple):
    """What fixes each row's profile near θ = 0."""

    #: For each row, the sums of He₃, He₄ and He₅; or if `farthest` is None, p, p′ and p″.
    terms: np.ndarray
    #: The largest standardised residual, which limits how far the Edgeworth series holds.
    farthest: float | None


class Batch(ABC):
    """K samples. Each is held twice, so that only θ ≥ 0 need be searched.

    The batch's *row* k stands for θ > 0 in sample k, and its row K + k for θ < 0. A batch whose
    samples have several modes at θ = 0 has 2K more rows for each further one.
    """

    size: int  # K
    n: np.ndarray  # the sum of each row's weights
    sign: np.ndarray  # of each row's θ
    #: A log-likelihood of n values is uncertain by about n times this, from rounding.
    rounding = 1e-13
    #: The profile is traced on the usual knots, each cell cut into this many.
    fineness = 1
    #: `guess` serves up to this θ. Further out, each solution must start from the one before.
    guessable: float
    #: The end of the search.
    largest_theta: float
    #: At the maximum, the mean of φ(αz)/Φ(αz) is at most this over α.
    mills_bound: float

    @abstractmethod
    def step(self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray) -> Step:
        """Evaluate the kernel at one point for each of `rows`."""

    @abstractmethod
    def confine(self, point: np.ndarray, near: np.ndarray) -> None:
        """Move each `point`, in place, to where the model is defined. `near` is such a point."""

    @abstractmethod
    def guess(self, rows: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Return a start for each maximum."""

    @abstractmethod
    def origin(self) -> Origin: ...

    @abstractmethod
    def series(self) -> Series: ...

    @abstractmethod
    def parameters(
        self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean's coefficients and σ. θ may be infinite."""

    @abstractmethod
    def losses(self, fits: Estimates, held: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield minus the log-likelihood, by λ, of what `held` weighs, and those weights.

        `fits` and `held` have a row for each fold.
        """

    def half_normal_limit(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Return each row's point and value at θ = ∞, if they have a closed form."""
        return None

    def rely_on(  # noqa: B027
        self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray, tolerance: np.ndarray | float
    ) -> None:
        """Record points that a result rests on, so that a compressed sample can be checked."""

    def estimates(
        self,
        rows: np.ndarray,
        point: np.ndarray,
        theta: np.ndarray,
        gain: np.ndarray,
        converged: np.ndarray,
    ) -> Estimates:
        """Turn points back into the data's units."""
        coef, sigma = self.parameters(rows, point, theta)
        # Adding zero turns −0.0 into 0.0.
        return Estimates(self.sign[rows] * theta + 0.0, sigma, coef, gain, converged, rows, point)


class ConcaveBatch(Batch):
    """A skew normal with one scale. At a fixed θ its log-likelihood is strictly concave.

    A point ends in b, which is proportional to 1/σ. At θ = 0 it is the normal fit, and the terms
    of the `series` are the sums of He₃, He₄ and He₅ over that fit's standardised residuals.
    """

    def confine(self, point: np.ndarray, near: np.ndarray) -> None:
        np.maximum(point[..., B], LEAST_SHARE_OF_B * near[..., B], out=point[..., B])

    @abstractmethod
    def step_and_covariance(
        self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray
    ) -> tuple[Step, np.ndarray]:
        """Return `step`, and the inverse of minus the Hessian at each point, θ held fixed."""

    @abstractmethod
    def mean_gradient(self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Return the derivatives of μ by the point and by θ. There must be no design."""
