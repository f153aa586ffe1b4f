"""The PyMC side: distributions, models, their MAP and their posterior."""
