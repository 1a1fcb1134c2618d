"""Weighted points in a box, whose mean weight is the box's probability under a vine.

Each variable in turn is drawn inside its bounds, given those before it, and the weight collects
the probabilities of those bounds (Genz's separation of variables). Unlike a count of draws, this
integrand is smooth, and a rare event is about as accurate as a common one. All values are logits.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayesvine.numerics.compiler.formula import Expr, maximum, minimum, where
from bayesvine.numerics.compiler.program import Program
from bayesvine.numerics.scales import LOGIT, UNIFORM, Conversion
from bayesvine.numerics.sobol import sobol_points
from bayesvine.numerics.special.elementary import expm1, log, log1p, logaddexp
from bayesvine.support.arrays import Floats
from bayesvine.vine.edge import HFUNC, Variable
from bayesvine.vine.form import Form
from bayesvine.vine.programs.transforms import innovation
from bayesvine.vine.programs.wiring import Wiring, marginal
from bayesvine.vine.structure import drawing_edges, sampling_order

Logits = Mapping[Variable, ArrayLike]
_FAR = 800.0  # past this logit a probability is exactly 0, and later steps should see a finite draw


class Box(NamedTuple):
    """Bounds, and values to hold. Each is an array that broadcasts against the points."""

    above: Logits
    below: Logits
    given: Logits


class Weighted(NamedTuple):
    """Each point's log-probability of the bounds, log-density of the given values, and logits."""

    log_mass: Floats
    log_density: Floats
    points: Floats


def sobol_blocks(dim: int, points: int, blocks: int, rng: np.random.Generator) -> Floats:
    """Noise for at least so many points, in independent scramblings whose spread is the error."""
    count = 2 ** math.ceil(math.log2(points / blocks))
    return sobol_points(dim, count, rng.integers(2**63, size=blocks))


@lru_cache(maxsize=64)
def box_order(form: Form, given: tuple, bounded: tuple) -> tuple:
    """An order that starts with the given variables, then takes the bounded ones while it can."""
    order, placed = sampling_order(form.vine, given), len(given)
    assert order is not None
    for variable in bounded:
        if later := sampling_order(form.vine, [*order[:placed], variable]):
            order, placed = (*order[:placed], variable, *later[placed + 1 :]), placed + 1
    return order


def weigh(
    form: Form, params: Floats, order: tuple, box: Box, noise: Floats, *, keep_points: bool = False
) -> Weighted:
    """One point for each column of uniform `noise`, which has a row for each variable not given."""
    columns = [*noise, *(logits for part in box for logits in part.values())]
    inputs = np.empty((len(columns), *np.broadcast_shapes(*map(np.shape, columns))))
    for row, column in zip(inputs, columns, strict=True):
        row[...] = column
    program = _integrand(form, order, tuple(map(tuple, box)), keep_points)
    outputs = program.evaluate(inputs.reshape(len(inputs), -1), params)
    outputs = outputs.reshape(-1, *inputs.shape[1:])
    return Weighted(outputs[0], outputs[1], outputs[2:])


@lru_cache(maxsize=64)
def _integrand(form: Form, order: tuple, keys: tuple[tuple, ...], keep_points: bool) -> Program:
    """The inputs are noise in the order of drawing, then the entries of a `Box` with these keys."""
    vine, n_noise = form.vine, len(order) - len(keys[2])
    slots = iter(range(n_inputs := n_noise + sum(map(len, keys))))
    noise = {variable: next(slots) for variable in order if variable not in keys[2]}
    above, below, given = ({variable: next(slots) for variable in part} for part in keys)
    wiring, waiting = Wiring(vine, n_inputs), {*above, *below, *given}
    builder = wiring.builder
    mass, density = builder.new_slot(), builder.new_slot()
    for variable, edges in drawing_edges(vine, order).items():
        waiting.discard(variable)
        if variable in given:
            wiring.put(marginal(variable), LOGIT, given[variable])
            for k, _ in edges:
                wiring.add_density(k, density)
            continue
        scale, drawn = UNIFORM, noise[variable]
        bounds = [part[variable] for part in (above, below) if variable in part]
        if inputs := [slot for end in bounds for slot in (_limit(wiring, form, end, edges), end)]:
            squeeze = _between if len(inputs) == 4 else _above if variable in above else _below
            scale, (drawn,) = LOGIT, builder.call(squeeze, [*inputs, drawn], total=mass)
        if not (waiting or keep_points):
            break
        wiring.put(innovation(vine, variable, edges), scale, drawn)
        for k, side in reversed(edges):
            wiring.invert(k, side)
    points = [wiring.get(marginal(v), LOGIT) for v in vine.variables if keep_points]
    return builder.build([mass, density, *points])


def _limit(wiring: Wiring, form: Form, bound: int, edges: list[tuple[int, int]]) -> int:
    """The slot of the logit that a variable is below a bound, given those drawn before it."""
    builder = wiring.builder
    (slot,), scale = builder.call(_finite, [bound]), LOGIT
    for k, side in edges:
        edge, params = form.vine.edges[k], range(len(form.parameters))[form.param_slices[k]]
        if not params:
            continue
        scales = edge.copula.scales
        if scale is not scales[side]:
            (slot,) = builder.call(Conversion(scale, scales[side]), [slot])
        other = wiring.get(edge.arguments[1 - side], scales[1 - side])
        inputs, scale = [other, slot] if side else [slot, other], scales[side]
        (slot,) = builder.call(edge.copula.formula(HFUNC[side]), inputs, params)
    return slot if scale is LOGIT else builder.call(Conversion(scale, LOGIT), [slot])[0]


def _finite(bound: Expr) -> Expr:
    """An infinite bound gets a stand-in, whose limit `_end` ignores."""
    return where(abs(bound) < math.inf, bound, 0.0)


def _end(limit: Expr, bound: Expr) -> Expr:
    return where(abs(bound) < math.inf, limit, bound)


def _below(limit: Expr, bound: Expr, noise: Expr) -> tuple[Expr, Expr]:
    """The log-probability of being below a limit, and a logit drawn from there."""
    tails = LOGIT.tails(maximum(_end(limit, bound), -_FAR))
    return tails.log_p, tails.log_p + log(noise) - log(tails.q + tails.p * (1 - noise))


def _above(limit: Expr, bound: Expr, noise: Expr) -> tuple[Expr, Expr]:
    log_mass, drawn = _below(-limit, -bound, 1 - noise)
    return log_mass, -drawn


def _between(low: Expr, above: Expr, high: Expr, below: Expr, noise: Expr) -> tuple[Expr, Expr]:
    low, high = minimum(_end(low, above), _FAR), maximum(_end(high, below), -_FAR)
    start, stop, rest, share = LOGIT.tails(low), LOGIT.tails(high), log1p(-noise), log(noise)
    log_p = logaddexp(start.log_p + rest, stop.log_p + share)
    log_q = logaddexp(start.log_q + rest, stop.log_q + share)
    return stop.log_p + start.log_q + log(-expm1(minimum(low - high, 0.0))), log_p - log_q
