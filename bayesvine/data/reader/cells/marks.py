"""What agencies write beside a number, or in its place: flags, limits and traces."""

import re
from typing import NamedTuple

from bayesvine.data.reader.cells.kinds import UNIT, Kind, kind_of

BELOW, EXACT, ABOVE = -1, 0, 1

_TRACE = re.compile(r"t|tr\.?|trace|bdl|< ?(?:lod|loq|m?dl|rl)", re.IGNORECASE)
_MARKED = re.compile(
    r"(?:(?P<below><=?|≤)|(?P<above>>=?|≥))?\s*(?P<number>.*?\d%?)\s*"
    r"(?P<flag>[*#$†‡^!?]+|[(\[][^\W\d]+\.?[)\]]|[^\W\d]+\.?)?"
)
_SURE_FLAG = re.compile(r"\W*(?:provisional|preliminary|estimated?|revised)?\W*", re.IGNORECASE)
# Unlike a flag, these words change what the number before them means.
_SCALE = re.compile(
    r"k|[mbt]n|mio|mrd|mill|(?:thousand|[mb]illion|h|hr|hour|min|sec|day|week|month|year|mile)s?"
    r"|feet|foot|lbs?|oz|[mµμun]g|pp[mb]|pct|percent|st|nd|rd|th|[ap]m",
    re.IGNORECASE,
)


class Marked(NamedTuple):
    """A cell taken apart. A trace has no number."""

    number: str
    side: int = EXACT
    flag: str = ""

    @property
    def is_sure(self) -> bool:
        """Whether this can be no name or label, as T and 4a can."""
        return bool(self.number and _SURE_FLAG.fullmatch(self.flag))


def split_marks(cell: str) -> Marked | None:
    """The parts of a trace, of a limit or of a number with a flag; None for any other cell.

    >>> split_marks("<0.05"), split_marks("4.1*"), split_marks("4.1 cm")
    (Marked(number='0.05', side=-1, flag=''), Marked(number='4.1', side=0, flag='*'), None)
    """
    if _TRACE.fullmatch(cell):
        return Marked("", BELOW)
    found = _MARKED.fullmatch(cell)
    if not found or found["number"] == cell or kind_of(found["number"]) is not Kind.NUMBER:
        return None
    word = (found["flag"] or "").strip("()[].")
    if UNIT.fullmatch(word) or _SCALE.fullmatch(word):
        return None
    side = BELOW if found["below"] else ABOVE if found["above"] else EXACT
    return Marked(found["number"], side, found["flag"] or "")


def is_word(cell: str) -> bool:
    """Whether a cell is text that can in no way be read as a value."""
    return kind_of(cell) is Kind.TEXT and not split_marks(cell)


def kind_with_marks(cell: str) -> Kind:
    """As `kind_of`, but a limit, or a number with a flag such as *, counts as a number."""
    kind = kind_of(cell)
    marked = split_marks(cell) if kind is Kind.TEXT else None
    return Kind.NUMBER if marked and marked.is_sure else kind
