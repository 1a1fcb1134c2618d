"""Where the table stands in a grid: its header, and the titles, units and credits around it."""

import re
import statistics
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from bayesvine.data.cells import Kind, kind_of
from bayesvine.data.content import check_cells
from bayesvine.data.grid import Grid
from bayesvine.data.table import Column, Notes
from bayesvine.data.units import UNIT, kind_with_unit
from bayesvine.support.phrases import counted, quoted

_SEARCHED_ROWS = 200
_SAMPLED_ROWS = 30
_VALUES = (Kind.NUMBER, Kind.DATE)
_SUMMARY = re.compile(
    r"(?:grand |sub)?(?:totals?|totalt|sum|summe|gesamt|mean|average|avg|median|middel|mittelwert"
    r"|gjennomsnitt|min(?:imum)?|max(?:imum)?|std|sd|count)\b\W*",
    re.IGNORECASE,
)
_CREDIT = re.compile(r"#|©|(?:sources?|kilde|quelle|notes?|data|copyright|exported)\b", re.I)


@dataclass(frozen=True)
class _Body:
    """What the rows of data look like, judged from a sample."""

    used: set[int]
    values: set[int]
    typical_values: float
    rows: list[list[str]]
    has_units: bool

    def count(self, row: list[str]) -> tuple[int, int]:
        """How many values and how many words a row has in the columns of values."""
        # Above bare numbers, a heading such as 10m is no value.
        kind_at = kind_with_unit if self.has_units else kind_of
        kinds = [kind_at(cell) for position, cell in enumerate(row) if position in self.values]
        return sum(kind in _VALUES for kind in kinds), kinds.count(Kind.TEXT)


def find_columns(grid: Grid, header_line: int | None, notes: Notes) -> list[Column]:
    """The named columns of the table in a grid. A column without a name gets ""."""
    if not len(grid):
        raise ValueError("the file is empty")
    body = _describe_body(grid)
    header = _find_header(grid, body) if header_line is None else _given_header(grid, header_line)
    first = _first_row(grid, body) if header is None else header + 1
    if header_line == 0:
        first = 0
    _note_skipped(grid, range(first if header is None else header), "above the table", notes)
    while header is not None and first < len(grid) and _is_units(grid.row(first), body):
        _note_skipped(grid, range(first, first + 1), "of units", notes)
        first += 1
    stop = len(grid)
    while stop > max(first, len(grid) - _SEARCHED_ROWS) and _is_footer(grid.row(stop - 1), body):
        stop -= 1
    _note_skipped(grid, range(stop, len(grid)), "below the table", notes)
    if stop <= first:
        raise ValueError("the file has no rows of numbers")

    rows = slice(first, stop)
    width = int(grid.lengths[rows].max())
    check_cells(width * (stop - first))
    if header is None:
        notes.add("The table has no header, so its columns are named x1, x2 and so on.")
        names = [f"x{position + 1}" for position in range(width)]
    else:
        names = _names(grid, header, rows, body)
    return [
        Column(name, grid.column(position, rows), grid.lines[rows], grid.unit)
        for position, name in enumerate(names)
    ]


