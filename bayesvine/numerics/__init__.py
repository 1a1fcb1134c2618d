"""Formulas, their compiler, special functions and small optimisers. Nothing here is a copula."""
