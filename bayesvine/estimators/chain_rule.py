"""A vine's steps with their partial derivatives kept, to differentiate one edge at a time.

Each stepwise equation depends on the edges below its own. Sweeping back through those alone
costs far less than differencing the whole vine in every parameter and variable.
"""

import heapq
from collections import Counter
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from bayesvine.numerics.kernels import Formula
from bayesvine.numerics.plan import Step
from bayesvine.numerics.program import Builder, Program
from bayesvine.numerics.sweep import Floats


class _Partials(NamedTuple):
    """A slot's derivatives, by row, in the inputs and parameters of the step that fills it."""

    step: Step
    in_inputs: Floats
    in_params: Floats


class ChainRule:
    """A program at fixed inputs and parameters."""

    def __init__(self, program: Program, inputs: Floats, params: Floats) -> None:
        self._program, self._inputs, self._params = program, inputs, params
        self._partials: dict[int, _Partials] = {}

    def walk(self) -> Iterator[tuple[Step, Floats]]:
        """Each step with its arguments, which `pull` can by then differentiate."""
        uses = Counter(slot for step in self._program.steps for slot in step.inputs)
        values = dict(enumerate(self._inputs))
        for step in self._program.steps:
            arguments = np.array([values[slot] for slot in step.inputs])
            yield step, arguments
            for slot in step.inputs:
                uses[slot] -= 1
                if not uses[slot]:
                    del values[slot]
            for k, slot in enumerate(step.outputs):
                if uses[slot]:
                    values[slot] = self._differentiate(step, k, arguments)

    def pull(self, step: Step, slopes: Floats) -> tuple[dict[int, Floats], Floats]:
        """From a function's slopes in a step's arguments, to its derivatives further back.

        They are by row for each input of the program that matters, and summed for the parameters.
        """
        adjoints = dict(zip(step.inputs, slopes, strict=True))
        in_params = np.zeros(len(self._params))
        waiting = sorted(-slot for slot in adjoints)  # a heap, with the latest slot on top
        while waiting and -waiting[0] >= len(self._inputs):
            slot = -heapq.heappop(waiting)
            adjoint, partials = adjoints.pop(slot), self._partials[slot]
            for index, row in zip(partials.step.params, partials.in_params, strict=True):
                in_params[index] += row @ adjoint
            for source, row in zip(partials.step.inputs, partials.in_inputs, strict=True):
                if source in adjoints:
                    adjoints[source] = adjoints[source] + row * adjoint
                else:
                    adjoints[source] = row * adjoint
                    heapq.heappush(waiting, -source)
        return adjoints, in_params

    def _differentiate(self, step: Step, output: int, arguments: Floats) -> Floats:
        shape = len(step.inputs), len(step.params), len(step.outputs)
        result = _one_output(step.formula, *shape, step.adds, output).pullback(
            arguments,
            self._params[list(step.params)],
            keep_outputs=True,
            in_inputs=True,
            by_row=True,
        )
        self._partials[step.outputs[output]] = _Partials(step, result.inputs, result.params)
        return result.outputs[0]


@cache
def _one_output(
    formula: Formula, n_inputs: int, n_params: int, n_outputs: int, adds: bool, output: int
) -> Program:
    """A step alone, in the shape that it has in the vine, so that they share their kernels."""
    builder = Builder(n_inputs, n_params)
    total = builder.new_slot() if adds else None
    slots = builder.call(
        formula, range(n_inputs), range(n_params), results=n_outputs - adds, total=total
    )
    return builder.build([slots[output - adds]])
