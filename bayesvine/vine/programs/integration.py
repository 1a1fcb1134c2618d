"""The conditional probability of a box, for many cases and many similar vines.

Where variables lie hidden between the given ones, it is the ratio of two integrals over them, with
and without the bounds.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from bayesvine.families import PairCopula
from bayesvine.families.cells.quadrants import Quadrants, has_quadrants
from bayesvine.families.family import Family
from bayesvine.families.rotation import argument_scales, reflections, reverses
from bayesvine.numerics.compiler.program import Builder, Program
from bayesvine.numerics.scales import LOGIT, Conversion
from bayesvine.support.arrays import Floats, Indices
from bayesvine.vine.edge import Variable
from bayesvine.vine.form import Form
from bayesvine.vine.programs.box_points import Noise, PointsByKind, batches
from bayesvine.vine.programs.boxes import Box

# From some cases and their logits, of shape (variables, cases, points), to each point's value.
Function = Callable[[Indices, Floats], Floats]

_MOST_CANCELLED = 1e-7  # a closed form that is a difference then keeps about seven digits


class Integral(NamedTuple):
    """A value for each case, and its standard error."""

    value: Floats
    error: Floats

    @classmethod
    def of(cls, blocks: Floats) -> "Integral":
        """From independent estimates of shape (cases, scramblings). One alone has no error."""
        if blocks.shape[1] == 1:
            return cls(blocks[:, 0], np.zeros(len(blocks)))
        size = np.abs(blocks).max(axis=1)
        size[size == 0] = 1.0  # dividing by it keeps squares from underflowing
        spread = (blocks / size[:, None]).std(axis=1, ddof=1)
        return cls(blocks.mean(axis=1), size * spread / blocks.shape[1] ** 0.5)


class Integrator:
    """Integrates one kind of question, under vines of any structure and families."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._points = PointsByKind(rng)

    def __call__(self, box: Box, noise: Noise, function: Function | None = None) -> Floats:
        """Each case's probability, or mean of a function times being inside, by scrambling.

        An exact result has one column.
        """
        if function is None and (exact := _closed_form(box)) is not None:
            return exact.reshape(-1, 1)
        inside, every = self._points[box], np.arange(box.n_cases)
        if function is None and inside.is_even:
            return np.exp(inside(box, every, np.full((inside.dim, 1, 1), 0.5))[0])
        anywhere = self._points[unbounded(box)] if inside.has_hidden else None
        uniform, estimates = noise.uniform(inside.dim), np.empty((every.size, noise.blocks))
        for cases in batches(every, uniform.shape[2]):
            own = box if cases.size == every.size else box.select(cases)
            log_weights, points = inside(own, cases, uniform, whole=function is not None)
            if anywhere is not None:
                log_totals = anywhere(unbounded(own), cases, uniform)[0]
                top = log_totals.max(axis=1, keepdims=True)
                log_weights, totals = log_weights - top, noise.split(np.exp(log_totals - top))
            weights = np.exp(log_weights)
            means = noise.split(weights * function(cases, points) if function else weights).mean(2)
            estimates[cases] = means if anywhere is None else ratio(means, totals.mean(axis=2))
        return estimates

    def union(self, box: Box, noise: Noise) -> Floats:
        """The same for passing any of the bounds. A sum, unlike 1 - P(none), loses no digits."""
        first, *others = (self(part, noise) for part in box.union())
        return sum(others, first)


def ratio(above: Floats, below: Floats) -> Floats:
    """The ratio of the means over scramblings, and to first order each one's departure from it."""
    total = below.mean(axis=-1, keepdims=True)
    return (above + above.mean(axis=-1, keepdims=True) * (1 - below / total)) / total


def first_tree_edge(form: Form, pair: Collection[Variable]) -> int | None:
    """The number of the edge that joins just these variables, if there is one."""
    for k, edge in enumerate(form.vine.edges[: form.vine.dim - 1] if len(pair) == 2 else ()):
        if edge.first in pair and edge.second in pair:
            return k
    return None


def _closed_form(box: Box) -> Floats | None:
    """The mass beyond one bound, or of a quadrant of an edge in the first tree."""
    bounds, vine = {**box.above, **box.below}, box.form.vine
    if box.given or box.params.ndim > 1 or len(bounds) < len(box.above) + len(box.below):
        return None
    k = first_tree_edge(box.form, bounds)
    if len(bounds) == 1 or (k is not None and not vine.edges[k].copula.values):
        first, *others = (expit(-x if v in box.above else x) for v, x in bounds.items())
        return np.asarray(first * others[0] if others else first)
    if k is None or not has_quadrants((edge := vine.edges[k]).copula.base):
        return None
    a, b = bounds[edge.first], bounds[edge.second]
    logits = np.empty((2, max(np.size(a), np.size(b))))
    logits[0], logits[1] = a, b
    if not np.isfinite(logits).all():
        return None
    params = box.params[box.form.param_slices[k]].tolist()
    sides = edge.first in box.above, edge.second in box.above
    mass, size = quadrant(edge.copula, params, logits, sides)
    return mass if (mass > _MOST_CANCELLED * size).all() else None


def quadrant(
    copula: PairCopula, params: Sequence[float], logits: Floats, above: tuple[bool, bool]
) -> tuple[Floats, Floats]:
    """The mass on these sides of points of shape (2, n), and the size of the terms it is from."""
    family, rotation = copula.base, copula.rotation
    if not family.parameters:
        mass = expit(np.where(np.array(above)[:, None], -logits, logits)).prod(axis=0)
        return mass, mass
    values = family.exchanged(params) if reverses(rotation) else params
    masses, (first, second) = (
        _quadrants(family, rotation).evaluate(logits, values),
        reflections(rotation),
    )
    at = 4 * (first ^ above[0]) + 2 * (second ^ above[1])
    return masses[at], masses[at + 1]


@cache
def _quadrants(family: Family, rotation: int) -> Program:
    """`Quadrants` of the unrotated family, from the logits of a rotated one."""
    builder = Builder(2, count := len(family.parameters))
    scales = enumerate(argument_scales(family, rotation))
    point = [
        k if scale is LOGIT else builder.call(Conversion(LOGIT, scale), [k])[0]
        for k, scale in scales
    ]
    return builder.build(builder.call(Quadrants(family), point, range(count), results=8))


def unbounded(box: Box) -> Box:
    """The same cases, with only their given values."""
    given = {v: np.broadcast_to(x, box.n_cases) for v, x in box.given.items()}
    return replace(box, above={}, below={}, given=given)
