"""Timing two pieces of work in turns, so that both meet the same machine."""

import statistics
import time
from collections.abc import Callable

Work = Callable[[], object]
Summary = Callable[[tuple[float, ...]], float]
_SHORTEST_TURN = 0.1  # seconds; quicker work is repeated within its turn


def in_turns(*works: Work, turns: int = 5, summary: Summary = statistics.median) -> list[float]:
    """The seconds per call of each work. A single turn is for long work, which is warm."""
    for work in works * (turns > 1):
        work()
    rounds = [[_turn(work) for work in works] for _ in range(turns)]
    return [summary(times) for times in zip(*rounds, strict=True)]


def _turn(work: Work) -> float:
    started, calls = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - started) < _SHORTEST_TURN or not calls:
        work()
        calls += 1
    return elapsed / calls


def duration(seconds: float) -> str:
    """Seconds in a unit that suits them."""
    return (
        f"{seconds:.{3 + (seconds >= 999.5)}g} s"
        if seconds >= 0.9995
        else f"{1000 * seconds:.3g} ms"
    )


def print_heading(*names: str) -> None:
    """Start a Markdown table."""
    print()
    print_row(*names)
    print("|" + "---|" * len(names))


def print_row(*cells: str) -> None:
    """Print a row of it at once, since the next may take a while."""
    print("| " + " | ".join(cells) + " |", flush=True)
