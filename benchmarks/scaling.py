"""How time and memory grow with the rows and the edges, and what a second thread gains."""

import gc
import tracemalloc
import warnings
from collections.abc import Callable

import numpy as np

import bayesvine as bv
from bayesvine.numerics.scales import UNIFORM
from benchmarks import vines
from benchmarks.timing import Work, duration, in_turns, print_heading, print_row

MOST_GROWTH, LEAST_GAIN = 15, 1.6


def _works(vine: bv.Vine, n: int) -> dict[str, Work]:
    u = vine.simulate(n, seed=1)
    inputs, fit = vine.density.prepare(u.T, UNIFORM), bv.fit(u, vine)
    return {
        "density": lambda: vine.logpdf(u),
        "gradient": lambda: vine.density.body.pullback(inputs, vine.params),
        "simulation": lambda: vine.simulate(n, seed=1),
        "SSP estimate": lambda: bv.fit(u, vine, margins="uniform"),
        "ranks": lambda: bv.pseudo_observations(u),
        "SSP covariance": lambda: fit.with_cov("sandwich").se,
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
        before, after = in_turns(small[name], large[name], turns=1 if "covariance" in name else 5)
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
        rows = (_works(vines.rain(), n) for n in (100_000, 1_000_000))
        by_rows = _growth("100,000 to 1,000,000 rows", *rows)
        small, large = (_works(vines.mixed(dim), 2000) for dim in (32, 100))
        del small["SSP covariance"]  # it needs more rows than the 4950 parameters
        return _growth("496 to 4950 edges", small, large) and by_rows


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
    print_heading("work", "one thread", "two threads", "gain")
    gains = []
    for title, work in works.items():
        alone, shared = bv.threads(1)(work), bv.threads(2)(work)
        np.testing.assert_array_equal(alone(), shared())
        one, two = in_turns(alone, shared, turns=9)
        print_row(title, duration(one), duration(two), f"{one / two:.2f}x")
        gains.append(one / two)
    return min(gains) >= LEAST_GAIN
