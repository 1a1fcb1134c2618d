"""Rows that head a table without naming its columns, and names that span several rows."""

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence

from bayesvine.data.reader.cells.kinds import UNIT, Kind, kind_of

COMMENT = r"^#(\s|$|[#=*-])"
_FORMAT = re.compile(r"\d+[sdn]")  # a width and a type
_RULE = re.compile(r":?[-=_]{3,}:?")
_UNIT_WORD = re.compile(r"sec|min|hours?|days?|nmi|kts?|mph|mb(?:ar)?|cfs|pp[mb]|w/m\S*", re.I)
_CALENDAR = ("yyyy|yy|yr", "mm|mo", "dd|dy", "hh|hr", "mm|mn")


def is_formats(row: Sequence[str]) -> bool:
    """Whether a row gives the columns' formats, as in ``5s 20d 14n``, or underlines them."""
    cells = [cell for cell in row if cell]
    if 3 * sum(bool(_FORMAT.fullmatch(cell)) for cell in cells) > 2 * len(cells):
        return Kind.DATE not in map(kind_of, cells)
    return all(map(_RULE.fullmatch, cells))


def is_units(row: Sequence[str], positions: Collection[int]) -> bool:
    """Whether a row holds formats, or mostly units at these positions."""
    # "yyyy mm" may begin a row of names as well as one of units.
    pairs = zip(_CALENDAR, row, strict=False)
    parts = (re.fullmatch(f"#? ?(?:{part})", cell, re.IGNORECASE) for part, cell in pairs)
    start = len(list(itertools.takewhile(bool, parts)))
    cells = [cell for at, cell in enumerate(row) if at in positions and at >= start]
    words = [cell for cell in cells if cell.strip("-")]
    units = sum(bool(UNIT.fullmatch(word) or _UNIT_WORD.fullmatch(word)) for word in words)
    return is_formats(row) or 2 * units >= len(words) > 0


def tidy(cell: str) -> str:
    """A name with single spaces and composed accents."""
    return unicodedata.normalize("NFC", " ".join(cell.split()))


def join_levels(levels: Sequence[Sequence[str]], own: int, values: Collection[int]) -> list[str]:
    """The names in row `own`, with those that repeat told apart by the other rows.

    >>> join_levels([["", "Ski", "", "Ås", ""], ["day", "rain", "sun", "rain", "sun"]], 1, range(5))
    ['day', 'Ski rain', 'Ski sun', 'Ås rain', 'Ås sun']
    """
    names = list(levels[own])
    counts = Counter(name for at, name in enumerate(names) if at in values)
    repeated = [at for at, name in enumerate(names) if at in values and name and counts[name] > 1]
    spread = [_spread(level, len(names)) for level in levels]
    telling = [
        level
        for index, level in enumerate(spread)
        if index == own
        or len({(names[at], level[at]) for at in repeated}) > _kinds(names, repeated)
    ]
    for at in repeated:
        names[at] = " ".join(level[at] for level in telling if level[at])
    return names


def _kinds(names: Sequence[str], positions: Sequence[int]) -> int:
    return len({names[at] for at in positions})


def _spread(level: Sequence[str], width: int) -> list[str]:
    """A merged cell is saved in its first column alone."""
    cells: list[str] = [*level, *[""] * width][:width]
    for at in range(1, width):
        cells[at] = cells[at] or cells[at - 1]
    return cells
