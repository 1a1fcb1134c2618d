"""Putting a user's table on the copula scale."""

from typing import Any

import numpy as np
import pandas as pd

from bayesvine import margins
from bayesvine.support.seeds import Seed, generator
from bayesvine.vine.tables import as_columns, like, own_variables


def pseudo_observations(data: Any, *, ties: str = "average", seed: Seed = None) -> Any:
    """Each column's ranks over n + 1.

    Parameters
    ----------
    data
        A DataFrame or an array, with a row per observation; or a single column.
    ties
        ``average``, ``max`` (the empirical distribution function) or ``random``.
    seed
        For ``ties="random"``.

    Returns
    -------
    DataFrame or ndarray
        Of the same kind and shape as the data.

    Examples
    --------
    >>> pseudo_observations([[3.0, 10.0], [1.0, 20.0], [2.0, 20.0]])
    array([[0.75 , 0.25 ],
           [0.25 , 0.625],
           [0.5  , 0.625]])
    """
    if isinstance(data, pd.Series):
        return pseudo_observations(data.to_frame(), ties=ties, seed=seed).iloc[:, 0]
    if np.ndim(data) == 1:
        return pseudo_observations(np.reshape(data, (-1, 1)), ties=ties, seed=seed)[:, 0]
    variables = own_variables(data)
    # Integer labels would be matched by name, and so reorder the columns.
    table = data.set_axis(variables, axis=1) if isinstance(data, pd.DataFrame) else data
    ranks = margins.pseudo_observations(as_columns(table, variables), ties, generator(seed))
    return like(data, ranks, data.columns if isinstance(data, pd.DataFrame) else variables)
