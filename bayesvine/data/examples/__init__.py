"""The built-in analyses and their data."""
