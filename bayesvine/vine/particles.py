"""Sampling many small targets at once, by tempered importance resampling with Hamiltonian moves.

A target is a prior that can be drawn from, times a likelihood. The likelihood's power rises from
0 to 1 in steps small enough that the weights stay even, so the particles can follow it far into
the prior's tail. Points have the shape (targets, dimensions, particles).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesvine.numerics.sweep import Floats

Indices = NDArray[np.intp]

POOR = 0.05  # the error, in standard deviations, from which draws deserve a warning
_MOST_STAGES, _MOVES_PER_STAGE, _MOST_LEAPS = 1000, 2, 16
_ROUNDS = (4, 8, 16, 32, 64)  # of moves at the end, until the chains forget where they began
_ACCEPTANCE = 0.8


@dataclass(frozen=True)
class Mixing:
    """How far conditional draws can be trusted.

    Attributes
    ----------
    exact
        Whether they are exact and independent. The other attributes then say nothing more.
    stages
        The steps of tempering. Given values that are far from typical need many.
    ancestors
        The effective number of first particles from which the draws for one condition descend.
    memory
        The largest correlation, or drift in standard deviations, across the last round of moves,
        beyond what chance explains. At 0 the draws are as good as independent. Separate modes
        keep it high, and their shares then rest on the ancestors.
    error
        The estimated error that this leaves in a conditional mean of normal scores, in standard
        deviations, on top of that of independent draws.
    """

    exact: bool = True
    stages: int = 0
    ancestors: float = math.inf
    memory: float = 0.0
    error: float = 0.0

    @property
    def poor(self) -> bool:
        """Whether `error` is above 0.05."""
        return not self.error <= POOR

    @classmethod
    def worst(cls, parts: Sequence["Mixing"]) -> "Mixing":
        """The least favourable value of each attribute."""
        return cls(
            all(part.exact for part in parts),
            max(part.stages for part in parts),
            min(part.ancestors for part in parts),
            max(part.memory for part in parts),
            max(part.error for part in parts),
        )


class State(NamedTuple):
    """Points, with the tempered log-density, its gradient and the untempered log-likelihood."""

    points: Floats
    log_density: Floats
    gradient: Floats
    log_likelihood: Floats


# Called with the indices of some targets, their points, and their powers of the likelihood.
Targets = Callable[[Indices, Floats, Floats], State]


def sample(
    targets: Targets, prior_draws: Floats, chains: int, rng: np.random.Generator
) -> tuple[Floats, Mixing]:
    """Draw `chains` points from each target."""
    mover = _Mover(targets, rng)
    particles, weights, lineage, stages = _temper(mover, prior_draws)
    every, powers = np.arange(len(particles)), np.ones(len(particles))
    ancestors = _effective_ancestors(lineage, weights)
    factor = _spread(particles, weights)
    standardised = _standardiser(targets(every, particles, powers), weights)

    chosen = rng.permuted(_resample(weights, chains, rng), axis=1)
    points = np.take_along_axis(particles, chosen[:, None], axis=2)
    state = targets(every, points, powers)
    for moves in _ROUNDS:
        before = standardised(state)
        state = mover.run(every, state, powers, factor, moves)
        memory = _memory(before, standardised(state))
        # Chance in the ancestors averages out over the targets, but its bias does not.
        error = math.hypot(memory / math.sqrt(ancestors.sum()), memory**2 / ancestors.mean())
        if moves > _ROUNDS[0] and (memory <= POOR or error <= POOR / 3):
            break
    return state.points, Mixing(False, stages, float(ancestors.mean()), memory, error)


class _Mover:
    """Hamiltonian moves, with a step that is tuned on all the particles together."""

    def __init__(self, targets: Targets, rng: np.random.Generator) -> None:
        self.targets, self.rng, self._step = targets, rng, 0.8

    def run(
        self, which: Indices, state: State, powers: Floats, factor: Floats, moves: int
    ) -> State:
        """Move the points; `factor` is a square root of each target's covariance."""
        for _ in range(moves):
            with np.errstate(all="ignore"):  # a path that diverges is rejected
                proposal, log_ratio = self._propose(which, state, powers, factor)
                accepted = log_ratio > -self.rng.standard_exponential(log_ratio.shape)
            masks = accepted[:, None], accepted, accepted[:, None], accepted
            state = State(*map(np.where, masks, proposal, state))
            self._step = min(self._step * math.exp(2 * (accepted.mean() - _ACCEPTANCE)), 1.5)
        return state

    def _propose(
        self, which: Indices, state: State, powers: Floats, factor: Floats
    ) -> tuple[State, Floats]:
        # Steps of many lengths avoid cycles, and the short ones get through narrow corners.
        steps = self._step * np.sqrt(self.rng.random(state.log_density.shape))[:, None]
        momentum = self.rng.standard_normal(state.points.shape)
        before = state.log_density - 0.5 * (momentum**2).sum(axis=1)
        kick = 0.5 * steps * (factor.mT @ state.gradient)
        for _ in range(min(math.ceil(2.2 / self._step), _MOST_LEAPS)):
            momentum += kick
            state = self.targets(which, state.points + steps * (factor @ momentum), powers)
            kick = 0.5 * steps * (factor.mT @ state.gradient)
            momentum += kick
        after = state.log_density - 0.5 * (momentum**2).sum(axis=1)
        return state, np.where(np.isfinite(after), after - before, -np.inf)


