"""Between users' tables and the package's arrays, which hold one variable per row."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.families.checks import RANKS_ADVICE
from bayesvine.support.arrays import Floats
from bayesvine.support.errors import unknown
from bayesvine.vine.edge import Variable


def own_variables(data: Any) -> tuple[Variable, ...]:
    """The variables that a table brings: its column names, or else its positions."""
    if isinstance(data, pd.DataFrame | dict) and all(isinstance(name, str) for name in data):
        return tuple(data)
    if np.ndim(data) != 2:
        raise ValueError(f"the data must be a table, not of shape {np.shape(data)}")
    return tuple(range(np.shape(data)[1]))


def as_columns(data: Any, variables: Sequence[Variable], *, infinite: bool = False) -> Floats:
    """Finite data as a new array of shape (variables, rows). A DataFrame is matched by name."""
    columns = _numbers(_chosen(data, variables), variables)
    if not (fine := ~np.isnan(columns) if infinite else np.isfinite(columns)).all():
        k, row = _first(~fine)
        count = int((~fine[k]).sum())
        kind = "missing" if np.isnan(columns[k, row]) else "infinite"
        raise ValueError(
            f"column {variables[k]!r} has {count} {kind} value(s), the first in "
            f"{row_name(data, row)}; drop those rows, as bayesvine.read_table does"
        )
    return columns


def copula_columns(u: Any, variables: Sequence[Variable], *, ends: bool = False) -> Floats:
    """`as_columns` for the copula scale. With `ends`, exactly 0 and 1 are allowed."""
    columns = as_columns(u, variables)
    outside = (columns < 0) | (columns > 1) if ends else (columns <= 0) | (columns >= 1)
    if outside.any():
        k, row = _first(outside)
        raise ValueError(
            f"column {variables[k]!r} has {float(columns[k, row])!r} in {row_name(u, row)}, but "
            f"copula-scale data must lie {'' if ends else 'strictly '}between 0 and 1. "
            f"{RANKS_ADVICE}"
        )
    return columns


def given_numbers(given: Any, variables: Sequence[Variable], n: int) -> dict[Variable, Floats]:
    """Values to condition on: for each variable one finite number, or one per row."""
    if not hasattr(given, "items"):
        raise ValueError(f"given must map variables to values, not be {given!r}")
    held = {}
    for variable, value in given.items():
        if variable not in variables:
            raise unknown("variable", variable, variables)
        try:
            held[variable] = x = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise ValueError(f"the given value of {variable!r} is not a number") from None
        if x.shape not in ((), (n,)) or not np.isfinite(x).all():
            raise ValueError(f"the given value of {variable!r} must be one finite number, or {n}")
    return held


def given_values(given: Any, variables: Sequence[Variable], n: int) -> dict[Variable, Floats]:
    """`given_numbers` on the copula scale."""
    held = given_numbers(given, variables, n)
    for variable, u in held.items():
        copula_columns(u.reshape(-1, 1), [variable])
    return held


def labelled(columns: Floats, variables: Sequence[Variable], index: Any = None) -> Any:
    """A DataFrame for named variables, else an array of shape (rows, variables)."""
    if isinstance(variables[0], str):
        return pd.DataFrame(columns.T, columns=list(variables), index=index, copy=False)
    return columns.T


def like(data: Any, columns: Floats, variables: Sequence[Variable]) -> Any:
    """Results for the rows of `data`: a DataFrame with its index if it is one, else an array."""
    if isinstance(data, pd.DataFrame):
        return pd.DataFrame(columns.T, columns=list(variables), index=data.index, copy=False)
    return columns.T


def row_name(data: Any, row: int) -> str:
    """A row by its position, with its label if that says more."""
    label = data.index[row] if isinstance(data, pd.DataFrame) else row
    return f"row {row}" if str(label) == str(row) else f"row {row} ({label})"


def _first(faults: np.ndarray) -> tuple[int, int]:
    k = int(faults.any(axis=1).argmax())
    return k, int(faults[k].argmax())


def _chosen(data: Any, variables: Sequence[Variable]) -> Any:
    """The variables' columns, as a DataFrame or an array of shape (rows, variables)."""
    if isinstance(data, dict) or (isinstance(data, pd.Series) and variables[0] in data.index):
        data = pd.DataFrame({name: np.atleast_1d(values) for name, values in data.items()})
    if isinstance(data, pd.DataFrame):
        names = data.columns.tolist()
        if isinstance(variables[0], str) or set(variables) <= set(names):
            return data if names == list(variables) else data.iloc[:, _find(variables, names)]
        return data.iloc[:, _positions(variables, data.shape)]
    try:
        masked = isinstance(data, np.ma.MaskedArray)
        table = np.atleast_2d(data.astype(float).filled(np.nan) if masked else np.asarray(data))
    except ValueError:
        raise ValueError("the rows of the data are not all of one length") from None
    return table[:, _positions(variables, table.shape)]


def _find(variables: Sequence[Variable], names: list[Any]) -> list[int]:
    position = {name: k for k, name in enumerate(names)}
    for variable in variables:
        if variable not in position:
            raise ValueError(f"the data lacks a column: {unknown('column', variable, names)}")
        if len(position) < len(names) and names.count(variable) > 1:
            raise ValueError(f"the data has more than one column named {variable!r}")
    return [position[variable] for variable in variables]


def _positions(variables: Sequence[Any], shape: tuple[int, ...]) -> slice | list[int]:
    if len(shape) == 2 and shape[1] == len(variables):
        return slice(None)
    # Positions with gaps say which columns they mean; 0 to d - 1 on a wider table is a slip.
    picks = isinstance(variables[0], int) and max(variables) >= len(variables)
    if len(shape) == 2 and picks and max(variables) < shape[1]:
        return list(variables)
    raise ValueError(
        f"the vine has {len(variables)} variables, so the data needs {len(variables)} columns "
        f"and a row per observation, but its shape is {shape}"
    )


def _numbers(table: Any, variables: Sequence[Variable]) -> Floats:
    values = np.asarray(table)
    if values.dtype.kind in "fiub":
        return np.array(values.T, dtype=float, order="C")
    frame = pd.DataFrame(table)
    return np.array([_number_column(frame.iloc[:, k], v) for k, v in enumerate(variables)])


def _number_column(column: pd.Series, variable: Variable) -> Floats:
    if column.dtype.kind in "Mmc":
        raise ValueError(f"column {variable!r} holds {column.dtype} values, not real numbers")
    numbers = pd.to_numeric(column.astype(object), errors="coerce")
    if (text := (numbers.isna() & column.notna()).to_numpy()).any():
        row = int(text.argmax())
        raise ValueError(f"column {variable!r} has {column.iloc[row]!r} in row {row}, not a number")
    return numbers.to_numpy(dtype=float, na_value=np.nan)
