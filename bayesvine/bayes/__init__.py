"""The Bayesian side: PyTensor Ops, a PyMC distribution, priors, posteriors and samplers."""
