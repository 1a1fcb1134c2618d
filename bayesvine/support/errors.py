"""The package's warnings, and the checks and phrases that its errors share."""

import contextlib
import difflib
import inspect
import numbers
import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"


class BayesvineWarning(UserWarning):
    """A result was returned, but it needs care: the message says why and what to try."""


def warn(message: str) -> None:
    """Issue a `BayesvineWarning` that points at the caller's line, outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BayesvineWarning, stacklevel=level)


@contextlib.contextmanager
def explaining(context: str) -> Iterator[None]:
    """Put a file's name, a key or another context before the message of any ValueError."""
    try:
        yield
    except FileNotFoundError:  # some are ValueErrors too, but they name their file already
        raise
    except (ValueError, OverflowError) as error:  # JSON's whole numbers can exceed a float
        raise ValueError(f"{context}: {error}") from None


def unknown(what: str, value: object, choices: Iterable[object]) -> ValueError:
    """The error for a name that is not among the choices, with the nearest one suggested."""
    names = [str(choice) for choice in choices]
    nearest = difflib.get_close_matches(str(value), names, n=1)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    shown = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    return ValueError(f"unknown {what} {value!r}; {hint}the choices are {shown}")


def check_choice(what: str, value: object, choices: Iterable[str]) -> None:
    """Raise `unknown` unless the value is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise unknown(what, value, choices)


def check_count(what: str, value: Any, minimum: int = 1) -> int:
    """Return the value as an int, or raise unless it is a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise ValueError(f"{what} must be a whole number of at least {minimum}, not {value!r}")
    return int(value)


def check_level(level: Any, what: str = "level") -> float:
    """Return a probability as a float, or raise unless it is strictly between 0 and 1."""
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise ValueError(f"{what} must be strictly between 0 and 1, not {level!r}")
    return float(level)


def check_format_version(what: str, version: int, newest: int) -> None:
    """Raise unless this release reads stored data of that version."""
    if version < 1:
        raise ValueError(f"there is no format version {version}")
    if version > newest:
        raise ValueError(
            f"{what} has format version {version}, which is newer than this release of bayesvine "
            f"reads (up to {newest}); upgrade bayesvine"
        )
