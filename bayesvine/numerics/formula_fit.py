"""Maximum likelihood for one formula: in compiled code, or on threads if the rows are many."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import types
from numba.extending import register_jitable
from numpy.typing import ArrayLike

from bayesvine.numerics import elementary
from bayesvine.numerics.derivative import derivatives
from bayesvine.numerics.formula import Expr, ordered
from bayesvine.numerics.interval import Parameter, SearchSpace
from bayesvine.numerics.kernels import Formula, Shape, value_kernel
from bayesvine.numerics.native import LANES, call_kernel, compile_lock, compiled
from bayesvine.numerics.optimise import TOLERANCE, Optimum, climber
from bayesvine.numerics.sweep import aligned_zeros, dot, fill, total
from bayesvine.support.arrays import Floats
from bayesvine.support.threads import map_threads, row_parts

_BLOCK, _MOST_ITERATIONS = 256, 200
_MATRIX = types.float64[:, ::1]


@dataclass(frozen=True)
class _Scored:
    """A log-density and its derivatives in the search coordinates of its parameters."""

    formula: Formula
    parameters: tuple[Parameter, ...]

    @property
    def description(self) -> str:
        return getattr(self.formula, "description", "a fit")

    def __call__(self, *arguments: Expr) -> list[Expr]:
        n_inputs = len(arguments) - len(self.parameters)
        pairs = zip(self.parameters, arguments[n_inputs:], strict=True)
        values = [parameter.interval.from_search(x, elementary) for parameter, x in pairs]
        result = self.formula(*arguments[:n_inputs], *values)
        assert isinstance(result, Expr)
        return [result, *(derivatives([result], x)[0] for x in arguments[n_inputs:])]


@register_jitable
def _objective(context: Any, x: Floats, curved: bool) -> tuple[float, Floats, Floats]:
    """The log-likelihood of a stretch of rows, its gradient and, if asked, the scores' products."""
    kernel, inputs, first, last, weighted = context
    n_inputs = inputs.shape[0]
    table = np.arange(n_inputs + 2 * x.size + 1) * (8 * _BLOCK)
    work = aligned_zeros(table.size * _BLOCK)
    for k in range(x.size):
        work[(n_inputs + k) * _BLOCK] = x[k]
    results = work[(n_inputs + x.size) * _BLOCK :]
    value, gradient, outer = 0.0, np.zeros(x.size), np.zeros((x.size, x.size))
    for start in range(first, last, _BLOCK):
        count = min(_BLOCK, last - start)
        rows = (count + LANES - 1) // LANES * LANES
        for k in range(n_inputs):
            column = inputs[k, start : start + count]
            fill(work[k * _BLOCK : k * _BLOCK + rows], column, column[0])
        call_kernel(kernel, rows, np.int64(work.ctypes.data), np.int64(table.ctypes.data), 0)
        value += total(results[:count])
        for i in range(x.size):
            gradient[i] += total(results[(i + 1) * _BLOCK : (i + 1) * _BLOCK + count])
        # The scores hold their weight, which a product of two must hold once and not twice.
        for row in range(count if curved and weighted else 0):
            for i in range(x.size):
                results[(i + 1) * _BLOCK + row] /= np.sqrt(inputs[n_inputs - 1, start + row])
        for i in range(x.size):
            scores = results[(i + 1) * _BLOCK : (i + 1) * _BLOCK + count]
            for j in range(x.size if curved else 0):
                outer[i, j] += dot(scores, results[(j + 1) * _BLOCK :])
    return value, gradient, outer


_climb = register_jitable(climber(_objective))
_CONTEXT = types.Tuple((types.int64, _MATRIX, types.int64, types.int64, types.boolean))


@compiled("the optimiser", _CONTEXT, types.float64[::1], _MATRIX, types.int64, types.float64)
def _climb_compiled(context: Any, x: Floats, box: Floats, limit: int, tolerance: float) -> Any:
    return _climb(context, x, box, limit, tolerance)


@compiled("the optimiser", _CONTEXT, types.float64[::1], types.boolean)
def _objective_compiled(context: Any, x: Floats, curved: bool) -> Any:
    return _objective(context, x, curved)


def _objective_on_threads(contexts: list[Any], x: Floats, curved: bool) -> tuple[Any, ...]:
    parts = map_threads(lambda context: _objective_compiled(context, x, curved), contexts)
    return tuple(map(sum, zip(*parts, strict=True)))


@compiled("the start values", _MATRIX)
def correlation(arguments: Floats) -> float:
    """Pearson's correlation of two rows, or 0 if there is none."""
    a, b, n = arguments[0], arguments[1], arguments.shape[1]
    spread = (dot(a, a) - total(a) ** 2 / n) * (dot(b, b) - total(b) ** 2 / n)
    return (dot(a, b) - total(a) * total(b) / n) / np.sqrt(spread) if 0 < spread < np.inf else 0.0


class FormulaFit:
    """Maximum likelihood for a formula that is a log-density.

    If it is `weighted`, its last input is a positive weight, by which it has been multiplied.
    """

    def __init__(
        self,
        formula: Formula,
        n_inputs: int,
        parameters: Sequence[Parameter],
        weighted: bool = False,
    ) -> None:
        self._space, self._weighted = SearchSpace(parameters), weighted
        shape = Shape(_Scored(formula, tuple(parameters)), n_inputs, len(parameters))
        self._kernel = value_kernel(shape)
        # Threads need the interpreter between evaluations, so a short formula needs more rows.
        with compile_lock:
            self._weight = min(sum(item.varying for item in ordered(shape.trace()[1])) / 1000, 1)

    def maximise(self, inputs: Floats, start: ArrayLike, tolerance: float = TOLERANCE) -> Optimum:
        """The estimate from C-ordered inputs of shape (inputs, rows)."""
        space = self._space
        parts = row_parts(inputs.shape[1], self._weight)
        contexts = [(self._kernel, inputs, p.start, p.stop, self._weighted) for p in parts]
        settings = (space.coordinates(start), space.box, _MOST_ITERATIONS, tolerance)
        if len(contexts) == 1:
            x, value, converged = _climb_compiled(contexts[0], *settings)
        else:
            with np.errstate(all="ignore"):  # trial points may overflow, and are then rejected
                x, value, converged = climber(_objective_on_threads)(contexts, *settings)
        return Optimum(space.values(x), float(value), converged)
