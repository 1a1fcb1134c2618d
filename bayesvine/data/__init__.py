"""The table reader, analysis specs and example data sets."""

from bayesvine.data.quality import tie_warnings
from bayesvine.data.reader import read_table

__all__ = ["read_table", "tie_warnings"]