def _temper(mover: _Mover, prior_draws: Floats) -> tuple[Floats, Floats, Indices, int]:
    """Weighted particles of the full targets, each one's first ancestor, and the stages taken."""
    particles = prior_draws.copy()
    n_targets, _, size = particles.shape
    powers, weights = np.zeros(n_targets), np.empty((n_targets, size))
    lineage = np.tile(np.arange(size), (n_targets, 1))
    active = np.arange(n_targets)
    log_likelihood = mover.targets(active, particles, powers).log_likelihood
    for stage in range(1, _MOST_STAGES + 1):
        rest = 1 - powers[active]
        share = _bearable_share(log_likelihood * rest[:, None]) if stage < _MOST_STAGES else 1.0
        weights[active] = _normalised(log_likelihood * (share * rest)[:, None])
        powers[active] += share * rest
        active = active[np.broadcast_to(share, active.shape) < 1]
        if not active.size:
            break
        factor = _spread(particles[active], weights[active])
        chosen = _resample(weights[active], size, mover.rng)
        lineage[active] = np.take_along_axis(lineage[active], chosen, axis=1)
        points = np.take_along_axis(particles[active], chosen[:, None], axis=2)
        state = mover.targets(active, points, powers[active])
        state = mover.run(active, state, powers[active], factor, _MOVES_PER_STAGE)
        particles[active], log_likelihood = state.points, state.log_likelihood
    return particles, weights, lineage, stage


def _normalised(log_weights: Floats) -> Floats:
    top = np.fmax.reduce(log_weights, axis=1, keepdims=True)
    if not np.isfinite(top).all():
        raise ValueError("the given values have no positive density under the vine")
    weights = np.exp(np.fmax(log_weights - top, -np.inf))
    return weights / weights.sum(axis=1, keepdims=True)


def _bearable_share(log_weights: Floats) -> Floats:
    """The largest power, up to 1, of the weights that leaves half the particles effective."""

    def bearable(exponent: Floats) -> Floats:
        weights = _normalised(log_weights * np.exp2(exponent)[:, None])
        return (weights**2).sum(axis=1) <= 2 / weights.shape[1]

    high = np.zeros(len(log_weights))
    low = np.where(bearable(high), 0.0, -64.0)
    for _ in range(10 * low.any()):
        middle = (low + high) / 2
        low, high = np.where(bearable(middle), (middle, high), (low, middle))
    return np.exp2(low)


def _resample(weights: Floats, count: int, rng: np.random.Generator) -> Indices:
    """Systematic resampling of each target's particles."""
    n_targets, size = weights.shape
    ends = np.minimum(weights.cumsum(axis=1), 1.0)
    ends[:, -1] = 1.0
    reached = np.minimum(np.floor(ends * count + rng.random((n_targets, 1))), count)
    copies = np.diff(reached, prepend=0).astype(np.intp)
    return np.tile(np.arange(size), n_targets).repeat(copies.ravel()).reshape(n_targets, count)


def _spread(points: Floats, weights: Floats) -> Floats:
    """The Cholesky factor of each target's covariance, or of its diagonal if points are few."""
    _, dimensions, size = points.shape
    centred = points - points @ weights[..., None]
    covariance, identity = (centred * weights[:, None]) @ centred.mT, np.eye(dimensions)
    ridge = (1e-10 * covariance + 1e-20) * identity
    return np.linalg.cholesky(
        ridge + (covariance if size >= 8 * dimensions else covariance * identity)
    )


def _effective_ancestors(lineage: Indices, weights: Floats) -> Floats:
    n_targets, size = lineage.shape
    labels = lineage + size * np.arange(n_targets)[:, None]
    shares = np.bincount(labels.ravel(), weights.ravel(), lineage.size).reshape(lineage.shape)
    return 1 / (shares**2).sum(axis=1)


def _standardiser(population: State, weights: Floats) -> Callable[[State], Floats]:
    """Coordinates and log-density in each target's own units, with the targets pooled."""

    def features(state: State) -> Floats:
        return np.concatenate([state.points, state.log_density[:, None]], axis=1)

    known = np.where(weights[:, None] > 0, features(population), 0.0)
    mean = known @ weights[..., None]
    deviation = np.sqrt((known - mean) ** 2 @ weights[..., None]) + 1e-12
    return lambda state: np.hstack(list((features(state) - mean) / deviation))


def _memory(before: Floats, after: Floats) -> float:
    spread = before.std(axis=1) + 1e-12, after.std(axis=1) + 1e-12
    drift = (after - before).mean(axis=1) / spread[1]
    shared = (before * after).mean(axis=1) - before.mean(axis=1) * after.mean(axis=1)
    largest = max(abs(drift).max(), abs(shared / (spread[0] * spread[1])).max())
    return float(np.clip(largest - 4 / math.sqrt(before.shape[1]), 0.0, 1.0))
