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
_ALIKE = 0.08  # relative difference in the intervals' length


class Contrasts:
    """Pairwise comparisons of the methods, over the parameters for which both have intervals."""

    def __init__(self, comparison: "Comparison") -> None:
        self._phrases = {row.key: row.phrase for row in parameter_rows(comparison.vine)}
        usable = comparison.table.dropna()
        usable = usable[(usable["se"] > 0) & np.isfinite(usable["upper"] - usable["lower"])]
        self._tables = {
            method: rows.set_index("param") for method, rows in usable.groupby("method")
        }

    def sentences(self, method: str, base: str) -> str:
        """How the estimates and the intervals compare; empty if a method did not run."""
        if method not in self._tables or base not in self._tables:
            return ""
        ours, theirs = self._tables[method].align(self._tables[base], join="inner", axis=0)
        if ours.empty:
            return ""
        gaps = (ours["estimate"] - theirs["estimate"]).abs() / theirs["se"]
        name, other = text.capital(name_of(method)), name_of(base)
        lengths = _lengths(ours, theirs)
        if gaps.max() <= _CLOSE:
            close = f"{name} agrees with {other} to {max(gaps.max(), 0.01):.2f} standard errors"
            return f"{close}, but its {lengths}." if lengths else f"{close}."
        worst = gaps.idxmax()
        places = text.decimals([theirs["upper"][worst] - theirs["lower"][worst]])
        values = (text.number(table["estimate"][worst], places) for table in (ours, theirs))
        apart = (
            f"{name} differs from {other} by more than a standard error in "
            f"{(gaps > _CLOSE).sum()} of {len(gaps)} parameters, most in {self._phrases[worst]}: "
            f"{' against '.join(values)}, or {gaps.max():.1f} standard errors."
        )
        return f"{apart} Its {lengths}." if lengths else apart


def _lengths(ours: pd.DataFrame, theirs: pd.DataFrame) -> str:
    """A phrase for a clear difference in the first tree, where the margins matter most."""
    ratios = (ours["upper"] - ours["lower"]) / (theirs["upper"] - theirs["lower"])
    change = ratios[ours["tree"] == 1].median() - 1
    if not abs(change) >= _ALIKE:
        return ""
    return f"first-tree intervals are {abs(change):.0%} {'longer' if change > 0 else 'shorter'}"
