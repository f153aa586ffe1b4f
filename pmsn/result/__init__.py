"""A fit and a regression, which only hand over, and their storage."""
