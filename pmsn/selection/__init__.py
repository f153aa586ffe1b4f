"""Folds, the λ grid and the rules that choose λ."""
