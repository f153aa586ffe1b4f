"""Where pickles from pmsn 0.2 look for a result's intervals."""

from pmsn.modelfit.profile import Uncertainty, _Curve

__all__ = ["Uncertainty", "_Curve"]
