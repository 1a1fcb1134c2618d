"""Sentences on where two methods' estimates and intervals differ."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesvine.report import text
from bayesvine.report.layout import parameter_rows
from bayesvine.report.methods import name_of

if TYPE_CHECKING:
    from bayesvine.report.comparison import Comparison

_CLOSE = 1.0  # standard errors
_ALIKE = 0.05  # relative difference in the intervals' length


class Contrasts:
    """Pairwise comparisons of the methods, over the parameters for which both have intervals."""

    def __init__(self, comparison: "Comparison") -> None:
        self._phrases = {row.key: row.phrase for row in parameter_rows(comparison.vine)}
        usable = comparison.table.dropna()
        usable = usable[(usable["se"] > 0) & np.isfinite(usable["upper"] - usable["lower"])]
        self._tables = {
            method: rows.set_index("param") for method, rows in usable.groupby("method")
        }

    def _shared(self, method: str, base: str) -> tuple[pd.DataFrame, pd.DataFrame] | None:
        if method not in self._tables or base not in self._tables:
            return None
        ours, theirs = self._tables[method].align(self._tables[base], join="inner", axis=0)
        return (ours, theirs) if len(ours) else None

    def estimates(self, method: str, base: str) -> str:
        """How far apart the estimates lie, in the standard errors of `base`; empty if unknown."""
        if (shared := self._shared(method, base)) is None:
            return ""
        ours, theirs = shared
        gaps = (ours["estimate"] - theirs["estimate"]).abs() / theirs["se"]
        both = text.capital(f"{name_of(method)} and {name_of(base)}")
        if gaps.max() <= _CLOSE:
            return f"{both} agree to within {max(gaps.max(), 0.01):.2f} standard errors."
        worst = gaps.idxmax()
        places = text.decimals([theirs["upper"][worst] - theirs["lower"][worst]])
        values = (text.number(table["estimate"][worst], places) for table in shared)
        return (
            f"{both} differ by more than a standard error for {(gaps > _CLOSE).sum()} of "
            f"{len(gaps)} parameters, most for {self._phrases[worst]}: "
            f"{' against '.join(values)}, or {gaps.max():.1f} standard errors."
        )

    def lengths(self, method: str, base: str) -> str:
        """How the intervals' lengths compare in the first tree, where they differ most."""
        if (shared := self._shared(method, base)) is None:
            return ""
        ours, theirs = (table[table["tree"] == 1] for table in shared)
        if ours.empty:
            return ""
        change = ((ours["upper"] - ours["lower"]) / (theirs["upper"] - theirs["lower"])).mean() - 1
        size = (
            "about as long as"
            if abs(change) < _ALIKE
            else f"on average {abs(change):.0%} {'longer' if change > 0 else 'shorter'} than"
        )
        return f"The first-tree intervals of {name_of(method)} are {size} those of {name_of(base)}."
