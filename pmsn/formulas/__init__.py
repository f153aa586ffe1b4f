"""Formulas: their grammar, and the design that they make of checked columns."""
