"""The one place where any kind of model becomes the distributions that a question is put to."""

import contextlib
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesvine.answers.fit_members import FitMembers
from bayesvine.estimators import Fit
from bayesvine.model.data import Data
from bayesvine.model.distribution import VineDistribution
from bayesvine.model.ensemble import Ensemble
from bayesvine.support.arrays import Floats
from bayesvine.support.errors import check_count
from bayesvine.vine import Variable, Vine

# From a member's number and some variables, to its vine and at least those variables' margins.
Maker = Callable[[int, Collection[Variable]], tuple[Vine, dict[Variable, Any]]]

_TRIED = 16


@dataclass(frozen=True, eq=False)
class Models:
    """A centre, and weighted members that may be the truth.

    The centre of a fit or a distribution gives the estimate. That of draws or an ensemble is only
    a typical member, at which arguments are checked and points are placed.
    """

    kind: str  # "distribution", "fit", "draws" or "ensemble"
    centre: VineDistribution
    weights: Floats
    data: Data | None
    prepare: Callable[[], Maker]  # put off, so that a mistaken argument is named at once
    most_size: float = math.inf  # the independent draws that the members can be worth

    @property
    def variables(self) -> tuple[Variable, ...]:
        """The variables, in the centre's order."""
        return self.centre.vine.variables

    @property
    def has_estimate(self) -> bool:
        """Whether the answer at the centre is the estimate."""
        return self.kind in ("distribution", "fit")

    def member(self, k: int, needed: Collection[Variable] | None = None) -> VineDistribution:
        """A member. To save time, continuous margins that are not `needed` may be the centre's."""
        wanted = self.variables if needed is None else {*needed, *self._with_atoms}
        vine, own = self._make(k, wanted)
        return VineDistribution(vine, self.centre.margins | own)

    def check(self, check: Callable[[VineDistribution], None]) -> None:
        """Raise what a check raises at the centre, unless that is only a member and others pass."""
        try:
            check(self.centre)
        except ValueError:
            for k in () if self.has_estimate else self.spread(_TRIED):
                with contextlib.suppress(ValueError):
                    return check(self.member(k))
            raise

    def spread(self, count: int) -> list[int]:
        """The numbers of at most so many members, evenly spaced by weight."""
        return np.unique(_by_weight(self.weights, count)).tolist()

    @cached_property
    def _make(self) -> Maker:
        return self.prepare()

    @cached_property
    def _with_atoms(self) -> list[Variable]:
        return [v for v, margin in self.centre.margins.items() if margin.has_atoms]


def models_of(model: Any, members: int | None, usual: int, rng: np.random.Generator) -> Models:
    """At most so many `members`: by default all of an ensemble, and else the `usual` count."""
    count = usual if members is None else check_count("members", members, 2)
    if isinstance(model, Vine):
        model = VineDistribution(model, "uniform")
    if isinstance(model, VineDistribution):
        return Models("distribution", model, np.ones(0), None, lambda: lambda *_: (model.vine, {}))
    if isinstance(model, Fit):
        weights, data = np.full(count, 1 / count), model.problem.data
        return Models(
            "fit", model.distribution, weights, data, lambda: FitMembers(model, count, rng)
        )
    if isinstance(model, Ensemble):
        return _of_ensemble(model, len(model) if members is None else count)
    return _of_draws(model, count, rng)


def _of_ensemble(ensemble: Ensemble, count: int) -> Models:
    weights = np.asarray(ensemble.weights, dtype=float)
    if count < len(ensemble):
        weights = np.bincount(_by_weight(weights, count)).astype(float)
    picks = np.flatnonzero(weights).tolist()

    def make(k: int, wanted: Collection[Variable]) -> tuple[Vine, dict[Variable, Any]]:
        if not wanted:
            return ensemble.members[picks[k]].vine, {}
        return (member := ensemble[picks[k]]).vine, member.margins

    centre, shares = ensemble[int(weights.argmax())], weights[picks] / weights.sum()
    return Models("ensemble", centre, shares, ensemble.data, lambda: make, ensemble.effective_size)


def _of_draws(draws: Any, count: int, rng: np.random.Generator) -> Models:
    from bayesvine.bayes.sampling.draws import Posterior, posterior_variables  # loads xarray

    if not posterior_variables(draws):
        raise ValueError(
            "the model must be a VineDistribution, a Fit, an Ensemble or the result of "
            f"bayesvine.sample, not {type(draws).__name__}"
        )
    posterior = Posterior.read(draws)
    picks = posterior.spread(min(count, len(posterior.theta)))
    seeds = rng.integers(2**53, size=picks.size).tolist()

    def make(k: int, wanted: Collection[Variable]) -> tuple[Vine, dict[Variable, Any]]:
        vine = posterior.vine.with_params(posterior.theta[picks[k]])
        return vine, posterior.margins_at(picks[k], seeds[k], wanted) if wanted else {}

    middle = posterior.vine.with_params(np.median(posterior.theta, axis=0))
    centre = VineDistribution(middle, posterior.margins_at(len(posterior.theta) // 2))
    return Models(
        "draws", centre, np.full(picks.size, 1 / picks.size), posterior.data, lambda: make
    )


def _by_weight(weights: Floats, count: int) -> np.ndarray:
    running = weights.cumsum()
    return np.searchsorted(running, (np.arange(count) + 0.5) / count * running[-1])
