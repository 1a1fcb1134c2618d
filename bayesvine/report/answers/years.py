"""How many of a report's rows a year has."""

import math
import re
import warnings

import pandas as pd

from bayesvine.answers.years import rows_in_a_year
from bayesvine.model.data import Data

# The reader's note is the only record of this in the folders of every release.
_DRY = re.compile(r"Dropped \d+ of (\d+) rows in which a value is not above 0; (\d+) left")


def wet_share(notes: tuple[str, ...]) -> float:
    """The share of the complete rows that `positive` kept."""
    found = (match for note in dict.fromkeys(notes) if (match := _DRY.match(note)))
    return math.prod(int(match[2]) / int(match[1]) for match in found)


def yearly_rows(frame: pd.DataFrame, notes: tuple[str, ...]) -> float:
    """The days that `positive` removed count as time, and gaps do not. Raises without dates."""
    share = wet_share(notes)
    with warnings.catch_warnings():
        if share < 1:  # it is known why dates are absent
            warnings.simplefilter("ignore")
        dated = Data(tuple(frame.columns), frame.to_numpy().T, index=frame.index)
        return share * rows_in_a_year(dated, None)
