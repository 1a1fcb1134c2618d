"""Whether neighbouring rows are alike, which the plain intervals assume they are not."""

import math

import numpy as np
import pandas as pd

from bayesvine.data.sections import AnalysisSpec
from bayesvine.report.methods import covariance_of, name_of
from bayesvine.report.text import joined

_NEGLIGIBLE = 0.08
_STANDARD_ERRORS = 3.5  # wide, since every column is looked at


def autocorrelations(data: pd.DataFrame, lags: int) -> np.ndarray:
    """The autocorrelation of each column's ranks, with a row for each lag from 1.

    Examples
    --------
    >>> autocorrelations(pd.DataFrame({"a": [1, 9, 1, 9]}), 2).ravel().tolist()
    [-0.75, 0.5]
    """
    ranks = data.rank().to_numpy() - (len(data) + 1) / 2
    products = [np.einsum("ij,ij->j", ranks[lag:], ranks[:-lag]) for lag in range(1, lags + 1)]
    return np.array(products) / np.einsum("ij,ij->j", ranks, ranks)


def serial_warning(data: pd.DataFrame, analysis: AnalysisSpec) -> str | None:
    """What to say if the rows are autocorrelated and some interval takes them as independent."""
    if (finding := _finding(data)) is None:
        return None
    by_blocks = analysis.cov_type == "bootstrap" and analysis.bootstrap == "block"
    if analysis.cov_type != "hac" and not by_blocks:
        return (
            f"{finding} The intervals and tests assume independent rows, so the intervals may be "
            'too narrow. Set cov_type to "hac" (--cov-type hac) to allow for this.'
        )
    unaware = [m for m in analysis.methods if covariance_of(m, analysis.cov_type) == "sandwich"]
    names = joined(map(name_of, unaware))
    return f"{finding} The intervals allow for this, except those of {names}." if names else None


def _finding(data: pd.DataFrame) -> str | None:
    """A sentence on the columns whose autocorrelation is both clear and large enough to matter."""
    first = autocorrelations(data, 1)[0]
    clear = np.abs(first) > max(_NEGLIGIBLE, _STANDARD_ERRORS / math.sqrt(len(data)))
    if not clear.any():
        return None
    return (
        f"Successive rows are not independent in {joined(data.columns[clear], 5)}: the lag-1 "
        f"autocorrelation of the ranks reaches {first[np.abs(first).argmax()]:.2f}."
    )
