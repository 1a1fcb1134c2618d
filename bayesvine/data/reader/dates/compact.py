"""Dates that look like numbers, such as 20240131 and 202401."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesvine.data.reader.cells.kinds import MISSING_WORDS
from bayesvine.data.reader.columns import Column, fold

_YEAR, _MONTH, _DAY = r"(1[6-9]\d\d|2[01]\d\d)", "(0[1-9]|1[0-2])", r"([0-3]\d)"
_HOUR, _SIXTY = r"([0-2]\d)", r"([0-5]\d)"
RESPELLINGS = {
    f"^{_YEAR}{_MONTH}$": r"\1-\2-01",
    f"^{_YEAR}{_MONTH}{_DAY}$": r"\1-\2-\3",
    f"^{_YEAR}{_MONTH}{_DAY}{_HOUR}$": r"\1-\2-\3 \4:00",
    f"^{_YEAR}{_MONTH}{_DAY}[T :]?{_HOUR}:?{_SIXTY}$": r"\1-\2-\3 \4:\5",
    f"^{_YEAR}{_MONTH}{_DAY}[T :]?{_HOUR}{_SIXTY}{_SIXTY}$": r"\1-\2-\3 \4:\5:\6",
    rf"^{_MONTH}\.([12]\d{{3}})$": r"\2-\1",
}
_LAYOUT = re.compile(r"#? ?((?:yy)?yymm(?:dd(?:hh(?:mm(?:ss)?)?)?)?|(?:ddmm|mmdd|mm)(?:yy)?yy)")
GROUPED = "\\d{1,3}([., \u00a0\u202f]\\d{3})+"  # as a spreadsheet may show any number
_FEWEST_DATES = 10


def all_match(pattern: str, column: Column, size: int = 20) -> bool:
    """Whether a sample of the cells that are not missing has this form."""
    cells = [cell for cell in column.sample(size) if cell.lower() not in MISSING_WORDS]
    return bool(cells) and all(
        re.fullmatch(pattern, cell.removesuffix(".0"), re.IGNORECASE) for cell in cells
    )


def as_text(column: Column) -> pa.Array:
    """The cells as text, with whole numbers in their digits and null for a missing one."""
    if column.is_text:
        words = pa.array(sorted(MISSING_WORDS), column.cells.type)
        cells = pc.if_else(pc.is_in(pc.utf8_lower(column.cells), words), None, column.cells)
        cells = pc.replace_substring_regex(cells, r"^(\d+)\.0$", r"\1")
        is_grouped = _all(cells.slice(0, 20), f"^{GROUPED}$")
        return pc.replace_substring_regex(cells, r"\D", "") if is_grouped else cells
    return pa.array(pd.array(column.cells.to_pandas().round(), "Int64")).cast(pa.large_string())


def layout_in_name(column: Column) -> str | None:
    """The layout that a heading such as YYYYMMDD spells."""
    found = _LAYOUT.fullmatch(fold(column.name))
    return found[1] if found else None


def respell(column: Column) -> pa.Array:
    """The cells as text, with marks between the parts of compact dates."""
    cells = as_text(column)
    layout = layout_in_name(column)
    if layout and not layout.startswith("yyyy") and _all(cells, r"^\d+$"):
        parts = re.findall(r"y+|mm|dd|hh|ss", layout)
        pattern = "".join(rf"(\d{{{len(part)}}})" for part in parts)
        year = next(at for at, part in enumerate(parts, 1) if part[0] == "y")
        day = rf"\{parts.index('dd') + 1}" if "dd" in parts else "01"
        clock = {4: r" \4:00", 5: r" \4:\5", 6: r" \4:\5:\6"}.get(len(parts), "")
        padded = pc.utf8_lpad(cells, len(layout), "0")  # a spreadsheet drops a leading zero
        spelling = rf"{day}.\{parts.index('mm') + 1}.\{year}{clock}"
        return pc.replace_substring_regex(padded, f"^{pattern}$", spelling)
    for pattern, spelling in RESPELLINGS.items():
        if all_match(pattern, replace(column, cells=cells)):
            return pc.replace_substring_regex(cells, pattern, spelling)
    return cells


def runs_like_dates(column: Column) -> bool:
    """Whether a column is compact dates, mostly at most a month apart; or an index of years."""
    if not all_match(r"[12]\d{3,13}", column, 5):
        return False
    cells = as_text(column)
    if column.is_index and _all(cells, f"^{_YEAR}$"):
        years = cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
        return len(years) > 1 and bool((np.diff(years) == 1).all())
    if not any(_all(cells, pattern) for pattern in RESPELLINGS):
        return False
    try:
        dates = np.unique(respell(column).drop_null().cast(pa.timestamp("us")))
    except pa.ArrowInvalid:
        return False
    if column.is_index:
        return True
    # Twelve serial numbers such as 200101 to 200112 look like months, but thirteen do not.
    fewest = 13 if _all(cells, r"^\d{6}$") else _FEWEST_DATES
    return len(dates) >= fewest and bool(np.median(np.diff(dates)) <= np.timedelta64(31, "D"))


def _all(cells: pa.Array, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(cells, pattern)).as_py())
