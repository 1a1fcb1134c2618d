"""Run ``python -m benchmarks [PART ...]`` on a quiet machine. It fails if a target is missed."""

import argparse
import sys
from importlib import import_module

from threadpoolctl import threadpool_limits

# Waiting comes first, and the rest loads late: a child's peak memory starts at its parent's.
PARTS = {
    "waiting": ("waiting", "main"),
    "peer": ("peer", "main"),
    "threads": ("scaling", "threads"),
    "growth": ("scaling", "growth"),
}


def _reaches_its_targets(part: str) -> bool:
    module, name = PARTS[part]
    run = getattr(import_module(f"benchmarks.{module}"), name)
    with threadpool_limits(1):
        return run()


parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
chosen = parser.parse_args().parts or list(PARTS)
if unknown := set(chosen) - set(PARTS):
    parser.error(f"unknown part {unknown.pop()!r}")
missed = [part for part in PARTS if part in chosen and not _reaches_its_targets(part)]
sys.exit(f"\nA target was missed in: {', '.join(missed)}" if missed else 0)
