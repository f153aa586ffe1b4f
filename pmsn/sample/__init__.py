"""Input is checked here, once, and becomes one record of a sample."""
