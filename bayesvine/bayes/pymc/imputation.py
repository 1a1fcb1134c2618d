"""Observed tables with gaps, and the transforms that keep latent values inside their support.

PyMC splits a variable with missing values into ``name_observed`` and ``name_unobserved``, but
gives the second no transform if the variable is multivariate. `InGaps` supplies one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Variable

from bayesvine.bayes.pymc.tensors import Tensor
from bayesvine.support.errors import explaining
from bayesvine.support.labels import as_frame, axis_labels, is_data_array, is_numbering
from bayesvine.vine import Vine


@dataclass(frozen=True)
class _Adapter(Transform):
    """Applies a transform of single cells to a variable whose density is by row."""

    cells: Transform

    @property
    def name(self) -> str:
        return self.cells.name


class ByRow(_Adapter):
    """For a latent variable: one Jacobian a row."""

    ndim_supp = 1

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """To the real line."""
        return self.cells.forward(value, *inputs)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Back to the support."""
        return self.cells.backward(value, *inputs)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """The log-determinant of `backward`."""
        return self.cells.log_jac_det(value, *inputs).sum(axis=-1)


class InGaps(_Adapter):
    """For the missing cells of a variable, which PyMC holds in one vector."""

    ndim_supp = 1

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """To the real line."""
        return _in_gaps(self.cells.forward, value, *inputs)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Back to the support."""
        return _in_gaps(self.cells.backward, value, *inputs)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """The log-determinant of `backward`."""
        return _in_gaps(self.cells.log_jac_det, value, *inputs).sum()


def _in_gaps(function: Callable[..., Tensor], value: Tensor, whole: Tensor, mask: Tensor) -> Tensor:
    """Put the cells in their places, for the bounds of a margin may differ by row."""
    gaps = np.flatnonzero(mask.data)
    table = pt.zeros(mask.data.size, dtype=value.dtype)[gaps].set(value).reshape(mask.data.shape)
    return function(table, *whole.owner.inputs).flatten()[gaps]


def with_observed(
    keywords: dict[str, Any], vine: Vine, cells: Transform, check: Callable[..., np.ndarray]
) -> dict[str, Any]:
    """A distribution's keywords with its table checked and in order, ready for imputation.

    `check` is `as_columns` or `copula_columns`. A ``pm.Data`` is checked as it is now.
    """
    observed = keywords.get("observed")
    if isinstance(observed, SharedVariable):
        check(_as_rows(observed.get_value()), vine.variables)
    if observed is None or isinstance(observed, Variable):
        return keywords
    table = _in_order(observed, vine, check)
    if pytensor.config.floatX != "float64":
        with explaining(f"PyMC rounds data to floatX={pytensor.config.floatX}; set it to float64"):
            _in_order(table.astype(pytensor.config.floatX), vine, check)
    keywords = {**keywords, "observed": table}
    if np.isnan(table).any():
        keywords.setdefault("default_transform", InGaps(cells))
    return keywords


def _in_order(observed: Any, vine: Vine, check: Callable[..., np.ndarray]) -> np.ndarray:
    """Check the table twice, with its gaps filled differently: what differs was a gap."""
    is_row = isinstance(observed, pd.Series) or (is_data_array(observed) and observed.ndim == 1)
    if is_data_array(observed) and observed.ndim > 2:
        rows = pd.DataFrame(_as_rows(observed.to_numpy()), columns=axis_labels(observed, -1))
        flat = rows.to_numpy() if is_numbering(rows.columns) else rows
        return _in_order(flat, vine, check).reshape(*observed.shape[:-1], -1)
    if (frame := as_frame(observed, vine.variables)) is not None:
        observed = frame
    elif np.ma.isMaskedArray(observed):
        observed = np.ma.filled(observed.astype(float), np.nan)
    if np.ndim(observed) > 2:
        return _in_order(_as_rows(observed), vine, check).reshape(np.shape(observed))
    first, second = (check(_filled(observed, value), vine.variables).T for value in (0.25, 0.75))
    table = np.where(first == second, first, np.nan)
    return table[0] if is_row or np.ndim(observed) == 1 else table


def _as_rows(array: Any) -> np.ndarray:
    return np.reshape(array, (-1, np.shape(array)[-1]))


def _filled(observed: Any, value: float) -> Any:
    if isinstance(observed, pd.DataFrame):
        numeric = observed.select_dtypes("number").columns
        return observed.astype(dict.fromkeys(numeric, float)).fillna(dict.fromkeys(numeric, value))
    return np.where(pd.isna(np.asarray(observed)), value, observed)
