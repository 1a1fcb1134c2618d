"""Programs with pauses, in which Python computes what no formula can, such as a table's look-up."""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple, NoReturn

import numpy as np

from bayesvine.numerics.compiler.formula import Expr
from bayesvine.numerics.compiler.plan import Step
from bayesvine.numerics.compiler.program import Program
from bayesvine.support.arrays import Floats


@dataclass(frozen=True)
class Pause:
    """Takes a formula's place in a step whose results the caller of `Stages.evaluate` supplies."""

    key: Hashable

    def __call__(self, *inputs: Expr) -> NoReturn:
        """It has no formula."""
        raise TypeError("a program with pauses runs through Stages")


class _Stage(NamedTuple):
    work: Program | Pause
    reads: tuple[int, ...]
    writes: tuple[int, ...]


class Stages:
    """A program, cut at its pauses into programs that hand on only what later ones need."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._totals = {step.outputs[0] for step in program.steps if step.adds}
        self._stages: list[_Stage] = []
        needed = set(program.outputs)
        runs = groupby(reversed(program.steps), lambda step: isinstance(step.formula, Pause))
        for _, run in runs:
            steps = list(run)
            pauses = [
                _Stage(step.formula, step.inputs, step.outputs)
                for step in steps
                if isinstance(step.formula, Pause)
            ]
            for stage in pauses or [_part(steps[::-1], needed, program.n_params)]:
                self._stages.insert(0, stage)
                needed.update(stage.reads)

    def evaluate(
        self, inputs: Floats, params: Floats, resume: Callable[..., Sequence[Floats]]
    ) -> Floats:
        """As `Program.evaluate`. Each pause's results are ``resume(key, *its inputs)``."""
        if len(self._stages) <= 1 and all(isinstance(s.work, Program) for s in self._stages):
            return self._program.evaluate(inputs, params)
        slots = defaultdict(lambda: np.zeros(inputs.shape[1]), enumerate(inputs))
        for work, reads, writes in self._stages:
            rows = [slots[slot] for slot in reads]
            results: Iterable[Floats] = (
                resume(work.key, *rows)
                if isinstance(work, Pause)
                else work.evaluate(np.array(rows), params)
            )
            for slot, row in zip(writes, results, strict=True):
                slots[slot] = slots[slot] + row if slot in self._totals else row
        return np.array([slots[slot] for slot in self._program.outputs])


def _part(steps: Sequence[Step], needed: Collection[int], n_params: int) -> _Stage:
    """These steps as a program of their own, with its slots numbered anew."""
    written = dict.fromkeys(slot for step in steps for slot in step.outputs)
    reads = tuple(dict.fromkeys(k for step in steps for k in step.inputs if k not in written))
    writes = tuple(slot for slot in written if slot in needed)
    place = {slot: k for k, slot in enumerate((*reads, *written))}

    def moved(slots: Sequence[int]) -> tuple[int, ...]:
        return tuple(place[slot] for slot in slots)

    own = tuple(replace(s, inputs=moved(s.inputs), outputs=moved(s.outputs)) for s in steps)
    return _Stage(Program(len(reads), n_params, len(place), own, moved(writes)), reads, writes)
