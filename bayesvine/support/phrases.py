"""Users' names and counts, as parts of a message or a table."""

import re
from collections.abc import Iterable

# A leading apostrophe is guarded too, so that reading can always remove one.
_NEEDS_GUARD = re.compile(r"\s*[=+\-@]|['\t\r]")


def listing(names: Iterable[object], limit: int = 6, sep: str = ", ") -> str:
    """The first few names, for a sentence."""
    shown = [name if name.isprintable() else repr(name) for name in map(str, names)]
    rest = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return sep.join(shown[:limit]) + rest


def label_listing(labels: Iterable[str]) -> str:
    """`listing` for the labels of parameters, which have commas of their own."""
    return listing(labels, 5, "; ")


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 row" or "3 rows"."""
    return f"{count} {noun}" + ("" if count == 1 else "s")


def quoted(cell: str, limit: int = 120) -> str:
    """A cell in quotes, cut so that a message stays readable."""
    return repr(cell if len(cell) <= limit else cell[:limit] + "...")


def one_line(text: object) -> str:
    """Text without line breaks or control characters."""
    return "".join(sign if sign.isprintable() else " " for sign in str(text))


def never_a_formula(cell: str) -> str:
    """Text for CSV, with an apostrophe in front if a spreadsheet would evaluate it."""
    return f"'{cell}" if _NEEDS_GUARD.match(cell) else cell
