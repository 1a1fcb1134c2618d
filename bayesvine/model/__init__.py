"""What is fitted to what: the data, the parameters, their one likelihood, and the distribution."""
