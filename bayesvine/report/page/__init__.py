"""The self-contained page of a comparison: its sentences, tables and pictures."""
