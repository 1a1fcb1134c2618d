"""What the data has beyond its values, as plain JSON data."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.model.data import Data
from bayesvine.model.observations import Observations, checked_data, observations_of
from bayesvine.model.time.varying import with_design
from bayesvine.support.steps import dates_of


def describe(data: Data) -> dict[str, Any]:
    """The dates and formulas and, for `Observations`, the atoms, flags, weights and covariates."""
    record: dict[str, Any] = {}
    if (dates := dates_of(data.index)) is not None:
        record["dates"] = _plain_column(
            data.index if isinstance(data.index, pd.PeriodIndex) else dates
        )
    if data.positive_share < 1:
        record["positive_share"] = data.positive_share
    if data.step is not None:
        record["step"] = data.step
    if data.design is not None:
        record["vary"] = dict(data.design.vary)
    if data.atoms is not None:
        record["atoms"] = data.atoms
    if data.censored is not None:
        record["censored"] = data.censored.tolist()
    if data.weights is not None:
        record["weights"] = data.weights.tolist()
    if data.covariates is not None:
        record["covariates"] = [_plain_column(x) for _, x in data.covariates.items()]
    return record


def restore(variables: Sequence[Hashable], columns: Any, record: dict[str, Any]) -> Any:
    """The table or the `Observations` that these values and their description were made from."""
    index = pd.Index(_column(record["dates"])) if "dates" in record else None
    table = pd.DataFrame(np.array(columns, dtype=float).T, index, list(variables))
    if "positive_share" in record:
        table.attrs["positive_share"] = record["positive_share"]
    restored = _observations(table, record) if "atoms" in record else table
    if "vary" not in record:
        return restored
    return observations_of(with_design(checked_data(restored, variables), record["vary"]))


def _observations(table: pd.DataFrame, record: dict[str, Any]) -> Observations:
    variables = table.columns
    covariates = [_column(stored) for stored in record.get("covariates", ())]
    return Observations(
        table,
        atoms=dict(zip(variables, record["atoms"], strict=True)),
        censored=dict(zip(variables, record.get("censored", ()), strict=False)),
        weights=record.get("weights"),
        covariates=pd.concat(covariates, axis=1) if covariates else None,
        step=record.get("step"),
    )


def _plain_column(column: pd.Index | pd.Series) -> dict[str, Any]:
    series = pd.Series(column).reset_index(drop=True)
    is_time = series.dtype.kind == "M" or isinstance(series.dtype, pd.PeriodDtype)
    values = series.astype(str if is_time else object).astype(object).where(series.notna(), None)
    name = series.name if isinstance(series.name, int | None) else str(series.name)
    return {"name": name, "dtype": str(series.dtype), "values": [_plain(x) for x in values]}


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float | None) else str(value)


def _column(stored: dict[str, Any]) -> pd.Series:
    values = pd.Series(stored["values"], dtype=object, name=stored["name"])
    dtype = pd.api.types.pandas_dtype(stored["dtype"])
    if dtype.kind == "M":
        if not isinstance(dtype, pd.DatetimeTZDtype):  # NumPy reads any year
            return pd.Series(values.to_numpy().astype(dtype), name=values.name)
        values = pd.to_datetime(values, format="ISO8601", utc=True)
    return values.astype(dtype)
