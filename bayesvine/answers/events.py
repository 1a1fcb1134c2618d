"""The probability of a joint event, with its posterior interval."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesvine.bayes.sampling.draws import Posterior
from bayesvine.model.distribution import given_logits, outside
from bayesvine.support.arrays import Floats
from bayesvine.support.errors import check_count, check_level, unknown, warn
from bayesvine.support.progress import progress_bar
from bayesvine.vine import Vine
from bayesvine.vine.conditional.draws import simulate_given
from bayesvine.vine.conditional.route import find_route
from bayesvine.vine.programs.boxes import Box, box_order, sobol_blocks, weigh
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
    vine, known = posterior.vine, by_variable(given, posterior.vine, "given")
    lows, highs = _thresholds(posterior, above, below, known)
    if not (lows or highs if event is None else callable(event)):
        raise ValueError("state the event by above=, below= or a function, such as above=40")
    hidden = [vine.variables[at] for at in find_route(vine.form, frozenset(known)).hidden]
    whole = event is not None
    counted = whole or bool(hidden)
    count, default = _COUNTED if counted else _WEIGHTED
    points = default if points is None else check_count("points", points, _BLOCKS)
    picks, held = posterior.spread(min(count, len(posterior.theta))), (*known, *hidden)
    order = box_order(vine.form, held, tuple(v for v in lows | highs if v not in held))
    # Every posterior draw starts from the same points, so their noise widens no interval.
    noise = sobol_blocks(vine.dim, points, _BLOCKS, rng)[: vine.dim - len(held)]
    between, reference = _hidden_draws(posterior, order, known, hidden, noise, rng)

    def by_block(pick: int) -> Floats:
        margins = posterior.margins_at(pick, rng, None if whole else lows | highs | known)
        box = Box(
            {v: margins[v].to_logit(x) for v, x in lows.items()},
            # A hair inward, so that data tied with the threshold counts as outside.
            {v: margins[v].to_logit(np.nextafter(x, -np.inf)) for v, x in highs.items()},
            given_logits(known, margins) | between,
        )
        found = weigh(vine.form, posterior.theta[pick], order, box, noise, keep_points=whole)
        weights = np.exp(found.log_mass)
        if hidden:
            ratios = np.exp((shift := found.log_density - reference) - shift.max())
            weights *= ratios / ratios.mean()
        for v, logits in between.items():
            weights *= (box.above.get(v, -np.inf) < logits) & (logits < box.below.get(v, np.inf))
        if event is not None:
            weights *= _happens(event, margins, found.points, known)
        return weights.reshape(_BLOCKS, -1).mean(axis=1)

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


def _hidden_draws(
    posterior: Posterior, order: tuple, given: Mapping, hidden: list, noise: Floats, rng: Any
) -> tuple[dict, Floats | float]:
    """The variables between the given ones, drawn at the posterior's centre, with their density."""
    if not hidden:
        return {}, 0.0
    centre = posterior.vine.with_params(np.median(posterior.theta, axis=0))
    logits = given_logits(given, posterior.margins_at(len(posterior.theta) // 2))
    drawn = simulate_given(centre, noise.shape[1], logits, rng)
    between = {variable: drawn[centre.variables.index(variable)] for variable in hidden}
    found = weigh(centre.form, centre.params, order, Box({}, {}, logits | between), noise)
    return between, found.log_density


def _happens(event: Callable, margins: Mapping, logits: Floats, given: Mapping) -> np.ndarray:
    columns = np.empty(logits.shape)
    for k, (variable, margin) in enumerate(margins.items()):
        columns[k] = given[variable] if variable in given else margin.from_logit(logits[k])
    result = np.asarray(event(labelled(columns, list(margins))))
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
