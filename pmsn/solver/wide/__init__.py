"""The wider models: a scale that follows covariates, heavy tails, or both.

At a fixed θ they are not concave, so the result is the best of a search with no proof.
"""
