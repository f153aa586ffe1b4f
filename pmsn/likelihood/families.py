"""From a family's shape parameters to its law."""

from typing import Any

from pmsn.likelihood.law import Law
from pmsn.likelihood.skew_normal import SkewNormalLaw


def law_of(theta: Any, kappa: Any = None) -> Law:
    """Return the skew-t with κ = 1/ν, or the skew normal if `kappa` is None."""
    if kappa is None:
        return SkewNormalLaw(theta)
    # Its table is built on import, which a skew normal fit need not wait for.
    from pmsn.likelihood.skew_t import SkewTLaw

    return SkewTLaw(theta, kappa)
