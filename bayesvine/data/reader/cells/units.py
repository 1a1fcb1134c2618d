"""Units typed beside the numbers, as in "4.1 mm"."""

import re
from dataclasses import replace

import pyarrow.compute as pc

from bayesvine.data.reader.cells.kinds import UNIT, Kind, kind_of
from bayesvine.data.reader.cells.marks import kind_with_marks
from bayesvine.data.reader.columns import Column, Notes

_QUANTITY = re.compile(r"(?P<number>.*?\d)\s*(?P<unit>(?:[^\W\d]|[°$€£℃])(?:[^\d\s]|[23]){0,5})")


def split_unit(cell: str) -> tuple[str, str] | None:
    """The number and the unit of a cell that holds both.

    >>> split_unit("4,1 mm"), split_unit("4.1"), split_unit("SN 4a")
    (('4,1', 'mm'), None, None)
    """
    found = _QUANTITY.fullmatch(cell) if kind_of(cell) is Kind.TEXT else None
    if found and kind_with_marks(found["number"]) is Kind.NUMBER:
        return found["number"], found["unit"]
    return None


def kind_with_unit(cell: str) -> Kind:
    """As `kind_with_marks`, but a number with a common unit beside it counts as a number."""
    quantity = split_unit(cell)
    return Kind.NUMBER if quantity and UNIT.fullmatch(quantity[1]) else kind_with_marks(cell)


def strip_unit(column: Column, notes: Notes) -> Column:
    """Remove the one unit of a column's numbers. A cell with another unit stays text."""
    if not column.is_text:
        return column
    cells = [cell for cell in column.sample() if kind_of(cell) is not Kind.MISSING]
    quantities = [found for found in map(split_unit, cells) if found]
    units = {unit for _, unit in quantities}
    if len(units) != 1 or 2 * len(quantities) <= len(cells):
        return column
    [unit] = units
    notes.add(f"Read the numbers of {column.name} without their unit, {unit}.")
    pattern = rf"(\d)[\s\p{{Z}}]*{re.escape(unit)}$"
    return replace(column, cells=pc.replace_substring_regex(column.cells, pattern, r"\1"))
