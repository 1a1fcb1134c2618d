"""A vine's distribution function, by randomised quasi-Monte Carlo.

Each variable in turn is drawn below its bound, given those before it, and the estimate is the
mean product of the conditional probabilities of staying below. Unlike a count of draws in the
box, this integrand is smooth, and it resolves probabilities far below one over the points.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from bayesvine.numerics.elementary import log
from bayesvine.numerics.formula import Expr, maximum, where
from bayesvine.numerics.program import Program
from bayesvine.numerics.scales import LOGIT, UNIFORM, Conversion, convert
from bayesvine.numerics.sobol import sobol_points
from bayesvine.support.arrays import Floats
from bayesvine.support.errors import check_count
from bayesvine.support.seeds import Seed, generator
from bayesvine.vine.edge import HFUNC, Variable
from bayesvine.vine.form import Form
from bayesvine.vine.structure import drawing_edges, sampling_order
from bayesvine.vine.tables import copula_columns
from bayesvine.vine.transforms import innovation
from bayesvine.vine.vine import Vine
from bayesvine.vine.wiring import Wiring

SCRAMBLINGS = 16
_NUMBERS_AT_ONCE = 2**21


def cdf(vine: Vine, u: Any, *, points: int = 8192, seed: Seed = 0, error: bool = False) -> Any:
    """P(U <= u) for each row; with `error`, the pair of that and its standard error.

    The points are rounded up to a power of 2, and shared between independent scramblings of the
    Sobol sequence, whose spread gives the error. A pair-copula's own `cdf` needs none.
    """
    bounds = copula_columns(u, vine.variables, ends=True)
    points, rng = check_count("points", points, 2 * SCRAMBLINGS), generator(seed)
    values, errors = bounds.min(axis=0), np.zeros(bounds.shape[1])
    # The smallest bound is the answer already if it is 0, or if all the others are 1.
    (rows,) = np.nonzero((values > 0) & ((bounds < 1).sum(axis=0) > 1))
    if len(vine.edges) == 1:
        (edge,) = vine.edges
        values = edge.copula.cdf(*(bounds if edge.first == vine.variables[0] else bounds[::-1]))
    elif rows.size:
        estimates = _estimates(vine, bounds[:, rows], _sobol(vine.dim, points, rng))
        values[rows] = estimates.mean(axis=1)
        size = np.where(values[rows] > 0, values[rows], 1.0)  # so that squares do not underflow
        errors[rows] = size * (estimates / size[:, None]).std(axis=1, ddof=1) / SCRAMBLINGS**0.5
    return (values, errors) if error else values


def _sobol(dim: int, points: int, rng: np.random.Generator) -> Floats:
    """Points strictly inside the unit cube, of shape (dim, points), a scrambling after another."""
    count = 2 ** math.ceil(math.log2(points / SCRAMBLINGS))
    return sobol_points(dim, count, rng.integers(2**63, size=SCRAMBLINGS))


def _estimates(vine: Vine, bounds: Floats, noise: Floats) -> Floats:
    """One estimate per row and scrambling."""
    dim, points = noise.shape
    estimates = np.empty((bounds.shape[1], SCRAMBLINGS))
    batch = max(1, _NUMBERS_AT_ONCE // noise.size)
    # Starting with the tightest bound leaves the least to chance.
    tightest = bounds.argmin(axis=0)
    for first in np.unique(tightest):
        program = _log_integrand(vine.form, vine.variables[first])
        (own,) = np.nonzero(tightest == first)
        for rows in np.split(own, range(batch, own.size, batch)):
            inputs = np.empty((2 * dim, rows.size, points))
            inputs[:dim], inputs[dim:] = bounds[:, rows, None], noise[:, None]
            products = np.exp(program.evaluate(inputs.reshape(2 * dim, -1), vine.params))
            estimates[rows] = products.reshape(rows.size, SCRAMBLINGS, -1).mean(axis=2)
    return estimates


def _finite_logit(bound: Expr) -> Expr:
    """A bound of 1 gets a stand-in, whose results `_below` ignores."""
    return where(bound < 1, convert(bound, UNIFORM, LOGIT), 0.0)


def _below(limit: Expr, bound: Expr, noise: Expr) -> tuple[Expr, Expr]:
    """The log-probability of being below a logit, and a logit drawn from there."""
    # Past this the probability is exactly 0 anyway, and later steps should see a finite draw.
    tails = LOGIT.tails(where(bound < 1, maximum(limit, -800.0), math.inf))
    return tails.log_p, tails.log_p + log(noise) - log(tails.q + tails.p * (1 - noise))


@lru_cache(maxsize=64)
def _log_integrand(form: Form, first: Variable) -> Program:
    """The inputs are each variable's bound, then uniform noise in the order of drawing."""
    vine, order = form.vine, sampling_order(form.vine, [first])
    assert order is not None  # any single variable can be drawn first
    wiring = Wiring(vine, 2 * vine.dim)
    builder, position = wiring.builder, {v: k for k, v in enumerate(vine.variables)}
    total = builder.new_slot()
    for noise, (variable, edges) in enumerate(drawing_edges(vine, order).items(), start=vine.dim):
        inputs = [_limit(wiring, vine, position[variable], edges), position[variable], noise]
        (drawn,) = builder.call(_below, inputs, total=total)
        wiring.put(innovation(vine, variable, edges), LOGIT, drawn)
        for k, side in reversed(edges) if variable != order[-1] else ():
            wiring.invert(k, side)
    return builder.build([total])


def _limit(wiring: Wiring, vine: Vine, bound: int, edges: list[tuple[int, int]]) -> int:
    """The slot of the logit that a variable is below its bound, given those drawn before it."""
    builder = wiring.builder
    (slot,), scale = builder.call(_finite_logit, [bound]), LOGIT
    for k, side in edges:
        edge, params = vine.edges[k], range(len(vine.parameters))[vine.param_slices[k]]
        if not params:
            continue
        scales = edge.copula.scales
        if scale is not scales[side]:
            (slot,) = builder.call(Conversion(scale, scales[side]), [slot])
        other = wiring.get(edge.arguments[1 - side], scales[1 - side])
        inputs = [other, slot] if side else [slot, other]
        (slot,), scale = (
            builder.call(edge.copula.formula(HFUNC[side]), inputs, params),
            scales[side],
        )
    return slot if scale is LOGIT else builder.call(Conversion(scale, LOGIT), [slot])[0]
