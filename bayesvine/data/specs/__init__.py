"""Specs: every choice of an analysis, as a record and as TOML."""
