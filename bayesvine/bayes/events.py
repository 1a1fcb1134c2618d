"""The probability of a joint event, with its posterior interval."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesvine.bayes.boxes import Bounds, box_order, points_in_box, reweighted_points, sobol_logits
from bayesvine.bayes.posterior import Posterior
from bayesvine.numerics.scales import LOGIT
from bayesvine.support.arrays import Floats
from bayesvine.support.errors import check_count, check_level, warn
from bayesvine.support.progress import progress_bar
from bayesvine.vine import Vine
from bayesvine.vine.conditional import simulate_given
from bayesvine.vine.tables import labelled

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
        hold, as must `event`. Their accuracy does not depend on how rare they are.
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
    known = posterior.by_position(given, "given")
    box = _box(posterior, above, below, known)
    if not (box if event is None else callable(event)):
        raise ValueError("state the event by above=, below= or a function, such as above=40")
    order = box_order(posterior.vine, list(known), list(box))
    counted = event is not None or order is None
    count, default = _COUNTED if counted else _WEIGHTED
    points = default if points is None else check_count("points", points, _BLOCKS)
    picks = posterior.spread(min(count, len(posterior.theta)))
    source = _point_source(posterior, order, known, points, rng)

    def by_block(pick: int) -> Floats:
        vine = posterior.vine.with_params(posterior.theta[pick])
        margins = posterior.margins_at(pick, rng)
        bounds = {at: _logit_bounds(margins[at], *ends) for at, ends in box.items()}
        if any(low >= high for low, high in bounds.values()):  # outside this draw's support
            return np.zeros(_BLOCKS)
        rows, weights = source(vine, bounds, posterior.given_logits(known, margins))
        if event is not None:
            weights = weights * _happens(event, vine, margins, rows, known)
        return weights.reshape(_BLOCKS, -1).mean(axis=1)

    blocks = []
    with progress_bar(len(picks), "integrating", progress) as bar:
        for pick in picks:
            blocks.append(by_block(pick))
            bar.update()
    return _summary(np.array(blocks), level, counted=counted)


def _box(posterior: Posterior, above: Any, below: Any, given: Mapping[int, float]) -> Bounds:
    """The thresholds by position, on the data's scale."""
    variables = posterior.vine.variables
    free = [variable for at, variable in enumerate(variables) if at not in given]
    lows, highs = (
        posterior.by_position(dict.fromkeys(free, ends) if np.isscalar(ends) else ends, what)
        for what, ends in (("above", above), ("below", below))
    )
    box = {at: (lows.get(at, -np.inf), highs.get(at, np.inf)) for at in sorted({*lows, *highs})}
    for at, (low, high) in box.items():
        if at in given:
            raise ValueError(f"{variables[at]!r} is given, so it takes no threshold")
        if low >= high:
            raise ValueError(f"{variables[at]!r} cannot be both above {low:g} and below {high:g}")
        if not posterior.margins and low >= posterior.columns[at].max():
            raise posterior.outside(at, low)
        if not posterior.margins and high <= posterior.columns[at].min():
            raise posterior.outside(at, high)
    return box


def _logit_bounds(margin: Any, low: float, high: float) -> tuple[float, float]:
    """The thresholds move a hair inward, so that data tied with one counts as outside."""
    return (
        margin.to_logit(np.nextafter(low, high)) if np.isfinite(low) else low,
        margin.to_logit(np.nextafter(high, low)) if np.isfinite(high) else high,
    )


def _point_source(
    posterior: Posterior, order: Any, given: Mapping[int, float], n: int, rng: np.random.Generator
) -> Callable[[Vine, Bounds, Mapping[int, float]], tuple[Floats, Floats]]:
    """Every posterior draw starts from the same points, so their noise widens no interval."""
    size = -(-n // _BLOCKS)
    if order is not None:
        noise = sobol_logits(posterior.vine.dim, _BLOCKS, size, rng)
        return lambda vine, bounds, values: points_in_box(vine, order, noise, bounds, values)
    centre = posterior.vine.with_params(np.median(posterior.theta, axis=0))
    logits = posterior.given_logits(given, posterior.margins_at(len(posterior.theta) // 2))
    named = {centre.variables[at]: logit for at, logit in logits.items()}
    points = simulate_given(centre, size * _BLOCKS, named, rng)
    density = centre.density.entry(LOGIT).evaluate(points, centre.params)[0]
    return lambda vine, bounds, values: reweighted_points(vine, points, density, bounds, values)


def _happens(
    event: Callable[[Any], Any],
    vine: Vine,
    margins: Sequence[Any],
    logits: Floats,
    given: Mapping[int, float],
) -> np.ndarray:
    columns = np.array([m.from_logit(row) for m, row in zip(margins, logits, strict=True)])
    for at, value in given.items():
        columns[at] = value
    result = np.asarray(event(labelled(columns, vine.variables)))
    if result.dtype != bool or result.shape != logits.shape[1:]:
        raise ValueError(
            "event must return one truth value a row, as lambda x: (x > 40).all(axis=1) does; "
            f"it returned {result.dtype} of the shape {result.shape}"
        )
    return result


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
