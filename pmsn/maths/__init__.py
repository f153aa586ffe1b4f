"""The formulas, each written once, as PyTensor expressions."""
