"""Special functions as formulas, accurate in both tails."""
