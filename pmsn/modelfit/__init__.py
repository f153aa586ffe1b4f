"""`find_map` and `cross_validate`: the highest mode of a user's own PyMC model."""
