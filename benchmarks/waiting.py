"""How long the commands take, with an empty cache and with a full one."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.timing import duration, print_heading, print_row

MOST_MEMORY = 2e9


def _run(arguments: list[str], folder: str) -> tuple[float, float]:
    """The seconds and the peak resident bytes of one command."""
    caches = {"BAYESVINE_CACHE": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
    started = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "bayesvine", *arguments],
        env=os.environ | caches,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"bayesvine {' '.join(arguments)} failed")
    return time.perf_counter() - started, usage.ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def main() -> bool:
    """Print the table, and say whether the memory stayed within its limit."""
    print_heading("command", "first run", "later runs", "peak memory")
    peaks = []
    for command in ("fit", "report"):
        with tempfile.TemporaryDirectory() as folder:
            output = ["-o", os.path.join(folder, "report")] if command == "report" else []
            (cold, first), (warm, second) = (
                _run([command, "norway-rain", *output], folder) for _ in range(2)
            )
        peaks.append(max(first, second))
        cells = duration(cold), duration(warm), f"{peaks[-1] / 1e6:.0f} MB"
        print_row(f"`bayesvine {command} norway-rain`", *cells)
    return max(peaks) <= MOST_MEMORY
