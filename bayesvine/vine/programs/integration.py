"""The conditional probability of a box, for many cases and many similar models at once.

Where variables lie hidden between the given ones, it is the ratio of two integrals over them, with
and without the bounds. Their weights, and those of a very rare box, can rest on a few points. The
noise is then moved to where the particle sampler finds the weight, once for all the models.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesvine.numerics.scales import LOGIT, NORMAL, UNIFORM, Scale, rescale
from bayesvine.support.arrays import Floats, Indices
from bayesvine.vine.conditional import particles
from bayesvine.vine.conditional.tempering import paths_in_noise
from bayesvine.vine.edge import Variable
from bayesvine.vine.programs.boxes import Box, box_order, sobol_blocks, weigh
from bayesvine.vine.programs.integrand import Variables

_POINTS_AT_ONCE = 2**16
_PARTICLES = 128, 1024  # for each case, if there are many and if there are few
_EVEN = 0.5  # the effective share of the points from which moving them gains nothing
_WIDTH = 0.6  # of logistic noise, whose variance is then a little above 1

# From some cases and their logits, of shape (variables, cases, points), to each point's value.
Function = Callable[[Indices, Floats], Floats]


class Integrator:
    """Integrates boxes that are like `centre`, but for their numbers and the vine's families.

    All of them get the same points, so that the noise does not widen the spread of their results.
    """

    def __init__(self, centre: Box, points: int, blocks: int, rng: np.random.Generator) -> None:
        route, self._blocks = centre.route, blocks
        self._order = box_order(route, _tightest_first(centre))
        noise = sobol_blocks(len(self._order), points, blocks, rng)[len(centre.given) :]
        self._inside = _Points(centre, self._order, noise, rng)
        self._anywhere = None
        if route.hidden:
            self._anywhere = _Points(_unbounded(centre), self._order, noise, rng)

    def __call__(self, box: Box, function: Function | None = None) -> Floats:
        """Each case's probability, or mean of a function times being inside, by scrambling."""
        estimates = np.empty((box.n_cases, self._blocks))
        for cases in _batches(np.arange(box.n_cases), self._inside.size):
            own = box if cases.size == box.n_cases else box.select(cases)
            log_weights, points = self._inside(own, cases, whole=function is not None)
            if self._anywhere is not None:
                log_totals = self._anywhere(_unbounded(own), cases)[0]
                top = log_totals.max(axis=1, keepdims=True)
                log_weights, totals = log_weights - top, self._by_block(np.exp(log_totals - top))
            weights = np.exp(log_weights)
            means = self._by_block(weights * function(cases, points) if function else weights)
            if self._anywhere is not None:
                # The ratio of the means, and to first order each scrambling's departure from it.
                total = totals.mean(axis=1, keepdims=True)
                means = (means + means.mean(axis=1, keepdims=True) * (1 - totals / total)) / total
            estimates[cases] = means
        return estimates

    def _by_block(self, values: Floats) -> Floats:
        return values.reshape(len(values), self._blocks, -1).mean(axis=2)


class _Tilt(NamedTuple):
    """For each case whether its leading noise is moved, and to which mean and spread."""

    moved: np.ndarray
    mean: Floats
    factor: Floats


class _Points:
    """The weighted points of one integral."""

    def __init__(
        self, centre: Box, order: Variables, noise: Floats, rng: np.random.Generator
    ) -> None:
        self._order, self._noise, self.size = order, noise, noise.shape[2]
        self._has_hidden = bool(centre.route.hidden)
        self._tilt = _find_tilt(centre, order, noise, rng)
        if self._tilt is not None:
            self._scores = rescale(noise, UNIFORM, NORMAL)
            # Logistic tails are longer than the target's, which keeps the weights bounded.
            logits = rescale(noise[: self._tilt.mean.shape[1], 0], UNIFORM, LOGIT)
            densities = -np.logaddexp(0, logits) - np.logaddexp(0, -logits) - math.log(_WIDTH)
            self._steps, self._log_density = _WIDTH * logits, densities.sum(axis=0)

    def __call__(self, box: Box, cases: Indices, whole: bool = False) -> tuple[Floats, Floats]:
        noise, scale, log_ratio = self._placed(cases)
        found = weigh(box, self._order, noise, scale, whole=whole)
        log_weights = found.log_mass + log_ratio
        return log_weights + found.log_density if self._has_hidden else log_weights, found.points

    def _placed(self, cases: Indices) -> tuple[Floats, Scale, Floats | float]:
        """The noise, its scale, and the log-ratio of its proper density to its actual one."""
        if self._tilt is None:
            return self._noise, UNIFORM, 0.0
        moved = self._tilt.moved[cases]
        mean, factor = self._tilt.mean[cases], self._tilt.factor[cases]
        leading, scores = mean + factor @ self._steps, self._scores.repeat(cases.size, axis=1)
        log_ratio = -0.5 * (leading**2 + math.log(2 * math.pi)).sum(axis=1) - self._log_density
        log_ratio += np.log(factor.diagonal(axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        scores[: len(self._steps), moved] = leading[moved].swapaxes(0, 1)
        return scores, NORMAL, np.where(moved[:, None], log_ratio, 0.0)


def _find_tilt(box: Box, order: Variables, noise: Floats, rng: np.random.Generator) -> _Tilt | None:
    last = max((order.index(v) for part in box.roles for v in part), default=0)
    dimensions, count = sum(v not in box.given for v in order[:last]), box.n_cases
    if not dimensions:
        return None
    # Between given values even weights prove nothing, since no point may have come near the mode.
    moved = np.ones(count, dtype=bool)
    if not box.route.hidden:
        for cases in _batches(np.arange(count), noise.shape[2]):
            log_mass = np.maximum(weigh(box.select(cases), order, noise).log_mass, -1e300)
            weights = np.exp(log_mass - log_mass.max(axis=1, keepdims=True))
            moved[cases] = weights.mean(axis=1) ** 2 < _EVEN * (weights**2).mean(axis=1)
    if not moved.any():
        return None
    mean, factor = np.zeros((count, dimensions, 1)), np.tile(np.eye(dimensions), (count, 1, 1))
    size = max(int(np.clip(_POINTS_AT_ONCE // moved.sum(), *_PARTICLES)), 32 * dimensions)
    for cases in _batches(np.flatnonzero(moved), size):
        paths = paths_in_noise(box.select(cases), order, dimensions)
        mean[cases], factor[cases] = particles.moments(paths, size, rng)
    return _Tilt(moved, mean, factor)


def _tightest_first(box: Box) -> Variables:
    """Starting with the tightest bound leaves the least to chance."""
    odds: dict[Variable, float] = {}
    for sign, bounds in ((-1, box.above), (1, box.below)):
        for v, logits in bounds.items():
            typical = float(np.quantile(logits, 0.5, method="lower"))
            odds[v] = min(odds.get(v, math.inf), sign * typical)
    return tuple(sorted(odds, key=odds.__getitem__))


def _unbounded(box: Box) -> Box:
    """The same cases, with only their given values."""
    given = {v: np.broadcast_to(x, box.n_cases) for v, x in box.given.items()}
    return replace(box, above={}, below={}, given=given)


def _batches(cases: Indices, points: int) -> Iterator[Indices]:
    step = max(1, _POINTS_AT_ONCE // points)
    return (cases[start : start + step] for start in range(0, cases.size, step))
