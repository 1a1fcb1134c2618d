"""Drawing from a vine with some variables held at given values.

The variables are drawn in an order that reaches the given ones as early as the structure allows.
Any that must be drawn before the last given one are *hidden*: the given values say something about
them, so they come from the particle sampler. All later ones are drawn exactly.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from bayesvine.numerics.program import Program
from bayesvine.numerics.scales import LOGIT, NORMAL, rescale
from bayesvine.numerics.sweep import Floats
from bayesvine.support.errors import unknown, warn
from bayesvine.vine import particles
from bayesvine.vine.edge import Variable
from bayesvine.vine.form import Form
from bayesvine.vine.particles import Indices, Mixing, State
from bayesvine.vine.structure import drawing_edges, sampling_order
from bayesvine.vine.transforms import conditional_program
from bayesvine.vine.vine import Vine
from bayesvine.vine.wiring import Wiring, marginal

_PARTICLES_AT_ONCE = 2**16
_FEWEST_PARTICLES, _AMPLE_PARTICLES = 64, 4096  # for each distinct condition
_FEWEST_CHAINS = 1024  # in a batch, to tell whether they mix


def simulate_given(
    vine: Vine,
    n: int,
    given: Mapping[Variable, ArrayLike],
    rng: np.random.Generator,
    params: Floats | None = None,
) -> Floats:
    """The draws of `draw_given`, alone."""
    return draw_given(vine, n, given, rng, params)[0]


def draw_given(
    vine: Vine,
    n: int,
    given: Mapping[Variable, ArrayLike],
    rng: np.random.Generator,
    params: Floats | None = None,
) -> tuple[Floats, Mixing]:
    """Logits of shape (variables, n), and how well they mixed. Poor mixing gives a warning.

    `given` holds logits, one or n for each variable. `params` has the shape (p,) or (p, n).
    """
    held = _held_logits(vine, n, given)
    values = vine.params if params is None else np.asarray(params, dtype=float)
    route = _route(vine.form, frozenset(given))
    logits, mixing = rng.logistic(size=(vine.dim, n)), Mixing()
    logits[route.given] = held
    if route.hidden and n:
        logits[route.hidden], mixing = _draw_hidden(route, held, values, rng)
    if mixing.poor:
        warn(
            f"the conditional draws mixed poorly: their means may be off by {mixing.error:.2f} "
            f"standard deviations ({mixing}). Ask for more draws of each condition, or use a vine "
            "whose first trees join the given variables to each other, which makes them exact"
        )
    program = conditional_program(vine, route.order, route.given + route.hidden)
    return program.evaluate(logits, values)[:-1], mixing


def _held_logits(vine: Vine, n: int, given: Mapping[Variable, ArrayLike]) -> Floats:
    """The given values in the order of the vine's variables, of shape (given, n)."""
    for variable, logit in given.items():
        if variable not in vine.variables:
            raise unknown("variable", variable, vine.variables)
        if not np.isfinite(logit).all():
            raise ValueError(f"the given {variable!r} must be strictly inside its range")
    rows = [np.broadcast_to(given[v], n) for v in vine.variables if v in given]
    return np.array(rows, dtype=float).reshape(len(given), n)


@dataclass(frozen=True, eq=False)
class _Route:
    """An order of drawing, with the positions of the given and the hidden variables."""

    vine: Vine
    order: tuple[Variable, ...]
    given: list[int]
    hidden: list[int]


@lru_cache(maxsize=32)
def _route(form: Form, given: frozenset[Variable]) -> _Route:
    vine = form.vine
    order, leading = sampling_order(vine, given), set(given)
    if order is None:
        leading = _smallest_vine(vine, given)
        early, late = _earliest_order(vine, given), sampling_order(vine, leading)
        assert late is not None
        order = (*(v for v in early if v in leading), *late[len(leading) :])
    held = [k for k, v in enumerate(vine.variables) if v in given]
    hidden = [k for k, v in enumerate(vine.variables) if v in leading and v not in given]
    return _Route(vine, order, held, hidden)


def _smallest_vine(vine: Vine, given: frozenset[Variable]) -> set[Variable]:
    """The fewest variables that include the given ones and form a vine by themselves."""
    kept, edges = set(vine.variables), list(vine.edges)
    while True:
        needed = given.union(*(edge.given for edge in edges))
        degrees = Counter(v for edge in edges for v in (edge.first, edge.second))
        leaves = {v for v in kept - needed if degrees[v] <= vine.n_trees}
        if not leaves:
            return kept
        kept -= leaves
        edges = [edge for edge in edges if edge.first in kept and edge.second in kept]


def _earliest_order(vine: Vine, given: frozenset[Variable]) -> tuple[Variable, ...]:
    """An order that starts with as many given variables as one pass over them finds."""
    first: list[Variable] = []
    best = vine.order
    for variable in (v for v in vine.order if v in given):
        if order := sampling_order(vine, [*first, variable]):
            first, best = [*first, variable], order
    return best


