"""Each sample's `Summary`, which is solved once."""

import warnings
import weakref

from pmsn.maths.penalties import PENALTIES
from pmsn.posterior.approximation import ImproperError
from pmsn.posterior.quadrature import Quadrature
from pmsn.posterior.summary import Summary
from pmsn.posterior.wide.summary import WeightedSummary
from pmsn.sample.record import Sample

# The default prior of `posterior`.
_LAM = 0.1
_PENALTY = "ridge"

# Printing, `summary` and `predict` all need the same one. It goes when its sample does.
_SOLVED: weakref.WeakKeyDictionary[Sample, Summary] = weakref.WeakKeyDictionary()


def of(sample: Sample) -> Summary | None:
    """Return the summary of `sample`'s posterior; None if nothing bounds σ."""
    if sample not in _SOLVED:
        kind = WeightedSummary if sample.wide else Quadrature
        try:
            _SOLVED[sample] = kind(sample, _LAM, PENALTIES[_PENALTY])
        except ImproperError as error:
            warnings.warn(f"the intervals have no ends, since {error}", stacklevel=4)
            return None
    return _SOLVED[sample]
