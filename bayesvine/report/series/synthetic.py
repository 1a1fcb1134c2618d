"""A synthetic record from a report's model, and its CSV file."""

import io
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data.reader.formats.content import check_cells
from bayesvine.model.time.process import Process
from bayesvine.report.failures import failures
from bayesvine.report.folder.csv_files import csv_text
from bayesvine.report.results import Results
from bayesvine.report.series.record import regular_step
from bayesvine.support.errors import check_choice, check_count, warn
from bayesvine.support.seeds import Seed
from bayesvine.support.steps import STEPS, dates_of, stepped

# Margins come first, since ranks give nothing beyond the largest value of the record.
_PREFERRED = ("ifm", "stepwise-ifm", "ml", "map", "sp", "ssp", "itau")
_LAST_YEAR = 9999


def generator_of(comparison: Results, method: str | None = None) -> tuple[str, Process]:
    """The estimator that simulates for a report, and its process."""
    failed = failures(comparison)
    if method is not None:
        check_choice("estimator of this report", method, comparison.fits)
        if method in failed:
            warn(f"the fit by {method} failed: {failed[method]}")
    elif comparison.fits:
        sound = (m for m in _PREFERRED if m in comparison.fits and m not in failed)
        if (method := next(sound, None)) is None:
            raise ValueError("every fit of this report failed; to use one even so, name its method")
    else:  # a report of posteriors alone still has the stepwise estimate that they started from
        margins = comparison.fitted_margins
        process = Process.fitted(comparison.vine, margins, comparison.checked)
        return "stepwise-ifm" if margins and not comparison.copula_scale else "ssp", process
    return method, comparison.fits[method].process


def synthetic_record(
    comparison: Results, process: Process, rows: int | None, years: int | None, seed: Seed
) -> pd.DataFrame:
    """So many rows or years, with the dates that follow the record's if that is a series."""
    if (rows is None) == (years is None):
        raise ValueError("give either the number of rows or the number of years")
    data, design = comparison.checked, comparison.checked.design
    step = regular_step(data)
    if dates_of(data.index) is not None and (process.vine.lags or (design and design.follows_time)):
        step = data.as_series().step
    if years is not None:
        check_count("years", years)
        if step is None:
            raise ValueError(
                "years need a record with a row for nearly every date, and this one has "
                f"{'no dates' if dates_of(data.index) is None else 'only some'}; ask for rows"
            )
    count = check_count("rows", rows) if years is None else int(years * STEPS[step or ""][1]) + 30
    check_cells(count * len(data.variables))
    at = pd.DataFrame(index=pd.RangeIndex(count))
    if step is not None:
        at = pd.DataFrame(index=_following(data.index, step, count, years))
    if process.varies and design is not None:
        at = _with_covariates(at, design.record[design.covariates])
        if any("trend" in term for term in design.terms):
            warn("the model has a trend, which goes on unchanged through all the new rows")
    drawn = process.simulate(len(at), at=at if process.varies else None, seed=seed)
    return pd.concat([pd.DataFrame(drawn).set_axis(at.index), at], axis="columns")


def _following(index: Any, step: str, count: int, years: int | None) -> pd.DatetimeIndex:
    known = dates_of(index)
    assert known is not None
    span = years or count / STEPS[step][1]
    if known.max().year + span > _LAST_YEAR:
        raise ValueError(
            f"the dates would pass the year {_LAST_YEAR}, which few programs read; simulate "
            f"several records of up to {_LAST_YEAR - known.max().year} years, with different seeds"
        )
    dates = stepped(known.max(), step, 1, count).rename("date")
    if years is None:
        return dates
    # Months, days and hours as one number: the end need not be a date that exists.
    moments = ((dates.year.astype(int) * 12 + dates.month) * 31 + dates.day) * 24 + dates.hour
    return dates[moments < moments[0] + years * 12 * 31 * 24]


def _with_covariates(rows: pd.DataFrame, covariates: pd.DataFrame) -> pd.DataFrame:
    if not covariates.columns.empty:
        warn("the covariates have no model, so the record's own are repeated, in their order")
    return covariates.iloc[np.arange(len(rows)) % len(covariates)].set_axis(rows.index)


def record_csv(record: pd.DataFrame) -> bytes:
    """The table with its dates, if it has any. The numbers come back bit for bit."""
    import pyarrow as pa
    from pyarrow import csv

    names, columns = list(map(str, record.columns)), [x.to_numpy() for _, x in record.items()]
    if (dates := dates_of(record.index)) is not None:
        zone = "naive" if dates.tz is None or (dates == dates.normalize()).all() else "UTC"
        moments = (
            dates.tz_localize(None) if zone == "naive" else dates.tz_convert(None)
        ).to_numpy()
        unit: Any = "D" if (moments == moments.astype("datetime64[D]")).all() else "s"
        names.insert(0, "date" + "_date" * ("date" in names))
        columns.insert(0, np.datetime_as_string(moments, unit, zone))  # type: ignore[call-overload]
    stream = io.BytesIO()
    stream.write(csv_text(pd.DataFrame(columns=names)).encode())
    has_text = any(column.dtype == object for column in columns)
    options = csv.WriteOptions(include_header=False, quoting_style="needed" if has_text else "none")
    csv.write_csv(pa.table(columns, [str(k) for k in range(len(columns))]), stream, options)
    return stream.getvalue()
