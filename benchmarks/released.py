"""Whether any row that release 0.2.0 measured has become slower."""

import statistics
import subprocess
import sys

from benchmarks.ours import ROWS
from benchmarks.timing import duration, print_heading, print_row
from benchmarks.versions import Version, both_versions

_TURNS, _TURNS_OF_SAMPLING = 15, 5


def _worker(version: Version) -> subprocess.Popen[str]:
    command, pipe = [sys.executable, "-m", "benchmarks.ours"], subprocess.PIPE
    return subprocess.Popen(
        command, cwd=version.folder, env=version.environment, stdin=pipe, stdout=pipe, text=True
    )


def _turn(worker: subprocess.Popen[str], title: str) -> float:
    print(title, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def main() -> bool:
    """The two versions take turns, each in a process of its own."""
    print_heading("work", "0.2.0", "now", "ratio", "least")
    ratios = []
    with both_versions() as (release, tree), _worker(release) as old, _worker(tree) as new:
        for title in ROWS:
            count = _TURNS_OF_SAMPLING if "ESS" in title else _TURNS
            turns = [(_turn(old, title), _turn(new, title)) for _ in range(count)]
            ratios.append(statistics.median(before / now for before, now in turns))
            times = (duration(statistics.median(own)) for own in zip(*turns, strict=True))
            print_row(title, *times, f"{ratios[-1]:.2f}x", "1x")
    return min(ratios) >= 1
