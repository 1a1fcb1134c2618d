"""Maximising a log-likelihood in a box.

The outer product of the rows' scores gives the first curvature, so units do not matter, and
BFGS updates refine it. The same code runs compiled for one formula, where a Python loop would
cost more than the arithmetic, and interpreted for large models.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload, register_jitable

from bayesvine.numerics.interval import Parameter, SearchSpace
from bayesvine.support.arrays import Floats

# The search ends when the next step is this many squared standard errors long.
TOLERANCE = 1e-11


class Optimum(NamedTuple):
    """Where a search ended."""

    values: Floats
    maximum: float
    converged: bool


def _solve(matrix: Floats, vector: Floats) -> Floats:
    return np.linalg.solve(matrix, vector)


@overload(_solve)
def _solve_small(matrix, vector):  # type: ignore[no-untyped-def]  # Numba matches the signatures
    def eliminate(matrix, vector):  # type: ignore[no-untyped-def]
        for i in range(vector.size):
            for j in range(vector.size):
                if j != i:
                    factor = matrix[j, i] / matrix[i, i]
                    vector[j] -= factor * vector[i]
                    for k in range(vector.size):
                        matrix[j, k] -= factor * matrix[i, k]
        for i in range(vector.size):
            vector[i] /= matrix[i, i]
        return vector

    return eliminate


@register_jitable
def _direction(x: Floats, gradient: Floats, curvature: Floats, box: Floats) -> Floats:
    """Newton's step in the coordinates that are not pressed against the box."""
    held = np.zeros(x.size)
    step = gradient
    for attempt in range(x.size + 1):
        n_held = held.sum()
        for i in range(x.size):
            if (x[i] <= box[0, i] and step[i] < 0) or (x[i] >= box[1, i] and step[i] > 0):
                held[i] = 1.0
        if attempt and held.sum() == n_held:
            break
        system = np.outer(1 - held, 1 - held) * curvature
        for i in range(x.size):
            # The ridge tames directions that the data says nothing about.
            system[i, i] += held[i] + 1e-12 * curvature[i, i] + 1e-8 / box[2, i] ** 2 + 1e-300
        step = _solve(system, gradient * (1 - held))
    return step


@register_jitable
def _updated(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update, damped as Powell proposed so that it stays positive definite."""
    image = np.empty(step.size)
    for i in range(step.size):
        image[i] = (curvature[i] * step).sum()
    expected, observed = (image * step).sum(), (change * step).sum()
    if not expected > 0:
        return curvature
    share = 1.0 if observed >= 0.2 * expected else 0.8 * expected / (expected - observed)
    change = share * change + (1 - share) * image
    gain = np.outer(change, change / (change * step).sum())
    return curvature + gain - np.outer(image, image / expected)


def climber(objective: Callable[..., Any]) -> Callable[..., Any]:
    """The search, for ``objective(context, x, curved) -> (value, gradient, outer product)``."""

    def climb(
        context: Any, x: Floats, box: Floats, limit: int, tolerance: float
    ) -> tuple[Floats, float, bool]:
        value, gradient, curvature = objective(context, x, x.size > 0)
        fresh = True
        for _ in range(limit):
            direction = _direction(x, gradient, curvature, box)
            decrement = (gradient * direction).sum()
            if not np.isfinite(value + decrement):
                break
            if abs(decrement) < tolerance:
                return np.minimum(np.maximum(x + direction, box[0]), box[1]), value, True
            length = 1 / max(1.0, (np.abs(direction) / box[2]).max())
            accepted = False
            for _ in range(30):
                trial = np.minimum(np.maximum(x + length * direction, box[0]), box[1])
                reached, slope, _outer = objective(context, trial, x.size < 0)
                wanted = 1e-4 * (gradient * (trial - x)).sum() - 1e-11 * (10 + abs(value))
                accepted = reached - value >= wanted and np.isfinite(slope.sum())
                if accepted:
                    break
                length *= 0.3
            if accepted:
                curvature = _updated(curvature, trial - x, gradient - slope)
                x, value, gradient, fresh = trial, reached, slope, False
            elif fresh:
                break
            else:
                value, gradient, curvature = objective(context, x, x.size > 0)
                fresh = True
        return x, value, False

    return climb


def maximise(
    objective: Callable[[Floats], tuple[float, Floats]],
    outer_product: Callable[[Floats], Floats],
    parameters: Sequence[Parameter],
    start: Floats,
    *,
    max_iterations: int = 1000,
) -> Optimum:
    """Maximise a function that returns its value and gradient.

    `outer_product` gives the sum over the rows of the scores' outer products, or any other
    positive semi-definite guess at the negative Hessian.
    """
    space = SearchSpace(parameters)

    def in_coordinates(_context: None, x: Floats, curved: bool) -> tuple[float, Floats, Any]:
        values = space.values(x)
        slopes = space.slopes(values)
        value, gradient = objective(values)
        curvature = outer_product(values) * np.outer(slopes, slopes) if curved else None
        return value, gradient * slopes, curvature

    if not parameters:
        return Optimum(start, objective(start)[0], True)
    with np.errstate(all="ignore"):  # trial points may overflow; the line search rejects them
        x, value, converged = climber(in_coordinates)(
            None, space.coordinates(start), space.box, max_iterations, TOLERANCE
        )
    return Optimum(space.values(x), float(value), converged)
