"""`read_table`: from a file as people save it to a frame of floats."""

import datetime
import os
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesvine.data.content import Source, decode, read_bytes
from bayesvine.data.dates import split_dates
from bayesvine.data.delimited import split_text
from bayesvine.data.header import find_columns
from bayesvine.data.long import one_row_a_date
from bayesvine.data.missing_codes import blank_codes
from bayesvine.data.options import ReadOptions
from bayesvine.data.rows import handle_gaps, keep_period, keep_positive, keep_rows
from bayesvine.data.table import Column, Notes
from bayesvine.data.typed import frame_columns, read_parquet
from bayesvine.data.units import strip_unit
from bayesvine.data.values import find_decimal, parse_column
from bayesvine.data.variables import choose_variables
from bayesvine.data.workbook import read_workbook
from bayesvine.support.errors import explaining, warn
from bayesvine.support.phrases import counted


def read_table(
    path: Source,
    *,
    positive: bool = False,
    columns: Iterable[str] | None = None,
    start: str | int | datetime.date | None = None,
    end: str | int | datetime.date | None = None,
    dropna: bool = True,
    missing: Iterable[str | float] | str | float | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header_line: int | None = None,
    dayfirst: bool | None = None,
    date_column: str | bool | None = None,
    station_column: str | None = None,
    value_column: str | None = None,
) -> pd.DataFrame:
    r"""Read a CSV, TSV, Excel (.xlsx) or Parquet table, wide or long.

    The format, encoding, separator, decimal mark, header and dates are found from the content.
    Where a file can be read in two ways, the error names the option that settles it.

    Parameters
    ----------
    path
        A file of at most 512 MB, or an open file.
    positive
        Keep only the rows in which every column is above 0: the wet days of rain data.
    columns
        The columns or stations to keep, in this order. They are chosen before any row is
        dropped. By default, every column of numbers other than row numbers.
    start, end
        The first and last day, month or year to keep, such as ``"1990-01-31"`` or ``2006``.
    dropna
        Drop the rows that lack a value. With False they stay, with NaN.
    missing
        The numbers and words that stand for no value. By default the reader finds codes such
        as -999 itself, and warns. ``[]`` says that every number is a value.
    sep, decimal, encoding
        The separator, the decimal mark (``"."`` or ``","``) and the encoding of a text file.
    sheet
        A workbook's sheet, by name or counted from 1.
    header_line
        The line that holds the column names, counted from 1, or 0 if there is none.
    dayfirst
        Whether 01/02/2024 is in February.
    date_column
        The column of dates, or False to read none.
    station_column, value_column
        The columns of a long table that hold the stations and the values.

    Returns
    -------
    pandas.DataFrame
        Floats, with the dates as index where there are any. ``attrs["notes"]`` lists, as
        sentences, everything that was skipped, dropped or assumed.

    Warns
    -----
    BayesvineWarning
        If rows were dropped for missing values, or missing-value codes were found.

    Examples
    --------
    >>> import io
    >>> text = "Daily rain\ndate;Ås;Ski\n13.01.2024;1,5;2\n14.01.2024;0;0,4\n"
    >>> rain = read_table(io.StringIO(text), positive=True)
    >>> rain.loc["2024-01-13"].to_dict()
    {'Ås': 1.5, 'Ski': 2.0}
    >>> rain.attrs["notes"][-1]
    'Dropped 1 of 2 rows in which a value is not above 0; 1 left.'
    """
    given = locals()
    options = ReadOptions(**{name: given[name] for name in ReadOptions.__dataclass_fields__})
    notes = Notes()
    frame = read_file(path, options, notes, dropna=dropna)
    if notes.warnings:
        warn(" ".join(notes.warnings))
    return frame


def read_file(
    source: Source, options: ReadOptions, notes: Notes, *, dropna: bool = True
) -> pd.DataFrame:
    """`read_table` without the warning: the caller finds it in `notes`."""
    with explaining(os.fspath(source) if isinstance(source, str | os.PathLike) else "the table"):
        columns, sep = _read_columns(read_bytes(source), options, notes)
        return _to_frame(columns, sep, options, notes, dropna)


def read_frame(frame: pd.DataFrame, options: ReadOptions, notes: Notes) -> pd.DataFrame:
    """Apply the reader's options and checks to a table that is already in memory."""
    return _to_frame(frame_columns(frame), None, options, notes, dropna=True)


def _read_columns(
    content: bytes, options: ReadOptions, notes: Notes
) -> tuple[list[Column], str | None]:
    """Go by the content, for people rename files freely."""
    if content.startswith(b"PK\x03\x04"):
        grid = read_workbook(content, options.sheet, notes)
        return find_columns(grid, options.header_line, notes), None
    if options.sheet is not None:
        raise ValueError("sheet= is given, but this is not an Excel workbook")
    if content.startswith(b"PAR1\x15") or content[:4] == content[-4:] == b"PAR1":
        return read_parquet(content), ","
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old (.xls) or a locked workbook; save it as .xlsx or CSV")
    remedy = "name its encoding with encoding=, or save it as UTF-8"
    grid, sep = split_text(decode(content, options.encoding, notes, remedy), options.sep)
    return find_columns(grid, options.header_line, notes), sep


def _to_frame(
    columns: list[Column], sep: str | None, options: ReadOptions, notes: Notes, dropna: bool
) -> pd.DataFrame:
    if not columns or not len(columns[0].cells):
        raise ValueError("the file has no rows of numbers")
    dates, columns = split_dates(columns, options, notes)
    columns = [strip_unit(column, notes) for column in columns]
    if dates is not None:
        if dates.hasnans:
            lacking = counted(int(dates.isna().sum()), "row")
            notes.add(f"Dropped {lacking} with a missing date.", warn=True)
            dates, columns = keep_rows(dates, columns, dates.notna())
        dates, columns = one_row_a_date(dates, columns, options, notes)
    elif options.start or options.end or options.station_column or options.value_column:
        raise ValueError(
            "start, end, station_column and value_column need dates, and none were found; "
            "name their column with date_column="
        )
    columns = choose_variables(columns, options, notes)
    decimal = options.decimal or find_decimal(columns, sep, notes)
    if dates is not None and (options.start or options.end):
        dates, columns = keep_period(dates, columns, options, notes)
    values = np.array([parse_column(column, decimal, options.missing) for column in columns]).T
    blank_codes(columns, values, options.missing, notes)
    frame = pd.DataFrame(values, index=dates, columns=[column.name for column in columns])
    frame = handle_gaps(frame, dropna, notes)
    if options.positive:
        frame = keep_positive(frame, notes)
    if dates is None:
        frame = frame.reset_index(drop=True)
    frame.attrs["notes"] = list(notes.sentences)
    return frame
