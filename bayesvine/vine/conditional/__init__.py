"""Draws from a vine with some variables held at given values."""
