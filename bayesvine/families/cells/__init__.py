"""Pair-copulas whose arguments are cells: intervals of probability, as atoms and censoring give.

`edge.py` sorts the rows by pattern. `differences.py` works from the distribution function
(`quadrants.py`), and hands what cancels or underflows to `integrals.py`.
"""
