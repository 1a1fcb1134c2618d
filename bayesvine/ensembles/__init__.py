"""Ensembles that allow for not knowing the model: a posterior over families, and a bootstrap."""
