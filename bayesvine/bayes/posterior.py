"""A posterior's draws as plain arrays, with the model that they belong to."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesvine.margins import Margin
from bayesvine.numerics.scales import LOGIT, UNIFORM, rescale
from bayesvine.support.arrays import Floats
from bayesvine.support.errors import unknown
from bayesvine.vine import Vine, storage


@dataclass(frozen=True, eq=False)
class EmpiricalMargin:
    """A sorted column of data, with a weight for each value, in the place of a `Margin`."""

    values: Floats
    weights: Floats

    def to_logit(self, x: float) -> float:
        """The logit of the weight below x and half of that at x: infinite beyond the data."""
        below, above = self.weights @ (self.values < x), self.weights @ (self.values > x)
        tied = self.weights @ (self.values == x) / 2
        with np.errstate(divide="ignore"):
            return float(np.log(below + tied) - np.log(above + tied))

    def from_logit(self, logits: Floats) -> Floats:
        """Quantiles: linear between the values, and never beyond them."""
        levels = (self.weights.cumsum() - self.weights / 2) / self.weights.sum()
        return np.interp(rescale(logits, LOGIT, UNIFORM), levels, self.values)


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

    @cached_property
    def _sorting(self) -> np.ndarray:
        return self.columns.argsort()

    def margins_at(self, pick: int, rng: np.random.Generator | None = None) -> list[Any]:
        """The margins of one draw. On ranks, `rng` weights the rows by the Bayesian bootstrap."""
        if self.margins:
            pairs = zip(self.margins, self.margin_values, strict=True)
            return [margin.with_values(values[:, pick]) for margin, values in pairs]
        n = self.columns.shape[1]
        weights = np.ones(n) if rng is None else np.asarray(rng.exponential(size=n))
        sortings = zip(self.columns, self._sorting, strict=True)
        return [EmpiricalMargin(column[order], weights[order]) for column, order in sortings]

    def from_logits(self, logits: Floats, picks: np.ndarray) -> Floats:
        """Rows on the data's scale, each under the margins of its own draw."""
        if not self.margins:
            pairs = zip(self.margins_at(0), logits, strict=True)
            return np.array([margin.from_logit(row) for margin, row in pairs])
        parts = zip(self.margins, logits, self.margin_values, strict=True)
        return np.array([margin.from_logit(row, values[:, picks]) for margin, row, values in parts])

    def spread(self, count: int) -> np.ndarray:
        """The numbers of `count` draws, evenly spaced along the chains, repeated if need be."""
        return np.arange(count) * len(self.theta) // count

    def by_position(self, values: Any, what: str) -> dict[int, float]:
        """A user's numbers by variable, as numbers by position."""
        if values is None:
            return {}
        if not hasattr(values, "keys"):
            raise ValueError(f"{what} must map variables to values, not {values!r}")
        variables, found = list(self.vine.variables), {}
        for variable, value in dict(values).items():
            if variable not in variables:
                raise unknown(f"variable in {what}:", variable, variables)
            if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf" or np.isnan(value):
                raise ValueError(f"{what}[{variable!r}] must be one number, not {value!r}")
            found[variables.index(variable)] = float(value)
        return found

    def given_logits(self, given: Mapping[int, float], margins: Sequence[Any]) -> dict[int, float]:
        """Values to condition on, as logits under these margins."""
        logits = {at: float(margins[at].to_logit(value)) for at, value in given.items()}
        for at, logit in logits.items():
            if not np.isfinite(logit):
                raise self.outside(at, given[at])
        return logits

    def outside(self, position: int, value: float) -> ValueError:
        """The error for a value about which the margins say nothing."""
        what, column = f"{value:g} for {self.vine.variables[position]!r}", self.columns[position]
        if self.margins:
            return ValueError(f"{what} is outside the support of its margin")
        return ValueError(
            f"{what} is beyond the data ({column.min():g} to {column.max():g}), and ranks do not "
            "extrapolate; sample with parametric margins"
        )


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