def _describe_body(grid: Grid) -> _Body:
    # Rows from the middle are clear of titles and credits.
    margin = min(len(grid) // 4, _SEARCHED_ROWS)
    picks = np.unique(np.linspace(margin, len(grid) - 1 - margin // 2, _SAMPLED_ROWS).astype(int))
    rows = [grid.row(index) for index in picks]
    judged = [(row, [kind_with_unit(cell) for cell in row]) for row in rows]
    judged = [(row, kinds) for row, kinds in judged if Kind.NUMBER in kinds or Kind.DATE in kinds]
    if not judged:
        raise ValueError("the file has no rows of numbers; if it has, name its separator with sep=")
    tally = Counter(pair for _, kinds in judged for pair in enumerate(kinds))
    used = {position for position, kind in tally if kind is not Kind.MISSING}
    values = {at for at in used if sum(tally[at, kind] for kind in _VALUES) >= tally[at, Kind.TEXT]}
    typical = statistics.median(sum(kind in _VALUES for kind in kinds) for _, kinds in judged)
    has_units = sum(kinds != list(map(kind_of, row)) for row, kinds in judged) > len(judged) / 2
    return _Body(used, values, typical, [row for row, _ in judged], has_units)


def _first_row(grid: Grid, body: _Body) -> int:
    """The first row that is mostly values: everything above it may be a title or a header."""
    for index in range(min(len(grid), _SEARCHED_ROWS)):
        values, words = body.count(grid.row(index))
        if values > max(words, body.typical_values / 2):
            return index
    return 0


def _given_header(grid: Grid, line: int) -> int | None:
    if line == 0:
        return None
    if line not in grid.lines:
        raise ValueError(f"header_line is {line}, but that {grid.unit} is empty")
    return int(np.searchsorted(grid.lines, line))


def _find_header(grid: Grid, body: _Body) -> int | None:
    """The row above the data that names the columns best; the lower one of equals."""
    ranks: dict[int, tuple[int, ...]] = {}
    for index in range(min(len(grid), _SEARCHED_ROWS)):
        row = grid.row(index)
        values, words = body.count(row)
        if not words and values > body.typical_values / 2:
            if not ranks and _is_numeric_header(grid, index, body):
                return index
            break
        names = [cell for position, cell in enumerate(row) if cell and position in body.used]
        # Station codes and years name columns, but fractions and dates do not.
        numeric = [cell for cell in names if kind_of(cell) in _VALUES]
        if words and 2 * len(names) >= len(body.used) and all(map(str.isdecimal, numeric)):
            complete = len(names) >= len(body.used) - (not row[0])
            units = _is_units(row, body)
            distinct = {name for name in names if kind_of(name) is not Kind.MISSING}
            ranks[index] = (complete, not units, not values, len(distinct), index)
    return max(ranks, key=ranks.__getitem__, default=None)


def _is_numeric_header(grid: Grid, index: int, body: _Body) -> bool:
    """Whether a first row of distinct whole numbers, above rows of fractions, is a header."""
    row = grid.row(index)
    names = [cell for cell in row if cell]
    if len(set(names)) < max(len(names), 2) or not all(map(str.isdecimal, names)):
        return False
    others = [other for other in body.rows if other != row]
    if not others or any(all(cell.isdecimal() for cell in other if cell) for other in others):
        return False
    if not row[0] or names == [str(position) for position in range(len(names))]:
        return True  # as pandas writes a frame without names
    if len(others) < 10:
        return False
    raise ValueError(
        f"{grid.unit} {grid.lines[index]} may be a header of numbers or the first row of data; "
        f"settle it with header_line={grid.lines[index]}, or header_line=0 for no header"
    )


def _is_units(row: list[str], body: _Body) -> bool:
    values, words = body.count(row)
    cells = [cell for position, cell in enumerate(row) if position in body.values]
    units = sum(bool(UNIT.fullmatch(cell)) for cell in cells)
    return not values and units > 0 and 2 * units >= words


def _is_footer(row: list[str], body: _Body) -> bool:
    label = next(cell for cell in row if cell)
    if kind_of(label) is not Kind.TEXT:
        return False
    values, _ = body.count(row)
    is_credit = _CREDIT.match(label) and values < body.typical_values
    is_summary = _SUMMARY.fullmatch(label) and Kind.DATE not in map(kind_of, row)
    return bool(not values or is_credit or is_summary)


def _names(grid: Grid, header: int, rows: slice, body: _Body) -> list[str]:
    names = [unicodedata.normalize("NFC", " ".join(cell.split())) for cell in grid.row(header)]
    lengths = grid.lengths[rows]
    if names[0] == "#" and (lengths == len(names) - 1).all():
        names = names[1:]
    names[0] = names[0].removeprefix("# ")  # NumPy writes its header as a comment
    if grid.unit == "row":
        return names + [""] * (int(lengths.max()) - len(names))
    if len(names) in body.used and (lengths == len(names) + 1).all() and _labels_rows(grid, rows):
        names = ["", *names]  # R writes no name above its row names
    for position in range(len(names), int(lengths.max())):
        extra = pc.index(grid.column(position, rows).is_valid(), True).as_py()
        if extra >= 0:
            raise ValueError(
                f"line {grid.lines[rows][extra]} has {lengths[extra]} cells, but the header on "
                f"line {grid.lines[header]} has {len(names)}; mend it, or set sep= or header_line="
            )
    return names


def _labels_rows(grid: Grid, rows: slice) -> bool:
    """Whether the first column holds row names: distinct, and either counting up or no numbers."""
    labels = grid.column(0, rows).slice(0, _SEARCHED_ROWS).to_pylist()
    if None in labels or len(set(labels)) < len(labels):
        return False
    if all(map(str.isdecimal, labels)):
        return labels == sorted(labels, key=int)
    return all(kind_of(label) is not Kind.NUMBER for label in labels)


def _note_skipped(grid: Grid, rows: range, what: str, notes: Notes) -> None:
    if rows:
        text = " / ".join(" ".join(filter(None, grid.row(index))) for index in rows[:5])
        notes.add(f"Skipped {counted(len(rows), grid.unit)} {what}: {quoted(text, 200)}.")
