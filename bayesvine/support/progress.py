"""Telling the user what they are waiting for."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

_announced: set[str] = set()
_announcing = False


@contextlib.contextmanager
def announcements(enabled: bool = True) -> Iterator[None]:
    """Let `announce` speak inside this block. Elsewhere the library is silent."""
    global _announcing
    before, _announcing = _announcing, enabled
    try:
        yield
    finally:
        _announcing = before


def announce(message: str) -> None:
    """Say, once and on standard error, what slow thing is about to happen."""
    if _announcing and message not in _announced:
        _announced.add(message)
        print(f"bayesvine: {message}", file=sys.stderr, flush=True)


class _NoBar:
    def update(self, count: int = 1) -> None:
        pass


def progress_bar(
    total: int | None, description: str, show: bool
) -> contextlib.AbstractContextManager[Any]:
    """A bar with an ``update(count)`` method, which appears only if the work takes a while."""
    if not show:
        return contextlib.nullcontext(_NoBar())
    from tqdm import tqdm

    # A log file gets a line now and then, not a stream of redraws.
    pause = 0.1 if sys.stderr.isatty() or "ipykernel" in sys.modules else 10.0
    return tqdm(total=total, desc=description, delay=1.5, mininterval=pause, leave=False)
