"""Where pickles from pmsn 0.1 and 0.2 look for the result of `cross_validate`."""

from pmsn.modelfit.validate import TunedEstimate

__all__ = ["TunedEstimate"]
