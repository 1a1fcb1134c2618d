"""Run ``python -m benchmarks [PART ...]`` on a quiet machine. It fails if a target is missed."""

import argparse
import sys

from threadpoolctl import threadpool_limits

from benchmarks import peer, scaling, waiting

PARTS = {
    "peer": peer.main,
    "threads": scaling.threads,
    "growth": scaling.growth,
    "waiting": waiting.main,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
chosen = parser.parse_args().parts or list(PARTS)
if unknown := set(chosen) - set(PARTS):
    parser.error(f"unknown part {unknown.pop()!r}")
with threadpool_limits(1):
    missed = [name for name in chosen if not PARTS[name]()]
sys.exit(f"\nA target was missed in: {', '.join(missed)}" if missed else 0)
