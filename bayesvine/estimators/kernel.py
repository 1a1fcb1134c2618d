"""Kernel estimates of the conditional distributions, in place of the fitted h-functions."""

from collections.abc import Hashable, Sequence

import numpy as np

from bayesvine.estimators.dominance import signed_sums
from bayesvine.margins import pseudo_observations
from bayesvine.numerics.scales import UNIFORM, rescale
from bayesvine.support.arrays import Floats
from bayesvine.vine import Edge
from bayesvine.vine.wiring import marginal


def default_smoothing(n_rows: int) -> float:
    """The kernel's half-width: narrower than is best for the curve, as bias would remain."""
    return 0.5 * n_rows ** (-1 / 3)


def conditional_distribution(target: Floats, given: Floats, half_width: float) -> Floats:
    """At each row, the Epanechnikov estimate of F(target | given), in which equals count half.

    The kernel is a quadratic, so running sums of three moments give it exactly.
    """
    order = np.argsort(given)
    x = given[order] - 0.5
    moments = np.column_stack([np.ones(len(x)), x, x * x])
    kernel = np.column_stack([half_width**2 - x * x, 2 * x, -np.ones(len(x))])
    starts, stops = np.searchsorted(x, x - half_width), np.searchsorted(x, x + half_width, "right")
    before, up_to = signed_sums(target[order], moments, starts, stops)
    running = np.concatenate([np.zeros((1, 3)), np.cumsum(moments, axis=0)])
    balance = np.einsum("ik,ik->i", kernel, up_to - before)
    mass = np.einsum("ik,ik->i", kernel, running[stops] - running[starts])
    result = np.empty(len(x))
    result[order] = (1 + balance / mass) / 2
    return result


class KernelWalk:
    """A `TreeWalk` in which no tree depends on the families below it."""

    def __init__(
        self, uniforms: Floats, variables: Sequence[Hashable], smoothing: float | None
    ) -> None:
        self._half_width = smoothing or default_smoothing(uniforms.shape[1])
        self._values = dict(zip(map(marginal, variables), uniforms, strict=True))

    def arguments(self, edge: Edge) -> Floats:
        """The edge's two arguments, on its copula's scales."""
        pairs = zip(edge.arguments, edge.copula.scales, strict=True)
        return np.array([rescale(self._values[key], UNIFORM, scale) for key, scale in pairs])

    def advance(self, fitted: Sequence[Edge], next_tree: Sequence[Edge]) -> None:
        """Compute the next tree's arguments. Ranks make them uniform again."""
        needed = {key for edge in next_tree for key in edge.arguments}
        estimates = {}
        for edge in fitted:
            pair = [self._values[argument] for argument in edge.arguments]
            for result, side in edge.results.items():
                if result in needed:
                    estimates[result] = conditional_distribution(
                        pair[side], pair[1 - side], self._half_width
                    )
        # Rounding keeps equal estimates tied, whatever the order of the running sums.
        ranks = pseudo_observations(np.round(list(estimates.values()), 9), "average", None)
        self._values = dict(zip(estimates, ranks, strict=True))
