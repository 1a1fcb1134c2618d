"""Making each whitened coordinate normal.

A parameter near an end of its range has one short tail and one long one, through which a sampler
with a fixed stride creeps. Each coordinate gets a smooth rising map, fitted so that the gradient
is that of a standard normal. One gradient speaks of all coordinates, so few are needed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from bayesvine.bayes.posterior.target import Target
from bayesvine.support.arrays import Floats
from bayesvine.support.parallel.threads import map_threads

_WIDE, _NARROW = 3.0, 1.5  # the widths over which a map's slope changes
_ROUNDS, _PROBES, _SPREAD = 3, 64, 1.05
_MOST_PULL = 4.0  # one probe beyond a wall must not decide the fit
_RIDGE, _STEP = 1e-3, 1e-3
_MOST_CHANGE = 2.0  # of a slope in one round, so that the map stays one to one
_EVERYWHERE = np.sinh(np.linspace(-6, 6, 121))[:, None]


def _curves(y: Floats) -> Floats:
    """The five curves that a map is a sum of, with two derivatives: (3, 5, ...)."""
    square, one = y * y, np.ones_like(y)
    wide, narrow = np.sqrt(square + _WIDE**2), np.sqrt(square + _NARROW**2)
    tilt, bend, zero = y / wide, _WIDE**2 / (wide * wide * wide), 0 * one
    return np.array(
        [
            [one, y, wide, narrow, tilt],
            [zero, one, tilt, y / narrow, bend],
            [zero, zero, bend, _NARROW**2 / (narrow * narrow * narrow), -3 * bend * tilt / wide],
        ]
    )


def _mapped(weights: Floats, y: Floats) -> Floats:
    """Each coordinate's map, its slope and its bend, for coordinates along the last axis."""
    return np.einsum("ck,dc...k->d...k", weights, _curves(y))


@dataclass(frozen=True, eq=False)
class Straightened:
    """In straightened coordinates, the log-density up to a constant, and its gradient."""

    density: Callable[[Floats], tuple[float, Floats]]
    weights: Floats  # (curves, coordinates)

    def whitened(self, point: Floats) -> Floats:
        """The whitened coordinates, along the last axis."""
        return _mapped(self.weights, point)[0]

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The value is -inf where there is no density."""
        whitened, slope, bend = _mapped(self.weights, point)
        value, gradient = self.density(whitened)
        if not math.isfinite(value):
            return -math.inf, gradient
        return value + np.log(slope).sum(), gradient * slope + bend / slope


def straighten(target: Target) -> Straightened:
    """From a shift to the mode, by Gauss-Newton steps on fresh probes."""
    weights, rng = np.zeros((5, target.size)), np.random.default_rng(0)
    weights[0], weights[1] = 0.0 if target.mode is None else target.mode, 1.0
    found = Straightened(target.log_posterior(), weights)
    levels = _SPREAD * ndtri((np.arange(_PROBES) + 0.5) / _PROBES)
    for _ in range(_ROUNDS):
        points = rng.permuted(np.tile(levels[:, None], target.size), axis=0)
        values, gradients = map(np.array, zip(*map_threads(found, points), strict=True))
        if (valid := values > -math.inf).sum() < _PROBES / 2:
            break
        pulls = (points + gradients)[valid].clip(-_MOST_PULL, _MOST_PULL)
        step = _best_step(found.weights, points[valid], pulls)
        found = replace(found, weights=found.weights + _held_back(found.weights, step))
    return found


def _best_step(weights: Floats, points: Floats, pulls: Floats) -> Floats:
    """Moving y by d(y) takes about d + y d' - d'' from the pull, which is y plus the gradient."""
    below, here, above = (
        _curves(y)[0] / _mapped(weights, y)[1] for y in (points - _STEP, points, points + _STEP)
    )
    effects = here + points * (above - below) / (2 * _STEP) - (above - 2 * here + below) / _STEP**2
    system = np.einsum("aik,bik->kab", effects, effects) + _RIDGE * len(points) * np.eye(len(here))
    return np.linalg.solve(system, np.einsum("aik,ik->ka", effects, pulls)[..., None])[..., 0].T


def _held_back(weights: Floats, step: Floats) -> Floats:
    change = _mapped(step, _EVERYWHERE)[1] / _mapped(weights, _EVERYWHERE)[1]
    excess = np.maximum(change / (_MOST_CHANGE - 1), change / (1 / _MOST_CHANGE - 1))
    return step / np.maximum(excess.max(axis=0), 1.0)
