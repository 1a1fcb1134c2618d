"""The vine log-density as a program."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayesvine.numerics.compiler.program import Program
from bayesvine.numerics.scales import Scale, rescale
from bayesvine.support.arrays import Floats
from bayesvine.vine.programs.wiring import Wiring, marginal, without_independence

if TYPE_CHECKING:
    from bayesvine.vine.vine import Vine


class Density:
    """The programs of one structure and its families. They take the flat parameters."""

    def __init__(self, vine: Vine) -> None:
        self._vine = vine
        self._entries: dict[Scale, Program] = {}

    def entry(self, scale: Scale) -> Program:
        """The log-density of one input per variable, all on this scale."""
        if scale not in self._entries:
            self._entries[scale] = self._program([(k, scale) for k in range(self._vine.dim)])
        return self._entries[scale]

    @cached_property
    def sources(self) -> tuple[tuple[int, Scale], ...]:
        """The inputs of `body`: each variable's position, once per scale that an edge needs."""
        vine, same = self._vine, without_independence(self._vine.edges)
        position = {marginal(variable): k for k, variable in enumerate(vine.variables)}
        needed = dict.fromkeys(
            (position[simplest], scale)
            for edge in vine.edges
            if edge.copula.values
            for argument, scale in zip(edge.arguments, edge.copula.scales, strict=True)
            if (simplest := same.get(argument, argument)) in position
        )
        return tuple(sorted(needed, key=lambda source: source[0]))

    @cached_property
    def body(self) -> Program:
        """The log-density of inputs from `prepare`, so that fixed data is converted only once."""
        return self._program(self.sources)

    def prepare(self, columns: Floats, scale: Scale) -> Floats:
        """The inputs of `body`, from columns on this scale."""
        inputs = np.empty((len(self.sources), columns.shape[1]))
        for row, (k, target) in zip(inputs, self.sources, strict=True):
            row[:] = rescale(columns[k], scale, target)
        return inputs

    def _program(self, sources: Sequence[tuple[int, Scale]]) -> Program:
        wiring = Wiring(self._vine, len(sources))
        for slot, (k, scale) in enumerate(sources):
            wiring.put(marginal(self._vine.variables[k]), scale, slot)
        total = wiring.builder.new_slot()
        for k in range(len(self._vine.edges)):
            wiring.add_density(k, total)
        return wiring.builder.build([total])
