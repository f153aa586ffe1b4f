"""Where pickles from pmsn 0.2 look for a result's summary and notes."""

from pmsn.modelfit.findings import Findings

__all__ = ["Findings"]
