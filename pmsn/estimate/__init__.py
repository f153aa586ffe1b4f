"""The estimators: check, solve, wrap."""
