"""The walk of stepwise estimation: a tree's arguments follow from the fitted tree below it."""

from collections.abc import Container, Iterable, Sequence

import numpy as np

from bayesvine.numerics.compiler.program import single_step
from bayesvine.numerics.scales import Scale, rescale
from bayesvine.support.arrays import Floats
from bayesvine.support.parallel.threads import map_columns
from bayesvine.vine.edge import HFUNC, Conditional, Edge, Variable
from bayesvine.vine.programs.wiring import marginal

Held = dict[Conditional, tuple[Scale, Floats]]


class TreeWalk:
    """The conditional probabilities of every row, for one tree at a time."""

    def __init__(self, columns: Floats, variables: Sequence[Variable], scale: Scale) -> None:
        self._n_rows = columns.shape[1]
        self._held: Held = {
            marginal(v): (scale, column) for v, column in zip(variables, columns, strict=True)
        }
        self._next: Held = {}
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

    def convert(self, tree: Sequence[Edge]) -> None:
        """Put the arguments of these edges on their scales now, so that no two threads do it."""
        wanted = dict.fromkeys(
            (argument, scale)
            for edge in tree
            for argument, scale in zip(edge.arguments, edge.copula.scales, strict=True)
            if edge.copula.values and scale is not self._held[argument][0]
        )
        map_columns(lambda pair: self.value(*pair[0], pair[1]), list(wanted), self._n_rows)

    def pass_on(self, edge: Edge, arguments: Floats, needed: Container[Conditional] | None) -> None:
        """Compute a fitted edge's results that are `needed`, or else both. Threads may share it."""
        wanted = {r: side for r, side in edge.results.items() if needed is None or r in needed}
        copula = edge.copula
        if not (wanted and copula.values):
            self._next.update({r: self._held[edge.arguments[side]] for r, side in wanted.items()})
            return
        formula = copula.formula(*(HFUNC[side] for side in wanted.values()))
        values = single_step(formula, 2, len(copula.values), len(wanted)).evaluate(
            arguments, copula.values
        )
        for (result, side), column in zip(wanted.items(), values, strict=True):
            self._next[result] = copula.scales[side], column

    def advance(self, tree: Sequence[Edge]) -> None:
        """Move up, to what the edges of this tree have passed on."""
        results = (result for edge in tree for result in edge.results if result in self._next)
        self._held = {result: self._next[result] for result in results}  # in no thread's order
        self._next, self._converted = {}, {}
