"""Taking the skew out of each whitened coordinate.

A parameter near an end of its range has one short tail and one long one, through which a sampler
with a fixed stride creeps. Each coordinate gets its own slope on either side of the mode.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from bayesvine.bayes.posterior.target import Target
from bayesvine.support.arrays import Floats
from bayesvine.support.parallel.threads import map_threads

_MATCHED = 3.5  # the normal deviate at which both tails are matched
_KNEE = 3.0  # the width over which the slope changes
_FIRST_PROBE = 2.5
_MOST_SKEW = 0.9  # below 1, so that the map stays one to one


@dataclass(frozen=True, eq=False)
class Straightened:
    """In straightened coordinates, the log-density up to a constant, and its gradient."""

    density: Callable[[Floats], tuple[float, Floats]]
    mode: Floats
    scale: Floats
    skew: Floats

    def whitened(self, point: Floats) -> Floats:
        """The whitened coordinates, along the last axis."""
        return self.mode + self.scale * (point + self.skew * (np.hypot(point, _KNEE) - _KNEE))

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The value is -inf where there is no density."""
        value, gradient = self.density(self.whitened(point))
        if not math.isfinite(value):
            return -math.inf, gradient
        root = np.hypot(point, _KNEE)
        slope, bend = 1 + self.skew * point / root, self.skew * (_KNEE / root) ** 2 / root
        return value + np.log(slope).sum(), gradient * self.scale * slope + bend / slope


def straighten(target: Target) -> Straightened:
    """Match each tail of each coordinate to a normal one, with the others held at the mode."""
    density = target.log_posterior()
    mode = np.zeros(target.size) if target.mode is None else target.mode
    reach = partial(_reach, density.value, mode, density.value(mode))
    tails = product((-1, 1), range(target.size))
    below, above = np.reshape(map_threads(lambda tail: reach(*tail), tails), (2, -1))
    scale = (below + above) / (2 * _MATCHED)
    skew = (above - below) / (2 * scale * (math.hypot(_MATCHED, _KNEE) - _KNEE))
    return Straightened(density, mode, scale, skew.clip(-_MOST_SKEW, _MOST_SKEW))


def _reach(
    density: Callable[[Floats], float], mode: Floats, top: float, side: int, k: int
) -> float:
    """About how far out the density has fallen as a normal's has at `_MATCHED`."""
    distance = _FIRST_PROBE
    for _ in range(2):
        point = mode.copy()
        point[k] += side * distance
        deviate = math.sqrt(2 * max(top - density(point), 1e-3))
        factor = min(max(_MATCHED / deviate, 0.4), 2.5)
        is_normal = abs(deviate / distance - 1) < 0.03  # then a second look would change nothing
        distance *= factor
        if is_normal:
            break
    return distance
