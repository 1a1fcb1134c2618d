"""A vine wired into programs: its density, its transforms and the probabilities of boxes."""
