"""The PyMC side: the distributions, the prior, a fit's model, and NUTS."""
