"""What a second thread gains, which must not change the result.

A virtual machine's two cores may for a while be the halves of one, where no code gains much. So
each turn ends with a control that has none of our code, and counts if that found two cores.
"""

import os
import statistics
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import bayesvine as bv
from benchmarks import vines
from benchmarks.timing import Work, duration, in_turns, print_heading, print_row

LEAST_GAIN = 1.6
_LONG_ENOUGH = 0.2  # seconds; in shorter work, waking a thread and the interpreter count too much
_TWO_CORES = 1.8  # the control's gain, which is near 2 or else near 1
_WANTED, _FEWEST, _MOST = 25, 5, 50  # turns
_MATRIX = np.ones((1000, 1000))


class Turn(NamedTuple):
    """Seconds on one thread and on two, and the control's gain."""

    one: float
    two: float
    control: float


def _works() -> dict[str, Callable[[], np.ndarray]]:
    rain, student = vines.rain(), vines.student()
    many, some = rain.simulate(1_000_000, seed=1), student.simulate(200_000, seed=1)
    wide = vines.mixed(20)
    table = wide.simulate(200_000, seed=1)
    return {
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


def _on_either_core(work: Work) -> float:
    """The mean over two cores, since a neighbour may slow one of them and not the other."""
    if not hasattr(os, "sched_setaffinity"):
        return in_turns(work, turns=1)[0]
    usual, times = os.sched_getaffinity(0), []
    for core in sorted(usual)[:2]:
        os.sched_setaffinity(0, {core})
        times += in_turns(work, turns=1)
    os.sched_setaffinity(0, usual)
    return statistics.mean(times)


def _products(count: int) -> float:
    """The seconds for so many matrix products, each on a thread of its own."""
    team = [threading.Thread(target=np.dot, args=(_MATRIX, _MATRIX)) for _ in range(count)]
    started = time.perf_counter()
    for step in (threading.Thread.start, threading.Thread.join):
        for thread in team:
            step(thread)
    return time.perf_counter() - started


def _turns(work: Callable[[], np.ndarray]) -> tuple[list[Turn], list[Turn]]:
    """Those that count, and all."""
    alone, shared = bv.threads(1)(work), bv.threads(2)(work)
    np.testing.assert_array_equal(alone(), shared())
    counted, turns = [], []
    while len(counted) < _WANTED and len(turns) < _MOST:
        one, two = _on_either_core(alone), in_turns(shared, turns=1)[0]
        turns.append(Turn(one, two, 2 / _products(2) * _products(1)))
        counted += turns[-1:] * (turns[-1].control >= _TWO_CORES)
    return counted if len(counted) >= _FEWEST else turns, turns


def _gain(turns: list[Turn]) -> float:
    return statistics.median(turn.one / turn.two for turn in turns)


def main() -> bool:
    """Print the table, and say whether all long work gains enough."""
    print_heading("work", "one thread", "two threads", "gain", "least", "turns", "gain in all")
    gains = []
    for title, work in _works().items():
        counted, turns = _turns(work)
        one, two, _ = map(statistics.median, zip(*counted, strict=True))
        least = f"{LEAST_GAIN}x" * (one >= _LONG_ENOUGH)
        cells = duration(one), duration(two), f"{_gain(counted):.2f}x", least
        print_row(title, *cells, f"{len(counted)} of {len(turns)}", f"{_gain(turns):.2f}x")
        gains += [_gain(counted)] * bool(least)
    return min(gains, default=LEAST_GAIN) >= LEAST_GAIN
