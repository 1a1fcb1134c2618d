"""How time and memory grow with the rows and the edges, and what a second thread gains.

Growth compares the least of several turns, since neighbours on a shared machine slow large work
more than small. The gain from threads is the median over turns. In each, one thread runs on
either core, since a neighbour may slow one of them and not the other.
"""

import gc
import os
import statistics
import tracemalloc
import warnings
from collections.abc import Callable

import numpy as np

import bayesvine as bv
from bayesvine.estimators.problem import prepare
from bayesvine.model.likelihood import Likelihood
from bayesvine.numerics.scales import UNIFORM
from benchmarks import vines
from benchmarks.timing import Work, duration, in_turns, print_heading, print_row, rounds

MOST_GROWTH, LEAST_GAIN = 15, 1.6
_TURNS_OF_THREADS = 25
_CAN_PIN = hasattr(os, "sched_setaffinity")
_LONG_ENOUGH = 0.2  # seconds; in shorter work, waking a thread and the interpreter count too much


def _works(vine: bv.Vine, n: int) -> dict[str, Work]:
    u = vine.simulate(n, seed=1)
    inputs, fit = vine.density.prepare(u.T, UNIFORM), bv.fit(u, vine)
    works: dict[str, Work] = {
        "density": lambda: vine.logpdf(u),
        "gradient": lambda: vine.density.body.pullback(inputs, vine.params),
        "simulation": lambda: vine.simulate(n, seed=1),
        "SSP estimate": lambda: bv.fit(u, vine, margins="uniform"),
        "ranks": lambda: bv.pseudo_observations(u),
    }
    return works | ({"SSP covariance": lambda: fit.with_cov("sandwich").se} if n > 2000 else {})


def _works_on_a_record(vine: bv.Vine, n: int) -> dict[str, Work]:
    """A daily record with half its days dry, and a gap of a twentieth of it in each column."""
    process = bv.Process(vine, bv.Margin("gamma", {"shape": 0.8, "scale": 6, "p0": 0.5}))
    table = np.array(process.simulate(n, seed=1))
    for k in range(table.shape[1]):
        table[(start := n * (k % 3) // 3) : start + n // 20, k] = np.nan
    record = bv.Observations(table, atoms=0)
    likelihood = Likelihood(prepare(record, vine, method="ssp"))
    return {
        "gradient": lambda: likelihood.value_and_gradient(vine.params),
        "simulation": lambda: process.simulate(n // 100, paths=100, seed=1),
        "SSP estimate": lambda: bv.fit(record, vine),
    }


def _peak_bytes(work: Work) -> int:
    """What one call allocates at most, in NumPy and in Numba."""
    gc.collect()
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _growth(title: str, small: dict[str, Work], large: dict[str, Work]) -> bool:
    within = True
    for name in small:
        before, after = in_turns(small[name], large[name], turns=5, summary=min)
        less, more = _peak_bytes(small[name]), _peak_bytes(large[name])
        memory = f"{more / 1e6:.3g} MB", f"{more / less:.1f}x"
        print_row(title, name, duration(after), f"{after / before:.1f}x", *memory)
        if name not in ("ranks", "SSP covariance"):
            within &= max(after / before, more / less) <= MOST_GROWTH
    return within


def growth() -> bool:
    """Print the cost of ten times the rows, and of ten times the edges."""
    print_heading("from, to", "work", "time", "growth", "memory", "growth")
    with bv.threads(1), warnings.catch_warnings(action="ignore", category=bv.BayesvineWarning):
        within = [
            _growth(title, *(works(vine, n) for vine, n in sizes))
            for title, works, sizes in _steps()
        ]
        _covariance_of_many()
    return all(within)


def _steps() -> list[tuple[str, Callable[[bv.Vine, int], dict[str, Work]], list[tuple]]]:
    rain, lagged, whole = vines.rain(), vines.with_a_lag, "with atoms, gaps and a lag"
    return [
        ("100,000 to 1,000,000 rows", _works, [(rain, 100_000), (rain, 1_000_000)]),
        ("496 to 4950 edges", _works, [(vines.mixed(dim), 2000) for dim in (32, 100)]),
        (
            f"{whole}: 10,000 to 100,000 rows",
            _works_on_a_record,
            [(lagged(5), 10**k) for k in (4, 5)],
        ),
        (
            f"{whole}: 210 to 2147 edges",
            _works_on_a_record,
            [(lagged(dim), 1000) for dim in (12, 38)],
        ),
    ]


def _covariance_of_many() -> None:
    """A sandwich needs more rows than parameters, so this stands apart from the steps."""
    vine = vines.mixed(100)
    fit = bv.fit(vine.simulate(6000, seed=1), vine)
    tracemalloc.start()
    (seconds,) = in_turns(lambda: fit.se, turns=1)
    memory = f"{tracemalloc.get_traced_memory()[1] / 1e6:.3g} MB"
    tracemalloc.stop()
    print_row("100 variables, 6000 rows", "SSP covariance", duration(seconds), "", memory, "")


def _on(cores: set[int], work: Work) -> Work:
    """The same work, held to these cores where the system allows it."""

    def held() -> None:
        usual = os.sched_getaffinity(0)
        os.sched_setaffinity(0, cores)
        work()
        os.sched_setaffinity(0, usual)

    return held if _CAN_PIN else work


def threads() -> bool:
    """Print the gain from a second thread, which must not change the result."""
    rain, student = vines.rain(), vines.student()
    many, some = rain.simulate(1_000_000, seed=1), student.simulate(200_000, seed=1)
    wide = vines.mixed(20)
    table = wide.simulate(200_000, seed=1)
    works: dict[str, Callable[[], np.ndarray]] = {
        "SSP fit, 20 variables, 200,000 rows": lambda: bv.fit(table, wide).vine.params,
        "SSP fit, 20 variables, 50,000 rows": lambda: bv.fit(table[:50_000], wide).vine.params,
        "SSP fit, rain model, 1,000,000 rows": lambda: bv.fit(many, rain).vine.params,
        "SSP fit, Student D-vine, 200,000 rows": lambda: bv.fit(some, student).vine.params,
        "SSP fit, Student D-vine, 50,000 rows": lambda: bv.fit(some[:50_000], student).vine.params,
        "SP fit, Student D-vine, 50,000 rows": lambda: (
            bv.fit(some[:50_000], student, method="sp").vine.params
        ),
        "selection, 10,000 rows": lambda: bv.select(some[:10_000], progress=False).vine.params,
        "simulation, rain model, 1,000,000 rows": lambda: rain.simulate(1_000_000, seed=1),
    }
    print_heading("work", "one thread", "two threads", "gain", "lower quartile", "least")
    gains, cores = [], sorted(os.sched_getaffinity(0))[:2] if _CAN_PIN else [0]
    for title, work in works.items():
        alone, shared = bv.threads(1)(work), bv.threads(2)(work)
        np.testing.assert_array_equal(alone(), shared())
        times = rounds(*(_on({k}, alone) for k in cores), shared, turns=_TURNS_OF_THREADS)
        turns = [(statistics.mean(singles), both) for *singles, both in times]
        poorest, gain, _ = statistics.quantiles([one / two for one, two in turns], n=4)
        one, two = map(statistics.median, zip(*turns, strict=True))
        least = f"{LEAST_GAIN}x" * (min(turns)[0] >= _LONG_ENOUGH)
        print_row(title, duration(one), duration(two), f"{gain:.2f}x", f"{poorest:.2f}x", least)
        gains += [gain] * bool(least)
    return min(gains) >= LEAST_GAIN
