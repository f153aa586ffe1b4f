"""Intervals and tests. They take a sample and numbers, never a result."""
