"""A posterior's log-density and gradient in one call of compiled code.

The model, the data and the priors are all arguments, so one cached function serves every
posterior, and sampling starts without compiling a graph.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import types
from numba.extending import register_jitable

from bayesvine.bayes.by_parameter import ByParameter
from bayesvine.bayes.calibration import Adjustment
from bayesvine.bayes.coordinates import Coordinates, FromFree
from bayesvine.bayes.joint_prior import JointPrior, LogPrior
from bayesvine.estimators.problem import Problem
from bayesvine.margins import MarginalTransform
from bayesvine.numerics.derivative import derivatives
from bayesvine.numerics.formula import Expr
from bayesvine.numerics.linking import N_OUTPUTS, N_PARAMS, record, run_backward, run_forward
from bayesvine.numerics.native import compiled
from bayesvine.numerics.plan import Mode
from bayesvine.numerics.program import Program
from bayesvine.numerics.sweep import copy_into
from bayesvine.support.arrays import Floats

_LOG_PRIOR, _SEARCH, _QUANTITY, _LOG_PRIOR_SLOPE, _SEARCH_SLOPE, _QUANTITY_SLOPE = range(6)


@dataclass(frozen=True)
class _FreePrior:
    """The six results named above, as functions of a free coordinate."""

    from_free: FromFree
    log_prior: LogPrior

    def __call__(self, free: Expr, *constants: Expr) -> list[Expr]:
        value, log_slope, search = self.from_free(free, *constants[:3])
        density, quantity = self.log_prior(value, *constants[3:])
        results = [density + log_slope, search, quantity]
        return results + derivatives(results, free)


class LogPosterior:
    """Called on whitened coordinates, it gives the log-density and its gradient.

    Threads can share it, but it holds addresses and cannot go to another process.
    """

    def __init__(
        self, problem: Problem, prior: JointPrior, coordinates: Coordinates, adjustment: Adjustment
    ) -> None:
        formulas = [
            _FreePrior(FromFree(interval), LogPrior(term.quantity.formula))
            for interval, term in zip(coordinates.intervals, prior.terms, strict=True)
        ]
        free_prior = ByParameter.of(formulas, np.hstack([coordinates.bends, prior.constants]), 6)
        self._arguments = (
            _floats(coordinates.origin, coordinates.factor),
            _stage(free_prior),
            _floats(adjustment.offset, adjustment.matrix),
            _stage(adjustment.values_and_slopes),
            *_likelihood_arguments(problem),
        )
        self._function = _log_posterior.dispatcher
        self._from_pymc = prior.from_pymc
        self._pymc_part = prior.pymc_part() if prior.from_pymc.size else None
        self._pymc_factor = coordinates.factor[prior.from_pymc]

    def __call__(self, whitened: Floats) -> tuple[float, Floats]:
        """The value is -inf wherever it or the gradient is not finite."""
        value, gradient, results = self._function(whitened, *self._arguments)
        if self._pymc_part is None or value == -np.inf:
            return value, gradient
        extra, slopes = self._pymc_part(results[_QUANTITY][self._from_pymc])
        slopes = slopes * results[_QUANTITY_SLOPE][self._from_pymc]
        return value + float(extra), gradient + slopes @ self._pymc_factor


def _floats(*arrays: Floats) -> tuple[Floats, ...]:
    return tuple(np.array(array, dtype=float, order="C") for array in arrays)


def _stage(step: ByParameter) -> tuple[Any, Floats]:
    return record(step.program, Mode()), np.ascontiguousarray(step.table)


def _likelihood_arguments(problem: Problem) -> tuple[Any, Any]:
    """What the vine needs, and what the margins need: nothing, if none has a free parameter."""
    density, nothing = problem.vine.density, np.empty((0, 0))
    weights = np.ones((1, problem.nobs))
    margins: tuple[Any, ...]
    if not problem.margins or not problem.margin_parameters:
        inputs = density.prepare(*problem.copula_data(problem.margins))
        none = np.empty(0, dtype=np.int64)
        margins = (none, none, nothing, nothing, nothing.astype(np.uint32), np.empty(0), none)
        return (_backward(density.body, False), *_floats(inputs, weights)), margins
    transform = MarginalTransform(problem.margins, problem.columns, density.sources)
    positions = transform.positions[[variable for variable, _ in density.sources]]
    margins = (
        record(transform.program, Mode()),
        _backward(transform.program, False),
        *_floats(transform.distinct, transform.counts),
        np.array(positions, dtype=np.uint32, order="C"),
        *_floats(transform.all_values),
        transform.free.astype(np.int64),
    )
    return (_backward(density.body, True), nothing, weights), margins


def _backward(program: Program, in_inputs: bool) -> Any:
    return record(program, Mode(backward=True, in_inputs=in_inputs))


@register_jitable(fastmath={"reassoc"})
def _affine(offset: Floats, matrix: Floats, vector: Floats) -> Floats:
    result = np.empty(offset.size)
    for i in range(offset.size):
        total = 0.0
        for j in range(vector.size):
            total += matrix[i, j] * vector[j]
        result[i] = offset[i] + total
    return result


@register_jitable
def _pulled_back(matrix: Floats, gradient: Floats) -> Floats:
    result = np.zeros(gradient.size)
    for i in range(gradient.size):
        for j in range(gradient.size):
            result[j] += gradient[i] * matrix[i, j]
    return result


@register_jitable
def _by_parameter(stage: Any, values: Floats) -> Floats:
    numbers, table = stage
    inputs = np.empty((1 + len(table), values.size))
    copy_into(inputs[0], values)
    for k in range(len(table)):
        copy_into(inputs[1 + k], table[k])
    results = np.empty((numbers[N_OUTPUTS], values.size))
    run_forward(numbers, inputs, np.empty((0, 1)), results)
    return results


@register_jitable
def _log_likelihood(vine: Any, margins: Any, values: Floats, gradient: Floats) -> float:
    """The value. The gradient is written to the last argument."""
    body, inputs, weights = vine
    forward, backward, distinct, counts, positions, all_values, free = margins
    n_copula, unused = body[N_PARAMS], np.empty((0, 0))
    theta, in_theta = values[:n_copula][:, None], gradient[:n_copula][:, None]
    if not free.size:
        return run_backward(body, inputs, theta, weights, unused, unused, in_theta)

    # The margins run on each column's distinct values: log-densities first, then the sources.
    alpha, dim = np.empty((all_values.size, 1)), len(distinct)
    copy_into(alpha[:, 0], all_values)
    for k in range(free.size):
        alpha[free[k], 0] = values[n_copula + k]
    outputs = np.empty((forward[N_OUTPUTS], distinct.shape[1]))
    run_forward(forward, distinct, alpha, outputs)
    inputs, in_inputs = np.empty(positions.shape), np.empty(positions.shape)
    for k in range(len(positions)):
        for row in range(positions.shape[1]):
            inputs[k, row] = outputs[dim + k, positions[k, row]]
    value = run_backward(body, inputs, theta, weights, unused, in_inputs, in_theta)

    in_outputs, in_alpha = np.zeros(outputs.shape), np.zeros(alpha.shape)
    for k in range(dim):
        for row in range(distinct.shape[1]):
            value += counts[k, row] * outputs[k, row]
            in_outputs[k, row] = counts[k, row]
    for k in range(len(positions)):
        for row in range(positions.shape[1]):
            in_outputs[dim + k, positions[k, row]] += in_inputs[k, row]
    run_backward(backward, distinct, alpha, in_outputs, unused, unused, in_alpha)
    for k in range(free.size):
        gradient[n_copula + k] = in_alpha[free[k], 0]
    return value


_VECTOR, _MATRIX, _INTEGERS = types.float64[::1], types.float64[:, ::1], types.int64[::1]
_AFFINE, _STAGE = types.Tuple([_VECTOR, _MATRIX]), types.Tuple([_INTEGERS, _MATRIX])


@compiled(
    "the posterior's density",
    _VECTOR,
    *[_AFFINE, _STAGE] * 2,
    types.Tuple([_INTEGERS, _MATRIX, _MATRIX]),
    types.Tuple([*[_INTEGERS] * 2, *[_MATRIX] * 2, types.uint32[:, ::1], _VECTOR, _INTEGERS]),
)
def _log_posterior(
    whitened: Floats,
    whitening: Any,
    prior: Any,
    adjustment: Any,
    natural: Any,
    vine: Any,
    margins: Any,
) -> tuple[float, Floats, Floats]:
    results = _by_parameter(prior, _affine(whitening[0], whitening[1], whitened))
    adjusted = _by_parameter(natural, _affine(adjustment[0], adjustment[1], results[_SEARCH]))
    gradient = np.zeros(whitened.size)
    value = _log_likelihood(vine, margins, adjusted[0], gradient)
    for k in range(gradient.size):
        gradient[k] *= adjusted[1, k]
    gradient = _pulled_back(adjustment[1], gradient)
    for k in range(gradient.size):
        gradient[k] = gradient[k] * results[_SEARCH_SLOPE, k] + results[_LOG_PRIOR_SLOPE, k]
        value += results[_LOG_PRIOR, k] + 0.0 * gradient[k]  # NaN unless the gradient is finite
    return value if np.isfinite(value) else -np.inf, _pulled_back(whitening[1], gradient), results
