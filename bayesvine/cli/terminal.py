"""How the command speaks to its user, and how it learns that it should stop."""

import contextlib
import io
import signal
import sys
import textwrap
import threading
import warnings
from collections.abc import Iterator

from bayesvine.cli.options import with_flags
from bayesvine.support.errors import BayesvineWarning
from bayesvine.support.phrases import one_line


def wrapped(paragraph: str) -> str:
    """A paragraph in lines that fit a terminal."""
    return textwrap.fill(one_line(paragraph), 100, break_on_hyphens=False)


def say(kind: str, message: object) -> None:
    """Print a warning or an error."""
    print(f"bayesvine: {kind}: {with_flags(str(message))}", file=sys.stderr, flush=True)


def describe(error: BaseException) -> str:
    """An error in the words of a message."""
    if isinstance(error, MemoryError):
        return "out of memory; try fewer columns, trees or draws"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


def is_interruption(error: BaseException | None) -> bool:
    """Ctrl-C inside compiled code comes wrapped in errors of Numba's."""
    while isinstance(error, SystemError):
        error = error.__cause__
    return isinstance(error, KeyboardInterrupt)


@contextlib.contextmanager
def terminal() -> Iterator[None]:
    """Warnings as single lines, any name printable, and a request to end taken as Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    shown: set[str] = set()

    def show(message: Warning | str, *_: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            say("warning", message)

    with warnings.catch_warnings(), contextlib.ExitStack() as undo:
        warnings.simplefilter("always", BayesvineWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            undo.callback(signal.signal, signal.SIGTERM, before)
        yield
