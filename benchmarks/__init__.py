"""Measurements of speed, memory and statistical behaviour. Each module runs with ``-m``."""
