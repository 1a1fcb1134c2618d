"""The walk of stepwise estimation: a tree's arguments follow from the fitted tree below it."""

from collections.abc import Iterable, Sequence

import numpy as np

from bayesvine.numerics.program import single_step
from bayesvine.numerics.scales import Scale, rescale
from bayesvine.support.arrays import Floats
from bayesvine.support.threads import map_columns
from bayesvine.vine.edge import HFUNC, Conditional, Edge, Variable
from bayesvine.vine.wiring import marginal

Held = dict[Conditional, tuple[Scale, Floats]]


class TreeWalk:
    """The conditional probabilities of every row, for one tree at a time."""

    def __init__(self, columns: Floats, variables: Sequence[Variable], scale: Scale) -> None:
        self._n_rows = columns.shape[1]
        self._held: Held = {
            marginal(v): (scale, column) for v, column in zip(variables, columns, strict=True)
        }
        self._converted: dict[tuple[Conditional, Scale], Floats] = {}

    @property
    def available(self) -> list[Conditional]:
        """The conditional probabilities that the present tree can take."""
        return list(self._held)

    def value(self, variable: Variable, given: Iterable[Variable], scale: Scale) -> Floats:
        """F(variable | given) on this scale."""
        conditional = variable, frozenset(given)
        if (conditional, scale) not in self._converted:
            source, column = self._held[conditional]
            self._converted[conditional, scale] = rescale(column, source, scale)
        return self._converted[conditional, scale]

    def arguments(self, edge: Edge) -> Floats:
        """An edge's two arguments on its copula's scales, with the shape (2, rows)."""
        pairs = zip(edge.arguments, edge.copula.scales, strict=True)
        return np.array([self.value(*argument, scale) for argument, scale in pairs])

    def advance(self, fitted: Sequence[Edge], following: Sequence[Edge] | None = None) -> None:
        """Move up a tree, keeping what the `following` edges take, or else everything."""
        needed = None if following is None else {a for e in following for a in e.arguments}

        def passed_on(edge: Edge) -> Held:
            wanted = {r: side for r, side in edge.results.items() if needed is None or r in needed}
            copula = edge.copula
            if not (wanted and copula.values):
                return {r: self._held[edge.arguments[side]] for r, side in wanted.items()}
            formula = copula.formula(*(HFUNC[side] for side in wanted.values()))
            program = single_step(formula, 2, len(copula.values), len(wanted))
            values = program.evaluate(self.arguments(edge), copula.values)
            return {
                result: (copula.scales[side], column)
                for (result, side), column in zip(wanted.items(), values, strict=True)
            }

        parts = map_columns(passed_on, fitted, self._n_rows)
        self._held = {result: held for part in parts for result, held in part.items()}
        self._converted = {}
