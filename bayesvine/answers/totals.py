"""Answers from simulated series: about totals over a window, or about all the seasons together.

The members share their random numbers, and only how they differ from the centre is taken from
them. So they need far fewer rows than the centre's own answer does.
"""

import math
from collections.abc import Callable
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayesvine.answers.answer import Answer
from bayesvine.answers.asking import PROMISE, Question, Trial, summary, warn_if_rough
from bayesvine.answers.models import Models
from bayesvine.model.events import LOWER_ENDS, UPPER_ENDS, Event
from bayesvine.model.time.process import Process
from bayesvine.numerics.kendall import tau_matrix
from bayesvine.support.arrays import Floats
from bayesvine.support.errors import check_count, check_level
from bayesvine.support.progress import progress_bar
from bayesvine.vine import Variable
from bayesvine.vine.programs.integration import Integral
from bayesvine.vine.tables import labelled

# From totals of shape (variables, paths, rows) to a value for each case.
Statistic = Callable[[Floats], Floats]

_PATHS, _FEWEST_ROWS = 16, 2048
_ROUGH = 0.1  # the relative error of one path at which members are told apart well enough
_WORK = 2**25  # rows times edges and margins, for the centre and again for all the members
_COMPARE = {"above": np.greater, "at_least": np.greater_equal}
_COMPARE |= {"below": np.less, "at_most": np.less_equal}


def ask_of_totals(
    models: Models,
    statistic: Statistic,
    rng: np.random.Generator,
    level: float,
    points: int | None,
    progress: bool,
    floor: Floats | float | None = None,
) -> Answer:
    """As `ask`, where `points` are a member's rows. Without a `floor` the values are chances."""
    level, count, vine = check_level(level), len(models.weights), models.process.vine
    affordable = _WORK // (len(vine.param_edges) + 4 * len(vine.columns))
    rows = _FEWEST_ROWS if points is None else check_count("points", points, 100)
    sizes = 0.0 if floor is None else floor

    def trial(rows: int, paths: int) -> Trial:
        totals = _totals(models, models.process, rows, paths, rng)
        parts = [statistic(part) for part in np.array_split(totals, _PATHS, axis=1)]
        return Trial.of(
            statistic(totals)[None], Integral.of(np.transpose(parts)).error[None], sizes
        )

    found = trial(rows, _PATHS)
    if points is None:
        variance = min(float(found.relative.max()), 1.0) ** 2 * _PATHS * rows  # of a single row
        most = affordable // max(count, _PATHS)
        rows = max(rows, min(math.ceil(variance / _ROUGH**2), most))
        wanted = min(variance / (0.6 * PROMISE) ** 2, affordable)
        if wanted > _PATHS * _FEWEST_ROWS:
            found = trial(math.ceil(wanted / _PATHS), _PATHS)
    values, weights = found.values, np.ones(1)
    if count:
        seed, weights = rng.integers(2**53), models.weights

        def alike(process: Process) -> Floats:
            return statistic(_totals(models, process, rows, 1, np.random.default_rng(seed)))

        values = np.empty((count, found.values.shape[1]))
        with progress_bar(count, "simulating", progress) as bar:
            for k in range(count):
                values[k] = alike(models.member_process(k))
                bar.update()
        # A fit's members lie around it, and their median has less noise than one more path.
        own = np.median(values, axis=0) if models.kind == "fit" else alike(models.process)
        if floor is not None:
            values += found.values - own
        else:
            ratio = np.divide(found.values[0], own, out=np.ones(own.size), where=own > 0)
            values = np.minimum(values * ratio, 1.0)
    answer = summary(models, found, values, weights, level, sizes)
    warn_if_rough(answer, sizes, Question.advice, PROMISE if points is None else 4 * PROMISE)
    return answer


def chance(event: Event, variables: tuple[Variable, ...], *, storms: bool) -> Statistic:
    """The share of the windows in which it happens; for `storms`, in which it begins to."""

    def statistic(totals: Floats) -> Floats:
        shares = []
        for case in event.cases():
            hits = _hits(case, totals, variables)
            shares.append((hits[:, 1:] & ~hits[:, :-1] if storms else hits).mean())
        return np.array(shares)

    return statistic


def quantile_of(
    values_of: Callable[[Floats], Floats], q: float, *, tail_mean: bool = False
) -> Statistic:
    """The quantile, or the mean beyond it, of a function of totals with a row for each variable."""
    sign, tail = (1.0, 1 - q) if q >= 0.5 else (-1.0, q)

    def statistic(totals: Floats) -> Floats:
        values = sign * values_of(totals.reshape(len(totals), -1))
        found = np.quantile(values, 1 - tail)
        excess = np.maximum(values - found, 0).mean() / tail if tail_mean else 0.0
        return np.array([sign * (found + excess) + 0.0])

    return statistic


def pairs_of(q: float) -> Statistic:
    """For each pair, Kendall's tau and the chances of the lower and the upper tail."""

    def statistic(totals: Floats) -> Floats:
        columns = totals.reshape(len(totals), -1)
        low, high = np.quantile(columns, [1 - q, q], axis=1, keepdims=True)
        # Nothing is above the highest atom, so there it counts as extreme itself.
        tails = columns <= low, (columns > high) | (columns == columns.max(axis=1, keepdims=True))
        taus = tau_matrix(columns)
        return np.ravel(
            [
                [taus[a, b], *(tail[b, tail[a]].mean() for tail in tails)]
                for a, b in combinations(range(len(columns)), 2)
            ]
        )

    return statistic


def _totals(
    models: Models, process: Process, rows: int, paths: int, rng: np.random.Generator
) -> Floats:
    """At least so many totals. Terms stay at those of ``at=``, or run through whole records."""
    window, terms = models.window or 1, models.terms
    if terms is None and process.varies and models.data is not None:
        terms, rows = models.data.terms, math.ceil(rows / models.data.n_rows) * models.data.n_rows
    if models.window is None:  # one row's law does not depend on the lags
        process = Process.fitted(process.vine.section, process.margins.values(), process.record)
    length = rows + window - 1
    repeated = {name: np.resize(x, length + process.vine.lags) for name, x in (terms or {}).items()}
    drawn = process.draw(length, paths, rng, repeated)
    return sliding_window_view(drawn, window, axis=2).sum(axis=3)


def _hits(event: Event, totals: Floats, variables: tuple[Variable, ...]) -> np.ndarray:
    passed = []
    for name in (*LOWER_ENDS, *UPPER_ENDS):
        for variable, x in getattr(event, name).items():
            own = totals[variables.index(variable)]
            passed.append(_COMPARE[name](own, np.quantile(own, x) if event.on_copula_scale else x))
    hits = np.any(passed, axis=0) if event.any_of else np.all(passed, axis=0)
    if event.happens is None:
        return hits
    table = labelled(totals.reshape(len(totals), -1), variables)
    return hits & event.happens_in(table).reshape(totals.shape[1:])
