"""Opening a saved result."""

import os
from typing import Any

import numpy as np

from pmsn.result import labels, storage
from pmsn.result.fit import Fit
from pmsn.sample.checks import check_sample
from pmsn.sample.record import Sample


def _check(sample: Sample) -> None:
    """Refuse a sample that no fit has: a checksum finds accidents, but anyone can compute one."""
    check_sample(sample.values, sample.weights)
    low, high = (sample.values if end is None else end for end in (sample.low, sample.high))
    ordered = (low <= sample.values) & (sample.values <= high)
    if (sample.low is None) != (sample.high is None) or not ordered.all():
        raise ValueError("its intervals do not have their ends in order")
    if not all(field is None or np.isfinite(field).all() for field in sample.covariates):
        raise ValueError("its design is not finite")


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `Fit.save` or `Regression.save` wrote, in this release of pmsn or an earlier one.

    No code from the file is run: a formula is checked again, as `pmsn.regress` checks it.

    Returns
    -------
    Fit or Regression

    Raises
    ------
    ValueError
        If the file is not a saved result, is damaged, or comes from a newer release.

    Examples
    --------
    >>> import pathlib, tempfile, pmsn
    >>> fit = pmsn.fit([1.0, 1.2, 1.3, 1.7, 2.1, 3.5])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(pathlib.Path(folder, "fit.json"))
    ...     pmsn.load(pathlib.Path(folder, "fit.json")).mu == fit.mu
    True
    """
    content = storage.read(path)
    try:
        solution, sample = storage.unpack(content)
        _check(sample)
        if not sample.terms:
            return Fit.of(solution, sample)
        from pmsn.result.regression import Regression
        from pmsn.sample.covariates import Formulas

        index = labels.unpack(content["index"], len(sample.values))
        formulas = Formulas.from_state(content)
        if (formulas.scale.terms if formulas.scale else ()) != sample.scale_terms:
            raise ValueError("its scale's formula does not match its sample")
        return Regression.of(solution, sample, formulas, index)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: the field {error} is missing") from error
    except (TypeError, ValueError, OverflowError, AttributeError) as error:
        raise ValueError(f"{path} is damaged: {error}") from error
