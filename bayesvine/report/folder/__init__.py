"""The report folder: writing all its files or none, and reading them back."""