def _draw_hidden(
    route: _Route, held: Floats, params: Floats, rng: np.random.Generator
) -> tuple[Floats, Mixing]:
    """The hidden variables' logits. Rows with the same condition share one set of particles."""
    conditions = np.concatenate([held, params]) if params.ndim == 2 else held
    rows, counts = _group(conditions)
    starts = counts.cumsum() - counts
    scores, reports = np.empty((len(route.hidden), held.shape[1])), []
    for batch, size in _batches(counts, len(route.hidden)):
        leaders = rows[starts[batch]]
        own_params = params[:, leaders] if params.ndim == 2 else params
        targets = _Targets(route, held[:, leaders], own_params)
        chains = max(int(counts[batch].max()), math.ceil(_FEWEST_CHAINS / batch.size))
        points, mixing = particles.sample(targets, targets.prior_draws(size, rng), chains, rng)
        target, chain = np.nonzero(np.arange(chains) < counts[batch, None])
        scores[:, rows[starts[batch][target] + chain]] = points[target, :, chain].T
        reports.append(mixing)
    return rescale(scores, NORMAL, LOGIT), Mixing.worst(reports)


def _group(conditions: Floats) -> tuple[Indices, Indices]:
    """The rows in an order that puts equal conditions together, and the size of each group."""
    rows = np.lexsort(conditions)
    changes = (np.diff(conditions[:, rows]) != 0).any(axis=0)
    return rows, np.diff(np.flatnonzero([True, *changes, True]))


def _batches(counts: Indices, dimensions: int) -> Iterator[tuple[Indices, int]]:
    """Groups of about the same size, and the number of particles for each of them."""
    affordable = max(_PARTICLES_AT_ONCE // counts.size, _FEWEST_PARTICLES, 16 * dimensions)
    classes = np.ceil(np.log2(counts))
    for size_class in np.unique(classes):
        (groups,) = np.nonzero(classes == size_class)
        wanted = max(int(counts[groups].max()), min(affordable, _AMPLE_PARTICLES))
        size = min(wanted, _PARTICLES_AT_ONCE)
        n_batches = min(math.ceil(groups.size * size / _PARTICLES_AT_ONCE), groups.size)
        for batch in np.array_split(groups, n_batches):
            yield batch, size


class _Targets:
    """The hidden variables' normal scores, under each of several conditions.

    Strong dependence of any family is close to linear in normal scores, which suits the moves.
    """

    def __init__(self, route: _Route, held: Floats, params: Floats) -> None:
        self._route, self._held, self._params = route, held, params
        self._held_scores = rescale(held, LOGIT, NORMAL)
        self._program = _split_density(route)

    def prior_draws(self, size: int, rng: np.random.Generator) -> Floats:
        """Each hidden variable given only those before it, whatever the later given ones say."""
        route, every = self._route, np.arange(self._held.shape[1])
        logits = rng.logistic(size=(route.vine.dim, every.size * size))
        logits[route.given] = self._held.repeat(size, axis=1)
        program = conditional_program(route.vine, route.order, route.given)
        drawn = program.evaluate(logits, self._params_for(every, size))[route.hidden]
        return rescale(drawn, LOGIT, NORMAL).reshape(-1, every.size, size).swapaxes(0, 1)

    def __call__(self, which: Indices, points: Floats, powers: Floats) -> State:
        n_targets, dimensions, size = points.shape
        inputs = np.empty((dimensions + len(self._held), n_targets, size))
        inputs[:dimensions] = points.swapaxes(0, 1)
        inputs[dimensions:] = self._held_scores[:, which, None]
        run = self._program.pullback(
            inputs.reshape(len(inputs), -1),
            self._params_for(which, size),
            np.array([np.ones(n_targets), powers]).repeat(size, axis=1),
            keep_outputs=True,
            in_inputs=True,
        )
        log_prior, log_likelihood = run.outputs.reshape(2, n_targets, size)
        log_density = log_prior + powers[:, None] * log_likelihood - 0.5 * (points**2).sum(axis=1)
        gradient = run.inputs.reshape(inputs.shape)[:dimensions].swapaxes(0, 1) - points
        return State(points, log_density, gradient, log_likelihood)

    def _params_for(self, which: Indices, size: int) -> Floats:
        by_row = self._params.ndim == 2
        return self._params[:, which].repeat(size, axis=1) if by_row else self._params


@lru_cache(maxsize=32)
def _split_density(route: _Route) -> Program:
    """From the hidden, then the given normal scores, to the log-density that each kind adds."""
    vine, positions = route.vine, route.hidden + route.given
    wiring, drawing = Wiring(vine, len(positions)), drawing_edges(vine, route.order)
    totals = wiring.builder.new_slot(), wiring.builder.new_slot()
    slots = {vine.variables[k]: slot for slot, k in enumerate(positions)}
    for variable in route.order[: len(positions)]:
        wiring.put(marginal(variable), NORMAL, slots[variable])
        for k, _ in drawing[variable]:
            wiring.add_density(k, totals[slots[variable] >= len(route.hidden)])
    return wiring.builder.build(totals)
