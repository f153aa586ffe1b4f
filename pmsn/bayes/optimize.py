"""Where pickles from pmsn 0.1 and 0.2 look for the result of `find_map`."""

from pmsn.modelfit.optimize import MapEstimate

__all__ = ["MapEstimate"]
