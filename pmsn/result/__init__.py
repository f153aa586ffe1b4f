"""A fit, and what it offers."""
