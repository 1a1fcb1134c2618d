"""Our side of the rows that release 0.2.0 measured, in calls that every release has.

As a program, it reads a row's title and prints the cost of one turn, again and again.
"""

import itertools
import sys
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
import threadpoolctl

import bayesvine as bv
from benchmarks import vines
from benchmarks.timing import Work, in_turns

_SAMPLING = "a draw's worth of tail ESS"


def value_and_gradient(vine: bv.Vine, u: np.ndarray, **cells: np.ndarray) -> Callable[..., Any]:
    """The log-likelihood through PyTensor: at the vine's own parameters, and then at new ones."""
    theta, calls = pt.dvector("theta"), itertools.count()
    total = bv.vine_logpdf(vine, u, theta, **cells).sum()
    function = pytensor.function([theta], [total, pt.grad(total, theta)])
    return lambda: function(vine.params + 1e-9 * next(calls))


def uniforms(vine: bv.Vine, n: int) -> np.ndarray:
    """Rows in the order in memory that the peer wants."""
    return np.asfortranarray(vine.simulate(n, seed=1))


def blank(vine: bv.Vine) -> bv.Vine:
    """The same families, without their parameters."""
    return vine.with_copulas([bv.PairCopula(edge.copula.family) for edge in vine.edges])


def stepwise(vine: bv.Vine, data: np.ndarray, errors: bool = False) -> Work:
    """The SSP estimate from raw data, with or without its standard errors."""
    start = blank(vine)
    return lambda: getattr(bv.fit(data, start), "se" if errors else "params")


def _on_draws(work: Callable[..., Work], vine: bv.Vine, n: int, *more: bool) -> Work:
    return work(vine, uniforms(vine, n), *more)


def _selection() -> Work:
    u = np.asfortranarray(bv.pseudo_observations(bv.load_example("norway-rain")))
    return lambda: bv.select(u, margins="uniform", progress=False).aic


def _simulation() -> Work:
    vine = vines.rain()
    return lambda: vine.simulate(2013)


def _sampling() -> Work:
    data = bv.load_example("norway-rain")
    vine = bv.Vine.d_vine(data.columns, vines.RAIN_FAMILIES)
    return lambda: bv.sample(data, vine, posterior="ranks", cores=1, seed=1, progress=False)


ROWS: dict[str, Callable[[], Work]] = {
    "value and gradient, rain model": lambda: _on_draws(value_and_gradient, vines.rain(), 2013),
    "the same, Student D-vine": lambda: _on_draws(value_and_gradient, vines.student(), 10_000),
    "the same, 50 variables": lambda: _on_draws(value_and_gradient, vines.mixed(50), 1000),
    "SSP fit, rain model": lambda: _on_draws(stepwise, vines.rain(), 2013),
    "SSP fit, Student D-vine": lambda: _on_draws(stepwise, vines.student(), 10_000),
    "SSP fit with standard errors": lambda: _on_draws(stepwise, vines.rain(), 2013, True),
    "selection, five stations": _selection,
    "simulation, rain model": _simulation,
    _SAMPLING: _sampling,
}


@cache
def _warm(title: str) -> tuple[Work, float]:
    """The work, and how many units one call is worth."""
    result = (work := ROWS[title]())()
    return work, bv.diagnose(result).table["ess_tail"].min() if title == _SAMPLING else 1.0


if __name__ == "__main__":
    warnings.simplefilter("ignore", bv.BayesvineWarning)
    with threadpoolctl.threadpool_limits(1), bv.threads(1):
        for line in sys.stdin:
            work, units = _warm(line.strip())
            print(in_turns(work, turns=1)[0] / units, flush=True)
