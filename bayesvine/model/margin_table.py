"""All the margins of a model as one program, which runs on each column's distinct values."""

from collections.abc import Sequence

import numpy as np

from bayesvine.margins import Margin
from bayesvine.numerics.compiler.program import Builder, Program
from bayesvine.numerics.scales import LOGIT, Conversion, Scale
from bayesvine.support.arrays import Floats

# A variable's position, and the scale on which its probability is wanted.
Sources = Sequence[tuple[int, Scale]]


class MarginTable:
    """Rounded data has few distinct values, so the margins run on those, and rows look them up.

    Attributes
    ----------
    program
        From a value of each variable to their log-densities, and then the sources. It takes the
        parameters of all the margins in turn; `free` has the positions of those not fixed.
    distinct, counts
        Each column's distinct values and how often they occur, padded with values of count 0.
    lookup
        Where each row finds each of the outputs, once those are flattened.
    """

    def __init__(self, margins: Sequence[Margin], columns: Floats, sources: Sources) -> None:
        self.program, self._columns = _program(margins, sources), columns
        self.values = np.concatenate([margin.values for margin in margins])
        self.free = np.flatnonzero([p.name not in m.fixed for m in margins for p in m.parameters])
        self.distinct, self.counts, positions = _tabulate(columns)
        variables = [*range(len(margins)), *(k for k, _ in sources)]
        starts = np.arange(len(variables))[:, None] * self.distinct.shape[1]
        self.lookup = positions[variables] + starts

    def row_scores(self, values: Floats, in_sources: Floats, own: float = 1.0) -> Floats:
        """By row, the gradient of `own` times the log-densities plus a function of the sources."""
        weights = np.concatenate([np.full(self._columns.shape, own), in_sources])
        return self.program.pullback(self._columns, values, weights, by_row=True).params


def _program(margins: Sequence[Margin], sources: Sources) -> Program:
    builder = Builder(len(margins), sum(len(margin.parameters) for margin in margins))
    results, wanted, start = [], {k for k, _ in sources}, 0
    for k, margin in enumerate(margins):
        own, family = range(start, start := start + len(margin.parameters)), margin.family
        formula = family.formula if k in wanted else family.density_formula
        results.append(builder.call(formula, [k], own, results=1 + (k in wanted)))
    outputs = [slots[0] for slots in results]
    for k, scale in sources:
        logit = results[k][1:]
        outputs += logit if scale is LOGIT else builder.call(Conversion(LOGIT, scale), logit)
    return builder.build(outputs)


def _tabulate(columns: Floats) -> tuple[Floats, Floats, np.ndarray]:
    tables = [np.unique(x, return_inverse=True, return_counts=True) for x in columns]
    shape = len(columns), max(len(values) for values, _, _ in tables)
    distinct, counts = np.empty(shape), np.zeros(shape)
    for k, (values, _, occurrences) in enumerate(tables):
        distinct[k] = values[len(values) // 2]
        distinct[k, : len(values)], counts[k, : len(values)] = values, occurrences
    return distinct, counts, np.array([positions for _, positions, _ in tables])
