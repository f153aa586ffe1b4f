"""Intervals, tests, notes and the posterior. They take a sample and numbers, never a result."""
