"""A posterior's draws as plain arrays, with the model that they belong to."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesvine.margins import EmpiricalMargin, Margin
from bayesvine.model.distribution import VineDistribution
from bayesvine.support.arrays import Floats
from bayesvine.support.errors import unknown
from bayesvine.vine import Vine, storage


@dataclass(frozen=True, eq=False)
class Posterior:
    """What `sample` stored. `margins` is empty for a posterior on ranks."""

    vine: Vine
    theta: Floats  # (draws, parameters)
    columns: Floats  # (variables, rows)
    margins: tuple[Margin, ...]
    margin_values: tuple[Floats, ...]  # each (parameters, draws)

    @classmethod
    def read(cls, draws: Any) -> "Posterior":
        """Take the result of `sample`, or the same read back from its NetCDF file."""
        vine = stored_vine(draws)
        theta = theta_draws(draws, vine)
        columns = np.array(draws["constant_data"]["data"], dtype=float).T.copy()
        margins = tuple(Margin(**record) for record in json.loads(draws.attrs["margins"]) or ())
        return cls(vine, theta, columns, margins, _margin_values(draws, margins, len(theta)))

    def margins_at(self, pick: int, rng: Any = None, only: Any = None) -> dict[Any, Any]:
        """One draw's margins, or `only` some. On ranks, `rng` gives the rows Bayesian weights."""
        wanted = {v: k for k, v in enumerate(self.vine.variables) if only is None or v in only}
        if self.margins:
            values = self.margin_values
            return {v: self.margins[k].with_values(values[k][:, pick]) for v, k in wanted.items()}
        weights = None if rng is None else rng.exponential(size=self.columns.shape[1])
        return {v: EmpiricalMargin.of(self.columns[k], weights) for v, k in wanted.items()}

    def distribution_at(self, pick: int) -> VineDistribution:
        """The model of one draw."""
        return VineDistribution(self.vine.with_params(self.theta[pick]), self.margins_at(pick))

    def spread(self, count: int) -> np.ndarray:
        """The numbers of `count` draws, evenly spaced along the chains, repeated if need be."""
        return np.arange(count) * len(self.theta) // count


def stored_vine(draws: Any) -> Vine:
    """The vine that `sample` recorded."""
    if "vine" not in getattr(draws, "attrs", {}):
        raise ValueError("draws must be the result of bayesvine.sample, which records its model")
    return storage.from_dict(json.loads(draws.attrs["vine"]))


def theta_draws(draws: Any, vine: Vine, name: str = "theta") -> Floats:
    """The copula's parameters, with the chains one after another."""
    posterior = draws["posterior"]
    if name not in posterior:
        raise unknown("variable of the posterior:", name, posterior.data_vars)
    values = np.asarray(posterior[name].transpose("chain", "draw", ...), dtype=float)
    if values.shape[2:] != (len(vine.params),) and (values.ndim, len(vine.params)) != (2, 1):
        raise ValueError(
            f"{name} has the shape {values.shape[2:]} in each draw, "
            f"but the vine's parameters have ({len(vine.params)},)"
        )
    return values.reshape(values.shape[0] * values.shape[1], len(vine.params))


def _margin_values(draws: Any, margins: Sequence[Margin], count: int) -> tuple[Floats, ...]:
    """Only the free parameters were sampled, one margin's after another's."""
    tables = tuple(np.repeat(margin.values[:, None], count, axis=1) for margin in margins)
    free = [table[k] for table, margin in zip(tables, margins, strict=True) for k in margin.free]
    if free:
        sampled = draws["posterior"]["margins"].transpose(..., "chain", "draw").to_numpy()
        for row, values in zip(free, sampled, strict=True):
            row[:] = values.ravel()
    return tables
