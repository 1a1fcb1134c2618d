"""All the margins of a model at once: from the data to a vine's inputs, and the gradient back."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from bayesvine.margins.margin import Margin
from bayesvine.numerics.program import Builder, Program
from bayesvine.numerics.scales import LOGIT, Conversion, Scale
from bayesvine.support.arrays import Floats

Sources = Sequence[tuple[int, Scale]]


def margins_program(margins: Sequence[Margin], sources: Sources) -> Program:
    """The program from d columns of data to their d log-densities, then the sources.

    A source is a variable's position and the scale on which its probability is wanted. The
    parameters are those of all the margins in turn, the fixed ones too.
    """
    slices = _consecutive([len(margin.parameters) for margin in margins])
    builder = Builder(len(margins), slices[-1].stop)
    results = [
        builder.call(margin.family.formula, [k], range(own.start, own.stop), results=2)
        for k, (margin, own) in enumerate(zip(margins, slices, strict=True))
    ]
    outputs = [log_density for log_density, _ in results]
    for k, scale in sources:
        logit = results[k][1:]
        outputs += logit if scale is LOGIT else builder.call(Conversion(LOGIT, scale), logit)
    return builder.build(outputs)


class MarginalTransform:
    """Fixed data under margins whose free parameters vary.

    Rounded data has few distinct values, so `forward` and `backward` run `program` on those.

    Attributes
    ----------
    values, parameters, slices
        The free parameters as one vector, their descriptions, and each margin's part of it.
    all_values, free
        The parameters of `program`, and the positions of the free ones among them.
    distinct, counts, positions
        Each column's distinct values and how often they occur, both of shape (d, m) and padded
        with rows of count 0; and where each row's value is among them, of shape (d, n).
    """

    def __init__(self, margins: Sequence[Margin], columns: Floats, sources: Sources) -> None:
        self.margins, self.columns, self.sources = tuple(margins), columns, tuple(sources)
        self.program = margins_program(margins, sources)
        self.all_values = np.concatenate([margin.values for margin in margins])
        self.free = np.flatnonzero([p.name not in m.fixed for m in margins for p in m.parameters])
        self.values = self.all_values[self.free]
        self.parameters = tuple(m.parameters[k] for m in margins for k in m.free)
        self.slices = _consecutive([len(margin.free) for margin in margins])
        self.distinct, self.counts, self.positions = _tabulate(columns)
        # Where each row of each source is in the flattened (sources, m) outputs.
        offsets = np.arange(len(sources))[:, None] * self.distinct.shape[1]
        self._lookup = self.positions[[k for k, _ in sources]] + offsets

    def margins_at(self, values: Floats) -> tuple[Margin, ...]:
        """The margins with these values of their free parameters."""
        full = self._full(values)
        slices = _consecutive([len(margin.parameters) for margin in self.margins])
        return tuple(m.with_values(full[own]) for m, own in zip(self.margins, slices, strict=True))

    def forward(self, values: Floats) -> tuple[float, Floats]:
        """The margins' total log-likelihood, and the sources, of shape (sources, n)."""
        outputs = self.program.evaluate(self.distinct, self._full(values))
        log_densities, inputs = outputs[: len(self.margins)], outputs[len(self.margins) :]
        total = float(np.vdot(log_densities, self.counts))
        # A row outside the support is -inf, which the padding's zero count turns into NaN.
        return -np.inf if np.isnan(total) else total, inputs.take(self._lookup)

    def row_logpdf(self, values: Floats) -> Floats:
        """Each margin's log-density by row, of shape (d, n)."""
        outputs = self.program.evaluate(self.distinct, self._full(values))
        return np.take_along_axis(outputs[: len(self.margins)], self.positions, axis=1)

    def backward(self, values: Floats, input_gradient: Floats) -> Floats:
        """The gradient of the margins' log-likelihood plus a function of the sources."""
        shape = len(self.sources), self.distinct.shape[1]
        gathered = np.bincount(self._lookup.ravel(), input_gradient.ravel(), shape[0] * shape[1])
        weights = np.concatenate([self.counts, gathered.reshape(shape)])
        return self.program.pullback(self.distinct, self._full(values), weights).params[self.free]

    def row_scores(self, values: Floats, input_gradient: Floats | None = None) -> Floats:
        """`backward` by row, of shape (q, n). Without a gradient, the margins' own scores."""
        pulled = np.zeros(self._lookup.shape) if input_gradient is None else input_gradient
        weights = np.concatenate([np.ones(self.columns.shape), pulled])
        run = self.program.pullback(self.columns, self._full(values), weights, by_row=True)
        return run.params[self.free]

    def _full(self, values: Floats) -> Floats:
        full = self.all_values.copy()
        full[self.free] = values
        return full


def _consecutive(sizes: Sequence[int]) -> tuple[slice, ...]:
    return tuple(slice(start, stop) for start, stop in pairwise(accumulate(sizes, initial=0)))


def _tabulate(columns: Floats) -> tuple[Floats, Floats, np.ndarray]:
    tables = [np.unique(x, return_inverse=True, return_counts=True) for x in columns]
    shape = len(columns), max(len(values) for values, _, _ in tables)
    distinct, counts = np.empty(shape), np.zeros(shape)
    for k, (values, _, occurrences) in enumerate(tables):
        distinct[k] = values[len(values) // 2]
        distinct[k, : len(values)], counts[k, : len(values)] = values, occurrences
    return distinct, counts, np.array([positions for _, positions, _ in tables])
