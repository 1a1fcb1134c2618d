"""Columns of cells as numbers: the decimal mark, and what is no number."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesvine.data.cells import MISSING_WORDS, Kind, kind_of, parse_number
from bayesvine.data.missing_codes import Missing, listed_number
from bayesvine.data.table import Column, Notes
from bayesvine.support.phrases import quoted

_PLAIN_NUMBER = r"^-?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_READS_BOTH_WAYS = r"^[^\d.,]*[1-9]\d{0,2}[.,]\d{3}[^\d.,]*$"


def find_decimal(columns: Sequence[Column], sep: str | None, notes: Notes) -> str:
    """The decimal mark, from a cell that reads only one way."""
    texts = [column for column in columns if column.is_text]
    doubtful = None
    for limit in (100, None):  # the first rows nearly always settle it
        for column in texts:
            cells = column.cells.slice(0, limit)
            marked = pc.match_substring_regex(cells, r"\d[.,]|[.,]\d")
            both_ways = pc.match_substring_regex(cells, _READS_BOTH_WAYS)
            for cell in cells.filter(pc.and_not(marked, both_ways)).slice(0, 100).to_pylist():
                marks = [mark for mark in ".," if parse_number(cell, mark) is not None]
                if len(marks) == 1:
                    return marks[0]
            if doubtful is None and (row := pc.index(both_ways, True).as_py()) >= 0:
                doubtful = column, row
    if doubtful is None:
        return "."
    column, row = doubtful
    cell = column.cells[row].as_py()
    mark = "," if "," in cell else "."
    if mark == "." and sep in (",", " "):
        return mark
    # A thousands mark would leave the values below 1000 bare.
    bare = any(pc.any(pc.match_substring_regex(each.cells, r"^-?\d+$")).as_py() for each in texts)
    if bare or (mark == "," and sep != ";"):
        raise ValueError(
            f"{column.place(row)}: in {cell!r} the {mark!r} may mark decimals or thousands; "
            'name the decimal mark with decimal="." or decimal=","'
        )
    if sep == ";":
        notes.add(f"The {mark!r} in numbers such as {cell} was read as a decimal mark (decimal=).")
    return mark


def parse_column(column: Column, decimal: str, missing: Missing) -> np.ndarray:
    """A column as floats, with NaN for an empty cell or a word for "missing"."""
    values = _parse_text(column, decimal, missing) if column.is_text else _floats(column.cells)
    listed = np.array([listed_number(code) for code in missing or ()])
    if len(listed):
        with np.errstate(over="ignore"):
            values[np.isin(values, [listed, listed.astype(np.float32)])] = np.nan
    if len(infinite := np.flatnonzero(np.isinf(values))):
        raise ValueError(
            f"{column.place(infinite[0])}: the value is infinite; "
            f'mend it, or drop such rows with missing=["{values[infinite[0]]}"]'
        )
    return values


def _floats(cells: pa.Array) -> np.ndarray:
    # Arrow rounds correctly, so a float that was written in full comes back bit for bit.
    return cells.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)


def _parse_text(column: Column, decimal: str, missing: Missing) -> np.ndarray:
    cells = column.cells
    if decimal == ",":
        cells = pc.replace_substring(pc.replace_substring(cells, ".", "_"), ",", ".")
    try:
        return _floats(cells)
    except pa.ArrowInvalid:
        plain = pc.match_substring_regex(cells, _PLAIN_NUMBER).fill_null(True)
    values = _floats(pc.if_else(plain, cells, None))
    rows = np.flatnonzero(~plain.to_numpy(zero_copy_only=False))
    others = column.cells.take(rows).dictionary_encode()
    words = MISSING_WORDS | {
        code.strip().lower() for code in missing or () if isinstance(code, str)
    }
    parsed = []
    for cell in others.dictionary.to_pylist():
        number = np.nan if cell.lower() in words else parse_number(cell, decimal)
        if number is None and re.fullmatch(r"[+-]?inf(inity)?", cell, re.IGNORECASE):
            number = float(cell)
        if number is None:
            raise _not_a_number(column, pc.index(column.cells, cell).as_py(), decimal)
        parsed.append(number)
    values[rows] = np.array(parsed)[others.indices.to_numpy()]
    return values


def _not_a_number(column: Column, row: int, decimal: str) -> ValueError:
    cell = column.cells[row].as_py()
    if kind_of(cell) is Kind.NUMBER:
        return ValueError(
            f"{column.place(row)}: {cell!r} is not a number with the decimal mark {decimal!r}; "
            "use one mark throughout, or name it with decimal="
        )
    return ValueError(
        f"{column.place(row)}: {quoted(cell)} is not a number; mend it, list it in missing= "
        "if it stands for no value, or leave the column out with columns="
    )
