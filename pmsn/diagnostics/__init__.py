"""Residuals, and the notes on what a fit or its data should make a reader doubt."""
