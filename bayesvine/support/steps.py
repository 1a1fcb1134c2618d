"""The step of a series, and where each row lies in time."""

from typing import Any

import numpy as np
import pandas as pd

from bayesvine.support.arrays import Integers
from bayesvine.support.errors import check_choice

# Each with its period in pandas, and how many of them a year has.
STEPS = {
    "hour": ("h", 365.2425 * 24),
    "day": ("D", 365.2425),
    "business day": ("D", 365.2425 * 5 / 7),
    "week": ("W", 365.2425 / 7),
    "month": ("M", 12.0),
    "quarter": ("Q", 4.0),
    "year": ("Y", 1.0),
}
_FEWEST_WEEKDAYS = 10  # with fewer rows, the lack of a weekend may be chance


def dates_of(index: Any) -> pd.DatetimeIndex | None:
    """The dates in an index, or None if it holds something else."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.Index) and index.inferred_type in ("date", "datetime", "datetime64"):
        return pd.DatetimeIndex(index)
    return None


def find_step(dates: pd.DatetimeIndex, given: str | None = None) -> str:
    """The step that was given, or else the longest one in which no two rows fall.

    Examples
    --------
    >>> find_step(pd.bdate_range("2024-01-01", periods=30))
    'business day'
    """
    if given is not None:
        check_choice("step", given, STEPS)
        return given
    if dates.hasnans or dates.has_duplicates:
        fault = "a missing date" if dates.hasnans else f"{dates[dates.duplicated()][0]} twice"
        raise ValueError(f"the rows are no series, since they have {fault}")
    weekdays = len(dates) >= _FEWEST_WEEKDAYS and dates.dayofweek.max() < 5
    for step in reversed(STEPS):
        if (step != "business day" or weekdays) and not _shared(_count(dates, step)):
            return step
    raise ValueError(
        "some rows are less than an hour apart; resample them, or drop the dates to take the rows "
        "as successive"
    )


def ticks(dates: pd.DatetimeIndex, step: str) -> Integers:
    """Each row's number of steps from a fixed origin."""
    numbers = _count(dates, step)
    if dates.hasnans or _shared(numbers):
        raise ValueError(f"the step is a {step}, but some rows share one or have no date")
    return numbers


def earlier_rows(numbers: Integers, lag: int) -> Integers:
    """For each row, the one that lies `lag` steps before it; -1 if there is none."""
    return pd.Index(numbers).get_indexer(numbers - lag).astype(np.int64)


def following(last: pd.Timestamp, step: str, count: int) -> pd.DatetimeIndex:
    """The dates of the steps after this one."""
    offset: Any = {"hour": "h", "day": "D", "business day": "B", "week": "7D"}.get(step)
    if months := {"month": 1, "quarter": 3, "year": 12}.get(step):
        offset = pd.offsets.MonthEnd(months) if last.is_month_end else pd.DateOffset(months=months)
    return pd.date_range(last, periods=count + 1, freq=offset, unit="s")[1:]


def _count(dates: pd.DatetimeIndex, step: str) -> Integers:
    if step == "hour" and dates.tz is not None:  # clocks change, but hours go on
        dates = dates.tz_convert("UTC")
    dates = dates.tz_localize(None)
    if step == "business day":
        return np.busday_count("1970-01-01", dates.to_numpy("datetime64[D]"))
    return dates.to_period(STEPS[step][0]).asi8


def _shared(numbers: Integers) -> bool:
    return np.unique(numbers).size < numbers.size
