"""Point estimates, with no warnings and no labels: the work of a replicate."""
