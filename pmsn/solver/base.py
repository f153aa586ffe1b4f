"""A sample, made ready for the solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pmsn.likelihood.parameters import Parameters
from pmsn.selection.folds import Dealt
from pmsn.solver.batch import Batch, Estimates

T = TypeVar("T")

#: Takes a slice of the folds, whether the whole sample goes first, and a task for their batch.
#: Returns that batch, each fold's held-out weights and the task's result. A training set with no
#: fit is left out; if nothing is left, it returns None.
Blocks = Callable[[slice, bool, Callable[[Batch], Any]], tuple[Batch, np.ndarray, Any] | None]


class Fitted(NamedTuple):
    """Fits in the data's units."""

    parameters: Parameters
    loglik: np.ndarray
    log_prior: np.ndarray  # of the fixed priors, without θ's penalty


class Problem(ABC):
    """One sample, from which batches are made."""

    n: float  # the sum of the weights
    p: int  # the number of coefficients in the mean, and of slopes in the scale
    centre: Any  # what `Estimates.coef` is measured from
    baseline: float  # the log-likelihood at θ = 0, from which `Estimates.gain` is measured
    most_folds: int  # that one batch may hold

    @abstractmethod
    def solve(self, task: Callable[[Batch], T]) -> T:
        """Run `task` on a batch of the whole sample."""

    @abstractmethod
    def folds(self, dealt: Dealt, repeat: int, codes: np.ndarray, count: int) -> Blocks:
        """Prepare one `repeat`, in which the pieces have `codes` from 0 to `count` − 1."""

    def fitted(self, estimates: Estimates) -> Fitted:
        """Return what fits to the whole sample are in the data's units."""
        parameters = Parameters(self.centre + estimates.coef, estimates.sigma, estimates.theta)
        return Fitted(parameters, self.baseline + estimates.gain, np.zeros_like(estimates.gain))

    @abstractmethod
    def location(self, best: Estimates) -> float:
        """Return ξ of one fit to the whole sample, or NaN if there is a design."""
