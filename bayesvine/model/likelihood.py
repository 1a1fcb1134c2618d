"""The one log-likelihood, which the estimators, the samplers and the PyMC model all run.

free coefficients -> parameters -> the margins' table -> each row's arguments -> the vine
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import register_jitable

from bayesvine.model.constraints import FIXED
from bayesvine.model.margin_table import MarginTable
from bayesvine.model.model import Model
from bayesvine.numerics.compiler.linking import record
from bayesvine.numerics.compiler.plan import Mode
from bayesvine.numerics.compiler.portable import backward, forward, gather, joined, scatter
from bayesvine.numerics.compiler.program import Program
from bayesvine.support.arrays import Floats, Integers

_NOTHING, _NOWHERE = np.empty((0, 0)), np.empty(0, dtype=np.int64)


class _Copula(NamedTuple):
    program: Any
    inputs: Floats  # empty if they move with the margins' parameters
    weights: Floats


class _Margins(NamedTuple):
    program: Any = _NOWHERE
    pullback: Any = _NOWHERE
    distinct: Floats = _NOTHING
    counts: Floats = np.empty(0)
    lookup: Integers = _NOWHERE


class Likelihood:
    """A model's log-likelihood in its free coefficients. On ranks it is the pseudo-likelihood."""

    def __init__(self, model: Model) -> None:
        density, constraints, count = model.vine.density, model.constraints, len(model.vine.params)
        self._constraints, self._n_copula, self._dim = constraints, count, model.vine.dim
        self._table, self._margins, self._held = None, _Margins(), 0.0
        inputs, values, places = _NOTHING, model.vine.params, np.arange(count)
        if model.margins and model.margin_parameters:
            self._table = table = MarginTable(model.margins, model.data.columns, density.sources)
            arrays = table.distinct, table.counts.ravel(), table.lookup[self._dim :].ravel()
            self._margins = _Margins(table.program, table.program, *arrays)
            values, places = np.append(values, table.values), np.append(places, count + table.free)
        else:
            inputs = density.prepare(*model.copula_data(model.margins))
            pairs = zip(model.margins or (), model.data.columns, strict=False)
            self._held += sum(margin.logpdf(x) for margin, x in pairs if margin.name != "uniform")
        self._copula = _Copula(density.body, inputs, np.ones((1, model.data.n_rows)))
        self._held_total, self._places = float(np.sum(self._held)), places
        # The constraints again, onto all that the programs take. A fixed one has the last source.
        sources, offsets = np.full(len(values), FIXED), np.array(values)
        sources[places], offsets[places] = constraints.sources, constraints.offsets
        self._map = sources % (constraints.n_free + 1), offsets, count

    def value_and_gradient(self, free: Floats) -> tuple[float, Floats]:
        """The log-likelihood, which is -inf where the data is impossible, and its gradient."""
        value, gradient = log_likelihood(self._map, self._copula, self._margins, free)
        return float(value) + self._held_total, gradient

    def compiled_arguments(self) -> tuple[Any, ...]:
        """What `log_likelihood` takes in compiled code, of the types `ARGUMENTS`."""
        moving = self._table is not None
        program = record(self._copula.program, Mode(backward=True, in_inputs=moving))
        margins: tuple[Any, ...] = tuple(self._margins)
        if moving:
            modes = Mode(), Mode(backward=True)
            margins = (*(record(self._margins.program, mode) for mode in modes), *margins[2:])
        return self._map, (program, *self._copula[1:]), margins

    def row_values(
        self,
        free: Any,
        apply: Callable[..., Any] = Program.evaluate,
        join: Callable[..., Any] = np.concatenate,
    ) -> Any:
        """Each row's log-likelihood. For tensors, `apply` runs a program and `join` two vectors."""
        theta, _, inputs, of_margins = self._arguments(free, apply, join)
        return apply(self._copula.program, inputs, theta)[0] + of_margins

    def row_scores(self, free: Floats) -> Floats:
        """Each row's gradient, with the shape (coefficients, rows)."""
        theta, alpha, inputs, _ = self._arguments(free, Program.evaluate, np.concatenate)
        moving = self._table is not None
        result = self._copula.program.pullback(inputs, theta, in_inputs=moving, by_row=True)
        scores = result.params
        if self._table is not None:
            of_margins = self._table.row_scores(alpha, result.inputs)
            scores = np.concatenate([scores, of_margins[self._table.free]])
        return self._constraints.collect(scores)

    def information(self, free: Floats) -> Floats:
        """A guess at minus the Hessian, from the rows' scores."""
        scores = self.row_scores(free)
        return scores @ scores.T

    def _arguments(self, free: Any, apply: Any, join: Any) -> tuple[Any, ...]:
        """The vine's and the margins' parameters, the vine's inputs, and the margins' share."""
        sources, offsets, count = self._map
        values = join([free, np.zeros(1)])[sources] + offsets
        theta, alpha, table = values[:count], values[count:], self._table
        if table is None:
            return theta, alpha, self._copula.inputs, self._held
        outputs = apply(table.program, table.distinct, alpha).ravel()
        rows = outputs[table.lookup.ravel()].reshape(table.lookup.shape)
        return theta, alpha, rows[self._dim :], rows[: self._dim].sum(axis=0)


_VECTOR, _MATRIX, _INTEGERS = types.float64[::1], types.float64[:, ::1], types.int64[::1]
ARGUMENTS = (
    types.Tuple([_INTEGERS, _VECTOR, types.int64]),
    types.Tuple([_INTEGERS, _MATRIX, _MATRIX]),
    types.Tuple([_INTEGERS, _INTEGERS, _MATRIX, _VECTOR, _INTEGERS]),
)


@register_jitable
def log_likelihood(mapping: Any, copula: Any, margins: Any, free: Floats) -> tuple[float, Floats]:
    """The value and the gradient, but for the constant share of margins that are held."""
    (sources, offsets, count), (vine, inputs, weights) = mapping, copula
    program, pullback, distinct, counts, lookup = margins
    values = gather(joined(free, np.zeros(1)), sources) + offsets
    theta, alpha, moving, value = values[:count], values[count:], distinct.size > 0, 0.0
    table = counts
    if moving:
        table = forward(program, distinct, alpha).ravel()
        value = (counts * table[: counts.size]).sum()
        if not np.isfinite(value):  # NaN too, where a padding's zero count meets -inf
            return -np.inf, np.zeros(free.size)
        inputs = gather(table, lookup).reshape(lookup.size // weights.size, weights.size)
    of_copula, in_inputs, gradient = backward(vine, inputs, theta, weights, moving)
    if moving:
        in_table = joined(counts, scatter(in_inputs.ravel(), lookup, table.size)[counts.size :])
        pulled = in_table.reshape(table.size // distinct.shape[1], distinct.shape[1])
        gradient = joined(gradient, backward(pullback, distinct, alpha, pulled, False)[2])
    return value + of_copula, scatter(gradient, sources, free.size + 1)[: free.size]
