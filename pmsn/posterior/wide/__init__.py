"""The posterior of the wider models, by adaptive importance sampling from Laplace's law."""
