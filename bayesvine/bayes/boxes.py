"""Weighted points in a box, whose mean weight is the box's probability under a vine.

Each variable in turn is drawn inside its bounds, given those before it, and the weight collects
the probabilities of those bounds (Genz's separation of variables). No point is wasted, so a rare
event is as accurate as a common one. All values are logits.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesvine.numerics.scales import LOGIT
from bayesvine.numerics.sobol import sobol_points
from bayesvine.support.arrays import Floats
from bayesvine.vine import Vine
from bayesvine.vine.structure import sampling_order
from bayesvine.vine.transforms import inverse_rosenblatt, rosenblatt

Bounds = Mapping[int, tuple[float, float]]


def box_order(vine: Vine, given: Sequence[int], bounded: Sequence[int]) -> Any:
    """A sampling order with the given variables first, then a bounded one if it can, or None."""
    first = {vine.variables[at] for at in given}
    for early in (*([at] for at in bounded), []):
        order = sampling_order(vine, first | {vine.variables[at] for at in early})
        if order is not None and set(order[: len(first)]) == first:
            return order
    return None


def sobol_logits(dim: int, blocks: int, size: int, rng: np.random.Generator) -> Floats:
    """Independently scrambled blocks of at least `size` points each, side by side."""
    u = sobol_points(dim, 1 << (size - 1).bit_length(), [rng] * blocks)
    return np.log(u) - np.log1p(-u)


def points_in_box(
    vine: Vine, order: Any, noise: Floats, bounds: Bounds, given: Mapping[int, float]
) -> tuple[Floats, Floats]:
    """Points of shape (d, n) and their weights, conditional on `given`, which starts `order`."""
    options: dict[str, Any] = {"source": LOGIT, "target": LOGIT, "order": order}
    noise, weights = noise.copy(), np.ones(noise.shape[1])
    if given:
        point = np.array([[given.get(at, 0.0)] for at in range(vine.dim)])
        noise[list(given)] = rosenblatt(vine, point, **options)[list(given)]
    for step, at in enumerate(map(vine.variables.index, order)):
        if at not in bounds:
            continue
        points = inverse_rosenblatt(vine, noise, **options) if step else None
        ends = []
        for end in bounds[at]:
            if points is None or np.isinf(end):
                ends.append(np.full(len(weights), end))
            else:
                points[at] = end
                ends.append(rosenblatt(vine, points, **options)[at])
        noise[at], probability = _squeeze(noise[at], *ends)
        weights *= probability
    return inverse_rosenblatt(vine, noise, **options), weights


def reweighted_points(
    vine: Vine, points: Floats, log_density: Floats, bounds: Bounds, given: Mapping[int, float]
) -> tuple[Floats, Floats]:
    """As `points_in_box`, for given variables that start no sampling order.

    `points` are conditional draws from a similar vine, in which they have this `log_density`.
    """
    points = points.copy()
    for at, logit in given.items():
        points[at] = logit
    log_ratios = vine.density.entry(LOGIT).evaluate(points, vine.params)[0] - log_density
    weights = np.exp(log_ratios - log_ratios.max())
    weights /= weights.mean()
    for at, (low, high) in bounds.items():
        weights *= (low < points[at]) & (points[at] < high)
    return points, weights


def _squeeze(noise: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Map logistic noise into a range, and give that range's probability."""

    def log_mixture(sign: int) -> Floats:
        return np.logaddexp(
            _log_p(-noise) + _log_p(sign * low), _log_p(noise) + _log_p(sign * high)
        )

    probability = np.exp(_log_p(high) + _log_p(-low)) * -np.expm1(low - high)
    return log_mixture(1) - log_mixture(-1), probability


def _log_p(logit: Floats) -> Floats:
    return -np.logaddexp(0, -logit)
