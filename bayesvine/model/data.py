"""The data as every estimator takes it: checked once, with one variable in each row of an array."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.margins import pseudo_observations
from bayesvine.options import TIES, Ties
from bayesvine.support.arrays import Floats
from bayesvine.support.errors import check_choice
from bayesvine.support.labels import as_frame
from bayesvine.support.seeds import Seed, root_seed
from bayesvine.vine.tables import as_columns

_PROBED_ROWS = 32


@dataclass(frozen=True, eq=False)
class Data:
    """Values of shape (variables, rows). `index` has the rows' dates or other labels."""

    columns: Floats
    ties: Ties
    index: pd.Index | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @classmethod
    def of(cls, table: Any, variables: Sequence[Hashable], ties: str, seed: Seed) -> "Data":
        """A user's table, in the order of these variables."""
        check_choice("rule for ties", ties, TIES)
        columns = as_columns(table, variables)
        columns.flags.writeable = False
        index = getattr(as_frame(table, variables), "index", None)
        return cls(columns, Ties(ties, root_seed(seed) if ties == "random" else 0), index)

    @property
    def n_rows(self) -> int:
        """The length of every array that has a value for each row."""
        return self.columns.shape[1]

    @property
    def size(self) -> float:
        """The number of equally weighted rows that would say as much."""
        return self.n_rows

    @cached_property
    def ranks(self) -> Floats:
        """The pseudo-observations."""
        return pseudo_observations(self.columns, self.ties.rule, self.ties.seed)

    @property
    def mean_ranks(self) -> Floats:
        """The same with equal ranks for equal values, whatever the rule for ties."""
        return (self if self.ties.rule == Ties.rule else replace(self, ties=Ties())).ranks

    def with_columns(self, columns: Floats, rng: np.random.Generator) -> "Data":
        """Other values, which are trusted, with random ties of their own."""
        return Data(np.ascontiguousarray(columns), replace(self.ties, seed=root_seed(rng)))


def check_rows(n_rows: int, needed: int, reason: str) -> None:
    """Raise unless there are enough rows."""
    if n_rows < needed:
        raise ValueError(f"too few rows: the data has {n_rows}, but {reason} at least {needed}")


def check_distinct(data: Data, variables: Sequence[Hashable]) -> None:
    """Raise for a constant column, or two with equal or reversed ranks."""
    uniforms, n_rows = data.mean_ranks, data.n_rows

    def centred(values: Floats) -> Floats:
        return np.rint((2 * values - 1) * (n_rows + 1)).astype(np.int64)

    # A few rows tell nearly all columns apart, so that whole ones are seldom compared.
    probes = np.abs(centred(uniforms[:, :: max(1, n_rows // _PROBED_ROWS)]))
    alike: dict[bytes, list[int]] = {}
    for j, probe in enumerate(probes):
        if not probe.any() and not centred(uniforms[j]).any():
            raise ValueError(f"column {variables[j]!r} is constant; leave it out")
        earlier = alike.setdefault(probe.tobytes(), [])
        for i in earlier:
            for sign, relation in ((1, "equal"), (-1, "reversed")):
                if np.array_equal(centred(uniforms[i]), sign * centred(uniforms[j])):
                    raise ValueError(
                        f"columns {variables[i]!r} and {variables[j]!r} have {relation} ranks in "
                        f"all {n_rows} rows, so their copula has no density; leave one out"
                    )
        earlier.append(j)
