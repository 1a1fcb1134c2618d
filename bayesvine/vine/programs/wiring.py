"""Connecting edges into a program: which slot holds which conditional probability."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from bayesvine.numerics.compiler.program import Builder
from bayesvine.numerics.scales import Conversion, Scale
from bayesvine.vine.edge import HFUNC, HINV, Conditional, Edge, Variable

if TYPE_CHECKING:
    from bayesvine.vine.vine import Vine


def marginal(variable: Variable) -> Conditional:
    """A variable given nothing."""
    return variable, frozenset()


def without_independence(edges: Sequence[Edge]) -> dict[Conditional, Conditional]:
    """For each result of an independence edge, the simplest conditional that equals it."""
    same: dict[Conditional, Conditional] = {}
    for edge in edges:
        if not edge.copula.values:
            arguments = edge.arguments
            for result, side in edge.results.items():
                same[result] = same.get(arguments[side], arguments[side])
    return same


class Wiring:
    """Adds a vine's steps to a builder. Nothing is computed or converted twice, or for nothing."""

    def __init__(self, vine: Vine, n_inputs: int) -> None:
        self.builder = Builder(n_inputs, len(vine.parameters))
        self._edges = vine.edges
        self._params = [range(part.start, part.stop) for part in vine.param_slices]
        self._same = without_independence(vine.edges)
        self._arguments = [tuple(map(self._simplest, edge.arguments)) for edge in vine.edges]
        self._results = [tuple(edge.results) for edge in vine.edges]
        self._origins = {
            result: (k, side)
            for k, results in enumerate(self._results)
            for side, result in enumerate(results)
        }
        self._used = {
            argument
            for edge, arguments in zip(vine.edges, self._arguments, strict=True)
            if edge.copula.values
            for argument in arguments
        }
        self._slots: dict[Conditional, dict[Scale, int]] = {}

    def put(self, conditional: Conditional, scale: Scale, slot: int) -> None:
        """Note where a conditional probability is."""
        self._slots.setdefault(self._simplest(conditional), {})[scale] = slot

    def get(self, conditional: Conditional, scale: Scale) -> int:
        """The slot of a conditional probability, after adding any steps that it needs."""
        pending = [wanted := self._simplest(conditional)]
        while wanted not in self._slots:  # a stack, since a vine can be deeper than Python's
            k, side = self._origins[pending[-1]]
            if missing := [a for a in self._arguments[k] if a not in self._slots]:
                pending.append(missing[0])
            else:
                self._forward(k, [side])
                pending.pop()
        slots = self._slots[wanted]
        if scale not in slots:
            source, slot = next(iter(slots.items()))
            (slots[scale],) = self.builder.call(Conversion(source, scale), [slot])
        return slots[scale]

    def add_density(self, k: int, total: int) -> None:
        """Add edge k's log-density to a total, with the h-values that other edges take from it."""
        if self._edges[k].copula.values:
            results = enumerate(self._results[k])
            self._forward(k, [side for side, result in results if result in self._used], total)

    def invert(self, k: int, side: int) -> None:
        """Recover one argument of edge k from the other and from its own result."""
        copula = self._edges[k].copula
        if copula.values:
            known = list(self._arguments[k])
            known[side] = self._results[k][side]
            inputs = list(map(self.get, known, copula.scales))
            (slot,) = self.builder.call(copula.formula(HINV[side]), inputs, self._params[k])
            self.put(self._arguments[k][side], copula.scales[side], slot)

    def _simplest(self, conditional: Conditional) -> Conditional:
        return self._same.get(conditional, conditional)

    def _forward(self, k: int, sides: Sequence[int], total: int | None = None) -> None:
        copula = self._edges[k].copula
        names = ["log_density"] * (total is not None) + [HFUNC[side] for side in sides]
        inputs = list(map(self.get, self._arguments[k], copula.scales))
        slots = self.builder.call(
            copula.formula(*names), inputs, self._params[k], results=len(sides), total=total
        )
        for side, slot in zip(sides, slots, strict=True):
            self.put(self._results[k][side], copula.scales[side], slot)
