"""What a report answered, as plain tables."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayesvine.report.methods import METHODS, name_of

MANY_VARIABLES = 8  # beyond so many, a report makes do with fewer members and points
FIGURES = ["estimate", "lower", "upper"]
COLUMNS = {
    "table": [
        *("question", "title", "quantity", "method", *FIGURES, "error"),
        *("observed", "count", "rows", "note"),
    ],
    "tails": ["pair", "end", "q", *FIGURES, "count", "rows"],
    "exceedance": ["first", "second", "end", "q", "method", "model", "observed", "rows"],
    "curves": [
        *("method", "kind", "period", "unit", "is_design"),
        *("x", "x_lower", "x_upper", "y", "y_lower", "y_upper"),
    ],
}
ENSEMBLES = {"ensemble-posterior": "posterior", "ensemble-bootstrap": "bootstrap"}
"""What the tables call each kind of ensemble, in the order in which they are quoted."""


def as_table(name: str, rows: Iterable[Sequence[Any]] = ()) -> pd.DataFrame:
    """Rows under the columns of the table with this name."""
    return pd.DataFrame(list(rows), columns=COLUMNS[name])


@dataclass(frozen=True, eq=False)
class Answered:
    """The answers, and the numbers behind the sentences on tails and behind the two plots."""

    table: pd.DataFrame = field(default_factory=lambda: as_table("table"))
    tails: pd.DataFrame = field(default_factory=lambda: as_table("tails"))
    exceedance: pd.DataFrame = field(default_factory=lambda: as_table("exceedance"))
    curves: pd.DataFrame = field(default_factory=lambda: as_table("curves"))


def heading_of(method: str) -> str:
    """The name of a method or an ensemble, for a table."""
    if method in ENSEMBLES:
        return f"{ENSEMBLES[method].capitalize()} ensemble"
    return METHODS[method].name


def phrase_of(method: str) -> str:
    """The same for the middle of a sentence."""
    return f"the {ENSEMBLES[method]} ensemble" if method in ENSEMBLES else name_of(method)
