"""The margins on x > 0, one file each. `mass_at_zero` gives any of them an atom at 0."""
