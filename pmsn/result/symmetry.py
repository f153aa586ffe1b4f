"""Where pickles from pmsn 0.1 look for the result of `Fit.test_symmetry`."""

from pmsn.inference.symmetry import SymmetryTest

__all__ = ["SymmetryTest"]
