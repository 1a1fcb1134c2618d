"""Finding a table's dates: in one column, beside a clock, or as year, month and day."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesvine.data.cells import CLOCK, Kind, share_of
from bayesvine.data.date_spellings import parse_spellings
from bayesvine.data.options import ReadOptions
from bayesvine.data.table import Column, Notes, find_column, fold
from bayesvine.support.phrases import listing

_DATE_NAME = re.compile(r"(.*[ _])?(date|dato|datum|fecha|datetime|timestamp)([ _(].*)?")
_TIME_NAME = re.compile(r"(time|tid|zeit|day|dag|tag|month|period)([ _(].*)?")
_CALENDAR_NAMES = {
    "year": ("year", "yr", "yyyy", "år", "jahr", "water year", "water_year"),
    "month": ("month", "mon", "mo", "mm", "måned", "monat"),
    "day": ("day", "dy", "dd", "dag", "tag"),
    "hour": ("hour", "hr", "hh", "stunde"),
}
_COMPACT = r"^([12]\d{3})(0[1-9]|1[0-2])([0-3]\d)$"
_COMPACT_HOUR = r"^([12]\d{3})(0[1-9]|1[0-2])([0-3]\d)([0-2]\d)$"
_MONTH_DOT_YEAR = r"^(0[1-9]|1[0-2])\.([12]\d{3})$"
_RESPELLINGS = {_COMPACT: r"\1-\2-\3", _COMPACT_HOUR: r"\1-\2-\3 \4:00", _MONTH_DOT_YEAR: r"\2-\1"}
_SERIAL_ORIGIN = np.datetime64("1899-12-30", "us")
_SERIAL_RANGE = (367, 73051)  # 1901 to 2099


def split_dates(
    columns: Sequence[Column], options: ReadOptions, notes: Notes
) -> tuple[pd.DatetimeIndex | None, list[Column]]:
    """The table's dates, if it has any, and the columns that are not spent on them."""
    if options.date_column is False:
        return None, list(columns)
    asked = {fold(name) for name in options.columns or ()}
    calendar = _calendar_columns([column for column in columns if fold(column.name) not in asked])
    column = _date_column(columns, options)
    if column is not None and fold(column.name) in asked:
        raise ValueError(
            f"{column.name!r} holds the dates and is the index; take it out of columns"
        )
    spent = list(calendar.values())
    if column is not None and not any(column is part for part in spent):
        if spent:
            notes.add(f"Left out the calendar columns {listing(part.name for part in spent)}.")
        clocks = [other for other in columns if _all_match(CLOCK, other)][:1]
        dates = _read_dates(column, clocks, options.dayfirst, notes)
        spent += [column, *clocks]
    elif calendar:
        notes.add(f"Took the dates from {listing(part.name for part in spent)}.")
        dates = _from_calendar(calendar)
    else:
        return None, list(columns)
    rest = [other for other in columns if not any(other is part for part in spent)]
    return pd.DatetimeIndex(dates, name="date"), rest


def _date_column(columns: Sequence[Column], options: ReadOptions) -> Column | None:
    if isinstance(options.date_column, str):
        return find_column(columns, options.date_column, "date_column")
    found = [column for column in columns if _holds_dates(column)]
    named = [column for column in found if _DATE_NAME.fullmatch(fold(column.name))]
    if len(named or found) > 1:
        names = listing(repr(column.name) for column in named or found)
        raise ValueError(f"the columns {names} each hold dates; choose one with date_column=")
    return next(iter(named or found), None)


def _holds_dates(column: Column) -> bool:
    name = fold(column.name)
    if _DATE_NAME.fullmatch(name):
        return column.cells.null_count < len(column.cells) and (
            _serials(column) is not None or _spells_dates(column, loosely=True)
        )
    if _TIME_NAME.fullmatch(name):  # this may also be a variable, such as a waiting time
        return _spells_dates(column, loosely=True) or _counts_days(column)
    return _spells_dates(column, loosely=False)


def _counts_days(column: Column) -> bool:
    days = _serials(column)
    steps = np.diff(np.unique(days)) if days is not None else np.array([])
    return len(steps) > 0 and bool((steps == 1).mean() > 0.9)


def _spells_dates(column: Column, *, loosely: bool) -> bool:
    """Whether most cells are dates. Loosely, so are those that look like numbers: 20240131."""
    if loosely and any(_all_match(pattern, column) for pattern in _RESPELLINGS):
        return True
    return column.is_text and share_of(Kind.DATE, column.sample(20)) > 0.5


def _all_match(pattern: str, column: Column) -> bool:
    cells = [cell.removesuffix(".0") for cell in column.sample(20)]
    return bool(cells) and all(re.fullmatch(pattern, cell, re.IGNORECASE) for cell in cells)


def _numbers(column: Column) -> np.ndarray | None:
    cells = pc.replace_substring(column.cells, ",", ".") if column.is_text else column.cells
    try:
        return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def _serials(column: Column) -> np.ndarray | None:
    days = _numbers(column) if share_of(Kind.NUMBER, column.sample(5)) else None
    if days is None or (days < _SERIAL_RANGE[0]).any() or (days > _SERIAL_RANGE[1]).any():
        return None
    return days


def _calendar_columns(columns: Sequence[Column]) -> dict[str, Column]:
    """The columns year, month, day and hour, as far as the table has them in that order."""
    parts: dict[str, Column] = {}
    for part, names in _CALENDAR_NAMES.items():
        pattern = r"[12]\d{3}" if part == "year" else r"\d\d?"
        found = [each for each in columns if fold(each.name) in names and _all_match(pattern, each)]
        if not found:
            break
        parts[part] = found[0]
    return parts


def _from_calendar(parts: dict[str, Column]) -> np.ndarray:
    numbers = {
        part: pd.to_numeric(column.cells.to_pandas(), errors="coerce")
        for part, column in parts.items()
    }
    dates = pd.to_datetime(pd.DataFrame({"month": 1, "day": 1, **numbers}), errors="coerce")
    if len(bad := np.flatnonzero(dates.isna() & parts["year"].cells.is_valid().to_pandas())):
        written = "-".join(str(column.cells[bad[0]].as_py()) for column in parts.values())
        raise ValueError(f"{parts['year'].place(bad[0])}: {written} is not a date")
    return dates.to_numpy("datetime64[us]")


def _read_dates(
    column: Column, clocks: list[Column], dayfirst: bool | None, notes: Notes
) -> np.ndarray:
    if _all_match(r"(1[6-9]|2[01])\d\d", column):
        return _from_calendar({"year": column})
    if (days := _serials(column)) is not None:
        notes.add(f"Read the numbers in {column.name!r} as Excel dates, days since 1899-12-30.")
        return _SERIAL_ORIGIN + np.round(days * 86400).astype("timedelta64[s]")
    cells = column.cells
    if not column.is_text:
        cells = pa.array(pd.array(cells.to_pandas().round(), "Int64")).cast(pa.large_string())
    for pattern, spelling in _RESPELLINGS.items():
        if _all_match(pattern, column):
            cells = pc.replace_substring_regex(cells, pattern, spelling)
    for clock in clocks:
        days_only = pc.replace_substring_regex(cells, r"[T ]00:00(:00(\.0+)?)?$", "")
        cells = pc.binary_join_element_wise(days_only, clock.cells, pa.scalar(" ", cells.type))
    try:
        return cells.cast(pa.timestamp("us")).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return parse_spellings(replace(column, cells=cells), dayfirst)
