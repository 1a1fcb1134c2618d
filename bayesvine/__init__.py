"""Vine copulas with frequentist and Bayesian intervals side by side."""
