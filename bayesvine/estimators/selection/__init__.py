"""Choosing a vine's structure, families and depth from the data."""
