"""Priors: how users state them, which parameter gets which, and their joint density."""
