"""What the search needs of a kernel: several weighted samples, and a Newton step on them.

At a fixed θ the log-likelihood is strictly concave in a *point*: coordinates for the mean's
coefficients, then b, which is proportional to 1/σ. Each kind of batch picks its own.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

#: The end of any search, α = 5e12. Beyond it a float cannot place ξ against the sample's edge.
LARGEST_THETA = 30.0
#: What a compressed sample may get wrong, in one panel, in a result.
REPORTED_ERROR = 3e-7


class Step:
    """What one pass over the data tells about each point: named views of one `table`."""

    def __init__(self, table: np.ndarray, width: int) -> None:
        self.table = table
        self.value = table[:, 0]  # the log-likelihood, less that of the normal fit
        self.rise = table[:, 1]  # what the Newton step promises to add
        self.slope, self.curvature = table[:, 2], table[:, 3]  # p′(θ) and p″(θ), of the profile
        self.size = table[:, 4]  # of the step, where 1 is large; not finite if there is no step
        self.length = table[:, 5]  # the share of the step that is worth trying
        self.move = table[:, 6 : 6 + width]  # the step itself
        self.tangent = table[:, 6 + width : 6 + 2 * width]  # how the maximum moves with θ


class Estimates(NamedTuple):
    """Fits in the data's units. `coef` is measured from the problem's `centre`.

    `rows` and `point` say the same in the batch's own terms, which stay accurate for a huge α.
    """

    theta: np.ndarray
    sigma: np.ndarray
    coef: np.ndarray  # along a last axis, as is `point`
    gain: np.ndarray  # the log-likelihood, less that of the normal fit
    converged: np.ndarray
    rows: np.ndarray
    point: np.ndarray

    @property
    def mu(self) -> np.ndarray:
        return self.coef[..., 0]

    def take(self, index: Any) -> "Estimates":
        return Estimates(*(column[index] for column in self))


class Batch(ABC):
    """K samples. Each is held twice, so that only θ ≥ 0 need be searched.

    Row k stands for θ > 0, and row K + k is its mirror image, for θ < 0.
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
    def step_and_covariance(
        self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray
    ) -> tuple[Step, np.ndarray]:
        """Return `step`, and the inverse of minus the Hessian at each point, θ held fixed."""

    @abstractmethod
    def guess(self, rows: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Return a start for each maximum."""

    @abstractmethod
    def at_zero(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's point and tangent at θ = 0, which is the normal fit."""

    @abstractmethod
    def hermite_means(self) -> tuple[np.ndarray, float]:
        """Return the means of He₃, He₄ and He₅ under each row's normal fit, and the largest |z|."""

    @abstractmethod
    def parameters(
        self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean's coefficients and σ. θ may be infinite."""

    @abstractmethod
    def mean_gradient(self, rows: np.ndarray, point: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Return the derivatives of μ by the point and by θ. There must be no design."""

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
