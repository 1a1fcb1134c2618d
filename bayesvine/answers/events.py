"""The probability of a joint event, with its posterior interval."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesvine.bayes.sampling.draws import Posterior
from bayesvine.model.copula_scale import outside
from bayesvine.model.distribution import VineDistribution
from bayesvine.model.events import Event, EventIntegrator
from bayesvine.support.arrays import Floats
from bayesvine.support.errors import check_count, check_level, unknown, warn
from bayesvine.support.progress import progress_bar
from bayesvine.vine import Vine

Thresholds = float | Mapping[Any, float] | None

_BLOCKS = 4
# Posterior draws and points in each. Counting hits needs far more points than weighting does.
_WEIGHTED, _COUNTED = (1000, 512), (400, 8192)


@dataclass(frozen=True, eq=False)
class EventProbability:
    """The result of `event_probability`.

    Attributes
    ----------
    mean
        The posterior mean: the probability of the event in a new row.
    lower, upper, level
        The equal-tailed interval, which shows the uncertainty about the parameters.
    error
        The standard error of the numerical integration.
    values
        The probability under each posterior draw that was used.
    """

    mean: float
    lower: float
    upper: float
    level: float
    error: float
    values: Floats = field(repr=False)

    def __str__(self) -> str:
        return f"{self.mean:.3g} ({100 * self.level:g}%: {self.lower:.3g} to {self.upper:.3g})"


def event_probability(
    draws: Any,
    event: Callable[[Any], Any] | None = None,
    *,
    above: Thresholds = None,
    below: Thresholds = None,
    given: Mapping[Any, float] | None = None,
    level: float = 0.95,
    points: int | None = None,
    seed: int | np.random.Generator | None = None,
    progress: bool = True,
) -> EventProbability:
    """The probability of a joint event, such as all stations above 40 mm, with its interval.

    For a posterior on ranks the margins are the data's own columns, and a bootstrap of the rows
    adds their uncertainty to the interval.

    Parameters
    ----------
    draws
        The result of `sample`.
    event
        A function from a table of rows on the data's scale to a truth value for each row, such
        as ``lambda rain: rain.sum(axis=1) > 200``. Its hits are counted, so it suits no rare event.
    above, below
        A threshold for all variables that are not given, or thresholds by variable. All must
        hold strictly, as must `event`. Their accuracy does not depend on how rare they are.
    given
        Values to condition on, by variable.
    level
        The probability of the interval.
    points
        The quasi-random points for each posterior draw: 512, or 8192 where hits are counted.
    seed
        An int or a Generator.
    progress
        Whether to show a progress bar.

    Examples
    --------
    >>> import bayesvine as bv
    >>> vine = bv.Vine.d_vine(["a", "b"], "gumbel").with_params([2.0])
    >>> draws = bv.sample(vine.simulate(500, seed=1), vine, sampler="laplace", draws=50, seed=1)
    >>> both_high = bv.event_probability(draws, above=0.9, seed=1)
    >>> both_high.lower < 0.0616 < both_high.upper  # the true value
    True
    """
    level = check_level(level)
    posterior, rng = Posterior.read(draws), np.random.default_rng(seed)
    vine, known = posterior.vine, by_variable(given, posterior.vine, "given")
    lows, highs = _thresholds(posterior, above, below, known)
    if not (lows or highs if event is None else callable(event)):
        raise ValueError("state the event by above=, below= or a function, such as above=40")
    counted = event is not None
    count, default = _COUNTED if counted else _WEIGHTED
    points = default if points is None else check_count("points", points, _BLOCKS)
    picks, middle = posterior.spread(min(count, len(posterior.theta))), len(posterior.theta) // 2
    margins = posterior.margins_at(middle)
    centre = VineDistribution(vine.with_params(np.median(posterior.theta, axis=0)), margins)
    integrate = EventIntegrator(Event(lows, highs, known, event), centre, points, _BLOCKS, rng)
    # The other margins do not bear on the answer, and each takes time to set up.
    named = lows | highs | known
    needed = [v for v, margin in margins.items() if counted or v in named or margin.has_atoms]

    def by_block(pick: int) -> Floats:
        own = margins | posterior.margins_at(pick, rng, needed)
        return integrate(VineDistribution(vine.with_params(posterior.theta[pick]), own))[0]

    blocks = []
    with progress_bar(len(picks), "integrating", progress) as bar:
        for pick in picks:
            blocks.append(by_block(pick))
            bar.update()
    return _summary(np.array(blocks), level, counted=counted)


def by_variable(values: Any, vine: Vine, what: str) -> dict[Any, float]:
    """A user's numbers, one for each of some variables."""
    if values is None:
        return {}
    if not hasattr(values, "keys"):
        raise ValueError(f"{what} must map variables to values, not {values!r}")
    for variable, value in (found := dict(values)).items():
        if variable not in vine.variables:
            raise unknown(f"variable in {what}:", variable, vine.variables)
        if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf" or np.isnan(value):
            raise ValueError(f"{what}[{variable!r}] must be one number, not {value!r}")
    return {variable: float(found[variable]) for variable in vine.variables if variable in found}


def _thresholds(posterior: Posterior, above: Any, below: Any, given: Mapping) -> tuple[dict, dict]:
    """The lower and the upper thresholds by variable, on the data's scale."""
    vine, margins = posterior.vine, posterior.margins_at(0)
    free = [variable for variable in vine.variables if variable not in given]
    lows, highs = (
        by_variable(dict.fromkeys(free, ends) if np.isscalar(ends) else ends, vine, what)
        for what, ends in (("above", above), ("below", below))
    )
    for v in lows | highs:
        low, high = lows.get(v, -np.inf), highs.get(v, np.inf)
        if v in given:
            raise ValueError(f"{v!r} is given, so it takes no threshold")
        if low >= high:
            raise ValueError(f"{v!r} cannot be both above {low:g} and below {high:g}")
        if not posterior.margins and low >= margins[v].values[-1]:
            raise outside(v, margins[v], low)
        if not posterior.margins and high <= margins[v].values[0]:
            raise outside(v, margins[v], high)
    return lows, highs


def _summary(blocks: Floats, level: float, *, counted: bool) -> EventProbability:
    values = blocks.mean(axis=1)
    values.flags.writeable = False
    error = float(blocks.mean(axis=0).std(ddof=1) / np.sqrt(_BLOCKS))
    advice = "raise points=" + (", or use only above= and below=" if counted else "")
    if counted and not values.any():
        warn(f"The event happened at none of the points, so 0 only means small; {advice}.")
    elif error > values.std() / 3 and error > 0.02 * values.mean():
        warn(f"The numerical error, {error:.2g}, is large beside the interval; {advice}.")
    lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2]).tolist()
    return EventProbability(float(values.mean()), lower, upper, level, error, values)
